"""The one cost model. Choices follow counted work, never the clock, so that results repeat.

The unit is about one entry of a sparse matrix-vector product. Each linear solver gives its `Costs`
in it. The rates were fitted on two- and three-dimensional grids; a factor of 2 matters little.
"""

from typing import NamedTuple

from .._core import Matrix
from ._structure import Structure

CALL = 15_000.0  # a round of Python calls
SOLVES_AFTER = 5  # Lanczos steps that follow a factorization at a good shift
GOOD_SHIFT = 1e-3  # error of a Lanczos model at which its multiplier is right to about six digits
_CHEAP, _MOST_CHEAP_STEPS = 1e8, 80
_REFINED_SOLVE = 2  # solves
_CALLS_TO_FACTORIZE, _CALLS_TO_FINISH = 10, 40
# The dense engine's reduction costs about four Cholesky factorizations. The search needs one or
# two, but also a hundred rounds of calls, and more with A.
_DENSE_ORDER, _SMALL_ORDER = 500, 100
_SMALL_FIT = 1e7  # flops of a QR factorization
_DENSE_ROWS = 1e6  # entries of A
_NEARLY_FULL = 0.3
_RUN = 1e8  # flops


class Costs(NamedTuple):
    analyse: float
    factorize: float
    solve: float

    def inverse_step(self, M: Matrix) -> float:
        """A Lanczos step with factors also multiplies by M, and orthogonalises."""
        return self.solve + 4 * M.entries + 80 * M.shape[0] + CALL

    @property
    def new_factors(self) -> float:
        return self.factorize + _CALLS_TO_FACTORIZE * CALL

    def has_dear_steps(self, M: Matrix) -> bool:
        return self.inverse_step(M) * _MOST_CHEAP_STEPS / 2 > _CHEAP

    def steps_for_pole(self, M: Matrix) -> float:
        """As many as new factors cost. Cheap steps may go on, since a wrong shift costs a round."""
        step = self.inverse_step(M)
        return self.new_factors / step + min(_CHEAP / step, _MOST_CHEAP_STEPS)

    @property
    def whole(self) -> float:
        """A cold solve of middling difficulty, with factors whose every solve is refined."""
        return self.analyse + 2 * (self.factorize + _REFINED_SOLVE * self.finish)

    @property
    def finish(self) -> float:
        """From factors at a good shift to the answer."""
        return (_REFINED_SOLVE + SOLVES_AFTER) * self.solve + _CALLS_TO_FINISH * CALL


def gltr_step(H: Matrix, rows: int) -> float:
    """A Lanczos step on H itself, with its projection on the null space of a few full rows."""
    n = H.shape[0]
    projection = 2 * CALL + (4 * rows + 6) * n if rows else 0
    return (H.entries / 3 if H.is_dense else H.entries) + 3 * n + 300 + projection


def multifrontal(structure: Structure) -> Costs:
    """LDL' with pivoting."""
    n, stored, entries = structure.size, structure.stored, structure.entries
    return Costs(550 * stored, structure.flops / 7 + 20 * entries + 1200 * n, 6 * entries + 170 * n)


def suits_dense_engine(rows: int, n: int, entries: int, m: int, fitting: bool) -> bool:
    """Whether reducing H or J as a full matrix is cheaper than the search. A has m rows."""
    if m * n > _DENSE_ROWS:
        return False
    full = entries > _NEARLY_FULL * rows * n
    if fitting:
        return full or (n <= _SMALL_ORDER and rows * n * n <= _SMALL_FIT)
    return n <= (_DENSE_ORDER if full else 2 * _SMALL_ORDER if m else _SMALL_ORDER)


def members_at_once(rows: int, n: int, m: int, fitting: bool) -> int:
    """How many members of a stack one thread solves in some 20 ms; 0 if they are for the search."""
    if not suits_dense_engine(rows, n, rows * n, m, fitting):
        return 0
    return 1 + int(_RUN / ((rows + m) * n * (n + 100) + 5000))


def with_schur_complement(base: Costs, rows: int, n: int) -> Costs:
    """Each full row costs a solve in each factorization, and two dense products in each solve."""
    factorize = base.factorize + rows * (base.solve + CALL + rows * n / 20)
    return Costs(base.analyse, factorize, base.solve + rows * n + CALL)
