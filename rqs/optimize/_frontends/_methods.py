"""The two methods for `scipy.optimize.minimize`."""

import functools
import math
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from .._loop._limits import RadiusUpdate, WeightUpdate
from . import _settings
from ._minimize import minimize


def trust_region(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise a smooth function by a trust-region method, with any bounds and constraints.

    Pass this function as ``method=`` to `scipy.optimize.minimize`.

    Parameters
    ----------
    fun, x0, args
        As for `scipy.optimize.minimize`. A value of NaN or inf rejects the step.
    jac : callable, optional
        The gradient. `~scipy.optimize.minimize` also takes ``jac=True``. By default it comes from
        forward differences, and from central ones at the end.
    hess : callable, {"2-point", "3-point", "cs"} or HessianUpdateStrategy, optional
        A callable may return a dense array, a sparse one in any format, or a `LinearOperator`.
        The default is BFGS from the last 40 steps, or 10 beyond 100 unknowns. With general
        constraints it is SR1 up to 100 unknowns.
    hessp : callable, optional
        ``hessp(x, v, *args)`` is the Hessian times v. Used unless `hess` is a function.
    bounds : Bounds or sequence of (lower, upper), optional
        None stands for no bound, and equal bounds fix a variable. `x0` is clipped to the box, and
        nothing is evaluated outside it.
    constraints : LinearConstraint, NonlinearConstraint, dict or list of them, optional
        As for "trust-constr" and "SLSQP". Rows may be dependent, and `x0` need not satisfy them.
        With linear equalities and no bounds every iterate is feasible: the run starts from the
        feasible point nearest to `x0`, or from another if `fun` is not finite there. All other
        constraints are *general*, and get the interior method of :doc:`/constraints`.
    callback : callable, optional
        ``callback(xk)``, ``callback(intermediate_result)`` or ``callback(xk, state)``, called after
        each iteration. It may raise `StopIteration`, and the last kind may return True instead.
        The state has `x`, `fun`, `jac`, `hess`, `optimality`, `nit`, `nfev`, the last step's
        `ratio`, the next one's `tr_radius` or `sigma`, and the fields for constraints below.
    **options
        See below. The value None means the default.

    Returns
    -------
    OptimizeResult
        With `x`, `fun`, `jac`, `hess`, `success`, `status`, `message`, `nit`, `nfev`, `njev` and
        `nhev` as from "trust-exact"; `optimality`, the norm that is compared with `gtol`; and the
        subproblems' total `factorizations` and `analyses`. With constraints, also the multipliers
        `y`, for which ``jac + A'y`` vanishes but for active bounds. With bounds, also
        `active_mask`: -1 on a lower bound, 1 on an upper one. `hess` is None if only products with
        it were formed.

        `v`, `constr`, `constr_violation`, `lagrangian_grad`, `grad`, `constr_nfev`, `constr_njev`
        and `constr_nhev` are as from "trust-constr". The lists have an entry for each constraint,
        and a last one for the bounds. A multiplier is positive at an upper side.

        `hess_inv` is a `LinearOperator` with a method ``todense()``. It inverts the Hessian of the
        Lagrangian in the directions that the active constraints and bounds leave open, and raises
        `numpy.linalg.LinAlgError` if that is not positive definite.

        `status` is 0 for success, 1 if `maxiter` was reached, 2 if no step makes progress, 3 if
        a derivative or ``fun(x0)`` is not finite or the last point could not be checked, 4 if the
        constraints cannot be met, and 99 if the callback stopped the run.

    Other Parameters
    ----------------
    gtol : float, default 1e-4
        The run succeeds when the 2-norm of the gradient, projected on the constraints or the
        bounds, is at most this, unless the point is a saddle. If it is left at its default, the
        run also goes on while the step of the model is longer than 1e-3 and promises a visible
        decrease. With general constraints the default is 1e-8, and it also bounds the violation
        and the distance from each active side.
    tol : float
        Stands in for `gtol`.
    xtol, ftol : float, default 0
        For noisy functions. The run also succeeds when a step is shorter than
        ``xtol * (xtol + norm(x))``, or changes both f and the model by less than ``ftol * |f|``;
        but not while the gradient promises much more than the noise in f. With general
        constraints they have no effect.
    maxiter : int, default ``200 * len(x0)``
        The most steps, rejected ones included. With general constraints, at least 1000 by default.
    initial_trust_radius : float, default 1
        The greatest length of the first step. With general constraints the default is ten times
        the norm of the start, and at least 10. `initial_tr_radius` means the same.
    max_trust_radius : float, default inf
        The greatest length of any step.
    eta : float, default 0.1
        A step must achieve this fraction of the predicted decrease or, along negative curvature,
        of the decrease that the gradient alone predicts. Below 0.25.
    M : array_like or sparse array, shape (n, n) or (n,)
        Positive definite. The length of a step s is ``sqrt(s'Ms)``. With general constraints only
        its diagonal counts.
    disp : bool, default False
        Print a line for each iteration.
    verbose : int, default 0
        1 prints the final message, and more is the same as `disp`.
    return_all : bool, default False
        Return x0 and the point after each iteration as `allvecs`.
    inexact : bool, default True
        Take truncated Krylov steps while they cost less than exact ones.
    subproblem_maxiter : int
        The most factorizations for one step.
    hess_sparsity : array_like or sparse array, shape (n, n)
        Where the Hessian may be nonzero. It is then formed from a few differences of gradients.
    finite_diff_rel_step : float or array_like
        The step of the differences that stand in for `jac`, relative to x.
    workers : map-like callable or int
        Evaluates differences in parallel. If the function cannot go to other processes, the run
        warns and evaluates them in turn.
    initial_barrier_parameter : float, default 0.1
        For general constraints. A smaller one keeps closer to a good start. The other options of
        "trust-constr" are accepted, and have no effect.

    See Also
    --------
    arc

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
    >>> from rqs.optimize import trust_region
    >>> result = minimize(rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess, method=trust_region)
    >>> result.success, result.x.round(3)
    (True, array([1., 1.]))
    """
    return minimize(
        (fun, jac, hess, hessp), x0, args, bounds, constraints, callback, options, RadiusUpdate
    )


def arc(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    *,
    p: float | None = None,
    initial_sigma: float | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise a smooth function by adaptive regularisation, cubic by default.

    Each step is the global minimiser of ``g's + s'Hs/2 + (sigma/p) ||s||_M^p``. Pass this
    function as ``method=`` to `scipy.optimize.minimize`.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, callback
        As for `trust_region`.
    p : float, default 3
        The order of the regularisation, greater than 2.
    initial_sigma : float, optional
        The first weight. By default it is chosen so that the first step is that of `trust_region`.
    **options
        As for `trust_region`. Where a step would exceed `max_trust_radius`, sigma is raised.

    Returns
    -------
    OptimizeResult
        As for `trust_region`.

    Examples
    --------
    Start on the saddle point of ``x^2 - y^2 + y^4/2``:

    >>> import numpy as np
    >>> from scipy.optimize import minimize
    >>> from rqs.optimize import arc
    >>> result = minimize(
    ...     lambda v: v[0] ** 2 - v[1] ** 2 + v[1] ** 4 / 2,
    ...     [0.0, 0.0],
    ...     jac=lambda v: [2 * v[0], 2 * v[1] ** 3 - 2 * v[1]],
    ...     hess=lambda v: np.diag([2, 6 * v[1] ** 2 - 2]),
    ...     method=arc,
    ... )
    >>> result.success, round(result.fun, 6)
    (True, -0.5)
    """
    p = 3.0 if p is None else p
    p = _settings.require("p", p, lambda v: 2 < v < math.inf, "finite and greater than 2")
    if initial_sigma is not None:
        initial_sigma = _settings.require_positive("initial_sigma", initial_sigma)
    weight = functools.partial(WeightUpdate, p, initial_sigma)
    return minimize(
        (fun, jac, hess, hessp), x0, args, bounds, constraints, callback, options, weight
    )
