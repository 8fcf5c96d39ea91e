"""Chooses a linear solver by counted work, never by the clock, so that results repeat."""

from typing import NamedTuple

from ._registry import available
from ._structure import Structure

_LITTLE_FILL = 100  # the intensity up to which qdldl is faster than FERAL
_DENSE_LAST_RESORT = 2000  # order up to which dense factors may replace sparse ones that failed


class Costs(NamedTuple):
    """In units of about one entry of a sparse matrix-vector product."""

    analyse: float
    factorize: float
    solve: float


def costs(name: str, structure: Structure) -> Costs:
    """The rates were fitted on two- and three-dimensional grids; a factor of 2 matters little."""
    n, stored, entries, flops = structure.size, structure.stored, structure.entries, structure.flops
    if name == "dense":
        return Costs(0, n**3 / (40 if structure.constraints else 100) + 4 * n * n, n * n)
    if name == "banded":
        return Costs(10 * stored, flops / 2 + 30 * n + 5 * stored, 2 * entries + 10 * n)
    simplicial = Costs(130 * stored, 0.8 * flops + 10 * entries, 4 * entries + 10 * n)
    if name == "qdldl":
        return Costs(300 * stored, simplicial.factorize + 15 * entries, 1.4 * simplicial.solve)
    if name == "cholmod" and structure.supernodal:
        return Costs(250 * stored, flops / 25 + 90 * entries, 2.5 * entries + 160 * n)
    if name == "cholmod":
        return simplicial
    return Costs(550 * stored, flops / 7 + 20 * entries + 1200 * n, 6 * entries + 170 * n)


def candidates(structure: Structure) -> list[str]:
    """The fastest solver, then sturdier ones to take over if it fails."""
    if structure.dense:
        return ["dense", "feral"]
    names = ["feral", "dense"] if structure.size <= _DENSE_LAST_RESORT else ["feral"]
    if structure.constraints:
        return names
    if structure.narrow:
        return ["banded", *names]
    if available("cholmod"):
        from ._suitesparse import TUNED_BLAS

        # With the reference BLAS, CHOLMOD's dense blocks are slower than FERAL's.
        if TUNED_BLAS or not structure.supernodal:
            return ["cholmod", *names]
    return ["qdldl", *names] if structure.intensity <= _LITTLE_FILL else ["feral", "qdldl"]
