"""The drop-in for `scipy.optimize.curve_fit`."""

import math
import operator
from typing import Any

import numpy as np

from ..._runtime._threads import thread_limit
from ._data import Data, read_p0, read_start
from ._model import Model, count_parameters
from ._options import read_options
from ._results import report_single, report_stack
from ._single import fit_single
from ._stack import CurveStack


def curve_fit(
    f: Any,
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-math.inf, math.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit ``ydata = f(xdata, *params) + noise`` by least squares, once or for a stack of data.

    A drop-in for `scipy.optimize.curve_fit`. If `ydata` has leading axes, each of its rows is a
    separate fit, and the results gain those axes. See :doc:`curve_fitting`.

    Parameters
    ----------
    f : callable or scipy.LowLevelCallable
        ``f(xdata, *params)`` returns m values. In a stack each parameter is a column, with a row
        for each member that is still being fitted. A model that does not broadcast so is called
        member by member. A compiled model has the signature
        ``double (double x, double *params, void *user_data)``, and must be thread-safe.
    xdata : array_like or object
        Passed to `f`. A list, tuple or array is converted to an array of floats. All members of a
        stack share it.
    ydata : array_like, shape (..., m)
        The data. Masked points are left out. It may be a memory map, of any real type.
    p0 : array_like, shape (n,) or (..., n), optional
        The start. By default n comes from the signature of `f`, and each parameter starts at 1,
        or inside its bounds.
    sigma : float or array_like, optional
        The standard deviations of `ydata`, of shape (m,) or (..., m); or its covariance, of shape
        (m, m) or (..., m, m). An array with the shape of `ydata` holds standard deviations.
    absolute_sigma : bool
        If False, only the relative sizes in `sigma` matter: `pcov` is multiplied by the sum of
        the squared residuals over m - n.
    check_finite : bool, optional
        Raise `ValueError` for NaN or inf in the data. True by default, unless `nan_policy` is
        given.
    bounds : Bounds or (lower, upper)
        Each side is a number, or has the shape (n,) or (..., n). None is no bound, and equal
        bounds fix a parameter.
    method : {"lm", "trf", "dogbox"}, optional
        All run the method of `least_squares`. They differ in their default tolerances, and in the
        form of `pcov`, `infodict` and `ier`. The default is "lm", unless there are bounds or
        keywords that only `least_squares` has.
    jac : callable or {"2-point", "3-point", "cs"}, optional
        ``jac(xdata, *params)`` returns the derivatives of `f`, with shape (m, n).
    full_output : bool
        Return `infodict`, `mesg` and `ier` too.
    nan_policy : {None, "raise", "omit"}
        "omit" leaves out the points at which `xdata` or `ydata` is NaN.
    **kwargs
        The keywords of `scipy.optimize.leastsq` and of `least_squares`, such as `maxfev`, `ftol`
        and `loss`, with any method. For a stack, ``callback(count)`` is told how many more
        members have finished, and `workers` limits the threads; by default, or with -1, OpenMP
        chooses.

    Returns
    -------
    popt : ndarray, shape (..., n)
        The parameters. NaN for a member of a stack that failed.
    pcov : ndarray, shape (..., n, n)
        Their covariance, to first order. If the data do not determine a parameter, its row and
        column are inf; with "lm", the whole matrix is.
    infodict : dict
        `nfev`, and the weighted residuals `fvec`. With "lm" also the pivoted QR factorization of
        the Jacobian, as `fjac`, `ipvt` and `qtf`.
    mesg : str or ndarray of them
        Why the fit ended.
    ier : int or ndarray of them
        1, 2, 3 or 4 for a success.

    Raises
    ------
    ValueError
        For bad data or arguments.
    RuntimeError
        If a single fit fails.

    Warns
    -----
    OptimizeWarning
        Once for a call, if a covariance cannot be estimated or a member of a stack fails.

    See Also
    --------
    least_squares

    Examples
    --------
    >>> import numpy as np
    >>> from rqs.optimize import curve_fit
    >>> def decay(t, height, rate):
    ...     return height * np.exp(-rate * t)
    >>> t = np.linspace(0, 4, 9)
    >>> popt, pcov = curve_fit(decay, t, [decay(t, 3, 0.5), decay(t, 2, 1.5)])
    >>> popt.round(6)
    array([[3. , 0.5],
           [2. , 1.5]])
    """
    data = Data(xdata, ydata, check_finite, nan_policy)
    p0 = None if p0 is None else read_p0(p0, data.shape)
    n = count_parameters(f) if p0 is None else p0.shape[-1]
    start = read_start(p0, n, bounds, data)
    if data.shape:
        callback, workers = _callback(kwargs.pop("callback", None)), kwargs.pop("workers", None)
    flags = bool(absolute_sigma), bool(full_output)
    options = read_options(method, jac, start.lower is not None, n, kwargs, *flags)
    model = Model(f, jac, options.by_columns, data.x, data.m)
    if data.y.shape == (1,):
        data.repeat(np.size(model.f(data.x, *start.p0)))
    if sigma is not None:
        data.read_sigma(sigma)
    if not data.shape:
        results = fit_single(model, data, start, options)
        return report_single(results, options, model.jac is not None)
    if data.m < n:
        raise ValueError(
            f"`ydata` has the shape {data.y.shape}, so each fit has {data.m} points for {n} "
            "parameters. The points must run along its last axis."
        )
    stack = CurveStack(model, data, options, callback)
    with thread_limit(_threads(workers), blas=False):
        results = stack.fit(start)
    return report_stack(results, data.shape, options, model.jac is not None, stack.raised)


def _callback(callback: Any) -> Any:
    if callback is not None and not callable(callback):
        raise TypeError(f"`callback` must be callable, not {callback!r}")
    return callback


def _threads(workers: Any) -> int:
    """0 for no limit."""
    try:
        count = -1 if workers is None else operator.index(workers)
    except TypeError:
        raise TypeError(f"for a stack, `workers` is a number of threads, not {workers!r}") from None
    if count < 1 and count != -1:
        raise ValueError(f"`workers` must be positive, or -1 for every core, not {count}")
    return min(max(count, 0), 1 << 16)
