"""The cheaper of two formulations that prove the same, by their true fill."""

from ..._linear import CLEARLY_CHEAPER
from ..._runtime import Vector, Work
from .._formulation import Block, EqualityRows, Formulation, Wrapper


class Cheaper(Wrapper):
    """The choice starts from estimates, and is revised whenever a count replaces one."""

    def __init__(self, *both: Formulation) -> None:
        self.base, self._other = sorted(both, key=lambda formulation: formulation.costs().whole)

    def count_fill(self, planned: float, work: Work, will_factorize: bool = False) -> None:
        self.base.count_fill(planned, work, will_factorize)
        # An estimate can be far too high, so the other may win until it too is counted.
        self._other.count_fill(min(planned, self.base.costs().factorize), work)
        if CLEARLY_CHEAPER * self._other.costs().whole < self.base.costs().whole:
            self.base, self._other = self._other, self.base

    def factorize(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        self.count_fill(self.costs().factorize, work, True)
        return super().factorize(K, rows, work)

    def apply_inverse(self, g: Vector, m: int, work: Work) -> Vector:
        return self.base.apply_inverse(g, m, work)
