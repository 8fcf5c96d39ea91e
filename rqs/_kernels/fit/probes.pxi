# A search for a lower cost along the directions in which the model of a small fit is blind. A
# plateau, a saddle and a bound on which a column vanishes all pass every test of the gradient.
#
# Uses: base/vectors, fit/tuning, fit/rules, fit/losses, fit/state, fit/model, fit/trial,
#       fit/ending, fit/curvature

cdef int start_probes(Fit* fit) noexcept nogil:
    cdef int k
    fit.j, fit.side, fit.full_rank = 0, 1, fit.rank
    for k in range(fit.full_rank - 1, -1, -1):  # the model sees next to nothing along these
        if fit.R[k * fit.n + fit.v[k].order] < COARSE and not fit.probes_all:
            fit.rank = k
    return next_probe(fit)


cdef bint may_hide_curvature(const Fit* fit) noexcept nogil:
    """Whether J'J is singular or has failed to guide the steps, on a cost that is smooth."""
    cdef int j, free = 0
    for j in range(fit.n):
        free += not (fit.v[j].pressed or is_fixed(fit.v + j))
    return (fit.stalled or fit.rank < free) and not fit.probes_all and fit.scale > fit.noise


cdef bint probe_direction(Fit* fit, int index) noexcept nogil:
    """Puts into `u` the direction with this index, as a change in x, if it is to be probed.

    They are: each null vector of the model; two sums of them, for a product of variables that are
    all zero; each variable that changes r by next to nothing; each that never moved, as in a plane
    of symmetry; and, with the index n + 3, one of negative curvature.
    """
    cdef int j, k, n = fit.n
    cdef double residual = sqrt(2 * fit.scale)
    cdef Variable* v
    memset(fit.u, 0, n * sizeof(double))
    if index == n + 3:
        memcpy(fit.u, fit.hessian, n * sizeof(double))
        return True
    if index < n:
        j = fit.v[index].order
        v = fit.v + j
        if is_fixed(v):
            return False
        fit.u[j] = v.column * (size_of(fit, j) or 1.0)
        if index < fit.rank or fit.probes_all:
            if not (
                fit.probes_all
                or fit.u[j] < sqrt(FLAT) * residual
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
    while fit.j < fit.n + 4:
        if fit.j == fit.n + 2:
            if not may_hide_curvature(fit):
                break
            fit.j += 1
            return find_negative_curvature(fit, next_probe)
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
                    change = max(change, v.column * fabs(fit.u[j]) if v.norm else 0.0)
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
    if fit.j < fit.rank or fit.probes_all:
        return False
    if fit.corrections == MOST_REFITS or rise <= FLAT * fit.scale:
        return False
    for i in range(fit.m):
        fit.work_r[i] = fit.trial_r[i] - fit.r[i]
        if fit.o.loss != LINEAR:
            fit.work_r[i] *= fit.weights[i]
    project(fit, fit.work_r, c)
    if not serial_dot(c, c, fit.rank) / 2 > WORTHWHILE * rise:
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
        moved += fit.v[j].column * fabs(fit.trial_x[j] - fit.x[j]) if fit.v[j].norm else 0.0
    outcome = continue_probe(
        &fit.probe, fit.least_rise, fit.scale,
        max(fit.noise, measured_noise(fit)) + fit.o.precision * moved * sqrt(2 * fit.scale),
    )
    if outcome == PROBE_AGAIN:
        return ask_probe(fit)
    if outcome == PROBE_JUMP and fit.probes_all:
        return finish(fit, STUCK)
    if outcome == PROBE_LOWER:
        fit.kind, fit.kink_count, fit.kink_trials, fit.stalled = PROBE_STEP, 0, 0, False
        fit.straddles = fit.probes_all = False
        if fit.scheme == GIVEN:  # a column may have been forgotten
            fit.poor_steps = CRAWL
        return accept(fit)
    fit.j, fit.side = fit.j + (fit.side < 0), -fit.side
    return next_probe(fit)
