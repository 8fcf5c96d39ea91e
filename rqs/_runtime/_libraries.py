"""The one list of linear solvers. The file `_linear/_<name>.py` holds all else about each."""

from typing import NamedTuple


class Library(NamedTuple):
    distribution: str
    needs: str = ""  # commands that must come before `pip install <distribution>`
    pivots: bool = False  # whether it can factorize a KKT matrix
    automatic: bool = True  # whether it may be loaded without being named


_SUITESPARSE = "apt-get install libsuitesparse-dev (before 7.4 it needs 'scikit-sparse<0.5')"
_MPI = "apt-get install libmumps-dev openmpi-bin; pip install mpi4py"

# The automatic choice takes the first that suits the matrix.
LINEAR_SOLVERS = {
    "dense": Library("scipy", pivots=True),
    "banded": Library("scipy"),
    "cholmod": Library("scikit-sparse", _SUITESPARSE),
    "qdldl": Library("qdldl"),
    "feral": Library("feral-solver", pivots=True),
    "mumps": Library("pymumps", _MPI, pivots=True, automatic=False),  # loading it starts MPI
}
PIVOTING = tuple(name for name, library in LINEAR_SOLVERS.items() if library.pivots)


def how_to_install(name: str) -> str:
    library = LINEAR_SOLVERS[name]
    return f"{library.needs}; pip install {library.distribution}".lstrip("; ")
