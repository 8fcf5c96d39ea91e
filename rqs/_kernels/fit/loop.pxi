# A trust-region Gauss-Newton method for small dense fits within bounds (Conn, Gould and Toint,
# Trust-Region Methods, ch. 6 and 16.3).
#
# 1. Take the Jacobian and build the model (`arrive`).
# 2. If the Gauss-Newton step promises nothing, go to ending.pxi (`decide`).
# 3. If it would move a variable by several times its size, go to linear.pxi.
# 4. Find the step within the radius and the bounds (`try_step`).
# 5. If the step does poorly, correct it for the curvature that it met (`correct_step`).
# 6. Accept or reject it, and set the radius (`judge_step`). If steps have shrunk to nothing, go to
#    ending.pxi.

cdef enum:  # how the trial point came about
    NO_STEP, MODEL_STEP, CORRECTED_STEP, LINEAR_STEP, PROBE_STEP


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
    fit.o, fit.m, fit.n, fit.scheme, fit.enough, fit.caution = o, o.m, o.n, o.scheme, FINE, 1
    fit.cost = fit.lowest = fit.last_promise = fit.checked_cost = fit.probed_cost = INFINITY
    fit.status = fit.ending = UNDECIDED
    for j in range(o.n):
        v = fit.v + j
        v.lower, v.upper = lower[j] if lower else -INFINITY, upper[j] if upper else INFINITY
        fit.x[j] = fit.trial_x[j] = v.start = x0[j]
        v.size = fabs(x0[j])
    fit.request = ask_cost(fit, True, first_cost)


cdef int first_cost(Fit* fit) noexcept nogil:
    memcpy(fit.r, fit.trial_r, fit.m * sizeof(double))
    if fit.trial_cost == INFINITY:
        return start_inside(fit, BAD_START)
    fit.first_cost = fit.trial_cost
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
            nudge = min(1e-10 * max(fabs(fit.x[j]), 1.0), (v.upper - v.lower) / 2)
            fit.trial_x[j] += nudge if fit.x[j] == v.lower else -nudge
            moved |= not lands(fit, fit.trial_x, j)
    if not moved or fit.nfev > 1:
        return finish(fit, status)
    return ask_cost(fit, True, first_cost)


cdef int accept(Fit* fit) noexcept nogil:
    cdef int j
    for j in range(fit.n):
        if fit.kind >= LINEAR_STEP:  # what was learnt of the steps held for other magnitudes
            fit.v[j].chosen_step = 0
    return take_jacobian(fit, arrive)


cdef void move_to_trial(Fit* fit) noexcept nogil:
    exchange(&fit.x, &fit.trial_x)
    exchange(&fit.r, &fit.trial_r)
    exchange(&fit.rho, &fit.trial_rho)
    fit.cost, fit.lowest = fit.trial_cost, min(fit.lowest, fit.trial_cost)
    fit.nit += fit.kind != NO_STEP


cdef void stay(Fit* fit) noexcept nogil:
    """Makes x the trial point, so that its Jacobian can be taken again."""
    memcpy(fit.trial_x, fit.x, fit.n * sizeof(double))
    memcpy(fit.trial_r, fit.r, fit.m * sizeof(double))
    if fit.o.loss == CUSTOM:
        memcpy(fit.trial_rho, fit.rho, 3 * <Py_ssize_t>fit.m * sizeof(double))
    fit.trial_cost, fit.kind = fit.cost, NO_STEP


cdef void restore_model(Fit* fit) noexcept nogil:
    """After Q has held a Jacobian that is not kept."""
    cdef int j
    for j in range(fit.n):
        fit.v[j].slope = norm2(fit.J + <Py_ssize_t>j * fit.m, fit.m)
        fit.v[j].error = fit.v[j].model_error
    build_model(fit)


cdef bint has_finite_jacobian(const Fit* fit) noexcept nogil:
    cdef int j
    for j in range(fit.n):
        if not isfinite(fit.v[j].slope):
            return False
    return True


cdef int arrive(Fit* fit) noexcept nogil:
    """The Jacobian at the trial point is ready."""
    cdef int j
    cdef double scale = fit.scale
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
    move_to_trial(fit)
    exchange(&fit.J, &fit.Q)
    for j in range(fit.n):
        fit.v[j].model_error = fit.v[j].error
    fit.was_linear = fit.kind == LINEAR_STEP
    build_model(fit)
    if fit.ending != UNDECIDED:
        return finish(fit, fit.ending)
    fit.rejections = 0
    if fit.kind == MODEL_STEP or fit.kind == CORRECTED_STEP:
        set_metric(fit, min(sqrt(fit.scale / scale), 1.0))
    else:
        restart_limit(fit)
    return decide(fit)


cdef void restart_limit(Fit* fit) noexcept nogil:
    cdef int j
    fit.radius, fit.sigma, fit.last_promise, fit.rejections = 0, 0, INFINITY, 0
    set_metric(fit, 0)
    fit.radius = FIRST_RADIUS * sqrt(2 * fit.scale)
    if fit.o.x_scale:  # the size of x, unless a step of that size could do next to nothing
        for j in range(fit.n):
            fit.u[j] = fit.v[j].column * fit.x[j]
        fit.radius = step_norm(fit, fit.u)
        for j in range(fit.n):
            fit.u[j] = fit.v[j].gradient
        fit.radius = max(fit.radius, sqrt(FLAT) * step_norm(fit, fit.u))


cdef void set_metric(Fit* fit, double decay) noexcept nogil:
    """A step in a variable is measured by the largest that its column has been (Moré), relative to
    the residuals, or one whose effect fades would run away. One whose effect was always slight is
    measured against its own size.
    """
    cdef int j
    cdef double residual = sqrt(2 * fit.scale), floor
    cdef Variable* v
    for j in range(fit.n):
        v = fit.v + j
        if v.slope and not v.size:
            v.size = residual / v.column
        v.history = max(decay * v.history, v.column if v.slope else 0.0)
        if fit.o.x_scale:
            v.metric = 1 / (fit.o.x_scale[j] * v.column)
        else:
            floor = residual / size_of(fit, j) if v.slope and not v.linear and v.size else 0.0
            v.metric = min(max(v.history, v.column, floor) / v.column, LONGEST)


cdef void bound_step(Fit* fit, bint cautious) noexcept nogil:
    """Many a model is singular on a bound, or loses a column there. So a `cautious` step reaches
    one only if the last was held up by it too.
    """
    cdef int j
    cdef double down = 1, up = 1
    cdef bint landing = False
    cdef Variable* v
    for j in range(fit.n):
        v = fit.v + j
        if cautious:
            down = up = 1 if v.may_land and not (landing and fit.lands_singly) else TO_BOUND
            down = TO_OPEN_BOUND if v.lower_is_open else down
            up = TO_OPEN_BOUND if v.upper_is_open else up
            landing |= is_landing(fit, j)
        v.low = down * (v.lower - fit.x[j]) * v.column
        v.high = up * (v.upper - fit.x[j]) * v.column


cdef inline bint is_landing(const Fit* fit, int j) noexcept nogil:
    """Whether the Gauss-Newton step takes the variable to a bound that it may reach."""
    cdef const Variable* v = fit.v + j
    if v.pressed < 0:
        return fit.x[j] != v.lower and not v.lower_is_open
    return v.pressed > 0 and fit.x[j] != v.upper and not v.upper_is_open


cdef bint open_bounds(Fit* fit) noexcept nogil:
    """The trial point has failed. Returns whether a bound that it reached may be the cause."""
    cdef int j, count = 0, last = 0
    for j in range(fit.n):
        if lands(fit, fit.trial_x, j):
            count, last = count + 1, j
    if count > 1 and not fit.lands_singly:
        fit.lands_singly = True
    elif count and fit.trial_x[last] == fit.v[last].lower:
        fit.v[last].lower_is_open = True
    elif count:
        fit.v[last].upper_is_open = True
    return count > 0


cdef bint place_trial(Fit* fit, const double* u) noexcept nogil:
    """x + s, exactly on the bounds that s reaches. Returns whether it differs from x."""
    cdef int j
    cdef double x, moved
    cdef bint differs = False
    cdef Variable* v
    for j in range(fit.n):
        v, x = fit.v + j, fit.x[j]
        moved = x + u[j] / v.column
        if moved <= v.lower or u[j] <= (v.lower - x) * v.column:
            moved = x if v.lower_is_open else v.lower
        elif moved >= v.upper or u[j] >= (v.upper - x) * v.column:
            moved = x if v.upper_is_open else v.upper
        fit.trial_x[j] = moved if isfinite(moved) else x
        differs |= fit.trial_x[j] != x
    return differs


cdef void summarize_step(Fit* fit, double multiplier) noexcept nogil:
    cdef int j
    cdef double slope = 0
    for j in range(fit.n):
        slope += fit.v[j].gradient * fit.u[j]
    fit.step = StepSummary(
        step_norm(fit, fit.u), model_decrease(fit, fit.c, fit.u), slope, multiplier
    )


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
    if fit.poor_steps >= CRAWL and not is_checked(fit):
        return check_derivatives(fit, False)
    return consider_linear_step(fit)


cdef int try_step(Fit* fit) noexcept nogil:
    bound_step(fit, True)
    if is_inside(fit, fit.newton):
        memcpy(fit.u, fit.newton, fit.n * sizeof(double))
    else:
        solve_newton(fit, fit.c, fit.u)
    summarize_step(fit, solve_limited(fit))
    if fit.o.cubic and not fit.sigma:
        fit.sigma = first_weight(3, fit.radius, &fit.step)
    fit.kind = MODEL_STEP
    if place_trial(fit, fit.u):
        return ask_cost(fit, True, judge_step)
    if fit.rejections or not fit.step.multiplier or fit.radius >= LONGEST:
        return stall(fit)
    fit.radius, fit.sigma = max(fit.radius, fit.step.norm) / sqrt(FLAT), 0  # lost in x's rounding
    return try_step(fit)


cdef int judge_step(Fit* fit) noexcept nogil:
    cdef int j
    cdef double actual = fit.cost - fit.trial_cost, predicted = fit.step.predicted
    cdef double ratio = decrease_ratio(actual, predicted, fit.step.slope)
    if actual == -INFINITY and open_bounds(fit):
        return try_step(fit)
    if predicted <= fit.noise and not fit.rejections and fit.trial_cost <= fit.lowest + fit.noise:
        ratio = 1  # the cost cannot judge the step, so the model is believed
    elif ratio < POOR and fit.kind == MODEL_STEP and correct_step(fit):
        return ask_cost(fit, True, judge_step)
    fit.poor_steps += ratio <= GOOD
    if fit.sigma:
        fit.sigma = next_weight(3, fit.sigma, &fit.step, ratio)
    else:
        fit.radius = next_radius(fit.radius, &fit.step, ratio)
    for j in range(fit.n):
        fit.v[j].may_land = ratio > ACCEPTABLE and fit.v[j].face != 0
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
    if not model_decrease(fit, c, u) - outside > 2 * POOR * fit.step.predicted:
        return False
    for j in range(n):
        c[j] = u[j] - fit.u[j]
    if not step_norm(fit, c) <= MOST_CORRECTION * fit.step.norm:
        return False
    fit.kind = CORRECTED_STEP
    return place_trial(fit, u)
