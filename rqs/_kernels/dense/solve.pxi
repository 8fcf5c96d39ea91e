# The global minimiser of a small dense subproblem (Conn, Gould and Toint, Trust-Region Methods,
# 2000, section 7.3):
#
# 1. If H is convex and Newton's step lies in the trust region, take it.
# 2. Otherwise reduce H or J, once for all solves, and solve the secular equation there.
# 3. Measure the residual in the given space, and refine x until that is small.
# 4. Prove that H + lambda M is semidefinite.
#
# If any step fails, the problem is left to the search.
#
# Uses: base/vectors, base/simd, base/arrays, sparse/matrix, sparse/dense_input, secular/target,
#       secular/optimality, dense/tuning, dense/budget, dense/null_space, dense/reduced,
#       dense/hessian, dense/jacobian, dense/secular, dense/engine

cdef struct DenseOptions:
    double stop_normal
    double stop_hard
    int max_factorizations  # negative for no limit
    bint single  # whether x will be returned in single precision


cdef void damp_correction(Engine* e, const double* x) noexcept nogil:
    """At the pole, rounding errors call for a long correction along the leftmost eigenvectors.

    A slightly larger shift suppresses that, and still corrects the other directions.
    """
    cdef double shift = e.reduced.shift
    if norm_in(&e.problem, e.step) > LONG_CORRECTION * norm_in(&e.problem, x):
        if factor_reduced(&e.reduced, shift + DAMPING * e.reduced.error):
            apply_inverse(e, e.residual, e.step, True)
        factor_reduced(&e.reduced, shift)


cdef double correct_point(
    Engine* e, double* x, double multiplier, bint reduced, bint damped
) noexcept nogil:
    """One step of Newton's method on the optimality conditions. Returns the new multiplier."""
    cdef const TargetNorm* target = &e.problem.target
    cdef Py_ssize_t n = e.space.n
    apply_inverse(e, e.residual, e.step, reduced)
    if reduced and damped:
        damp_correction(e, x)
    simd_axpy(x, -1, e.step, n)
    if e.space.qr.rank:
        restore_feasibility(&e.space, x, NULL)
    cdef double norm = m_norm(&e.space.M, x, e.residual)
    if not (reduced and is_normal(norm)) or (multiplier == 0 and norm <= target.radius):
        return multiplier
    # Return to the target along dx/dlambda = -(H + lambda M)^-1 Mx.
    serial_scale(e.residual, 1 / norm, e.residual, n)
    apply_inverse(e, e.residual, e.step, True)
    cdef double growth = norm_in(&e.problem, e.step)
    cdef double along = norm * (simd_dot(e.residual, e.step, n) / growth)
    cdef double t = step_to_target(target, multiplier, norm, along, 1 / norm / growth)
    if not isfinite(t):
        return multiplier
    simd_axpy(x, -t / growth, e.step, n)
    multiplier += t / norm / growth
    return multiplier if target.sphere else max(multiplier, 0.0)


cdef Measure scale_and_assess(Engine* e, double* x, double multiplier) noexcept nogil:
    """Scale x to the trust region, and measure it with the best y. Sets `y` and `residual`."""
    cdef double factor
    if e.problem.target.radius:
        factor = boundary_factor(&e.problem.target, norm_in(&e.problem, x), multiplier)
        serial_scale(x, factor, x, e.space.n)
    cdef Measure m = assess(&e.problem, x, e.y, multiplier, NULL, e.residual)
    if e.space.qr.rank:
        correct_multipliers(&e.space, e.residual, e.y)
        m = assess(&e.problem, x, e.y, multiplier, NULL, e.residual)
    return m


cdef bint refine(
    Engine* e, double* x, double multiplier, bint reduced, double tol, Measure* m
) noexcept nogil:
    """Correct x until it satisfies the first-order conditions; False if that fails."""
    cdef int attempt
    memset(e.y, 0, e.space.m * sizeof(double))
    for attempt in range(REFINEMENTS + 1):
        m[0] = scale_and_assess(e, x, multiplier)
        if m.error <= tol:
            return isfinite(m.fun) and (m.norm > 0 if e.problem.target.sphere else m.fun <= 0)
        if attempt == REFINEMENTS or e.reduced.T.order == 0 or m.optimality == INFINITY:
            break
        multiplier = correct_point(e, x, m.multiplier, reduced, attempt == 0 and not e.fitting)
    return False


cdef bint try_newton_step(Engine* e, double* x) noexcept nogil:
    """Set x to the minimiser of the quadratic alone. False if that cannot be the answer."""
    cdef const TargetNorm* target = &e.problem.target
    cdef Py_ssize_t order = e.reduced.T.order
    cdef double* z = e.vectors.z
    # With a regularisation term, the multiplier is 0 only at x = 0.
    if target.sphere or not (target.radius or max_abs(e.vectors.g, order) == 0):
        return False
    if order and not (e.fitting or factor_unshifted(&e.hessian)):
        return False
    serial_scale(z, -e.reduced.weight, e.vectors.g, order)
    if e.fitting:
        solve_triangle(&e.jacobian, z, False)
    else:
        solve_cholesky(&e.hessian, z)
    to_given(e, z, x, False)
    return norm_in(&e.problem, x) <= target.radius


cdef bint load_gradient(Engine* e) noexcept nogil:
    """Set g from c, or from the residuals, for which J must be factorized first."""
    cdef DenseJacobian* f = &e.jacobian
    if not e.fitting:
        restrict_gradient(&e.space, e.problem.c, e.vectors.g)
        return True
    if f.state == UNTRIED and spend(&e.budget):
        f.state = FACTORIZED if factor_jacobian(f) else FAILED
    if f.state == FACTORIZED:
        project_residuals(f, e.problem.c, e.vectors.g)
    return f.state == FACTORIZED


cdef bint find_minimizer(Engine* e, double* x, double tol, Measure* m) noexcept nogil:
    cdef double weight = e.reduced.weight
    if not load_gradient(e):
        return False
    if try_newton_step(e, x) and refine(e, x, 0, False, tol, m):
        return True
    if not reduce_matrix(e):
        return False
    if e.fitting:
        apply_bidiagonal_basis(&e.jacobian, e.vectors.g, b"Q", b"T")
    else:
        to_tridiagonal(&e.hessian, e.vectors.g)
    cdef double multiplier = solve_reduced(&e.reduced, &e.hessian, &e.problem.target, &e.vectors)
    if not isfinite(multiplier):
        return False
    serial_scale(e.vectors.z, -1, e.vectors.z, e.reduced.T.order)
    to_given(e, e.vectors.z, x, True)
    if not refine(e, x, multiplier, True, tol, m):
        return False
    # J'J is semidefinite, and the multiplier of a fit is never negative.
    return e.fitting or certify_semidefinite(&e.hessian, m.multiplier * weight, m.slack * weight)


cdef bint solve_dense(
    Engine* e, const double* c, TargetNorm target, const DenseOptions* options, double* x,
    double* y, Measure* m,
) noexcept nogil:
    """Set x and y to the certified minimiser and its multipliers, or return False."""
    cdef Py_ssize_t i
    e.problem.c, e.problem.target, e.problem.stop_hard = c, target, options.stop_hard
    e.budget = FactorBudget(0, options.max_factorizations)
    # The reduction gives all digits at no extra cost, so a loose tolerance would gain nothing.
    if not find_minimizer(e, x, min(options.stop_normal, 1e-9), m):
        return False
    if options.single:
        # Rounding must not carry x out of a trust region.
        for i in range(e.space.n):
            x[i] = <float>(x[i] * (1 - 2.0**-23 if target.radius else 1))
        m[0] = assess(&e.problem, x, e.y, m.multiplier, NULL, NULL)
    expand_multipliers(&e.space, e.y, y)
    return m.optimality < INFINITY and isfinite(m.fun + m.misfit)


cdef double pole_of(const Engine* e, const Measure* m) noexcept nogil:
    """A lower bound on -lambda_min(H, M) after a solve; 0 if H has not shown itself indefinite."""
    cdef double pole = e.reduced.pole_lower if e.is_reduced else 0
    if not e.is_reduced or (pole <= NEGLIGIBLE and not e.problem.target.sphere):
        return 0
    return min(min(pole, e.hessian.definite) / e.reduced.weight, m.multiplier + m.slack)


@cython.final
cdef class DenseEngine:
    """The dense engine for one H (or J, if `fitting`), M and A, whose factors it keeps.

    M and A may be None. A unit row of A within `dependent` of the span of the others lies in it.
    Unless `usable`, these matrices must be left to the search.
    """

    cdef Engine e
    cdef Matrix H, M, A
    cdef readonly bint usable
    cdef readonly double pole
    cdef readonly int factorizations
    cdef readonly Py_ssize_t entries

    def __cinit__(self, Matrix H, Matrix M, Matrix A, bint fitting, double dependent):
        cdef Py_ssize_t n = H.rows.width, m = 0 if A is None else A.rows.count
        cdef NullSpace* s = &self.e.space
        self.H, self.A = H, A = as_dense(H), None if A is None else as_dense(A)
        self.M = M = M if M is None or is_diagonal(&M.rows) else as_dense(M)
        s.M = Rows(IDENTITY, n, n, n, NULL, NULL, NULL, False) if M is None else M.rows
        if not allocate(&self.e, n, H.rows.count, m, fitting, s.M.kind == DENSE):
            return
        self.e.matrix, s.A, s.dependent = H.rows, A.rows.val if m else NULL, dependent
        with nogil:
            self.usable = prepare(&self.e)
        self.entries = s.k * (s.k + 1) // 2

    def __dealloc__(self):
        free(self.e.memory)

    def solve(
        self, c, Target target, double stop_normal, double stop_hard, int budget, bint sphere,
        bint single,
    ):
        """The certified minimiser, or None. A negative `budget` allows any factorizations."""
        cdef DenseOptions options = DenseOptions(stop_normal, stop_hard, budget, single)
        cdef TargetNorm wanted = target.data
        cdef Measure m
        cdef bint found
        x, y = empty(self.e.space.n), empty(self.e.space.m)
        cdef (double*, double*, double*) data = (data_of(c), data_of(x), data_of(y))
        wanted.sphere = sphere
        with nogil:
            found = solve_dense(&self.e, data[0], wanted, &options, data[1], data[2], &m)
        self.factorizations = self.e.budget.used
        if not found:
            return None
        self.pole = pole_of(&self.e, &m)
        return new_point(x, y, &m)

    def nearest(self, b):
        """The x of least M-norm with Ax = b in the independent rows, and y with Mx + A'y = 0."""
        x, y = empty(self.e.space.n), empty(self.e.space.m)
        least_norm(&self.e.space, data_of(b), data_of(x), self.e.y, self.e.problem.scratch)
        expand_multipliers(&self.e.space, self.e.y, data_of(y))
        return x, y
