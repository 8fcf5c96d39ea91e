"""The one search for the multiplier: its loop, its bracket, and the verdict on a point.

It owns the bounds on the multiplier and the best points of one solve.
"""

from ._bracket import Bracket
from ._fallback import best_point
from ._loop import search
from ._verdict import Verdict

__all__ = ["Bracket", "Verdict", "best_point", "search"]
