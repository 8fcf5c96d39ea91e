"""The formulations for a pattern, from the cheapest to the sturdiest."""

from collections.abc import Callable

from .._core import Matrix
from .._input import Options
from .._linear import Structure, available, full_rows
from ._formulation import ConstraintRows, Formulation, Plain
from ._penalty import STRENGTH, Penalty
from ._pinned import Pinned
from ._pivoted import Pivoted
from ._regularised import Regularised
from ._schur import Schur, split

Maker = Callable[[Matrix, Matrix, ConstraintRows, Options, str], Formulation | None]
_MOST_FULL = 200  # rows in a Schur complement
_STRONG = 3e9
_GENTLE = 300.0  # a strength whose rounding is within the tolerance at the pole


def _cheapest(
    H: Matrix, M: Matrix, rows: ConstraintRows, options: Options, name: str
) -> Formulation | None:
    if name != "auto" or Structure.is_small(H, M, rows.A):
        return None
    full = full_rows(rows.A)
    if not full.any():
        return _for_short_rows(H, M, rows, options)
    if full.sum() > _MOST_FULL:
        return None
    short = None if full.all() else split(rows, full)[0]
    return Schur(_for_short_rows(H, M, short, options) if short else Plain(H, M, options), full)


def _for_short_rows(H: Matrix, M: Matrix, rows: ConstraintRows, options: Options) -> Formulation:
    # A diagonal K is perfectly conditioned once scaled, and so can bear more rounding.
    strength = _STRONG if max(H.entries, M.entries) <= H.width else STRENGTH
    both = Regularised(H, M, rows, options, strength), Penalty(H, M, rows, options)
    return min(both, key=lambda formulation: formulation.costs().whole)


def _pivoted(
    H: Matrix, M: Matrix, rows: ConstraintRows, options: Options, name: str
) -> Formulation | None:
    if name == "auto" and not available("feral") and H.width + rows.A.shape[0] > 2000:
        return None
    return Pivoted(H, M, rows, options, name)


def _unpivoted(strength: float) -> Maker:
    """The last resort where no solver that pivots is installed."""

    def make(
        H: Matrix, M: Matrix, rows: ConstraintRows, options: Options, name: str
    ) -> Formulation | None:
        wanted = name == "auto" and not available("feral")
        return Regularised(H, M, rows, options, strength) if wanted else None

    return make


def is_worth_pinning(formulation: Formulation) -> bool:
    """With little fill, pivoting is cheap, and a spring does least: long chains bend around it."""
    dear = formulation.factorizer.structure.supernodal or not available("feral")
    return dear and not isinstance(formulation, Pinned)


# Each gives None where it does not apply. `name` is that of the linear solver asked for.
FORMULATIONS: tuple[Maker, ...] = (_cheapest, _pivoted, _unpivoted(STRENGTH), _unpivoted(_GENTLE))
