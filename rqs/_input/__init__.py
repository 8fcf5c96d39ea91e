"""The one path from the user's arguments to checked copies.

It owns the options, their defaults and every message about a bad argument. The layers above trust
what it gives them.
"""

from ._matrices import (
    from_scipy,
    is_operator,
    is_single,
    rectangular,
    require_square,
    same_matrix,
    same_pattern,
    symmetric,
    to_scipy,
    transpose,
    vector,
)
from ._options import DEFAULTS, Options, regularization, trust_region

__all__ = [
    "DEFAULTS",
    "Options",
    "from_scipy",
    "is_operator",
    "is_single",
    "rectangular",
    "regularization",
    "require_square",
    "same_matrix",
    "same_pattern",
    "symmetric",
    "to_scipy",
    "transpose",
    "trust_region",
    "vector",
]
