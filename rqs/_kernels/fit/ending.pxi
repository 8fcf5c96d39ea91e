# The end of a small fit. Success needs a point at which the Gauss-Newton model promises nothing,
# and no lower cost along the directions in which that model is blind.
#
# If instead the steps shrink to nothing, the model is wrong, and the causes are tried in turn: the
# derivatives are inaccurate; or they jump at a kink; or J'J lacks the curvature that holds x here.
#
# Uses: base/vectors, base/simd, fit/tuning, fit/rules, fit/losses, fit/state, fit/model,
#       fit/differences, fit/trial

cdef int status_now(const Fit* fit, bint exhausted) noexcept nogil:
    cdef int j
    cdef const Variable* v
    cdef Evidence e = Evidence(fit.scale, fit.promise, 0, True, exhausted)
    for j in range(fit.n):
        v = fit.v + j
        if not active_bound(fit, j) * v.gradient < 0:
            e.gradient = max(e.gradient, fabs(v.gradient) * (1 if fit.o.tol.cosines else v.column))
        e.short &= is_short(fit.newton[j] / v.column, fit.x[j], v.start, fit.o.tol.xtol)
    if fit.o.tol.cosines and e.gradient:
        e.gradient /= sqrt(2 * fit.scale)
    cdef int status = fit_status(&fit.o.tol, &e)
    if status == UNDECIDED or fit.o.loss != LINEAR:
        return status
    e.cost = variable_cost(fit)
    return fit_status(&fit.o.tol, &e)


cdef double variable_cost(const Fit* fit) noexcept nogil:
    """That of the residuals that depend on x. A huge constant one would hide the rest from ftol."""
    cdef Py_ssize_t i, j, m = fit.m
    cdef double total = 0
    for i in range(m):
        for j in range(fit.n):
            if fit.J[j * m + i]:
                total += fit.r[i] * fit.r[i]
                break
    return total / 2


cdef int active_bound(const Fit* fit, int j) noexcept nogil:
    """-1 or 1 if the variable is on a bound, or is held by one on which the model fails."""
    cdef const Variable* v = fit.v + j
    if fit.x[j] == v.lower or (v.lower_is_open and v.pressed < 0):
        return -1
    return fit.x[j] == v.upper or (v.upper_is_open and v.pressed > 0)


cdef bint has_vanished(const Fit* fit) noexcept nogil:
    """Whether r is zero but for rounding. At a root x = 0 there is none, so there r and the step
    must have fallen by more than double precision can express.
    """
    cdef int j
    if fit.scale <= fit.noise and fit.o.loss == LINEAR or fit.scale == 0 == fit.cost:
        return True
    if not fit.cost <= DBL_EPSILON * DBL_EPSILON * DBL_EPSILON * DBL_EPSILON * fit.first_cost:
        return False
    for j in range(fit.n):
        if fabs(fit.newton[j]) > sqrt(DBL_EPSILON) * fit.v[j].column * size_of(fit, j):
            return False
    return fit.cost >= 0


cdef inline bint is_at_noise(const Fit* fit) noexcept nogil:
    """The estimate of the noise is a bound, so steps go on below it while the promise falls."""
    return GOOD * fit.last_promise <= fit.promise <= fit.noise or has_vanished(fit)


cdef inline bint is_checked(const Fit* fit) noexcept nogil:
    return fabs(fit.checked_cost) <= 2 * fabs(fit.cost)


cdef inline bint is_recent(const Fit* fit, double cost) noexcept nogil:
    """Whether nothing that counts has been gained since the fit had this cost."""
    return cost - fit.cost <= FLAT * fit.scale + fit.noise


cdef int confirm(Fit* fit) noexcept nogil:
    """A tolerance is met."""
    cdef int k
    if fit.status == STUCK or has_vanished(fit):
        return take_last_step(fit)
    if fit.kink_count and not is_recent(fit, fit.kink_cost):  # it may have turned or ended since
        fit.kink_count = fit.kink_trials = 0
        restart_limit(fit)
        return DECIDE
    if fit.scheme != GIVEN and not is_sharp(fit):
        for k in range(fit.rank, min(fit.m, fit.n)):
            if fit.v[fit.v[k].order].slope:  # it may be dependent only within its error
                return check_derivatives(fit, True)
    if is_recent(fit, fit.probed_cost):
        return take_last_step(fit)
    fit.j, fit.side, fit.full_rank = 0, 1, fit.rank
    for k in range(fit.full_rank - 1, -1, -1):  # the model sees next to nothing along these
        if fit.R[k * fit.n + fit.v[k].order] < COARSE:
            fit.rank = k
    return next_probe(fit)


cdef int take_last_step(Fit* fit) noexcept nogil:
    """The Gauss-Newton step doubles the digits, and puts active variables on their bounds."""
    cdef int j
    cdef bint landing = False
    for j in range(fit.n):
        fit.v[j].may_land = True
        landing |= is_landing(fit, j)
    bound_step(fit, True)
    if is_inside(fit, fit.newton):
        memcpy(fit.u, fit.newton, fit.n * sizeof(double))
    else:
        solve_newton(fit, fit.c, fit.u)
    summarize_step(fit, 0)
    if fit.stalled or not (landing or fit.promise > DBL_EPSILON * fit.scale):
        return finish(fit, fit.status)
    if not place_trial(fit, fit.u):
        return finish(fit, fit.status)
    fit.ending, fit.kind = fit.status, MODEL_STEP
    return ask_cost(fit, True, judge_last_step)


cdef int judge_last_step(Fit* fit) noexcept nogil:
    if not fit.trial_cost <= fit.cost + fit.noise:
        return take_last_step(fit) if open_bounds(fit) else finish(fit, fit.ending)
    if fit.lands_singly and open_bounds_remain(fit):
        fit.ending = UNDECIDED
    elif not fit.o.final_jacobian:
        move_to_trial(fit)
        return finish(fit, fit.ending)
    return accept(fit)


cdef bint open_bounds_remain(const Fit* fit) noexcept nogil:
    cdef int j
    for j in range(fit.n):
        if is_landing(fit, j) and not lands(fit, fit.trial_x, j):
            return True
    return False


# --- Probes where the model is blind


cdef bint probe_direction(Fit* fit, int index) noexcept nogil:
    """Puts into `u` the direction with this index, as a change in x, if it is to be probed.

    They are: each null vector of the model; two sums of them, for a product of variables that are
    all zero; each variable that changes r by next to nothing; and each that never moved, as in a
    plane of symmetry.
    """
    cdef int j, k, n = fit.n
    cdef double residual = sqrt(2 * fit.scale)
    cdef Variable* v
    memset(fit.u, 0, n * sizeof(double))
    if index < n:
        j = fit.v[index].order
        v = fit.v + j
        if is_fixed(v):
            return False
        fit.u[j] = v.column * (size_of(fit, j) or 1.0)
        if index < fit.rank:
            if not (
                fit.u[j] < sqrt(FLAT) * residual
                or (v.column * fabs(fit.x[j] - v.start) < sqrt(FLAT) * residual and not v.pressed)
            ):
                return False
            fit.u[j] /= v.column
            return True
    elif n - fit.rank < 2:
        return False
    else:
        for k in range(fit.rank, n):
            j = fit.v[k].order
            fit.u[j] = 0 if is_fixed(fit.v + j) else fit.v[j].column * (size_of(fit, j) or 1.0)
        if index > n:
            fit.u[fit.v[fit.rank].order] *= -1
    memset(fit.spare, 0, n * sizeof(double))
    back_substitute(fit, fit.spare, fit.u)
    for j in range(n):
        fit.u[j] /= fit.v[j].column
    return True


cdef int next_probe(Fit* fit) noexcept nogil:
    """Lengths are in units of `u`, by which no variable changes by more than its size."""
    cdef int j
    cdef double longest, most, change
    cdef Variable* v
    while fit.j < fit.n + 2:
        if probe_direction(fit, fit.j):
            longest = most = change = 0
            for j in range(fit.n):
                most = max(most, fabs(fit.u[j]) / (size_of(fit, j) or 1.0))
            for j in range(fit.n):
                v = fit.v + j
                fit.u[j] *= fit.side / most if most else 0
                if fit.u[j]:
                    longest = max(
                        longest, ((v.upper if fit.u[j] > 0 else v.lower) - fit.x[j]) / fit.u[j]
                    )
                    change = max(change, v.column * fabs(fit.u[j]) if v.slope else 0.0)
            if longest > 0:
                fit.probe = line_probe(change, longest, fit.scale)
                return ask_probe(fit)
        fit.j, fit.side = fit.j + (fit.side < 0), -fit.side
    fit.probed_cost, fit.rank = fit.cost, fit.full_rank
    return take_last_step(fit)


cdef inline void move_probe(Fit* fit, int j, double change) noexcept nogil:
    cdef double x = fit.x[j]
    change = max(change, TO_OPEN_BOUND * (fit.v[j].lower - x))
    fit.trial_x[j] = x + min(change, TO_OPEN_BOUND * (fit.v[j].upper - x))


cdef int ask_probe(Fit* fit) noexcept nogil:
    cdef int j
    for j in range(fit.n):
        move_probe(fit, j, fit.probe.length * fit.u[j])
    fit.corrections, fit.least_rise = 0, INFINITY
    return ask_cost(fit, False, judge_probe)


cdef bint correct_probe(Fit* fit) noexcept nogil:
    """A null vector is only the tangent of a curve, as when two equal peaks must narrow to part.

    The independent variables follow by the chord method, while that would undo most of the rise.
    """
    cdef Py_ssize_t i, j
    cdef double rise = fit.trial_cost - fit.cost
    cdef double* c = fit.nearby
    cdef double* u = fit.spare + 2 * fit.n
    if not rise < fit.least_rise:
        return False
    fit.least_rise = rise
    if fit.j < fit.rank or fit.corrections == MOST_REFITS or rise <= FLAT * fit.scale:
        return False
    for i in range(fit.m):
        fit.work_r[i] = (fit.trial_r[i] - fit.r[i]) * (1 if fit.o.loss == LINEAR else fit.weights[i])
    project(fit, fit.work_r, c)
    if not serial_dot(c, c, fit.rank) / 2 > POOR * rise:
        return False
    memset(u, 0, fit.n * sizeof(double))
    back_substitute(fit, c, u)
    for j in range(fit.n):
        move_probe(fit, j, fit.trial_x[j] - fit.x[j] + u[j] / fit.v[j].column)
    fit.corrections += 1
    return True


cdef int judge_probe(Fit* fit) noexcept nogil:
    cdef int j, outcome
    cdef double moved = 0
    if correct_probe(fit):
        return ask_cost(fit, False, judge_probe)
    for j in range(fit.n):  # far along a null vector, large terms cancel
        moved += fit.v[j].column * fabs(fit.trial_x[j] - fit.x[j]) if fit.v[j].slope else 0.0
    outcome = continue_probe(
        &fit.probe, fit.least_rise, fit.scale,
        max(fit.noise, measured_noise(fit)) + fit.o.precision * moved * sqrt(2 * fit.scale),
    )
    if outcome == PROBE_AGAIN:
        return ask_probe(fit)
    if outcome == PROBE_LOWER:
        fit.kind, fit.kink_count, fit.kink_trials, fit.stalled = PROBE_STEP, 0, 0, False
        fit.straddles = False
        if fit.scheme == GIVEN:  # a column may have been forgotten
            fit.poor_steps = CRAWL
        return accept(fit)
    fit.j, fit.side = fit.j + (fit.side < 0), -fit.side
    return next_probe(fit)


# --- Steps that shrink to nothing


cdef inline bint is_sharp(const Fit* fit) noexcept nogil:
    """Whether the derivatives are as accurate as they can be made."""
    return is_checked(fit) and fit.sharpened


cdef double measured_noise(const Fit* fit) noexcept nogil:
    """In the cost, as the searches for the difference steps found it."""
    cdef double noise = min(fit.residual_noise, NOISIEST * fit.magnitude)
    return noise * (sqrt(2 * fit.scale / fit.m) + noise) if is_checked(fit) else 0.0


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
    cdef double gtol = fit.o.tol.gtol, residual = sqrt(2 * fit.cost)
    if residual <= gtol * min(sqrt(2 * fit.first_cost), fit.magnitude):
        if status_now(fit, True) == BY_GTOL:  # a root at which J is singular
            return finish(fit, BY_GTOL)
    fit.crawling = gain <= min(before, sqrt(fit.o.tol.ftol) * fit.scale)
    return end_stalled(fit) if fit.crawling and is_flat(fit) else DECIDE


cdef int stall(Fit* fit) noexcept nogil:
    if fit.promise > fit.noise and not is_sharp(fit):
        return check_derivatives(fit, True)
    fit.crawling = False
    if is_flat(fit):
        return end_stalled(fit)
    if fit.kink_count and not is_recent(fit, fit.kink_cost):
        fit.kink_count = fit.kink_trials = 0
        restart_limit(fit)
        return DECIDE
    if fit.scheme != GIVEN and not fit.straddles:
        return straddle_kinks(fit)
    return look_beyond_kink(fit) if fit.kink_trials < 2 * fit.n else finish(fit, STUCK)


cdef int check_derivatives(Fit* fit, bint sharpen) noexcept nogil:
    """Searches for every difference step; to `sharpen` them, with central differences."""
    cdef int j, k
    fit.checked_cost, fit.sharpened, fit.poor_steps, fit.straddles = fit.cost, sharpen, 0, False
    fit.measure_all, fit.compared = True, fit.scheme == GIVEN
    for k in range(fit.n):  # errors must be small beside the distance between the columns
        j = fit.v[k].order
        if fit.v[j].slope:
            fit.enough = min(fit.enough, COARSE * fit.R[k * fit.n + j] if k < fit.rank else 0.0)
        if sharpen and fit.scheme != CENTRAL:
            fit.v[j].chosen_step = 0
    if sharpen or fit.compared:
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
            fit.residual_noise = max(fit.residual_noise, v.error * v.slope * v.step)
        if fit.compared and not is_fixed(v) and (v.error < UNRELATED or v.slope == 0):
            memcpy(fit.work_r, fit.Q + j * m, m * sizeof(double))
            simd_axpy(fit.work_r, -1, fit.J + j * m, m)
            wrong |= norm2(fit.work_r, m) > (
                (COARSE + RUNG * v.error) * v.slope + fit.o.precision * fit.magnitude / v.step
            )
    if not fit.compared:
        return ARRIVE
    fit.njev -= 1
    fit.replaced_jacobian = wrong and has_finite_jacobian(fit)
    if fit.replaced_jacobian and fit.nit:
        return ARRIVE
    fit.scheme = GIVEN
    restore_model(fit)
    if fit.replaced_jacobian:
        return finish(fit, STUCK)
    fit.sharpened = True
    return TRY_STEP if fit.rejections else DECIDE


cdef int straddle_kinks(Fit* fit) noexcept nogil:
    """Central differences that reach far beyond a kink give the mean of the slopes on its sides,
    which is right along it. Shorter ones mix the two sides, and differently in each column.
    """
    cdef int j
    cdef Variable* v
    for j in range(fit.n):
        v = fit.v + j
        v.chosen_step = COARSE * min(size_of(fit, j), sqrt(2 * fit.scale) / v.slope)
    fit.straddles = True
    stay(fit)
    return take_jacobian(fit, jacobian_is_ready)


cdef int look_beyond_kink(Fit* fit) noexcept nogil:
    """Takes the Jacobian along the step that failed, far enough on for differences to be valid."""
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
        fit.u[j] = min(max(fit.u[j] * max(RUNG / reach, 1 / POOR), v.low), v.high)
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
        fit.work_r[i] = fit.r[i] if fit.o.loss == LINEAR else fit.weights[i] * fit.weighted_r[i]
    for j in range(n):
        normal[j] = simd_dot(fit.Q + j * m, fit.work_r, m) / fit.v[j].column
        slope += normal[j] * fit.u[j]
        normal[j] -= fit.v[j].gradient
    restore_model(fit)
    if not 0 < slope < INFINITY:
        return finish(fit, STUCK)
    if not fit.kink_count:
        fit.kink_cost = fit.cost
    fit.kink_trials += 1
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
