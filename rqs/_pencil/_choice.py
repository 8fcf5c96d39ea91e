"""Which formulation factorizes K: the cheapest that is accurate enough at the shift.

With A, the formulations stand in a sequence from the cheapest to the most robust. Each is built
when it is first needed, and keeps its analysis for all matrices of the same pattern.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from .._core import Matrix
from .._input import Options
from .._linear import Structure, available, full_rows, multifrontal
from ._constrained import (
    Cheaper,
    IndefiniteSchur,
    IndependentRows,
    Penalty,
    Pivoted,
    Regularised,
    Schur,
    SlackElimination,
    choose_slacks,
    short_rows,
)
from ._elimination import Eliminated
from ._formulation import EqualityRows, Formulation, Plain
from ._tuning import (
    MAX_DENSE_KKT_ORDER,
    MAX_FULL_ROWS,
    PENALTY,
    WEAK_PENALTY,
)

# A maker gives None where it does not apply. The string names the linear solver asked for.
Maker = Callable[[Matrix, Matrix, EqualityRows, Options, str], Formulation | None]


def unconstrained(H: Matrix, M: Matrix, options: Options, name: str = "auto") -> Formulation:
    eliminated = Eliminated.if_suitable(H, M, options) if name == "auto" else None
    return eliminated or Plain(H, M, options, name)


def _unpivoted(H: Matrix, M: Matrix, rows: EqualityRows | None, options: Options) -> Formulation:
    if rows is None or not rows.A.shape[0]:
        return unconstrained(H, M, options)
    full = full_rows(rows.A)
    if full.sum() > MAX_FULL_ROWS:
        return Regularised(H, M, rows, options)
    if full.any():
        return Schur(_unpivoted(H, M, short_rows(rows, full), options), full)
    regularised = Regularised(H, M, rows, options)
    # Only to find the pattern of A'A would cost more than that whole solve.
    if regularised.costs().whole < np.sum(np.diff(rows.A.indptr).astype(float) ** 2):
        return regularised
    return Cheaper(regularised, Penalty(H, M, rows, options))


def _may_choose(H: Matrix, M: Matrix, rows: EqualityRows, name: str) -> bool:
    """A named solver gets the KKT matrix itself, and so does the dense one."""
    return name == "auto" and not Structure.is_small(H, M, rows.A)


def _few_are_full(rows: EqualityRows) -> bool:
    return bool(full_rows(rows.A).sum() <= MAX_FULL_ROWS)


def without_slacks(
    H: Matrix, M: Matrix, rows: EqualityRows, options: Options, name: str
) -> Formulation | None:
    applies = _may_choose(H, M, rows, name) and _few_are_full(rows)
    if not applies or (slacks := choose_slacks(H, M, rows)) is None:
        return None
    return SlackElimination(H, M, rows, slacks, functools.partial(_unpivoted, options=options))


def without_pivoting(
    H: Matrix, M: Matrix, rows: EqualityRows, options: Options, name: str
) -> Formulation | None:
    applies = _may_choose(H, M, rows, name) and _few_are_full(rows)
    return _unpivoted(H, M, rows, options) if applies else None


def full_rows_regularised(
    H: Matrix, M: Matrix, rows: EqualityRows, options: Options, name: str
) -> Formulation | None:
    """Unlike `Schur`, it does not need K to be definite without the full rows."""
    if not (_may_choose(H, M, rows, name) and full_rows(rows.A).any()):
        return None
    made = Regularised(H, M, rows, options)
    return made if made.costs().whole < multifrontal(made.factorizer.structure).whole else None


def short_rows_pivoted(
    H: Matrix, M: Matrix, rows: EqualityRows, options: Options, name: str
) -> Formulation | None:
    def make(rows: EqualityRows) -> Formulation:
        full = full_rows(rows.A)
        base = Pivoted(H, M, short_rows(rows, full), options)
        return IndefiniteSchur(base, full) if full.any() else base

    applies = _may_choose(H, M, rows, name) and full_rows(rows.A).any() and _few_are_full(rows)
    return IndependentRows(rows, make) if applies and available("feral") else None


def pivoted(
    H: Matrix, M: Matrix, rows: EqualityRows, options: Options, name: str
) -> Formulation | None:
    large = H.width + rows.A.shape[0] > MAX_DENSE_KKT_ORDER
    if name == "auto" and large and not available("feral"):
        return None
    return IndependentRows(rows, lambda rows: Pivoted(H, M, rows, options, name))


def _instead_of_pivoting(penalty: float) -> Maker:
    """The last resort where no sparse solver that pivots is installed."""

    def make(
        H: Matrix, M: Matrix, rows: EqualityRows, options: Options, name: str
    ) -> Formulation | None:
        wanted = name == "auto" and not available("feral")
        return Regularised(H, M, rows, options, penalty) if wanted else None

    return make


# The sequence takes the first of CHEAP that applies, and then all of ROBUST that do.
CHEAP: tuple[Maker, ...] = (without_slacks, without_pivoting)
ROBUST: tuple[Maker, ...] = (
    full_rows_regularised,
    short_rows_pivoted,
    pivoted,
    _instead_of_pivoting(PENALTY),
    _instead_of_pivoting(WEAK_PENALTY),
)


class Formulations:
    """The sequence for one pattern. It outlives the values of H, M and A."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._made: dict[Maker, Formulation | None] = {}

    def each(
        self, H: Matrix, M: Matrix, rows: EqualityRows, options: Options
    ) -> Iterator[Formulation]:
        for makers in CHEAP, ROBUST:
            for make in makers:
                if make not in self._made:
                    self._made[make] = make(H, M, rows, options, self._name)
                if (formulation := self._made[make]) is not None:
                    yield formulation
                    if makers is CHEAP:
                        break

    def __contains__(self, formulation: Formulation | None) -> bool:
        return formulation is not None and formulation in self._made.values()

    def drop_through(
        self, failed: Formulation, H: Matrix, M: Matrix, rows: EqualityRows, options: Options
    ) -> bool:
        """Give up this formulation and all before it, for good. False if no other would be left."""
        makers = [*CHEAP, *ROBUST]
        last = [self._made.get(make) for make in makers].index(failed)
        before, self._made = self._made, self._made | dict.fromkeys(makers[: last + 1])
        if next(self.each(H, M, rows, options), None) is None:
            self._made = before
        return self._made is not before

    def revalidate(self, M: Matrix, rows: EqualityRows) -> None:
        """Forget those whose pivots the new values make unstable, so that they are built anew."""
        self._made = {make: f for make, f in self._made.items() if f is None or f.accepts(M, rows)}
