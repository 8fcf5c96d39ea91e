"""Robust losses. The cost is C^2 sum(rho(z)) / 2, where z = (r / C)^2 and C is `f_scale`.

The formulas are in ``_kernels/fit/losses.pxi``.
"""

from typing import Any

import numpy as np

from ..._fit import CUSTOM_LOSS, LOSSES, robust_cost, robust_model
from .._arrays import Vector


class Loss:
    """The cost of residuals, and its Gauss-Newton model."""

    def __init__(self, loss: Any, f_scale: Any) -> None:
        if not callable(loss) and not (isinstance(loss, str) and loss in LOSSES):
            raise ValueError(f"`loss` must be one of {list(LOSSES)} or a callable, not {loss!r}")
        self._loss = loss
        self.code = CUSTOM_LOSS if callable(loss) else LOSSES[loss]
        self.linear = self.code == LOSSES["linear"]
        self.scale = 1.0 if self.linear else _scale(f_scale)

    def cost(self, r: Vector) -> float:
        """The cost, which is inf if a residual is not finite."""
        return robust_cost(self.code, self.scale, r, self._custom(r))

    def weigh(self, r: Vector, caution: float = 0.0) -> tuple[Vector, Vector]:
        """Weights w and residuals s for the model ||diag(w) J d + s||^2 / 2.

        See ``weigh_residuals`` in the kernels for `caution`.
        """
        rho = self._custom(r)
        if rho is not None and not (
            np.isfinite(rho[1]).all() and np.isfinite(rho[2, r != 0]).all()
        ):
            raise ValueError("the derivatives that `loss` returned hold NaN or inf")
        return robust_model(self.code, self.scale, caution, r, rho)

    def _custom(self, r: Vector) -> Vector | None:
        if self.code != CUSTOM_LOSS or not np.isfinite(r).all():
            return None
        with np.errstate(over="ignore"):
            return self.values((r / self.scale) ** 2)

    def values(self, z: Vector) -> Vector:
        """rho and its two derivatives, from the caller's function."""
        with np.errstate(all="ignore"):
            rho = np.asarray(self._loss(z))
        if rho.shape != (3, len(z)):
            raise ValueError(
                f"`loss` returned the wrong shape {rho.shape}: rho and its two derivatives "
                f"have shape {(3, len(z))}"
            )
        if rho.dtype.kind not in "biuf":
            raise TypeError(f"`loss` must return real numbers, not {rho.dtype}")
        return np.ascontiguousarray(rho, float)


def _scale(f_scale: Any) -> float:
    array = np.asarray(f_scale)
    if array.dtype.kind not in "iuf" or array.size != 1:
        raise TypeError(f"`f_scale` must be a real number, not {f_scale!r}")
    scale = abs(float(array.item()))  # only its square matters
    if not 0 < scale < np.inf:
        raise ValueError(f"`f_scale` must be finite and not zero, but is {f_scale!r}")
    return scale
