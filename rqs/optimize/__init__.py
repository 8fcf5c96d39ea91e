"""Methods for `scipy.optimize.minimize`, and drop-ins for `least_squares` and `curve_fit`."""

from ._curve_fit import curve_fit
from ._frontends._inverse import InverseHessian
from ._frontends._least_squares import least_squares
from ._frontends._methods import arc, trust_region
from ._frontends._subproblem import TrustRegionSubproblem

__all__ = [
    "InverseHessian",
    "TrustRegionSubproblem",
    "arc",
    "curve_fit",
    "least_squares",
    "trust_region",
]
