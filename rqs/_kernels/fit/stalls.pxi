# What a small fit does when a tolerance is met, and when its steps crawl or shrink to nothing.
#
# In the last two cases the model is wrong, and the causes are tried in turn: the derivatives are
# inaccurate; J'J lacks the curvature that holds x here; or the derivatives jump at a kink.
#
# Uses: base/simd, fit/tuning, fit/rules, fit/state, fit/differences, fit/trial, fit/ending,
#       fit/probes

cdef int confirm(Fit* fit) noexcept nogil:
    """A tolerance is met."""
    cdef int k
    if fit.status == STUCK or has_vanished(fit):
        return take_last_step(fit)
    if fit.kink_count and not is_recent(fit, fit.kink_cost):  # it may have turned or ended since
        fit.kink_count = fit.kink_trials = 0
        restart_limit(fit)
        return DECIDE
    if fit.rank < fit.n and not fit.stalled and fit.promise > max(fit.scale / 2, fit.noise):
        return TRY_STEP  # a root is near, and probes would only creep towards it
    if fit.scheme != GIVEN and not is_fully_checked(fit):
        for k in range(fit.rank, min(fit.m, fit.n)):
            if fit.v[fit.v[k].order].norm:  # it may be dependent only within its error
                return check_derivatives(fit, True)
    if is_recent(fit, fit.probed_cost):
        return take_last_step(fit)
    return start_probes(fit)


cdef bint is_flat(Fit* fit) noexcept nogil:
    cdef int j
    cdef double alone = 0, reach
    cdef Variable* v
    bound_step(fit, False)
    for j in range(fit.n):
        v = fit.v + j
        reach = min(-v.low if v.gradient > 0 else v.high, v.column * size_of(fit, j))
        alone = max(alone, single_promise(v.gradient, reach))
    return is_stationary(min(alone, fit.promise), fit.scale, fit.noise + 10 * measured_noise(fit))


cdef int end_stalled(Fit* fit) noexcept nogil:
    fit.status, fit.stalled = status_now(fit, True), True
    return confirm(fit)


cdef int crawl(Fit* fit) noexcept nogil:
    """CRAWL steps have done poorly. Unless the derivatives are to blame, the fit ends if they
    gained less than those before them, and less than the square root of ftol.
    """
    cdef double gain = fit.crawl_cost - fit.cost, before = fit.crawl_gain
    fit.crawl_cost, fit.crawl_gain, fit.poor_steps = fit.cost, gain, 0
    if not is_checked(fit):
        return check_derivatives(fit, False)
    if is_root(fit.cost, fit.first_cost, fit.magnitude, fit.o.tol.gtol, True):
        return end_stalled(fit)
    fit.crawling = gain <= min(before, sqrt(fit.o.tol.ftol) * fit.scale)
    return end_stalled(fit) if fit.crawling and is_flat(fit) else DECIDE


cdef int stall(Fit* fit) noexcept nogil:
    if fit.promise > fit.noise and not is_fully_checked(fit):
        return check_derivatives(fit, True)
    fit.crawling = False
    if is_flat(fit) or is_root(fit.cost, fit.first_cost, fit.magnitude, fit.o.tol.gtol, True):
        return end_stalled(fit)
    if fit.kink_count and not is_recent(fit, fit.kink_cost):
        fit.kink_count = fit.kink_trials = 0
        restart_limit(fit)
        return DECIDE
    if fit.o.scheme != GIVEN and meets_edge(fit):
        restart_limit(fit)
        return DECIDE
    if fit.scheme != GIVEN and not fit.straddles:
        return straddle_kinks(fit)
    return look_beyond_kink(fit) if fit.kink_trials < 2 * fit.n else probe_or_fail(fit)


cdef bint meets_edge(Fit* fit) noexcept nogil:
    """If the model fails beside x in one variable alone, the edge of its domain becomes a bound."""
    cdef int j, count = 0, last = 0
    for j in range(fit.n):
        if fit.v[j].blocked:
            count, last = count + 1, j
    cdef Variable* v = fit.v + last
    if count != 1 or not v.blocked * v.gradient < 0:
        return False
    if v.blocked < 0:
        v.lower = fit.x[last]
    else:
        v.upper = fit.x[last]
    v.blocked, v.at_edge = 0, True
    return True


cdef int probe_or_fail(Fit* fit) noexcept nogil:
    """If x is a minimiser along one step, and the steps conjugate to it fail too, it is still a
    success if the cost rises continuously along each variable.
    """
    if not fit.met_kink:
        return finish(fit, STUCK)
    fit.status, fit.stalled, fit.probes_all = status_now(fit, True), True, True
    return start_probes(fit)


cdef int check_derivatives(Fit* fit, bint central) noexcept nogil:
    """Searches for every difference step, and with `central` changes to central differences."""
    cdef int j, k
    cdef double distance
    fit.checked_cost, fit.checked_centrally = fit.cost, central
    fit.poor_steps, fit.straddles = 0, False
    fit.measure_all, fit.checks_given = True, fit.scheme == GIVEN
    for k in range(fit.n):  # errors must be small beside the distance between the columns
        j = fit.v[k].order
        if fit.v[j].norm:
            distance = fit.R[k * fit.n + j] if k < fit.rank else 0.0
            fit.wanted_error = min(fit.wanted_error, COARSE * distance)
        if central and fit.scheme != CENTRAL:
            fit.v[j].chosen_step = 0
    if central or fit.checks_given:
        fit.scheme = CENTRAL
    stay(fit)
    return take_jacobian(fit, compare_derivatives)


cdef int compare_derivatives(Fit* fit) noexcept nogil:
    """Differences replace a given Jacobian that they show to be wrong. But if no step at all could
    be taken with it, it is no approximation, and the caller is told.
    """
    cdef Py_ssize_t j, m = fit.m
    cdef bint wrong = False
    cdef Variable* v
    fit.residual_noise = 0
    for j in range(fit.n):
        v = fit.v + j
        if v.error < UNRELATED:
            fit.residual_noise = max(fit.residual_noise, v.error * v.norm * v.step)
        if fit.checks_given and not is_fixed(v) and (v.error < UNRELATED or v.norm == 0):
            memcpy(fit.work_r, fit.Q + j * m, m * sizeof(double))
            simd_axpy(fit.work_r, -1, fit.J + j * m, m)
            wrong |= norm2(fit.work_r, m) > (
                (COARSE + SEARCH_FACTOR * v.error) * v.norm
                + fit.o.precision * fit.magnitude / v.step
            )
    if not fit.checks_given:
        return ARRIVE
    fit.njev -= 1
    fit.replaced_jacobian = wrong and has_finite_jacobian(fit)
    if fit.replaced_jacobian and fit.nit:
        return ARRIVE
    fit.scheme = GIVEN
    restore_model(fit)
    if fit.replaced_jacobian:
        return finish(fit, STUCK)
    fit.checked_centrally = True
    return TRY_STEP if fit.rejections else DECIDE


cdef int straddle_kinks(Fit* fit) noexcept nogil:
    """Central differences that reach far beyond a kink give the mean of the slopes on its sides,
    which is right along it. Shorter ones mix the two sides, and differently in each column.
    """
    cdef int j
    cdef Variable* v
    for j in range(fit.n):
        v = fit.v + j
        v.chosen_step = COARSE * min(size_of(fit, j), sqrt(2 * fit.scale) / v.norm)
    fit.straddles = True
    stay(fit)
    return take_jacobian(fit, jacobian_is_ready)


cdef int look_beyond_kink(Fit* fit) noexcept nogil:
    """Takes the Jacobian well beyond the step that failed, so that no difference spans the kink."""
    cdef int j
    cdef double reach = 0
    cdef Variable* v
    for j in range(fit.n):
        v = fit.v + j
        if v.step:
            reach = max(reach, fabs(fit.u[j]) / (v.column * v.step))
    if not reach:
        return finish(fit, STUCK)
    bound_step(fit, True)
    for j in range(fit.n):
        v = fit.v + j
        fit.u[j] = min(max(fit.u[j] * max(SEARCH_FACTOR / reach, 4.0), v.low), v.high)
    place_trial(fit, fit.u)
    return ask_cost(fit, False, jacobian_beyond_kink)


cdef int jacobian_beyond_kink(Fit* fit) noexcept nogil:
    if jumps(fit):
        return finish(fit, STUCK)
    return take_jacobian(fit, follow_kink)


cdef int follow_kink(Fit* fit) noexcept nogil:
    """If the change in J alone reverses the slope, x is a minimiser along the step. Later steps are
    then kept orthogonal to that change in the gradient, which is the normal of a kink, and makes
    them conjugate to this step where the cost is smooth.
    """
    cdef Py_ssize_t i, j, m = fit.m, n = fit.n
    cdef double* normal = fit.nearby
    cdef double slope = 0
    for i in range(m):
        fit.work_r[i] = cost_derivative(fit, i)
    for j in range(n):
        normal[j] = simd_dot(fit.Q + j * m, fit.work_r, m) / fit.v[j].column
        slope += normal[j] * fit.u[j]
        normal[j] -= fit.v[j].gradient
    restore_model(fit)
    if not 0 < slope < INFINITY:
        return probe_or_fail(fit)
    if not fit.kink_count:
        fit.kink_cost = fit.cost
    fit.kink_trials, fit.met_kink = fit.kink_trials + 1, True
    add_kink(fit, normal)
    restart_limit(fit)
    return DECIDE


cdef void add_kink(Fit* fit, double* normal) noexcept nogil:
    """A normal close to the last is a better measurement of the same kink, and replaces it. As two
    they would block the way along it.
    """
    cdef int j, n = fit.n
    cdef double* last = fit.kinks + (fit.kink_count - 1) * n
    cdef double along = 0, square = 0
    serial_scale(normal, 1 / norm2(normal, n), normal, n)
    for j in range(n if fit.kink_count else 0):
        along += normal[j] * last[j] / fit.v[j].column
        square += (last[j] / fit.v[j].column) * (last[j] / fit.v[j].column)
    if fit.kink_count < n and along * along <= (1 - DISTINCT * DISTINCT) * square:
        last += n
        fit.kink_count += 1
    for j in range(n):
        last[j] = normal[j] * fit.v[j].column
