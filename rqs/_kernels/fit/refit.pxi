# Solves again for the linear variables at a trial point that did poorly, as in variable projection
# (Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973). Most curved valleys of a fit are those along
# which an amplitude must follow a rate.
#
# `basis` is an orthonormal basis of their columns at the trial point. Row k of `triangle` is the
# change in x that changes r by its k-th vector.
#
# Uses: base/vectors, base/simd, fit/tuning, fit/losses, fit/state, fit/differences, fit/trial

cdef bint can_refit(const Fit* fit) noexcept nogil:
    cdef int j, count = 0
    if fit.o.loss != LINEAR or fit.wasted_refits >= MOST_REFITS:
        return False
    if jumps(fit):
        return False
    for j in range(fit.n):
        count += is_refitted(fit, j)
    return 0 < count < fit.n


cdef inline bint is_refitted(const Fit* fit, int j) noexcept nogil:
    return fit.v[j].linear and fit.v[j].lower < fit.trial_x[j] < fit.v[j].upper


cdef int refit_linear(Fit* fit) noexcept nogil:
    fit.wasted_refits += 1
    fit.j = fit.basis_size = 0
    fit.kind = CORRECTED_STEP
    return next_linear_column(fit)


cdef int next_linear_column(Fit* fit) noexcept nogil:
    cdef double nodes[2]
    while fit.j < fit.n and not is_refitted(fit, fit.j):
        fit.j += 1
    if fit.j == fit.n:
        return try_refitted(fit)
    place_nodes(fit, fit.j, size_of(fit, fit.j), 0, nodes)
    memcpy(fit.nearby, fit.trial_x, fit.n * sizeof(double))
    fit.nearby[fit.j], fit.exploring = nodes[0], True
    return ask(fit, fit.nearby, fit.basis + <Py_ssize_t>fit.basis_size * fit.m, extend_basis)


cdef int extend_basis(Fit* fit) noexcept nogil:
    cdef Py_ssize_t k, m = fit.m, n = fit.n
    cdef double* q = fit.basis + fit.basis_size * m
    cdef double* change = fit.triangle + fit.basis_size * n
    cdef double along
    fit.exploring = False
    simd_axpy(q, -1, fit.trial_r, m)
    memset(change, 0, n * sizeof(double))
    change[fit.j] = fit.nearby[fit.j] - fit.trial_x[fit.j]
    cdef double whole = norm2(q, m)
    for k in range(fit.basis_size):
        along = simd_dot(fit.basis + k * m, q, m)
        simd_axpy(q, -along, fit.basis + k * m, m)
        serial_axpy(change, -along, fit.triangle + k * n, n)
    along = norm2(q, m)
    if along > DISTINCT * whole:
        serial_scale(q, 1 / along, q, m)
        serial_scale(change, 1 / along, change, n)
        fit.basis_size += 1
    fit.j += 1
    return next_linear_column(fit)


cdef int try_refitted(Fit* fit) noexcept nogil:
    cdef Py_ssize_t j, k, m = fit.m, n = fit.n
    cdef double along
    memcpy(fit.nearby, fit.trial_x, n * sizeof(double))
    memcpy(fit.work_r, fit.trial_r, m * sizeof(double))
    for k in range(fit.basis_size):
        along = simd_dot(fit.basis + k * m, fit.work_r, m)
        simd_axpy(fit.work_r, -along, fit.basis + k * m, m)
        serial_axpy(fit.nearby, -along, fit.triangle + k * n, n)
    cdef double cost = simd_dot(fit.work_r, fit.work_r, m) / 2
    if not cost < min(fit.cost, fit.trial_cost) - 2 * NEARLY_EXACT * fit.step.predicted:
        return JUDGE_STEP
    for j in range(n):
        if is_refitted(fit, j) and not fit.v[j].lower < fit.nearby[j] < fit.v[j].upper:
            return JUDGE_STEP
    memcpy(fit.trial_x, fit.nearby, n * sizeof(double))
    return ask_cost(fit, False, trial_is_ready)


cdef int trial_is_ready(Fit* fit) noexcept nogil:
    if fit.cost - fit.trial_cost > GOOD * fit.step.predicted:
        fit.wasted_refits = 0
    return JUDGE_STEP
