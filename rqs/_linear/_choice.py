"""Finds the linear solvers, each only when it is first wanted, and chooses among them."""

import functools
import importlib
from collections.abc import Iterator

from .._runtime import LINEAR_SOLVERS, how_to_install
from ._backend import Backend
from ._structure import Structure


class MissingSolverError(ImportError, ValueError):
    """A linear solver was named whose library is not installed."""


@functools.cache
def load(name: str) -> type[Backend]:
    try:
        backend: type[Backend] = importlib.import_module(f"._{name}", __package__).BACKEND
    except ImportError as error:
        advice = f"Install it: {how_to_install(name)}"
        raise MissingSolverError(
            f"the linear solver {name!r} is missing ({error}). {advice}"
        ) from error
    return backend


@functools.cache
def available(name: str) -> bool:
    try:
        load(name)
    except ImportError:
        return False
    return True


def _usable(structure: Structure) -> Iterator[str]:
    for name, library in LINEAR_SOLVERS.items():
        if library.automatic and (library.pivots or not structure.indefinite) and available(name):
            yield name


def fastest(structure: Structure) -> str | None:
    return next((name for name in _usable(structure) if load(name).suits(structure)), None)


def fallbacks(structure: Structure) -> Iterator[str]:
    """The solvers that can take over if the fastest fails, the most robust first."""
    return (
        name for name in reversed(list(_usable(structure))) if load(name).is_fallback(structure)
    )


def analyser() -> str | None:
    """The fastest library that can count the fill without factorizing."""
    return next(filter(available, ("cholmod", "feral")), None)
