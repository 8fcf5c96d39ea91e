"""The one-shot calls."""

from typing import Any

from .._input import DEFAULTS, is_stack
from .._runtime import blas_may_thread, thread_limit
from ._result import Result
from ._single import Single
from ._solver import Solver
from ._stack import Stack


def minimize_regularized_quadratic(
    H: Any, c: Any, p: Any, sigma: Any, M: Any = None, A: Any = None, **options: Any
) -> Result:
    """Find the global minimiser of a regularised quadratic.

    Minimises ``x'Hx/2 + c'x + f + (sigma/p) ||x||_M^p`` subject to ``Ax = 0``, where
    ``||x||_M^2 = x'Mx``.

    Parameters
    ----------
    H : array_like, sparse array, LinearOperator or callable, shape (n, n), (n,) or (k, n, n)
        Symmetric, and possibly indefinite. One dimension means a diagonal, and three a stack of k
        problems. Of an unsymmetric matrix the symmetric part is used. ``H(v)`` gives products;
        with those alone the result is not certified.
    c : array_like, shape (n,) or (k, n)
        The gradient at 0.
    p : float
        The order of the regularisation, greater than 2.
    sigma : float
        Its weight, positive.
    M : array_like or sparse array, shape (n, n) or (n,), optional
        Symmetric and positive definite. The default is the identity.
    A : array_like or sparse array, shape (m, n) or (n,), optional
        The constraints. Rows may be dependent or zero.
    **options
        See below. None is needed for a right answer, and the value None means the default.

    Returns
    -------
    Result
        In single precision if all floating-point arrays given are.

    Other Parameters
    ----------------
    f : float, default 0
        The constant term.
    b : array_like, shape (m,)
        The constraints are ``Ax = b``. The norm is still that of x.
    equality_problem : bool, default False
        For a trust region: ``||x||_M = radius``, so that the multiplier may be negative.
    Minv : array_like, sparse array, LinearOperator or callable
        With an operator H: the inverse of M, in place of M. This is the preconditioner.
    maxiter : int
        The most iterations, as `nit` counts them.
    method : {"auto", "taylor"}
        "auto" starts with GLTR [2]_, and then uses each factorization in a Lanczos process.
        "taylor" is the method of [1]_, which needs more factorizations.
    tol : float
        Sets both `stop_normal` and `stop_hard`.
    stop_normal : float, default ``eps**0.75``
        The relative residual of the optimality conditions that is accepted.
    stop_hard : float, default ``eps**0.75``
        The minimiser is certified as global if ``H + lambda (1 + stop_hard) M`` is semidefinite.
    max_factorizations : int, default -1
        The most factorizations in one solve. Negative means no limit but the 300 iterations.
    initial_multiplier : float
        The first shift at which to factorize.
    lower, upper : float
        Known bounds on the multiplier. Wrong ones cost time, but do not change the answer.
    triangle : {"lower", "upper"}
        Read only this triangle of H and M.
    definite_linear_solver : {"auto", "dense", "banded", "qdldl", "feral", "cholmod", "mumps"}
        Factorizes ``H + lambda M`` when there is no A.
    symmetric_linear_solver : {"auto", "dense", "feral", "mumps"}
        Factorizes the KKT matrix when there is an A, in place of cheaper formulations.
    pivot_tol : float
        The threshold for pivoting in "feral" and "mumps". The default is the library's, or 0.01
        for a KKT matrix.
    max_refinements : int, default 4
        The most steps of iterative refinement in one linear solve.
    refinement_tol : float, default ``16 * eps``
        The backward error at which refinement stops.
    taylor_max_degree : {1, 2, 3}, default 3
        For "taylor": the highest degree of the approximants. 1 is Newton's method.
    inverse_itmax : int, default 2
        For "taylor": the most steps of inverse iteration for each factorization.
    start_invit_tol, start_invitmax_tol : float, default 0.5 and 0.1
        For "taylor": the relative widths of the bracket from which one step of inverse
        iteration is taken, and from which `inverse_itmax` are.
    initialize_approx_eigenvector : bool, default False
        Ignore the eigenvector that a `Solver` kept from its last solve.
    space_critical : bool, default False
        Keep five Lanczos vectors, not 512 MiB of them, and compute the others twice.
    workers : int
        The most threads to use. ``OMP_NUM_THREADS`` limits them too.
    comm : mpi4py.MPI.Comm
        The ranks over which "mumps" spreads the factors. Each must make the same call.
    disp : int, default 0
        1 prints a line for each factorization, and 2 adds details.
    callback : callable
        Called after each factorization with an `~scipy.optimize.OptimizeResult` that holds
        `nit`, `phase`, `multiplier`, its `change`, `definite`, `x_norm`, the secular equation's
        `residual`, `lower`, `upper`, `pole`, `linear_solver` and `time`. It may raise
        `StopIteration`.

    Raises
    ------
    ValueError, TypeError
        For a bad argument. Numerical trouble gives ``success=False`` instead.

    See Also
    --------
    Solver : Much faster for a sequence of related problems.
    minimize_trust_region_quadratic

    References
    ----------
    .. [1] N. I. M. Gould, D. P. Robinson and H. S. Thorne, "On solving trust-region and other
       regularised subproblems in optimization", Math. Prog. Comp. 2 (2010), 21-57.
    .. [2] N. I. M. Gould, S. Lucidi, M. Roma and Ph. L. Toint, "Solving the trust-region
       subproblem using the Lanczos method", SIAM J. Optim. 9 (1999), 504-525.

    Examples
    --------
    >>> import rqs
    >>> result = rqs.minimize_regularized_quadratic([-1.0, 1.0], [0.0, 1.0], p=3, sigma=1.0)
    >>> result.success, round(result.fun, 6), result.hard_case
    (True, -0.416667, True)
    """
    return _solve(H, c, (p, sigma), M, A, options, False)


def minimize_trust_region_quadratic(
    H: Any, c: Any, radius: Any, M: Any = None, A: Any = None, **options: Any
) -> Result:
    """Find the global minimiser of a quadratic in a trust region.

    Minimises ``x'Hx/2 + c'x + f`` subject to ``||x||_M <= radius`` and ``Ax = 0``.

    Parameters
    ----------
    H, c : array_like or sparse array
        As for `minimize_regularized_quadratic`.
    radius : float
        Finite, and positive or 0.
    M, A, **options
        As for `minimize_regularized_quadratic`.

    Returns
    -------
    Result
        With `hits_boundary`. Even if the solve ends early, x is within the radius and no worse
        than the Cauchy point.

    Examples
    --------
    >>> import rqs
    >>> result = rqs.minimize_trust_region_quadratic([1.0, 2.0], [1.0, 1.0], radius=10.0)
    >>> result.x.round(6), result.hits_boundary
    (array([-1. , -0.5]), False)
    """
    return _solve(H, c, (radius,), M, A, options, False)


def minimize_regularized_least_squares(
    J: Any, r: Any, p: Any, sigma: Any, M: Any = None, A: Any = None, **options: Any
) -> Result:
    """Find the minimiser of a regularised linear least-squares problem.

    Minimises ``||Jx + r||^2/2 + f + (sigma/p) ||x||_M^p`` subject to ``Ax = 0``. The answer does
    not rest on J'J, whose condition number is the square of that of J.

    Parameters
    ----------
    J : array_like, sparse array or LinearOperator, shape (rows, n) or (k, rows, n)
        Tall or wide, and of any rank. Three dimensions make a stack of k problems.
    r : array_like, shape (rows,) or (k, rows)
        The residuals at 0.
    p, sigma, M, A, **options
        As for `minimize_regularized_quadratic`.

    Returns
    -------
    Result
        `fun` and `obj` include ``||r||^2/2``, and `decrease` is the fall of `obj` from x = 0.

    See Also
    --------
    Solver.from_jacobian : Much faster for a sequence of related problems.

    Examples
    --------
    >>> import rqs
    >>> result = rqs.minimize_regularized_least_squares([[1.0], [1.0]], [-1.0, -2.0], 3, 1.0)
    >>> result.x.round(6), round(result.obj, 6)
    (array([1.]), 0.5)
    """
    return _solve(J, r, (p, sigma), M, A, options, True)


def minimize_trust_region_least_squares(
    J: Any, r: Any, radius: Any, M: Any = None, A: Any = None, **options: Any
) -> Result:
    """Find the minimiser of a linear least-squares problem in a trust region.

    Minimises ``||Jx + r||^2/2 + f`` subject to ``||x||_M <= radius`` and ``Ax = 0``. If many x
    are minimisers, the one of least M-norm is returned.

    Parameters
    ----------
    J, r
        As for `minimize_regularized_least_squares`.
    radius, M, A, **options
        As for `minimize_trust_region_quadratic`, except that `equality_problem` is refused.

    Returns
    -------
    Result
        As from `minimize_regularized_least_squares`, with `hits_boundary`.

    Examples
    --------
    >>> import rqs
    >>> rqs.minimize_trust_region_least_squares([[1.0, 1.0]], [-2.0], radius=10.0).x.round(6)
    array([1., 1.])
    """
    return _solve(J, r, (radius,), M, A, options, True)


def _solve(
    H: Any, c: Any, scalars: tuple[Any, ...], M: Any, A: Any, given: dict[str, Any], fitting: bool
) -> Result:
    """Skips the locks and copies of a `Solver`, unless it is needed to keep MPI ranks in step."""
    if "comm" in given:
        solver = (Solver.from_jacobian if fitting else Solver)(H, M, A, **given)
        return solver.solve(c, *scalars) if scalars[1:] else solver.solve_trust_region(c, *scalars)
    stack = is_stack(H)
    f = given.pop("f", None) if stack else None
    options = DEFAULTS.updated(given) if given else DEFAULTS
    with thread_limit(options.workers, options.workers > 0 and blas_may_thread(H, M, A)):
        if stack:
            return Stack(H, M, A, fitting, False).solve(c, scalars, options, f)
        return Single(H, M, A, options, fitting).solve(c, scalars, options)
