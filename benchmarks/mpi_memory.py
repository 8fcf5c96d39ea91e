"""The memory that each MPI rank needs for the factors of a 50 x 50 x 50 grid."""

from mpi4py import MPI
from suite.problems import grid, succeeded

import rqs

_FACTOR_ENTRIES, _MEGABYTES_USED = 27, 22  # their places in MUMPS's INFO


def main() -> None:
    comm, problem = MPI.COMM_WORLD, grid(50, 3, 1.0, 10.0)
    solver = rqs.Solver(problem.H, definite_linear_solver="mumps", method="taylor", comm=comm)
    succeeded(solver.solve(problem.c, 3, problem.sigma))
    context = solver._problems.engines.system().pencil.formulation.factorizer._backend._context
    factors, peak = 8e-6 * context.get_info(_FACTOR_ENTRIES), context.get_info(_MEGABYTES_USED)
    print(f"rank {comm.rank} of {comm.size}: factors {factors:.0f} MB, with workspace {peak} MB")


if __name__ == "__main__":
    main()
