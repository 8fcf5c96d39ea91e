"""The one cost model. Choices follow counted work, never the clock, so that results repeat.

The unit is about one entry of a sparse matrix-vector product. Each linear solver gives its `Costs`
in it. The rates are measured on meshes and KKT matrices; an error of 2 matters little.
"""

from typing import NamedTuple

from .._core import Matrix
from ._structure import Structure
from ._tuning import (
    BATCH_FLOPS,
    CALL,
    CALLS_TO_FACTORIZE,
    CALLS_TO_FINISH,
    ENGINE_DENSE_ORDER,
    ENGINE_QR_FLOPS,
    ENGINE_ROW_ENTRIES,
    ENGINE_SPARSE_ORDER,
    NEARLY_FULL,
    REFINED_SOLVE,
    SOLVES_AFTER,
)


class Costs(NamedTuple):
    """Those of one analysis, one factorization and one solve."""

    analyse: float
    factorize: float
    solve: float

    def inverse_step(self, M: Matrix) -> float:
        """A Lanczos step with factors also multiplies by M, and orthogonalises."""
        return self.solve + 4 * M.entries + 80 * M.shape[0] + CALL

    @property
    def new_factors(self) -> float:
        """A factorization, with the Python calls around it."""
        return self.factorize + CALLS_TO_FACTORIZE * CALL

    @property
    def whole(self) -> float:
        """A typical first solve: an analysis and two shifts, with every solve refined."""
        return self.analyse + 2 * (self.factorize + REFINED_SOLVE * self.finish)

    @property
    def per_shift(self) -> float:
        """One factorization, and the solves that usually follow it."""
        return self.factorize + (REFINED_SOLVE + SOLVES_AFTER) * self.solve

    @property
    def finish(self) -> float:
        """From factors at a good shift to the answer."""
        return (REFINED_SOLVE + SOLVES_AFTER) * self.solve + CALLS_TO_FINISH * CALL


def gltr_step(H: Matrix, rows: int) -> float:
    """A Lanczos step on H itself, with its projection on the null space of a few full rows."""
    n = H.shape[0]
    projection = 2 * CALL + (4 * rows + 6) * n if rows else 0
    return (H.entries / 3 if H.is_dense else H.entries) + 3 * n + 300 + projection


def multifrontal(structure: Structure) -> Costs:
    """The costs of a multifrontal LDL' with pivoting."""
    n, stored, entries = structure.size, structure.stored, structure.entries
    return Costs(
        2000 * n + 100 * stored, structure.flops / 7 + 20 * entries + 500 * n, 4 * entries + 60 * n
    )


def suits_dense_engine(rows: int, n: int, entries: int, m: int, fitting: bool) -> bool:
    """Whether reducing H or J as a full matrix is cheaper than the search. A has m rows."""
    if m * n > ENGINE_ROW_ENTRIES:
        return False
    full = entries > NEARLY_FULL * rows * n
    if fitting:
        return full or (n <= ENGINE_SPARSE_ORDER and rows * n * n <= ENGINE_QR_FLOPS)
    return n <= (ENGINE_DENSE_ORDER if full else (2 if m else 1) * ENGINE_SPARSE_ORDER)


def members_at_once(rows: int, n: int, m: int, fitting: bool) -> int:
    """How many members of a stack one thread solves in some 20 ms; 0 if they are for the search."""
    if not suits_dense_engine(rows, n, rows * n, m, fitting):
        return 0
    return 1 + int(BATCH_FLOPS / ((rows + m) * n * (n + 100) + 5000))


def with_schur_complement(base: Costs, rows: int, n: int) -> Costs:
    """Each full row costs a solve in each factorization, and two dense products in each solve."""
    factorize = base.factorize + rows * (base.solve + CALL + rows * n / 20)
    return Costs(base.analyse, factorize, base.solve + rows * n + CALL)
