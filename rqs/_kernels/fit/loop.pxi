# A trust-region Gauss-Newton method for small dense fits within bounds (Conn, Gould and Toint,
# Trust-Region Methods, ch. 6 and 16.3).
#
# 1. Take the Jacobian and build the model (`arrive`).
# 2. If the Gauss-Newton step promises nothing, go to stalls.pxi (`decide`).
# 3. If it would move a variable by several times its size, go to linear.pxi.
# 4. Find the step within the radius and the bounds (`try_step`). Shorten it if it moves a nonlinear
#    variable too far; one that it takes past zero is tested for that.
# 5. If the step does poorly, correct it for the curvature that it met (`refit_linear`, or
#    `correct_step`).
# 6. Accept or reject it, and set the radius (`judge_step`). If steps have shrunk to nothing, go to
#    stalls.pxi.
#
# Uses: base/vectors, base/simd, fit/tuning, fit/rules, fit/losses, fit/state, fit/model,
#       fit/subproblem, fit/differences, fit/trial, fit/linear, fit/ending, fit/stalls


from libc.float cimport DBL_MAX_EXP


cdef void fit_start(
    Fit* fit, const FitOptions* o, double* work, const double* x0, const double* lower,
    const double* upper,
) noexcept nogil:
    """x0 must be within the bounds, which may be NULL. `o` and `work` must outlive the fit."""
    cdef int j
    cdef Variable* v
    memset(fit, 0, sizeof(Fit))
    lay_out_fit(fit, o, work)
    memset(fit.v, 0, o.n * sizeof(Variable))
    fit.o, fit.m, fit.n, fit.scheme, fit.wanted_error, fit.caution = o, o.m, o.n, o.scheme, FINE, 1
    fit.cost = fit.lowest = fit.last_promise = fit.checked_cost = fit.probed_cost = INFINITY
    fit.status = fit.ending = UNDECIDED
    for j in range(o.n):
        v = fit.v + j
        v.lower, v.upper = lower[j] if lower else -INFINITY, upper[j] if upper else INFINITY
        fit.x[j] = fit.trial_x[j] = v.start = x0[j]
        v.size = fabs(x0[j])
    fit.request = ask_cost(fit, True, first_cost)


cdef int fit_advance(Fit* fit) noexcept nogil:
    """Takes the answer, and returns the next request."""
    cdef int turns = 0, request = fit.then(fit)
    fit.was_cut = False
    while request < 0:
        turns += 1
        if turns > 4 * DBL_MAX_EXP:  # the radius has been halved or doubled beyond any use
            request = finish(fit, STUCK)
        elif request == ARRIVE:
            request = arrive(fit)
        elif request == JUDGE_STEP:
            request = judge_step(fit)
        else:
            request = decide(fit) if request == DECIDE else try_step(fit)
    fit.request = request
    return request


cdef int first_cost(Fit* fit) noexcept nogil:
    memcpy(fit.r, fit.trial_r, fit.m * sizeof(double))
    if fit.trial_cost == INFINITY:
        return start_inside(fit, BAD_START)
    fit.first_cost = fit.crawl_cost = fit.trial_cost
    if fit.calls >= fit.o.max_calls - 2 * fit.n:  # the limit may end the fit before it has a J
        memset(fit.J, 0, <Py_ssize_t>fit.m * fit.n * sizeof(double))
    return take_jacobian(fit, arrive)


cdef int start_inside(Fit* fit, int status) noexcept nogil:
    """The model fails at x0. If that is on a bound, it moves inside by as much as in SciPy."""
    cdef int j
    cdef double nudge
    cdef bint moved = False
    cdef Variable* v
    for j in range(fit.n):
        v = fit.v + j
        if lands(fit, fit.trial_x, j):
            nudge = min(margin_of(fit.x[j]), (v.upper - v.lower) / 2)
            fit.trial_x[j] += nudge if fit.x[j] == v.lower else -nudge
            moved |= not lands(fit, fit.trial_x, j)
    if not moved or fit.nfev > 1:
        return finish(fit, status)
    return ask_cost(fit, True, first_cost)


cdef int arrive(Fit* fit) noexcept nogil:
    """The Jacobian at the trial point is ready."""
    cdef int j
    cdef double scale = fit.scale
    cdef bint fading = False
    if not has_finite_jacobian(fit):
        if fit.cost == INFINITY:
            return start_inside(fit, BAD_FIRST_JACOBIAN)
        restore_model(fit)
        if fit.ending != UNDECIDED and not open_bounds(fit):
            return finish(fit, fit.ending)
        if fit.kind == NO_STEP or fit.kind == PROBE_STEP:
            return finish(fit, STUCK)
        fit.trial_cost, fit.ending, fit.kind = INFINITY, UNDECIDED, CORRECTED_STEP
        return judge_step(fit)
    if fit.kind != NO_STEP:
        fit.caution, fit.last_promise = loss_caution(fit.cost, fit.trial_cost), fit.promise
        fit.newton_steps = 0 if fit.step.multiplier or fit.kind != MODEL_STEP else (
            fit.newton_steps + 1
        )
    move_to_trial(fit)
    exchange(&fit.J, &fit.Q)
    for j in range(fit.n):
        fit.v[j].model_error, fit.nearby[j] = fit.v[j].error, fit.v[j].column
    build_model(fit)
    for j in range(fit.n):  # a column that fades on the way to a bound would vanish on it
        fading |= 0 < fit.v[j].norm and fit.v[j].column < FADING * fit.nearby[j]
    for j in range(fit.n):
        fit.v[j].was_held &= not fading
    if fit.ending != UNDECIDED:
        return finish(fit, fit.ending)
    fit.rejections = 0
    if fit.kind == MODEL_STEP or fit.kind == CORRECTED_STEP:
        set_metric(fit, min(sqrt(fit.scale / scale), 1.0))
    else:
        restart_limit(fit)
    return decide(fit)


cdef int decide(Fit* fit) noexcept nogil:
    cdef int j
    bound_step(fit, False)
    solve_newton(fit, fit.c, fit.newton)
    for j in range(fit.n):
        fit.v[j].pressed = fit.v[j].face
    fit.promise = model_decrease(fit, fit.c, fit.newton)
    fit.status = status_now(fit, is_at_noise(fit))
    if fit.status != UNDECIDED:
        return confirm(fit)
    return crawl(fit) if fit.poor_steps >= CRAWL else consider_linear_step(fit)


cdef int try_step(Fit* fit) noexcept nogil:
    bound_step(fit, True)
    if is_inside(fit, fit.newton):
        memcpy(fit.u, fit.newton, fit.n * sizeof(double))
    else:
        solve_newton(fit, fit.c, fit.u)
    summarize_step(fit, solve_limited(fit))
    cdef int j
    for j in range(fit.n):
        if is_untested(fit.v + j) and fit.x[j] * (fit.v[j].column * fit.x[j] + fit.u[j]) < 0:
            fit.j, fit.tests_all = j, False
            return test_linearity(fit)
    cdef double length, change = largest_change(fit)
    if change > MOST_CHANGE:
        length = fit.step.norm if fit.sigma else min(fit.step.norm, fit.radius)
        fit.radius, fit.sigma = max(AIM * MOST_CHANGE / change, 0.5) * length, 0
        fit.was_cut = True
        return TRY_STEP
    if fit.o.cubic and not fit.sigma:
        fit.sigma = first_weight(3, fit.radius, &fit.step)
    fit.kind = MODEL_STEP
    if place_trial(fit, fit.u):
        return ask_cost(fit, True, judge_step)
    if fit.rejections or fit.was_cut or not fit.step.multiplier or fit.radius >= LONGEST:
        return stall(fit)
    fit.radius, fit.sigma = max(fit.radius, fit.step.norm) / sqrt(FLAT), 0  # lost in x's rounding
    return try_step(fit)


cdef double largest_change(const Fit* fit) noexcept nogil:
    """That the step makes in a variable that is known to be nonlinear, relative to its size.

    A rate or a width that is thrown far, or past zero, seldom comes back. A variable may cross zero
    in small steps, but not if its column grows on the way there, as at a pole.
    """
    cdef int j
    cdef double most = 0, size
    cdef const Variable* v
    for j in range(fit.n):
        v = fit.v + j
        size = max(fabs(fit.x[j]), MOST_CHANGE * v.size * min(v.first_column / v.column, 1.0))
        if v.tested and not v.linear and size:
            most = max(most, fabs(fit.u[j]) / (v.column * size))
    return most if isfinite(fit.step.norm) and fit.radius > 1 / LONGEST else 0.0


cdef int judge_step(Fit* fit) noexcept nogil:
    cdef int j
    cdef double actual = fit.cost - fit.trial_cost, predicted = fit.step.predicted
    cdef double ratio = decrease_ratio(actual, predicted, fit.step.slope)
    fit.poor_steps += fit.kind == MODEL_STEP and ratio < GOOD
    if actual == -INFINITY and open_bounds(fit):
        return try_step(fit)
    if jumps(fit) and move_bounds(fit):
        return DECIDE
    if predicted <= fit.noise and not fit.rejections and fit.trial_cost <= fit.lowest + fit.noise:
        ratio = 1  # the cost cannot judge the step, so the model is believed
    elif ratio < GOOD and fit.kind == MODEL_STEP and (fit.step.multiplier or ratio < POOR):
        if can_refit(fit):
            return refit_linear(fit)
        if correct_step(fit):
            return ask_cost(fit, True, judge_step)
    if fit.sigma:
        fit.sigma = next_weight(3, fit.sigma, &fit.step, ratio)
    else:
        fit.radius = next_radius(fit.radius, &fit.step, ratio)
    for j in range(fit.n):
        fit.v[j].was_held = ratio > ACCEPTABLE and fit.v[j].face != 0
    if fit.crawling and ratio < GOOD:
        return stall(fit)
    if ratio > ACCEPTABLE:
        return accept(fit)
    fit.rejections += 1
    if predicted <= max(fit.noise, min(fit.o.tol.ftol, FLAT) * fit.scale):
        return stall(fit)
    return try_step(fit)


cdef bint correct_step(Fit* fit) noexcept nogil:
    """Solves again with r moved by what the model missed at the trial point, which follows a curved
    valley (Fletcher's second-order correction; Transtrum and Sethna's geodesic acceleration).
    Returns whether the new trial point is worth an evaluation.
    """
    cdef Py_ssize_t i, j, m = fit.m, n = fit.n
    cdef double* missed = fit.work_r
    cdef double* c = fit.nearby
    cdef double* u = fit.spare + 2 * n
    cdef double outside
    if fit.trial_cost == INFINITY:
        return False
    for i in range(m):
        missed[i] = fit.trial_r[i] - fit.r[i]
    for j in range(n):
        simd_axpy(missed, fit.x[j] - fit.trial_x[j], fit.J + j * m, m)
    if fit.o.loss != LINEAR:
        for i in range(m):
            missed[i] *= fit.weights[i]
    outside = simd_dot(missed, model_residuals(fit), m) + simd_dot(missed, missed, m) / 2
    project(fit, missed, c)
    serial_axpy(c, 1, fit.c, fit.rank)
    solve_in_box(fit, c, max(sqrt(fit.step.multiplier), least_root(fit)), u)
    cdef double margin = WORTHWHILE * fit.step.predicted
    if not model_decrease(fit, c, u) - outside > max(margin, fit.cost - fit.trial_cost) + margin:
        return False
    for j in range(n):
        c[j] = u[j] - fit.u[j]
    if not step_norm(fit, c) <= MOST_CORRECTION * fit.step.norm:
        return False
    fit.kind = CORRECTED_STEP
    return place_trial(fit, u)
