"""Methods for `scipy.optimize.minimize`, and a drop-in for `scipy.optimize.least_squares`."""

from ._inverse import InverseHessian
from ._least_squares import least_squares
from ._methods import arc, trust_region
from ._subproblem import TrustRegionSubproblem

__all__ = ["InverseHessian", "TrustRegionSubproblem", "arc", "least_squares", "trust_region"]
