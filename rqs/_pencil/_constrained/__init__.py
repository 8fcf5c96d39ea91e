"""The formulations for K on the null space of A.

`Penalty`, `Regularised` and `Pivoted` factorize a matrix. The others wrap a formulation.
"""

from ._cheaper import Cheaper
from ._penalty import Penalty
from ._pivoted import IndependentRows, Pivoted
from ._rank_one import RankOneModified
from ._regularised import Regularised
from ._schur import IndefiniteSchur, Schur, short_rows
from ._slacks import SlackElimination, choose_slacks

__all__ = [
    "Cheaper",
    "IndefiniteSchur",
    "IndependentRows",
    "Penalty",
    "Pivoted",
    "RankOneModified",
    "Regularised",
    "Schur",
    "SlackElimination",
    "choose_slacks",
    "short_rows",
]
