"""The keywords of `leastsq` and `least_squares`, read for the compiled loop or passed on."""

import math
import operator
from typing import Any, NamedTuple

import numpy as np

from ..._fit import CUSTOM_LOSS, LOSSES, MOST_VARIABLES
from .._frontends._fit_arguments import relative_steps, scales

_LEASTSQ = {"ftol", "xtol", "gtol", "maxfev", "epsfcn", "factor", "diag", "col_deriv"}
_COMPILED = {"max_nfev", "x_scale", "loss", "f_scale", "diff_step", "tr_options"}
_OTHERS = {"tr_solver", "jac_sparsity", "callback", "workers"}
_MINPACK_TOLERANCE = 1.49012e-8


class CurveSettings(NamedTuple):
    """The options of the compiled loop. A limit or a tolerance of 0 is its default or off."""

    ftol: float = 1e-8
    xtol: float = 1e-8
    gtol: float = 1e-8
    cosines: bool = False
    max_nfev: int = 0
    max_calls: int = 0
    central: bool = False
    loss: int = LOSSES["linear"]
    f_scale: float = 1.0
    precision: float = 0.0
    x_scale: np.ndarray | None = None
    diff_step: np.ndarray | None = None


class CurveOptions(NamedTuple):
    minpack: bool  # whether results and errors follow SciPy's method "lm"
    settings: CurveSettings
    passed_on: dict[str, Any] | None = None  # for `least_squares`, if the fit needs that
    by_columns: bool = False  # `jac` returns the transpose
    absolute_sigma: bool = False
    full_output: bool = False


_DEFAULTS = {
    True: CurveSettings(_MINPACK_TOLERANCE, _MINPACK_TOLERANCE, 0.0, True),
    False: CurveSettings(),
}


def read_options(
    method: Any, jac: Any, bounded: bool, n: int, keywords: dict[str, Any], *flags: bool
) -> CurveOptions:
    """`flags` are `absolute_sigma` and `full_output`."""
    if method is None:
        method = "trf" if bounded or isinstance(jac, str) or keywords.keys() - _LEASTSQ else "lm"
    if not isinstance(method, str) or method not in ("lm", "trf", "dogbox"):
        raise ValueError(f"`method` must be 'trf', 'dogbox' or 'lm', not {method!r}")
    minpack = method == "lm"
    if minpack and bounded:
        raise ValueError(
            "Method 'lm' only works for unconstrained problems. Use 'trf' or 'dogbox' instead."
        )
    if not keywords and (jac is None or callable(jac)) and n <= MOST_VARIABLES:
        return CurveOptions(minpack, _DEFAULTS[minpack], None, False, *flags)
    if "args" in keywords or keywords.pop("kwargs", None):
        raise ValueError("'args' and 'kwargs' are not supported: let `f` hold its other data")
    if unknown := keywords.keys() - _LEASTSQ - _COMPILED - _OTHERS - {"verbose"}:
        raise TypeError(f"curve_fit() got an unexpected keyword argument {min(unknown)!r}")
    scheme = "2-point" if jac is None or callable(jac) else jac
    if not isinstance(scheme, str) or scheme not in ("2-point", "3-point", "cs"):
        raise ValueError(f"`jac` must be a callable, '2-point', '3-point' or 'cs', not {jac!r}")
    settings = _settings(minpack, scheme, n, keywords)
    passed_on = None
    if (
        n > MOST_VARIABLES
        or scheme == "cs"
        or settings.loss == CUSTOM_LOSS
        or _needs_python(keywords)
    ):
        passed_on = _for_least_squares(method, scheme, settings, keywords)
    return CurveOptions(minpack, settings, passed_on, bool(keywords.get("col_deriv")), *flags)


def _needs_python(keywords: dict[str, Any]) -> bool:
    return bool(keywords.get("verbose")) or any(keywords.get(name) is not None for name in _OTHERS)


def _settings(minpack: bool, scheme: str, n: int, keywords: dict[str, Any]) -> CurveSettings:
    default, loss = _DEFAULTS[minpack], keywords.get("loss", "linear")
    if not callable(loss) and not (isinstance(loss, str) and loss in LOSSES):
        raise ValueError(f"`loss` must be one of {list(LOSSES)} or a callable, not {loss!r}")
    ftol, xtol, gtol = (
        _number(name, keywords.get(name, getattr(default, name)))
        for name in ("ftol", "xtol", "gtol")
    )
    if not (minpack or ftol or xtol or gtol):
        raise ValueError("at least one of `ftol`, `xtol` and `gtol` must be positive")
    f_scale = 1.0 if loss == "linear" else _number("f_scale", keywords.get("f_scale", 1.0))
    if not f_scale:
        raise ValueError("`f_scale` must be positive")
    # For "lm", maxfev counts the calls for differences too. Otherwise it is max_nfev.
    maxfev = math.ceil(min(_number("maxfev", keywords.get("maxfev")), 2**62))
    max_nfev = math.ceil(min(_number("max_nfev", keywords.get("max_nfev")), 2**62))
    if keywords.get("max_nfev") is not None and not max_nfev:
        raise ValueError("`max_nfev` must be None or positive")
    x_scale = scales(keywords.get("x_scale"), n)
    if (diag := keywords.get("diag")) is not None:
        if np.shape(diag) != (n,) or not np.all(np.greater(diag, 0)):
            raise ValueError(f"`diag` must hold {n} positive numbers, not {diag!r}")
        x_scale = scales(1 / np.asarray(diag), n)
    return CurveSettings(
        *(ftol, xtol, gtol, minpack),
        max_nfev=max_nfev or maxfev,
        max_calls=maxfev if minpack else 0,
        central=scheme == "3-point",
        loss=CUSTOM_LOSS if callable(loss) else LOSSES[loss],
        f_scale=f_scale,
        precision=_number("epsfcn", keywords.get("epsfcn")),
        x_scale=x_scale,
        diff_step=relative_steps(keywords.get("diff_step"), n),
    )


def _for_least_squares(
    method: str, scheme: str, settings: CurveSettings, keywords: dict[str, Any]
) -> dict[str, Any]:
    options = {name: keywords[name] for name in keywords.keys() - _LEASTSQ}
    options.update({name: getattr(settings, name) or None for name in ("ftol", "xtol", "gtol")})
    options.update(method=method, jac=scheme, x_scale=settings.x_scale)
    options.update(max_nfev=settings.max_nfev or None)
    if settings.diff_step is None and settings.precision > np.finfo(float).eps:
        options.update(diff_step=math.sqrt(settings.precision))
    return options


def _number(name: str, value: Any) -> float:
    """None is read as 0."""
    try:
        number = 0.0 if value is None else float(operator.pos(value))
    except TypeError:
        raise TypeError(f"`{name}` must be a number, not {value!r}") from None
    if not number >= 0:
        raise ValueError(f"`{name}` must not be negative or NaN, but is {value!r}")
    return number
