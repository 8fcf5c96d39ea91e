"""The one search for the multiplier: its loop, its bracket, and the candidates on a point.

It owns the bounds on the multiplier and the best points of one solve.
"""

from ._bracket import Bracket
from ._candidates import Candidates
from ._fallback import best_point
from ._loop import search

__all__ = ["Bracket", "Candidates", "best_point", "search"]
