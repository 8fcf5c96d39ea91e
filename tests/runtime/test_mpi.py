import os
import shutil

import cases
import pytest

pytestmark = [cases.needs("mumps"), pytest.mark.skipif(not shutil.which("mpirun"), reason="no MPI")]

PREAMBLE = """
        import pytest
        from mpi4py import MPI
        comm = MPI.COMM_WORLD
        assert comm.size == 2
        options = dict(definite_linear_solver="mumps", symmetric_linear_solver="mumps", comm=comm)
"""


def on_two_ranks(source, folder):
    # An MPI that the tests started in this process leaves variables that confuse mpirun.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMIX_"))}
    launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", "2"]
    source = PREAMBLE + source + "\n        print('finished', end=' ')\n"
    printed = cases.run_script(source, folder, launcher, environment | {"OMP_NUM_THREADS": "1"})
    assert printed.count("finished") == 2


def test_every_rank_gets_the_same_right_answer(tmp_path):
    source = """
        for case in (cases.mass_grid(30), cases.control(), cases.hard_grid(10, 3)[0],
                     cases.planted("hard", "tridiagonal", "dependent")):
            case.x = case.solve().x
            result = case.solve(**options)
            case.check(result)
            assert result.linear_solver == "mumps" and result.factorizations
            assert np.array_equal(*comm.allgather(result.x))
    """
    on_two_ranks(source, tmp_path)


def test_the_factors_are_spread(tmp_path):
    source = """
        case = cases.hard_grid(14, 3)[0]
        solver = case.solver(comm=comm)
        total = solver.solve(case.c, 3, case.sigma).max_entries_factors
        pencil = solver._problems.engines.system().pencil
        mine = pencil.formulation.factorizer._backend._context.get_info(27)
        assert 0.15 * total < mine < 0.85 * total
    """
    on_two_ranks(source, tmp_path)


def test_an_error_on_one_rank_is_raised_on_all(tmp_path):
    source = """
        case = cases.planted("hard", "tridiagonal")
        for culprit in (0, 1):
            poison = np.nan if comm.rank == culprit else 1.0
            with pytest.raises(ValueError, match="H holds NaN"):
                rqs.Solver(poison * case.H, **options)
            solver = case.solver(**options)
            with pytest.raises(ValueError, match="c holds NaN"):
                solver.solve(poison * case.c, case.p, case.sigma)
            with pytest.raises(ValueError, match="H holds NaN"):
                solver.update(H=poison * case.M)
            with pytest.raises(ZeroDivisionError):
                solver.solve(case.c, 3, 1, callback=lambda step: 1 / (comm.rank - culprit))
            with pytest.raises(ValueError, match="MPI ranks"):
                solver.solve(case.c, 3, 1 + 100 * comm.rank)
            case.check(solver.solve(case.c, case.p, case.sigma))
    """
    on_two_ranks(source, tmp_path)
