# The dense engine's course: try the Newton step, else reduce once and solve there. Then judge the
# point in the given space, refine it, and certify it. Whatever fails is left to the search.

cdef enum:
    REFINEMENTS = 4

cdef struct Demands:
    double stop_normal
    double stop_hard
    int budget
    bint single


cdef bint prepare(Engine* e) noexcept nogil:
    """Take in H, M and A. False if they are for the search, or M is not positive definite."""
    e.reduced, e.triangle, e.definite = False, UNTRIED, 0 if e.fitting else INFINITY
    if not (find_basis(e) and (read_jacobian(e) if e.fitting else read_hessian(e))):
        return False
    e.court.H, e.court.J = NULL if e.fitting else &e.H, &e.H if e.fitting else NULL
    e.court.M, e.court.H_diagonal = &e.M, e.column_size if e.fitting else NULL
    e.court.A, e.court.At = &e.rows if e.basis.rank else NULL, &e.rows_t if e.basis.rank else NULL
    e.court.all_rows, e.court.infeasible, e.court.Mx = &e.unit_rows, 10 * e.dependent, NULL
    return True


cdef void give_point(Engine* e, double* v, double* x, bint reduced) noexcept nogil:
    """x from v, a point of the reduced space or else of the triangular factor's."""
    if e.fitting:
        if reduced:
            rotate(e, v, b"P", b"N")
        from_triangle(e, v)
    elif reduced:
        from_tridiagonal(e, v)
    extend(e, v, x)


cdef void apply_inverse(Engine* e, const double* g, double* x, bint reduced) noexcept nogil:
    """x = (H + shift M)^-1 g on the null space of A, with the factors in hand."""
    cdef double* v = e.w
    restrict(e, g, v)
    serial_scale(v, e.weight, v, e.k)
    if e.fitting:
        to_triangle(e, v)
    if reduced:
        if e.fitting:
            rotate(e, v, b"P", b"T")
        else:
            to_tridiagonal(e, v)
        invert(e, v, v)
    elif e.fitting:
        solve_triangle(e, v, True)
        solve_triangle(e, v, False)
    else:
        solve_lower(e.R, e.k, e.ld, v)
        solve_upper(e.R, e.k, e.ld, v)
    give_point(e, v, x, reduced)


cdef void damp_correction(Engine* e, const double* x) noexcept nogil:
    """At the pole, rounding errors call for a long correction. Mend only the stiff directions."""
    cdef double shift = e.shift
    if norm_in(&e.court, e.step) > 1e-6 * norm_in(&e.court, x):
        if factor_reduced_at(e, shift + 100 * reduction_error(e)):
            apply_inverse(e, e.residual, e.step, True)
        factor_reduced_at(e, shift)


cdef double refine(
    Engine* e, double* x, double multiplier, bint reduced, bint damped
) noexcept nogil:
    """One step of Newton's method on the optimality conditions. Returns the new multiplier."""
    cdef const Goal* goal = &e.court.goal
    apply_inverse(e, e.residual, e.step, reduced)
    if reduced and damped:
        damp_correction(e, x)
    simd_axpy(x, -1, e.step, e.n)
    if e.basis.rank:
        restore(e, x, NULL)
    cdef double norm = m_norm(&e.M, x, e.residual)
    if not (reduced and is_normal(norm)) or (multiplier == 0 and norm <= goal.radius):
        return multiplier
    serial_scale(e.residual, 1 / norm, e.residual, e.n)
    apply_inverse(e, e.residual, e.step, True)
    cdef double growth = norm_in(&e.court, e.step)
    cdef double along = norm * (simd_dot(e.residual, e.step, e.n) / growth)
    cdef double t = step_to_goal(goal, multiplier, norm, along, 1 / norm / growth)
    if not isfinite(t):
        return multiplier
    simd_axpy(x, -t / growth, e.step, e.n)
    multiplier += t / norm / growth
    return multiplier if goal.sphere else max(multiplier, 0.0)


cdef Measure judge(Engine* e, double* x, double multiplier) noexcept nogil:
    """Measure x, fitted to the trust region, with the y that suits it."""
    cdef double factor = 1
    if e.court.goal.radius:
        factor = fit_factor(&e.court.goal, norm_in(&e.court, x), multiplier)
        serial_scale(x, factor, x, e.n)
    cdef Measure m = assess(&e.court, x, e.y, multiplier, NULL, e.residual)
    if e.basis.rank:
        add_multipliers(e, e.residual, e.y)
        m = assess(&e.court, x, e.y, multiplier, NULL, e.residual)
    return m


cdef bint settle(
    Engine* e, double* x, double multiplier, bint reduced, double stop, Measure* m
) noexcept nogil:
    """Whether x satisfies the first-order conditions, after refinement if that is needed."""
    cdef int attempt
    memset(e.y, 0, e.m * sizeof(double))
    for attempt in range(REFINEMENTS + 1):
        m[0] = judge(e, x, multiplier)
        if m.error <= stop:
            return isfinite(m.fun) and (m.norm > 0 if e.court.goal.sphere else m.fun <= 0)
        if attempt == REFINEMENTS or e.order == 0 or m.optimality == INFINITY:
            break
        multiplier = refine(e, x, m.multiplier, reduced, attempt == 0 and not e.fitting)
    return False


cdef bint newton_step(Engine* e, double* x) noexcept nogil:
    """Whether the quadratic has a minimiser of its own that may be the answer."""
    cdef const Goal* goal = &e.court.goal
    if goal.sphere or not (goal.radius or max_abs(e.g, e.order) == 0):
        return False
    if e.order and not (e.fitting or is_convex(e)):
        return False
    serial_scale(e.z, -e.weight, e.g, e.order)
    if e.fitting:
        solve_triangle(e, e.z, False)
    else:
        solve_lower(e.R, e.k, e.ld, e.z)
        solve_upper(e.R, e.k, e.ld, e.z)
    give_point(e, e.z, x, False)
    return norm_in(&e.court, x) <= goal.radius


cdef bint find_minimizer(Engine* e, double* x, double stop, Measure* m) noexcept nogil:
    if not e.fitting:
        restrict_gradient(e, e.court.c)
    else:
        if e.triangle == UNTRIED and may_factorize(e):
            e.triangle = FACTORIZED if factor_jacobian(e) else INDEFINITE
        if e.triangle != FACTORIZED:
            return False
        project_residuals(e, e.court.c)
    if newton_step(e, x) and settle(e, x, 0, False, stop, m):
        return True
    if not e.reduced:
        if not (e.order and may_factorize(e)):
            return False
        if not (reduce_jacobian(e) if e.fitting else reduce_hessian(e)):
            return False
        e.reduced = True
        bracket_pole(e)
    if e.fitting:
        rotate(e, e.g, b"Q", b"T")
    else:
        to_tridiagonal(e, e.g)
    cdef double multiplier = solve_secular_reduced(e)
    if not isfinite(multiplier):
        return False
    serial_scale(e.z, -1, e.z, e.order)
    give_point(e, e.z, x, True)
    if not settle(e, x, multiplier, True, stop, m):
        return False
    return certify(e, m.multiplier * e.weight, m.slack * e.weight)


cdef bint solve_dense(
    Engine* e, const double* c, Goal goal, const Demands* demands, double* x, double* y, Measure* m
) noexcept nogil:
    """Whether x has been made the certified minimiser."""
    cdef Py_ssize_t i
    e.court.c, e.court.goal, e.court.stop_hard = c, goal, demands.stop_hard
    e.factorizations, e.budget = 0, demands.budget
    # The reduction gives all digits at no extra cost, so a loose tolerance only lets errors in.
    if not find_minimizer(e, x, min(demands.stop_normal, 1e-9), m):
        return False
    if demands.single:
        # Rounding must not carry x out of a trust region.
        for i in range(e.n):
            x[i] = <float>(x[i] * (1 - 2.0**-23 if goal.radius else 1))
        m[0] = assess(&e.court, x, e.y, m.multiplier, NULL, NULL)
    give_multipliers(e, y)
    return m.optimality < INFINITY and isfinite(m.fun + m.misfit)


cdef double pole_of(const Engine* e, const Measure* m) noexcept nogil:
    if not e.reduced or (e.indefinite <= NEGLIGIBLE and not e.court.goal.sphere):
        return 0
    return min(min(e.indefinite, e.definite) / e.weight, m.multiplier + m.slack)


@cython.final
cdef class DenseEngine:
    """The dense engine for one H (or J, if `fitting`), M and A, which it keeps reduced.

    M and A may be None. `dependent` is the distance at which a row of A lies in the span of the
    others. Unless `usable`, these matrices are for the search.
    """

    cdef Engine e
    cdef Matrix H, M, A
    cdef readonly bint usable
    cdef readonly double pole
    cdef readonly int factorizations
    cdef readonly Py_ssize_t entries

    def __cinit__(self, Matrix H, Matrix M, Matrix A, bint fitting, double dependent):
        cdef Py_ssize_t n = H.rows.width, m = 0 if A is None else A.rows.count
        self.H, self.A = H, A = as_dense(H), None if A is None else as_dense(A)
        self.M = M = M if M is None or is_diagonal(&M.rows) else as_dense(M)
        self.e.M = Rows(IDENTITY, n, n, n, NULL, NULL, NULL, False) if M is None else M.rows
        if not allocate(&self.e, n, H.rows.count, m, fitting, self.e.M.kind == DENSE):
            return
        self.e.H, self.e.A, self.e.dependent = H.rows, A.rows.val if m else NULL, dependent
        with nogil:
            self.usable = prepare(&self.e)
        self.entries = self.e.k * (self.e.k + 1) // 2

    def __dealloc__(self):
        free(self.e.block)

    def solve(
        self, c, Target target, double stop_normal, double stop_hard, int budget, bint sphere,
        bint single,
    ):
        """The certified minimiser, or None. A negative `budget` allows any factorizations."""
        cdef Demands demands = Demands(stop_normal, stop_hard, budget, single)
        cdef Goal goal = target.goal
        cdef Measure m
        cdef bint found
        x, y = empty(self.e.n), empty(self.e.m)
        cdef (double*, double*, double*) data = (data_of(c), data_of(x), data_of(y))
        goal.sphere = sphere
        with nogil:
            found = solve_dense(&self.e, data[0], goal, &demands, data[1], data[2], &m)
        self.factorizations = self.e.factorizations
        if not found:
            return None
        self.pole = pole_of(&self.e, &m)
        return new_point(x, y, &m)

    def nearest(self, b):
        """The x of least M-norm with Ax = b in the independent rows, and y with Mx + A'y = 0."""
        x, y = empty(self.e.n), empty(self.e.m)
        least_norm(&self.e, data_of(b), data_of(x))
        give_multipliers(&self.e, data_of(y))
        return x, y
