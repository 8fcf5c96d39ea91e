# A direction of negative curvature of the cost, whose Hessian is J'J + sum_i r_i hess(r_i).
#
# Gauss-Newton steps know only the first term. They keep any symmetry that the start has, such as
# equal values of two variables, and so can converge to a saddle. The second term is taken by
# differences: of n Jacobians if they are given, and otherwise of n (n + 3) / 2 values of r.
#
# `hessian` is in units of the difference steps. Its first row receives the direction.
#
# Uses: base/vectors, base/simd, fit/state, fit/differences, fit/ending

cdef int find_negative_curvature(Fit* fit, Stage then) noexcept nogil:
    cdef int i, j, n = fit.n
    cdef double nodes[2]
    cdef double* row = fit.spare
    cdef double share = min(pow(fit.noise / fit.scale, 1.0 / 3), 0.125)  # noise against truncation
    cdef double length
    cdef Variable* v
    memcpy(fit.trial_x, fit.x, n * sizeof(double))
    for j in range(n):
        v = fit.v + j
        length = min(size_of(fit, j) or 1.0, sqrt(2 * fit.scale) / v.column if v.norm else INFINITY)
        place_nodes(fit, j, share * length, 0, nodes)
        v.hessian_step = 0 if v.pressed or is_fixed(v) else nodes[0] - fit.x[j]
    memset(fit.hessian, 0, n * n * sizeof(double))
    for i in range(fit.full_rank):
        for j in range(n):
            row[j] = fit.R[i * n + j] * fit.v[j].column * fit.v[j].hessian_step
        for j in range(n):
            serial_axpy(fit.hessian + j * n, row[j], row, n)
    fit.after_hessian, fit.row, fit.entry = then, 0, -1
    return next_hessian_entry(fit)


cdef int next_hessian_entry(Fit* fit) noexcept nogil:
    """Asks at x + h_row + h_entry, where an `entry` of -1 adds nothing."""
    cdef Variable* v = fit.v
    while fit.row < fit.n and (fit.entry > fit.row or not v[fit.row].hessian_step):
        fit.row, fit.entry = fit.row + 1, -1
    while fit.row < fit.n and fit.entry >= 0 and not v[fit.entry].hessian_step:
        fit.entry += 1
    fit.exploring = fit.row < fit.n
    if not fit.exploring:
        store_least_curvature(fit)
        return fit.after_hessian(fit)
    memcpy(fit.trial_x, fit.x, fit.n * sizeof(double))
    fit.trial_x[fit.row] += v[fit.row].hessian_step
    if fit.scheme == GIVEN:
        fit.njev += 1
        fit.point, fit.answer, fit.then = fit.trial_x, fit.basis, add_jacobian_difference
        return JACOBIAN
    if fit.entry >= 0:
        fit.trial_x[fit.entry] += v[fit.entry].hessian_step
    return ask(fit, fit.trial_x, fit.trial_r, add_second_difference)


cdef double change_in_cost(const Fit* fit, const double* new, const double* old) noexcept nogil:
    """To first order, if r changed by new - old."""
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(fit.m):
        total += cost_derivative(fit, i) * (new[i] - old[i])
    return total


cdef inline void add_to_hessian(Fit* fit, int i, int j, double half) noexcept nogil:
    if isfinite(half):
        fit.hessian[i * fit.n + j] += half
        fit.hessian[j * fit.n + i] += half


cdef int add_jacobian_difference(Fit* fit) noexcept nogil:
    cdef Py_ssize_t j, m = fit.m
    cdef double change
    for j in range(fit.n):
        change = change_in_cost(fit, fit.basis + j * m, fit.J + j * m)
        add_to_hessian(fit, fit.row, <int>j, change * fit.v[j].hessian_step / 2)
    fit.row += 1
    return next_hessian_entry(fit)


cdef int add_second_difference(Fit* fit) noexcept nogil:
    cdef int i = fit.row, j = fit.entry
    cdef double* alone = fit.spare  # the change that each step makes by itself
    cdef double change = change_in_cost(fit, fit.trial_r, fit.r)
    if j < 0:
        alone[i] = change
    else:
        add_to_hessian(fit, i, j, (change - alone[i] - alone[j]) / (2 if i == j else 1))
    fit.entry += 1
    return next_hessian_entry(fit)


cdef void store_least_curvature(Fit* fit) noexcept nogil:
    """Lowers a shift fourfold until the shifted Hessian is not definite. The direction that shows
    this has a curvature of at least a quarter of the most negative. If there is none, it is 0.
    """
    cdef int j, n = fit.n
    cdef double shift = norm2(fit.hessian, n * n)
    cdef double least = DBL_EPSILON * shift
    while least < shift < INFINITY:
        shift /= 4
        if shows_indefinite(fit.hessian, n, shift, fit.stacked, fit.u):
            for j in range(n):
                fit.hessian[j] = fit.u[j] * fit.v[j].hessian_step
            return
    memset(fit.hessian, 0, n * sizeof(double))


cdef bint shows_indefinite(
    const double* H, int n, double shift, double* R, double* z
) noexcept nogil:
    """If Cholesky's method fails on H + shift I, z is a vector on which that is not positive (Moré
    and Sorensen, SIAM J. Sci. Stat. Comput. 4, 1983). R is workspace.
    """
    cdef int j, k
    cdef double pivot
    memset(z, 0, n * sizeof(double))
    for k in range(n):
        memcpy(z, H + k * n, k * sizeof(double))
        solve_lower(R, k, n, z)
        pivot = H[k * n + k] + shift - serial_dot(z, z, k)
        if not pivot > 0:
            solve_upper(R, k, n, z)
            z[k] = -1
            return True
        for j in range(k):
            R[j * n + k] = z[j]
        R[k * n + k] = sqrt(pivot)
    return False
