"""Robust losses. The cost is C^2 sum(rho(z)) / 2, where z = (r / C)^2 and C is `f_scale`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import EPS, Vector

_TINY = float(np.finfo(float).tiny)


class _Formulas(NamedTuple):
    """Functions of t = |r| / C, whose square may overflow where the loss does not."""

    rho: Callable[[Vector], Vector]
    slope: Callable[[Vector], Vector]  # rho'
    curvature: Callable[[Vector, Vector], Vector]  # rho' + 2 z rho'', given rho' too


LOSSES = {
    "soft_l1": _Formulas(
        lambda t: 2 * t * (t / (np.hypot(1, t) + 1)),  # 2 (sqrt(1 + z) - 1) cancels for small z
        lambda t: 1 / np.hypot(1, t),
        lambda t, slope: slope**3,
    ),
    "huber": _Formulas(
        lambda t: np.where(t <= 1, t * t, 2 * t - 1),
        lambda t: 1 / np.maximum(t, 1),
        lambda t, slope: np.where(t <= 1, 1.0, 0.0),
    ),
    "cauchy": _Formulas(
        lambda t: np.log1p(np.minimum(t, 1 / t) ** 2) + 2 * np.log(np.maximum(t, 1)),
        lambda t: 1 / (1 + t * t),
        lambda t, slope: slope * (2 * slope - 1),
    ),
    "arctan": _Formulas(
        lambda t: np.arctan(t * t),
        lambda t: 1 / (1 + (t * t) ** 2),
        lambda t, slope: slope * (4 * slope - 3),
    ),
}


class Loss:
    """The cost of residuals, and its Gauss-Newton model."""

    def __init__(self, loss: Any, f_scale: Any) -> None:
        names = ["linear", *LOSSES]
        if not callable(loss) and not (isinstance(loss, str) and loss in names):
            raise ValueError(f"`loss` must be one of {names} or a callable, not {loss!r}")
        self._loss = loss
        self.linear = isinstance(loss, str) and loss == "linear"
        self._scale = 1.0 if self.linear else _scale(f_scale)

    def cost(self, r: Vector) -> float:
        """The cost, which is not finite if a residual is not."""
        if self.linear:
            return 0.5 * float(np.vdot(r, r))  # unlike dot, silent when it overflows
        if not np.isfinite(r).all():  # a bounded loss would hide it
            return np.inf
        with np.errstate(all="ignore"):
            t = np.abs(r) / self._scale
            rho = self._call(t)[0] if callable(self._loss) else LOSSES[self._loss].rho(t)
            return 0.5 * self._scale * (self._scale * float(rho.sum()))

    def weigh(self, r: Vector, caution: float = 0.0) -> tuple[Vector, Vector]:
        """Weights w and residuals s for the model ||diag(w) J d + s||^2 / 2, with w s = rho' r.

        w^2 is rho' + 2 z rho'', the cost's second derivative in r, but at least `caution` times
        |rho'|, or else eps. With a caution of 1 and a concave rho, the model is above the cost.
        """
        if self.linear:
            return np.ones(len(r)), r
        with np.errstate(all="ignore"):
            t = np.abs(r) / self._scale
            if callable(self._loss):
                _, slope, second = self._call(t)
                if not (np.isfinite(slope).all() and np.isfinite(second[t > 0]).all()):
                    raise ValueError("the derivatives that `loss` returned hold NaN or inf")
                curvature = slope + np.where(t > 0, 2 * second * t * t, 0)
            else:
                formulas = LOSSES[self._loss]
                slope = formulas.slope(t)
                curvature = formulas.curvature(t, slope)
            # Any positive weight keeps the gradient.
            least = np.maximum(caution * np.abs(slope), _TINY) if caution else EPS
            weights = np.sqrt(np.maximum(curvature, least))
            return weights, r * (slope / weights)

    def _call(self, t: Vector) -> Vector:
        rho = np.asarray(self._loss(t * t))
        if rho.shape != (3, len(t)):
            raise ValueError(
                f"`loss` returned the wrong shape {rho.shape}: rho and its two derivatives "
                f"have shape {(3, len(t))}"
            )
        if rho.dtype.kind not in "biuf":
            raise TypeError(f"`loss` must return real numbers, not {rho.dtype}")
        return rho.astype(float, copy=False)


def _scale(f_scale: Any) -> float:
    array = np.asarray(f_scale)
    if array.dtype.kind not in "iuf" or array.size != 1:
        raise TypeError(f"`f_scale` must be a real number, not {f_scale!r}")
    scale = abs(float(array.item()))  # only its square matters
    if not 0 < scale < np.inf:
        raise ValueError(f"`f_scale` must be finite and not zero, but is {f_scale!r}")
    return scale
