"""The safeguarded search for the multiplier, for both problems and every method.

`_loop.py` is the algorithm. `Bracket` owns the bounds on the multiplier, and `Candidates` the best
points of one solve. The shifts are proposed by the layer above, `_models`.
"""

from ._bracket import Bracket
from ._candidates import Candidates
from ._cauchy import best_point
from ._loop import search

__all__ = ["Bracket", "Candidates", "best_point", "search"]
