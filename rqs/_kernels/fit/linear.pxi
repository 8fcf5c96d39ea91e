# A step in those variables alone in which r is linear (compare Golub and Pereyra, SIAM J. Numer.
# Anal. 10, 1973). While an amplitude is wrong by orders of magnitude, the columns of the rates and
# widths that it multiplies are too, and a step in all the variables throws those far away.
#
# Uses: base/vectors, base/simd, fit/tuning, fit/losses, fit/state, fit/subproblem, fit/differences,
#       fit/trial

cdef inline bint goes_far(const Fit* fit, int j) noexcept nogil:
    """Whether the Gauss-Newton step multiplies the variable, or all but cancels both it and r."""
    cdef double term = fit.v[j].column * fit.x[j], u = fit.newton[j]
    cdef double left = 1 / (FAR_OFF * FAR_OFF)
    if fabs(u) > FAR * fit.v[j].column * size_of(fit, j):
        return True
    return fabs(term + u) < left * fabs(term) and fit.promise > (1 - left) * fit.scale


cdef inline bint is_untested(const Variable* v) noexcept nogil:
    return v.norm and not v.tested and not is_fixed(v)


cdef int consider_linear_step(Fit* fit) noexcept nogil:
    cdef int j
    cdef bint far = False, slow = fit.poor_steps >= TEST_AFTER
    for j in range(fit.n):
        if is_untested(fit.v + j) and (goes_far(fit, j) or slow):
            fit.j, fit.tests_all = 0, True
            return next_linearity_test(fit)
        far |= goes_far(fit, j)
    return try_linear_step(fit) if far else TRY_STEP


cdef int next_linearity_test(Fit* fit) noexcept nogil:
    while fit.j < fit.n:
        if is_untested(fit.v + fit.j):
            return test_linearity(fit)
        fit.j += 1
    return try_linear_step(fit)


cdef int test_linearity(Fit* fit) noexcept nogil:
    """First over half the variable's size, or as far as it takes to rise above the rounding."""
    cdef Variable* v = fit.v + fit.j
    v.tested, fit.span = True, 0
    return ask_along(
        fit, max(size_of(fit, fit.j) / 2, fit.o.precision * fit.magnitude / FINE / v.norm)
    )


cdef int ask_along(Fit* fit, double length) noexcept nogil:
    cdef int j = fit.j
    cdef double x = fit.x[j]
    cdef double up = min(length, TO_BOUND * (fit.v[j].upper - x))
    cdef double down = min(length, TO_BOUND * (x - fit.v[j].lower))
    memcpy(fit.trial_x, fit.x, fit.n * sizeof(double))
    fit.trial_x[j] += up if up > down or (up == down and fit.newton[j] >= 0) else -down
    fit.length = length
    cdef int request = ask_cost(fit, True, judge_linearity)
    fit.exploring = True
    return request


cdef int judge_linearity(Fit* fit) noexcept nogil:
    cdef Variable* v = fit.v + fit.j
    cdef double h = fit.trial_x[fit.j] - fit.x[fit.j], wanted = fabs(fit.newton[fit.j]) / v.column
    simd_axpy(fit.trial_r, -1, fit.r, fit.m)
    simd_axpy(fit.trial_r, -h, fit.J + <Py_ssize_t>fit.j * fit.m, fit.m)
    cdef double departure = norm2(fit.trial_r, fit.m) / fabs(h * v.norm)
    v.linear = departure <= 10 * COARSE
    # The column changes by its own norm over about |h| / (2 departure).
    if departure < NEARLY_EXACT:
        fit.span = fabs(h) / max(2 * departure, FINE)
    elif departure < 1:
        fit.span = fabs(h)
    if v.linear and wanted > FAR * fit.length:
        return ask_along(fit, wanted)
    v.size = max(v.size, fabs(h) if v.linear else min(fit.span, wanted))
    fit.j += 1
    return next_linearity_test(fit) if fit.tests_all else TRY_STEP


cdef int try_linear_step(Fit* fit) noexcept nogil:
    """It is tried only if it changes the model's size many times over, and promises a good part of
    what the whole step does.
    """
    cdef int j
    cdef double before = 0, after = 0
    cdef Variable* v
    bound_step(fit, True)
    for j in range(fit.n):
        v = fit.v + j
        if not v.linear:
            v.low = v.high = 0
    solve_newton(fit, fit.c, fit.u)
    if norm2(fit.u, fit.n) > FIRST_RADIUS * sqrt(2 * fit.scale):  # large terms would cancel
        solve_in_box(fit, fit.c, sqrt(FLAT), fit.u)
    summarize_step(fit, 0)
    for j in range(fit.n):
        v = fit.v + j
        if v.linear:
            before = max(before, fabs(v.column * fit.x[j]))
            after = max(after, fabs(v.column * fit.x[j] + fit.u[j]))
    if before / FAR_OFF < after < FAR_OFF * before:
        return TRY_STEP
    if not fit.step.predicted > max(WORTHWHILE * fit.promise, fit.noise):
        return TRY_STEP
    if not place_trial(fit, fit.u):
        return TRY_STEP
    fit.kind = LINEAR_STEP
    return ask_cost(fit, True, judge_linear_step)


cdef int judge_linear_step(Fit* fit) noexcept nogil:
    cdef int j
    if fit.cost - fit.trial_cost > GOOD * fit.step.predicted:
        return accept(fit)
    # r may be linear in each of two variables but not in both, as in their product.
    for j in range(fit.n - 1, -1, -1):
        if fit.v[j].linear:
            fit.v[j].linear = False
            break
    return try_linear_step(fit)


# The rest solves again for the linear variables at a trial point that did poorly, as in variable
# projection. Most curved valleys of a fit are those along which an amplitude must follow a rate.
#
# `basis` is an orthonormal basis of their columns at the trial point. Row k of `triangle` is the
# change in x that changes r by its k-th vector.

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
