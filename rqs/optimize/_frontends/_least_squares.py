"""The drop-in for `scipy.optimize.least_squares`."""

import functools
import math
from collections.abc import Callable
from typing import Any

import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from .._constraints import _equalities
from .._constraints._general import listed
from .._evaluation._differences import Differences
from .._evaluation._losses import Loss
from .._evaluation._residuals import Residuals, bind
from .._evaluation._workers import worker_map
from . import _callback, _fit_arguments
from ._constrained_fit import fit_constrained
from ._fit_loops import FitSettings, run_fit
from ._fit_report import FitReport
from ._settings import require


def least_squares(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any = "2-point",
    bounds: Any = (-math.inf, math.inf),
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: dict[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: dict[str, Any] | None = None,
    callback: Callable[..., object] | None = None,
    workers: Any = None,
    *,
    constraints: Any = None,
) -> OptimizeResult:
    """Solve a nonlinear least-squares problem, with bounds and constraints.

    A drop-in for `scipy.optimize.least_squares`, whose arguments, result and status numbers it
    shares. It minimises ``sum(rho(r**2)) / 2`` for ``r = fun(x)`` by Gauss-Newton steps in a trust
    region, which are exact for a sparse Jacobian too.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` returns the residuals. NaN or inf rejects a step, and at `x0`
        raises `ValueError`. Entries of a masked array that are masked at `x0` are left out.
    x0 : array_like, shape (n,), or float
        The start. It must be within the bounds, and may be empty.
    jac : callable or {"2-point", "3-point", "cs"}
        A callable returns a dense array, a sparse one or a `LinearOperator`.
    bounds : Bounds or (lower, upper)
        Each side is a number or has n entries. Equal bounds fix a variable. `fun` is never
        evaluated beyond them. It may raise or return NaN on them.
    method : {"trf", "dogbox", "lm", "arc"}
        The first three all run the same trust-region method, but "lm" gives `gtol` MINPACK's
        meaning: a bound on the cosine between r and each column of the Jacobian. "arc" is
        adaptive cubic regularisation.
    ftol, xtol, gtol : float or None
        The fit ends when the Gauss-Newton step promises less than ``ftol * cost``; or moves each
        variable by less than `xtol` times both its size and its distance from `x0`; or when no
        entry of the projected gradient reaches `gtol`, and the step promises less than
        ``gtol * cost``. None switches a test off. :doc:`/fitting` says what else success needs.
    x_scale : array_like or "jac", optional
        The natural size of each variable. By default, as with "jac", it follows the columns of
        the Jacobian; for a `LinearOperator` it is then 1.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable
        rho. A callable takes ``z = r**2`` and returns rho and two derivatives, with shape (3, m).
    f_scale : float
        The size of residual at which `loss` sets in.
    diff_step : float or array_like, optional
        The step of differences, relative to x. By default it is suited to each variable.
    tr_solver : {None, "exact", "lsmr"}
        A large sparse Jacobian gets truncated Krylov steps where they are cheaper than exact ones
        and as good, unless this is "exact".
    tr_options : dict, optional
        It has no effect.
    jac_sparsity : array_like or sparse array, shape (m, n), optional
        Where the Jacobian may be nonzero. Differences are then grouped, and it is kept sparse.
    max_nfev : int, default ``100 * n``
        The most evaluations, those for differences apart.
    verbose : {0, 1, 2}
        1 prints a report at the end, and 2 also a line for each iteration.
    args, kwargs : tuple and dict
        Passed on to `fun` and `jac`.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, called after each accepted step. The
        latter has `x`, `fun`, `cost`, `optimality`, `nit` and `nfev`. It may raise `StopIteration`.
    workers : map-like callable or int, optional
        Evaluates differences in parallel. If `fun` cannot go to other processes, there is a
        warning and a serial run.
    constraints : LinearConstraint, NonlinearConstraint, dict or list of them, optional
        As for `trust_region`. Unless they are linear equalities without bounds, the method of
        general constraints runs. Its one tolerance is `gtol`, in the meaning of "lm". If they
        cannot be met, `status` is -4.

    Returns
    -------
    OptimizeResult
        With `x`, `cost`, `fun`, `jac`, `grad`, `optimality`, `active_mask`, `nfev`, `njev`,
        `status`, `message` and `success` as in SciPy. With constraints, also `constr_violation`
        and the multipliers `y`.

        `status` is 1, 2, 3 or 4 if `gtol`, `ftol`, `xtol` or the last two ended the fit, 0 for
        `max_nfev`, and -2 if the callback stopped it. It is -3, which SciPy does not have, if no
        step makes progress from a point that is not stationary.

    See Also
    --------
    trust_region

    Examples
    --------
    >>> import numpy as np
    >>> from rqs.optimize import least_squares
    >>> t = np.linspace(0, 4, 9)
    >>> y = 3 * np.exp(-0.5 * t)
    >>> fit = least_squares(lambda b: b[0] * np.exp(-b[1] * t) - y, [1, 1], bounds=(0, np.inf))
    >>> fit.success, fit.x.round(6)
    (True, array([3. , 0.5]))
    """
    _fit_arguments.choice("method", method, ("trf", "dogbox", "lm", "arc"))
    _fit_arguments.choice("tr_solver", tr_solver, (None, "exact", "lsmr"))
    _fit_arguments.choice("verbose", verbose, (0, 1, 2))
    if not callable(jac):
        _fit_arguments.choice("jac", jac, ("2-point", "3-point", "cs"))
    x0 = _fit_arguments.start(x0)
    n = len(x0)
    box, constraints = _fit_arguments.box(bounds, x0), listed(constraints)
    region = _equalities.feasible_region(constraints, box, x0)
    tolerances = (*_fit_arguments.tolerances(ftol, xtol, gtol), method == "lm")
    if max_nfev is None:
        max_nfev = 100 * max(n, 1)
    require("max_nfev", max_nfev, lambda v: v > 0, "positive")
    robust = Loss(loss, f_scale)
    listener = _callback.listener(callback)
    with worker_map(None if callable(jac) else workers) as mapped:
        settings = FitSettings(
            tolerances,
            max_nfev,
            cubic=method == "arc",
            exact=tr_solver == "exact",
            x_scale=_fit_arguments.scales(x_scale, n),
            scheme=None if callable(jac) else jac,
            diff_step=None if callable(jac) else _fit_arguments.relative_steps(diff_step, n),
            sparsity=jac_sparsity,
            mapped=mapped,
        )
        differences = functools.partial(
            Differences,
            n,
            lower=box.lower,
            upper=box.upper,
            sparsity=jac_sparsity,
            relative_step=settings.diff_step,
            workers=mapped,
        )
        fun, jac = bind(fun, args, kwargs), bind(jac, args, kwargs)
        residuals = Residuals(
            fun, jac, differences, robust, region or box, isinstance(x_scale, str)
        )
        if region is None:
            result = fit_constrained(residuals, constraints, box, x0, settings, verbose, listener)
        else:
            result = run_fit(residuals, region, x0, settings, FitReport(robust, verbose, listener))
    if sp.issparse(result.jac) and (
        residuals.gives_spmatrix or isinstance(jac_sparsity, sp.spmatrix)
    ):
        result.jac = sp.csr_matrix(result.jac)  # for which * is the matrix product
    if method == "lm" and not callable(jac):
        result.njev = None
    return result
