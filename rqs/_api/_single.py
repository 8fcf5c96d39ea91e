"""One problem, as opposed to a stack: checks its vectors and scalars, and passes it on.

Throughout this layer, an argument named `single` means single precision.
"""

from typing import Any

import numpy as np

from .._input import KEEP, Given, Options, regularization, trust_region
from ._affine import solve_affine
from ._engines import Engines
from ._result import Result
from ._sphere import solve_homogeneous


class Single:
    """Holds H (or J), M and A. Given the `old` one, it keeps what is still valid of its work."""

    def __init__(
        self, H: Any, M: Any, A: Any, options: Options, fitting: bool, old: "Single | None" = None
    ) -> None:
        engines = old.engines if old else None
        given = Given(H, M, A, options, fitting, engines.given if engines else None)
        self.engines: Engines = Engines(given, options, engines)

    def forget(self) -> None:
        self.engines.forget()

    def solve(self, c: Any, scalars: tuple[Any, ...], options: Options) -> Result:
        """`scalars` are p and sigma, or the radius."""
        engines = self.engines if self.engines.given.n else self._sized(c, options)
        given = engines.given
        single, c = given.is_single(c, options.b), given.gradient(c)
        target = trust_region(*scalars) if len(scalars) == 1 else regularization(*scalars)
        if options.equality_problem:
            require_sphere(len(scalars) == 1, given.fitting)
        if options.b is None and (target.radius or target.sigma):
            result = solve_homogeneous(engines, c, target, options, single)
        else:
            result = solve_affine(engines, c, target, options, single)
        if single:
            result.update(x=result.x.astype(np.float32), y=result.y.astype(np.float32))
        return result

    def _sized(self, c: Any, options: Options) -> Engines:
        """H is a function, which has no shape, so take the order from c."""
        if not np.size(c):
            raise ValueError("c is empty: n must be at least 1")
        given = Given(KEEP, KEEP, KEEP, options, False, self.engines.given, np.size(c))
        self.engines = Engines(given, options)
        return self.engines


def require_sphere(trust_region: bool, fitting: bool) -> None:
    """Raises unless the option `equality_problem` applies."""
    if not trust_region:
        raise ValueError("equality_problem applies only to a trust region")
    if fitting:
        raise ValueError(
            "equality_problem does not apply to least squares, whose multiplier is never "
            "negative; use minimize_trust_region_quadratic with H = J'J and c = J'r"
        )
