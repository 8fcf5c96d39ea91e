"""Chooses a linear solver by counted work, never by the clock, so that results repeat."""

from typing import NamedTuple

from ._registry import available
from ._structure import Structure

_DENSE_LAST_RESORT = 2000  # order up to which dense factors may replace sparse ones that failed


class Costs(NamedTuple):
    """In units of about one entry of a sparse matrix-vector product."""

    analyse: float
    factorize: float
    solve: float


def costs(name: str, structure: Structure) -> Costs:
    """The rates were fitted to benchmarks/linear_solvers.py; a factor of 2 matters little."""
    n, stored, entries, flops = structure.size, structure.stored, structure.entries, structure.flops
    if name == "dense":
        return Costs(0, n**3 / (40 if structure.constraints else 100) + 4 * n * n, n * n)
    if name == "banded":
        return Costs(10 * stored, flops / 2 + 30 * n + 5 * stored, 2 * entries + 10 * n)
    simplicial = Costs(100 * stored, 1.3 * flops + 15 * entries, 3 * entries + 10 * n)
    if name == "qdldl":
        return simplicial._replace(analyse=250 * stored)
    if name == "cholmod":
        from ._cholmod import is_supernodal

        if is_supernodal(structure):
            return Costs(150 * stored, flops / 12 + 30 * entries, 3 * entries + 30 * n)
        return simplicial
    return Costs(600 * stored, flops / 4 + 15 * entries + 1500 * n, 5 * entries + 150 * n)


def candidates(structure: Structure) -> list[str]:
    """The fastest solver, then sturdier ones to take over if it fails."""
    if structure.dense:
        return ["dense", "feral"]
    names = ["feral", "dense"] if structure.size <= _DENSE_LAST_RESORT else ["feral"]
    if structure.constraints:
        return names
    if structure.narrow:
        return ["banded", *names]

    def one_solve(name: str) -> float:
        cost = costs(name, structure)
        return cost.analyse + 1.5 * cost.factorize + 10 * cost.solve

    sparse = ["qdldl", "feral", "cholmod"] if available("cholmod") else ["qdldl", "feral"]
    fastest = min(sparse, key=one_solve)
    return [fastest, "qdldl" if fastest == "feral" else "feral", *names[1:]]
