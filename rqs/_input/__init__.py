"""The one path from the user's arguments to checked copies.

It owns the options, their defaults and every message about a bad argument. The layers above trust
what it gives them.
"""

from ._given import KEEP, Given, dependence, indefinite_inverse
from ._matrices import TRIANGLES, from_scipy, is_single, to_scipy
from ._operator import Operator
from ._options import DEFAULTS, Options, regularization, trust_region
from ._stack import Stacked, in_member, is_stack

__all__ = [
    "DEFAULTS",
    "KEEP",
    "TRIANGLES",
    "Given",
    "Operator",
    "Options",
    "Stacked",
    "dependence",
    "from_scipy",
    "in_member",
    "indefinite_inverse",
    "is_single",
    "is_stack",
    "regularization",
    "to_scipy",
    "trust_region",
]
