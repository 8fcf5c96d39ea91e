"""Finds the linear solvers' libraries, each only when it is first wanted."""

import functools
import importlib

from ._backend import Backend

# name: (distribution, how to install it)
SOURCES = {
    "dense": ("scipy", "pip install scipy"),
    "banded": ("scipy", "pip install scipy"),
    "qdldl": ("qdldl", "pip install qdldl"),
    "feral": ("feral-solver", "pip install feral-solver"),
    "cholmod": (
        "scikit-sparse",
        "apt-get install libsuitesparse-dev; pip install scikit-sparse, "
        "or 'scikit-sparse<0.5' if SuiteSparse is older than 7.4",
    ),
    "mumps": ("pymumps", "apt-get install libmumps-dev openmpi-bin; pip install mpi4py pymumps"),
}


class MissingSolverError(ImportError, ValueError):
    """A linear solver was named whose library is not installed."""


@functools.cache
def load(name: str) -> type[Backend]:
    try:
        backend: type[Backend] = importlib.import_module(f"._{name}", __package__).BACKEND
    except ImportError as error:
        advice = f"the linear solver {name!r} is missing ({error}). Install it: {SOURCES[name][1]}"
        raise MissingSolverError(advice) from error
    return backend


@functools.cache
def available(name: str) -> bool:
    try:
        load(name)
    except ImportError:
        return False
    return True
