# The evidence that a small fit is over, and its last step.
#
# Uses: base/simd, fit/tuning, fit/rules, fit/losses, fit/state, fit/subproblem, fit/trial

cdef inline double cost_derivative(const Fit* fit, Py_ssize_t i) noexcept nogil:
    """With respect to residual i."""
    return fit.r[i] if fit.o.loss == LINEAR else fit.weights[i] * fit.weighted_r[i]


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
    if status == UNDECIDED:
        return status
    e.cost = variable_cost(fit)
    return fit_status(&fit.o.tol, &e)


cdef double variable_cost(const Fit* fit) noexcept nogil:
    """Half the sum of the squares of `cost_derivative`, over the residuals that depend on x.

    A huge constant one, or an outlier that a robust loss discounts, would hide the rest from ftol.
    """
    cdef Py_ssize_t i, j, m = fit.m
    cdef double total = 0
    for i in range(m):
        for j in range(fit.n):
            if fit.J[j * m + i]:
                total += cost_derivative(fit, i) * cost_derivative(fit, i)
                break
    return total / 2


cdef int active_bound(const Fit* fit, int j) noexcept nogil:
    """-1 or 1 if the variable is on a bound, or is held by one on which the model fails."""
    cdef const Variable* v = fit.v + j
    cdef double x = fit.x[j]
    if x == v.lower or (v.lower_is_open and v.pressed < 0 and is_near_bound(x, v.start, v.lower)):
        return -1
    if x == v.upper:
        return 1
    return v.upper_is_open and v.pressed > 0 and is_near_bound(x, v.start, v.upper)


cdef bint has_vanished(const Fit* fit) noexcept nogil:
    """Whether r is zero but for rounding, or on its way to a root where there is no rounding."""
    if fit.scale <= fit.noise and fit.o.loss == LINEAR or fit.scale == 0 == fit.cost:
        return True
    if not is_root(fit.cost, fit.first_cost, 0, 0, False):
        return False
    cdef int j
    for j in range(fit.n):  # tiny data would leave a rate or a position still to be found
        if fabs(fit.newton[j]) > sqrt(DBL_EPSILON) * fit.v[j].column * size_of(fit, j):
            return fit.newton_steps >= STEADY
    return True


cdef bint is_at_noise(const Fit* fit) noexcept nogil:
    """The estimate of the noise is a bound, so steps go on below it while the promise falls."""
    if not (STAGNANT * fit.last_promise <= fit.promise <= fit.noise or has_vanished(fit)):
        return False
    if fit.newton_steps >= STEADY or fit.o.loss != LINEAR:
        return True
    return not hides_variable(fit)


cdef bint hides_variable(const Fit* fit) noexcept nogil:
    """Whether a variable can still lower residuals that the noise in far larger ones conceals."""
    cdef Py_ssize_t i, j, m = fit.m
    cdef double* rounding = fit.work_r
    cdef double total
    for i in range(m):
        total = 0
        for j in range(fit.n):
            total += fabs(fit.J[j * m + i] * fit.x[j])
        rounding[i] = 4 * fit.o.precision * total + sqrt(FLAT) * fabs(fit.r[i])
    for j in range(fit.n):
        dot_and_abs(fit.J + j * m, rounding, m, &total)
        if not fit.v[j].pressed and fabs(fit.v[j].gradient) * fit.v[j].column > total:
            if fabs(fit.newton[j]) > FINE * fit.v[j].column * size_of(fit, j):
                return True
    return False


cdef inline bint is_checked(const Fit* fit) noexcept nogil:
    return fabs(fit.checked_cost) <= 2 * fabs(fit.cost)


cdef inline bint is_recent(const Fit* fit, double cost) noexcept nogil:
    """Whether nothing that counts has been gained since the fit had this cost."""
    return cost - fit.cost <= FLAT * fit.scale + fit.noise


cdef inline bint is_fully_checked(const Fit* fit) noexcept nogil:
    """Whether the derivatives are as accurate as they can be made."""
    return is_checked(fit) and fit.checked_centrally


cdef double measured_noise(const Fit* fit) noexcept nogil:
    """In the cost, as the searches for the difference steps found it."""
    cdef double noise = min(fit.residual_noise, NOISIEST * fit.magnitude)
    return noise * (sqrt(2 * fit.scale / fit.m) + noise) if is_checked(fit) else 0.0


cdef int take_last_step(Fit* fit) noexcept nogil:
    """The Gauss-Newton step doubles the digits, and puts active variables on their bounds."""
    cdef int j
    cdef bint landing = False
    for j in range(fit.n):
        landing |= is_landing(fit, j)
    fit.may_land = True
    bound_step(fit, True)
    fit.may_land = False
    if is_inside(fit, fit.newton):
        memcpy(fit.u, fit.newton, fit.n * sizeof(double))
    else:
        solve_newton(fit, fit.c, fit.u)
    summarize_step(fit, 0)
    if not landing and (fit.stalled or fit.promise <= DBL_EPSILON * fit.scale):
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
