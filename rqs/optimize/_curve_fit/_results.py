"""The arrays that the kernels fill, and their translation into SciPy's results and warnings."""

import enum
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from ._options import CurveOptions

_CALLER = 4
_NO_COVARIANCE = "Covariance of the parameters could not be estimated"


class CurveStatus(enum.IntEnum):
    """Those of `least_squares`, and the failures that only a member of a stack reports."""

    RAISED = -7
    TOO_FEW = -6
    BAD_JACOBIAN = -5
    BAD_START = -4
    STUCK = -3
    STOPPED = -2
    LIMIT = 0
    GTOL = 1
    FTOL = 2
    XTOL = 3
    FTOL_XTOL = 4


_MESSAGES: dict[int, str] = {
    CurveStatus.RAISED: "The model raised an exception.",
    CurveStatus.TOO_FEW: "There are fewer points than parameters.",
    CurveStatus.BAD_JACOBIAN: "The Jacobian is not finite in the initial point.",
    CurveStatus.BAD_START: "Residuals are not finite in the initial point. "
    "Look for NaN or inf in the data or in the model at `p0`, or for a `sigma` of zero.",
    CurveStatus.STUCK: "No step makes progress, yet no tolerance is met. The Jacobian may be "
    "wrong, or the model noisy, not smooth, or not finite close by.",
    CurveStatus.STOPPED: "Stopped because `callback` raised `StopIteration`.",
    CurveStatus.LIMIT: "The maximum number of function evaluations is exceeded.",
    CurveStatus.GTOL: "`gtol` termination condition is satisfied.",
    CurveStatus.FTOL: "`ftol` termination condition is satisfied.",
    CurveStatus.XTOL: "`xtol` termination condition is satisfied.",
    CurveStatus.FTOL_XTOL: "Both `ftol` and `xtol` termination conditions are satisfied.",
}
_MINPACK_CODES: dict[int, int] = {
    CurveStatus.FTOL: 1,
    CurveStatus.XTOL: 2,
    CurveStatus.FTOL_XTOL: 3,
    CurveStatus.GTOL: 4,
    CurveStatus.LIMIT: 5,
}


class Results(NamedTuple):
    """Each array has a row for each member. The last four are None unless they are wanted."""

    popt: np.ndarray
    pcov: np.ndarray
    counts: np.ndarray  # the status, trial points, all calls of f, and Jacobians
    fvec: Any = None
    fjac: Any = None
    ipvt: Any = None
    qtf: Any = None

    @classmethod
    def empty(cls, count: int, m: int, n: int, options: CurveOptions) -> "Results":
        counts = np.zeros((count, 4), np.intc)
        arrays: list[Any] = [np.empty((count, n)), np.empty((count, n, n)), counts]
        if options.full_output:
            arrays.append(np.empty((count, m)))
            if options.minpack:
                arrays += np.empty((count, n, m)), np.empty((count, n)), np.empty((count, n))
        return cls(*arrays)

    def part(self, rows: slice) -> "Results":
        arrays: list[Any] = [None if array is None else array[rows] for array in self]
        return Results(*arrays)

    def fail(self, row: int, status: int) -> None:
        for array in self:
            if array is not None:
                array[row] = (status, 0, 0, 0) if array is self.counts else np.nan

    def put(self, row: int, one: "Results", points: Any) -> None:
        """Copy in a single fit, which used these of the points."""
        self.popt[row], self.pcov[row], self.counts[row] = one.popt[0], one.pcov[0], one.counts[0]
        blank = 0.0 if one.counts[0, 0] > 0 else np.nan
        if self.fvec is not None and one.fvec is not None:
            self.fvec[row] = blank
            self.fvec[row, points] = one.fvec[0]
        if self.fjac is not None:
            self.fjac[row] = blank
            self.fjac[row, :, : one.fjac.shape[-1]] = one.fjac[0]
            self.ipvt[row], self.qtf[row] = one.ipvt[0], one.qtf[0]


def report_single(results: Results, options: CurveOptions, given_jac: bool) -> tuple[Any, ...]:
    status, nfev, calls, njev = results.counts[0].tolist()
    if status <= 0:
        raise _error(status, options)
    popt, pcov = results.popt[0], results.pcov[0]
    if not pcov.max() < np.inf:
        which = np.flatnonzero(~(pcov.diagonal() < np.inf)).tolist()
        if options.minpack:
            pcov.fill(np.inf)
        message = f"{_NO_COVARIANCE}: the data do not determine the errors of parameters {which}"
        warnings.warn(message, OptimizeWarning, _CALLER - 1)
    if not options.full_output:
        return popt, pcov
    info = {"fvec": results.fvec[0], "nfev": calls if options.minpack else nfev}
    if options.minpack:
        info.update(fjac=results.fjac[0], ipvt=results.ipvt[0].astype(np.intc), qtf=results.qtf[0])
        info.update({"njev": njev} if given_jac else {})
    return popt, pcov, info, _message(status, options), _ier(status, options)


def report_stack(
    results: Results, shape: tuple[int, ...], options: CurveOptions, given_jac: bool, raised: str
) -> tuple[Any, ...]:
    """`raised` describes the first exception of the model, if there was one."""
    status, n = results.counts[:, 0], results.popt.shape[1]
    undetermined = np.zeros(len(status), bool)
    for j in range(n):
        undetermined |= results.pcov[:, j, j] == np.inf
    if options.minpack:
        results.pcov[undetermined] = np.inf
    _warn(status, int(undetermined.sum()), shape, options, raised)

    def shaped(array: np.ndarray) -> np.ndarray:
        return array.reshape(shape + array.shape[1:])

    if not options.full_output:
        return shaped(results.popt), shaped(results.pcov)
    info = {
        "fvec": results.fvec,
        "nfev": results.counts[:, 2 if options.minpack else 1].astype(int),
    }
    if options.minpack:
        ipvt = np.nan_to_num(results.ipvt, copy=False, nan=-1).astype(np.intc)
        info.update(fjac=results.fjac, ipvt=ipvt, qtf=results.qtf)
        info.update({"njev": results.counts[:, 3].astype(int)} if given_jac else {})
    messages, ier = np.empty(len(status), object), np.empty(len(status), int)
    for code in np.unique(status).tolist():
        messages[status == code], ier[status == code] = _message(code, options), _ier(code, options)
    info = {name: shaped(array) for name, array in info.items()}
    return shaped(results.popt), shaped(results.pcov), info, shaped(messages), shaped(ier)


def _warn(
    status: np.ndarray,
    undetermined: int,
    shape: tuple[int, ...],
    options: CurveOptions,
    raised: str,
) -> None:
    sentences, failed = [], status <= 0
    if failed.any():
        first = int(failed.argmax())
        index = list(map(int, np.unravel_index(first, shape)))
        sentences.append(
            f"Optimal parameters not found for {failed.sum()} of {len(status)} fits, whose results "
            f"are NaN. The first is {index}: {_message(int(status[first]), options)}{raised}"
        )
    if undetermined:
        sentences.append(f"{_NO_COVARIANCE} for {undetermined} of {len(status)} fits.")
    if sentences:
        warnings.warn(" ".join(sentences), OptimizeWarning, _CALLER)


def _ier(status: int, options: CurveOptions) -> int:
    return _MINPACK_CODES.get(status, status) if options.minpack else status


def _message(status: int, options: CurveOptions) -> str:
    if status == CurveStatus.LIMIT and options.settings.max_calls:
        return f"Number of calls to function has reached maxfev = {options.settings.max_calls}."
    return _MESSAGES[status]


def _error(status: int, options: CurveOptions) -> Exception:
    """Of the class that callers of SciPy catch for this method."""
    if status == CurveStatus.TOO_FEW:
        return ValueError("`ydata` must not be empty! All of its points are masked or omitted.")
    if status in (CurveStatus.BAD_START, CurveStatus.BAD_JACOBIAN) and not options.minpack:
        return ValueError(_MESSAGES[status])
    return RuntimeError(f"Optimal parameters not found: {_message(status, options)}")
