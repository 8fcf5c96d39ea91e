"""Methods for `scipy.optimize.minimize`, and a drop-in for `scipy.optimize.least_squares`."""

from ._frontends._inverse import InverseHessian
from ._frontends._least_squares import least_squares
from ._frontends._methods import arc, trust_region
from ._frontends._subproblem import TrustRegionSubproblem

__all__ = ["InverseHessian", "TrustRegionSubproblem", "arc", "least_squares", "trust_region"]
