# A step in those variables alone in which r is linear (compare Golub and Pereyra, SIAM J. Numer.
# Anal. 10, 1973). While an amplitude is wrong by orders of magnitude, the columns of the rates and
# widths that it multiplies are too, and a step in all the variables throws those far away.
#
# Uses: base/simd, fit/tuning, fit/state, fit/model, fit/trial

cdef inline bint goes_far(const Fit* fit, int j) noexcept nogil:
    """Whether the Gauss-Newton step multiplies the variable, or all but cancels both it and r."""
    cdef double term = fit.v[j].column * fit.x[j], u = fit.newton[j]
    cdef double left = 1 / (FAR_OFF * FAR_OFF)
    if fabs(u) > FAR * fit.v[j].column * size_of(fit, j):
        return True
    return fabs(term + u) < left * fabs(term) and fit.promise > (1 - left) * fit.scale


cdef inline bint is_untested(const Variable* v) noexcept nogil:
    return v.slope and not v.tested and not is_fixed(v)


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
        fit, max(size_of(fit, fit.j) / 2, fit.o.precision * fit.magnitude / FINE / v.slope)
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
    cdef double departure = norm2(fit.trial_r, fit.m) / fabs(h * v.slope)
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
    if not (fit.step.predicted > max(POOR * fit.promise, fit.noise) and place_trial(fit, fit.u)):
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
