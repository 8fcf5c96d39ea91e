"""Second-order methods for `scipy.optimize.minimize` that solve their subproblems globally."""

from ._methods import arc, trust_region
from ._subproblem import TrustRegionSubproblem

__all__ = ["TrustRegionSubproblem", "arc", "trust_region"]
