# The region in which a small fit may step, the trial point, and the move to it.
#
# Uses: base/simd, fit/tuning, fit/rules, fit/losses, fit/state, fit/model, fit/subproblem,
#       fit/differences

cdef enum:  # how the trial point came about
    NO_STEP, MODEL_STEP, CORRECTED_STEP, LINEAR_STEP, PROBE_STEP


cdef void bound_step(Fit* fit, bint cautious) noexcept nogil:
    """Many a model is singular on a bound, or loses a column there. So a `cautious` step stops
    short, by less if the last did too, and only the last step of a fit may land.
    """
    cdef int j
    cdef double down = 1, up = 1
    cdef bint landing = False
    cdef Variable* v
    for j in range(fit.n):
        v = fit.v + j
        if cautious:
            down = up = TO_OPEN_BOUND if v.was_held else TO_BOUND
            if fit.may_land and not (landing and fit.lands_singly):
                down = up = 1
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


cdef void set_metric(Fit* fit, double decay) noexcept nogil:
    """A step in a variable is measured by the largest that its column has been (Moré), relative to
    the residuals, or one whose effect fades would run away. One whose effect was always slight is
    measured against its own size, unless it is linear and determined, or the fit has crawled.
    """
    cdef int j
    cdef double residual = sqrt(2 * fit.scale), floor
    cdef Variable* v
    for j in range(fit.n):
        v = fit.v + j
        if v.norm and not v.size:
            v.size = residual / v.column
        v.history = max(decay * v.history, v.column if v.norm else 0.0)
        if fit.o.x_scale:
            v.metric = 1 / (fit.o.x_scale[j] * v.column)
        else:
            floor = residual / size_of(fit, j) if v.norm and v.size else 0.0
            if fit.rank == fit.n if v.linear else v.tested and fit.checked_cost < INFINITY:
                floor = 0
            v.metric = min(max(v.history, v.column, floor) / v.column, LONGEST)


cdef void restart_limit(Fit* fit) noexcept nogil:
    """The first radius is the size of x. That depends on the origin, so it is kept between the
    lengths that would change r by next to nothing and by several times its norm.
    """
    cdef int j
    fit.sigma, fit.last_promise, fit.rejections = 0, INFINITY, 0
    set_metric(fit, 0)
    for j in range(fit.n):
        fit.u[j], fit.v[j].first_column = fit.v[j].gradient, fit.v[j].column
    cdef double shortest = sqrt(FLAT) * step_norm(fit, fit.u)
    for j in range(fit.n):
        fit.u[j] = fit.v[j].column * size_of(fit, j)
    fit.radius = max(step_norm(fit, fit.u), shortest, 1 / LONGEST)
    if not fit.o.x_scale:
        fit.radius = min(fit.radius, FIRST_RADIUS * sqrt(2 * fit.scale))


cdef int jacobian_is_ready(Fit* fit) noexcept nogil:
    return ARRIVE


cdef int accept(Fit* fit) noexcept nogil:
    cdef int j
    for j in range(fit.n):
        if fit.kind >= LINEAR_STEP:  # what was learnt of the steps held for other magnitudes
            fit.v[j].chosen_step = 0
    return take_jacobian(fit, jacobian_is_ready)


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
        fit.v[j].norm = norm2(fit.J + <Py_ssize_t>j * fit.m, fit.m)
        fit.v[j].error = fit.v[j].model_error
    build_model(fit)


cdef bint has_finite_jacobian(const Fit* fit) noexcept nogil:
    cdef int j
    for j in range(fit.n):
        if not isfinite(fit.v[j].norm):
            return False
    return True


cdef bint jumps(const Fit* fit) noexcept nogil:
    """Whether r rose by far more than the step `u` does to first order, which no curvature does."""
    return not sqrt(2 * fabs(fit.trial_cost)) < (
        2 * sqrt(2 * fabs(fit.cost)) + FAR_OFF * norm2(fit.u, fit.n)
    )


cdef bint move_bounds(Fit* fit) noexcept nogil:
    """The model has failed on the way to a bound, as one that rounds tiny values to zero does.

    If the rest of that way promises next to nothing, x takes the place of the bound.
    """
    cdef int j
    cdef bint moved = False
    cdef double bound
    cdef Variable* v
    for j in range(fit.n):
        v = fit.v + j
        bound = v.lower if v.pressed < 0 else v.upper
        if v.pressed and fit.x[j] != bound and is_near_bound(fit.x[j], v.start, bound):
            if fabs(v.gradient * v.column * (fit.x[j] - bound)) <= FLAT * fit.scale:
                if v.pressed < 0:
                    v.lower = fit.x[j]
                else:
                    v.upper = fit.x[j]
                moved = True
    return moved
