"""The two methods for `scipy.optimize.minimize`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from . import _constraints, _settings
from ._arrays import Vector, real
from ._control import Radius, Weight
from ._loop import Run
from ._objective import Objective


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
    """Minimise a smooth function by a trust-region method with exact steps.

    Pass this function as ``method=`` to `scipy.optimize.minimize`.

    Parameters
    ----------
    fun, x0, args
        As for `scipy.optimize.minimize`. A value of NaN or inf rejects the step.
    jac : callable
        The gradient. `~scipy.optimize.minimize` also takes ``jac=True``.
    hess : callable, {"2-point", "3-point", "cs"} or HessianUpdateStrategy, optional
        A callable may return a dense array, a sparse one in any format, or a `LinearOperator`.
    hessp : callable, optional
        ``hessp(x, v, *args)`` is the Hessian times v. Used unless `hess` is a function.
    bounds : None
        Bounds raise `ValueError`.
    constraints : LinearConstraint or list of them, optional
        Equalities only; anything else raises `ValueError`. Rows may be dependent. The run starts
        from the feasible point nearest to `x0`.
    callback : callable, optional
        ``callback(xk)`` or ``callback(intermediate_result)``, called after each iteration. It may
        raise `StopIteration`.
    **options
        See below. The value None means the default.

    Returns
    -------
    OptimizeResult
        With `x`, `fun`, `jac`, `hess`, `success`, `status`, `message`, `nit`, `nfev`, `njev` and
        `nhev` as from "trust-exact"; `optimality`, the norm that is compared with `gtol`; and the
        subproblems' total `factorizations` and `analyses`. With constraints, also
        `constr_violation` and the multipliers `y`, for which ``jac + A'y`` vanishes. `hess` is
        None if only products with it were formed.

        `status` is 0 for success, 1 if `maxiter` was reached, 2 if no step makes progress, 3 if
        a derivative or ``fun(x0)`` is not finite or a subproblem gave no answer, and 99 if the
        callback stopped the run.

    Other Parameters
    ----------------
    gtol : float, default 1e-4
        The run succeeds when the 2-norm of the gradient, projected on the constraints, is at most
        this, unless the point is a saddle.
    tol : float
        Stands in for `gtol`.
    maxiter : int, default ``200 * len(x0)``
        The most steps, rejected ones included.
    initial_trust_radius : float, default 1
        The greatest length of the first step.
    max_trust_radius : float, default inf
        The greatest length of any step.
    eta : float, default 0.1
        A step must achieve this fraction of the predicted decrease or, along negative curvature,
        of the decrease that the gradient alone predicts. Below 0.25.
    M : array_like or sparse array, shape (n, n) or (n,)
        Positive definite. The length of a step s is ``sqrt(s'Ms)``.
    disp : bool, default False
        Print a line for each iteration.
    return_all : bool, default False
        Return x0 and the point after each iteration as `allvecs`.
    inexact : bool, default True
        Solve matrix-free subproblems only as accurately as fast convergence needs.
    subproblem_maxiter : int
        The most factorizations for one step.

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
    x = _start(x0)
    settings, listener = _settings.read(options, len(x)), _settings.listener(callback)
    equalities = _constraints.read(bounds, constraints, len(x))
    objective = Objective(fun, args, jac, hess, hessp, len(x))
    control = Radius(settings.initial_trust_radius, settings.max_trust_radius)
    return Run(objective, equalities, control, settings).minimize(x, listener)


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
    x, p = _start(x0), 3.0 if p is None else p
    _settings.require("p", p, lambda v: 2 < v < math.inf, "finite and greater than 2")
    if initial_sigma is not None:
        _settings.require_positive("initial_sigma", initial_sigma)
    settings, listener = _settings.read(options, len(x)), _settings.listener(callback)
    equalities = _constraints.read(bounds, constraints, len(x))
    objective = Objective(fun, args, jac, hess, hessp, len(x))
    control = Weight(p, initial_sigma, settings.initial_trust_radius, settings.max_trust_radius)
    return Run(objective, equalities, control, settings).minimize(x, listener)


def _start(x0: Any) -> Vector:
    x = np.atleast_1d(real("x0", x0))
    if x.ndim != 1 or x.size == 0:
        raise ValueError(f"x0 must have one dimension and some entries, not the shape {x.shape}")
    if not np.isfinite(x).all():
        raise ValueError("x0 holds NaN or inf")
    return x
