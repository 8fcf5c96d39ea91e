# The Jacobian at the trial point, into Q: the caller's, or by differences within the bounds.
#
# The usual step, a power of the precision times |x_j|, is too long for a narrow feature at a large
# offset, and too short for a variable that is near zero or beside huge residuals. The change that
# it makes in r shows either danger at no cost. Only then is the step searched for: where it suits,
# one some 30 times as long or short gives the same quotient (compare Gill, Murray, Saunders and
# Wright, SIAM J. Sci. Stat. Comput. 4, 1983).
#
# Uses: base/vectors, base/simd, fit/tuning, fit/rules, fit/state

# Not a whole number, or changes of a few roundings could agree by chance.
cdef double SEARCH_FACTOR = 31.6227766
cdef double UNRELATED = 0.2  # quotients further apart than this say nothing of the derivative


cdef int doubt_about_step(
    double change, double rounding, double residual, double step, double travelled, bint central
) noexcept nogil:
    """1 if a difference step may be too short, -1 if it may be too long, and otherwise 0.

    `change` is the norm of what it did to r. The error of truncation is about the step over the
    distance in which the column changes. That is unknown, but seldom less than the distance that
    would change r by its own norm, or than the variable has `travelled` from its start.
    """
    cdef double share = sqrt(COARSE) if central else COARSE
    if COARSE * change <= rounding:
        return 1
    return -1 if change > share * residual and step > share * travelled else 0


cdef int take_jacobian(Fit* fit, Stage then) noexcept nogil:
    fit.after_jacobian, fit.j = then, 0
    fit.njev += 1
    if fit.scheme != GIVEN:
        return next_column(fit)
    fit.point, fit.answer, fit.then = fit.trial_x, fit.Q, given_jacobian
    return JACOBIAN


cdef int given_jacobian(Fit* fit) noexcept nogil:
    cdef int j
    for j in range(fit.n):
        fit.v[j].error = 4 * DBL_EPSILON
        fit.v[j].norm = norm2(fit.Q + <Py_ssize_t>j * fit.m, fit.m)
    measure_magnitude(fit)
    return fit.after_jacobian(fit)


cdef void measure_magnitude(Fit* fit) noexcept nogil:
    cdef int j
    fit.magnitude = norm2(fit.trial_r, fit.m) + fit.data_norm
    for j in range(fit.n):
        if isfinite(fit.v[j].norm):
            fit.magnitude += fit.v[j].norm * fabs(fit.trial_x[j])


cdef inline double usual_share(const Fit* fit) noexcept nogil:
    """The relative step that balances truncation and rounding."""
    return pow(fit.o.precision, 1.0 / 3) if fit.scheme == CENTRAL else sqrt(fit.o.precision)


cdef double first_step(const Fit* fit, int j) noexcept nogil:
    cdef const Variable* v = fit.v + j
    cdef double x = fit.trial_x[j]
    if v.chosen_step:
        return v.chosen_step
    if fit.o.diff_step and x + fit.o.diff_step[j] * x != x:
        return fabs(fit.o.diff_step[j] * x)
    return usual_share(fit) * (fabs(x) if fabs(x) > 1 / LONGEST else v.size or 1.0)


cdef inline double room_of(const Fit* fit, int j) noexcept nogil:
    """The longest step. Its nodes stay clear of the bounds."""
    return max(fit.v[j].upper - fit.trial_x[j], fit.trial_x[j] - fit.v[j].lower) / 4


cdef int place_nodes(const Fit* fit, int j, double h, int side, double* nodes) noexcept nogil:
    """The two values of variable j; forward differences use the first, whose side is returned.

    `side` is 0, or else the only one that may be used.
    """
    cdef const Variable* v = fit.v + j
    cdef double x = fit.trial_x[j]
    cdef int first = side or (1 if x >= 0 else -1)
    h = max(min(h, room_of(fit, j)), DBL_EPSILON * fabs(x))
    if not v.lower < x + 2 * first * h < v.upper:
        first = 1 if v.upper - x >= x - v.lower else -1
    nodes[0], nodes[1] = min(max(x + first * h, v.lower), v.upper), x - first * h
    if side or not v.lower < nodes[1] < v.upper:
        nodes[1] = min(max(x + 2 * first * h, v.lower), v.upper)
    return first


cdef int ask_quotient(Fit* fit, double h, int side, Stage then) noexcept nogil:
    """For the residuals at the nodes of variable `fit.j`, which are kept in `spare`."""
    cdef int j = fit.j
    cdef double x = fit.trial_x[j]
    cdef double* nodes = fit.spare
    fit.side = place_nodes(fit, j, h, side, nodes)
    fit.length, fit.after_cost = fabs(nodes[0] - x), then
    memcpy(fit.nearby, fit.trial_x, fit.n * sizeof(double))
    fit.nearby[j] = nodes[0]
    return ask(fit, fit.nearby, fit.work_r, first_node if fit.scheme == CENTRAL else then)


cdef int first_node(Fit* fit) noexcept nogil:
    fit.nearby[fit.j] = fit.spare[1]
    return ask(fit, fit.nearby, fit.last_quotient + fit.m, fit.after_cost)


cdef double form_quotient(Fit* fit, double* q) noexcept nogil:
    """The slope at x of the line or parabola through the nodes. Returns its norm."""
    cdef double x = fit.trial_x[fit.j], a = fit.spare[0] - x, b = fit.spare[1] - x
    cdef double near = 1 / a, far
    cdef const double* r = fit.trial_r
    cdef const double* first = fit.work_r
    cdef const double* second = fit.last_quotient + fit.m
    cdef Py_ssize_t i
    if fit.scheme == CENTRAL and a != b and b:
        near, far = b / (b - a) / a, a / (a - b) / b
        for i in range(fit.m):
            q[i] = near * (first[i] - r[i]) + far * (second[i] - r[i])
        return norm2(q, fit.m)
    cdef double square = scaled_difference(q, near, first, r, fit.m)
    return sqrt(square) if safe_square(square) else norm2(q, fit.m)


cdef inline double* column_of(const Fit* fit) noexcept nogil:
    return fit.Q + <Py_ssize_t>fit.j * fit.m


cdef int next_column(Fit* fit) noexcept nogil:
    while fit.j < fit.n and is_fixed(fit.v + fit.j):
        memset(column_of(fit), 0, fit.m * sizeof(double))
        fit.v[fit.j].norm, fit.v[fit.j].error = 0, 1
        fit.j += 1
    if fit.j < fit.n:
        return ask_quotient(fit, first_step(fit, fit.j), 0, store_column)
    measure_magnitude(fit)
    fit.j = 0
    return next_doubt(fit)


cdef inline double usable_norm(const Fit* fit, double size) noexcept nogil:
    """inf if a node changed r by far more than the model's whole size: it met a penalty."""
    return INFINITY if size * fit.length > FAR_OFF * fit.magnitude > 0 else size


cdef bint is_turning(Fit* fit) noexcept nogil:
    """Whether r changes alike at both nodes, as |x| does at 0. The quotient is then mere error."""
    simd_axpy(fit.work_r, -1, fit.trial_r, fit.m)
    return FAR_OFF * fit.v[fit.j].norm * fit.length < norm2(fit.work_r, fit.m) < INFINITY


cdef int store_column(Fit* fit) noexcept nogil:
    cdef Variable* v = fit.v + fit.j
    v.norm, v.step = usable_norm(fit, form_quotient(fit, column_of(fit))), fit.length
    v.blocked = 0
    if fit.straddles and is_turning(fit):
        memset(column_of(fit), 0, fit.m * sizeof(double))
        v.norm = 0
    if not isfinite(v.norm) and v.chosen_step and not fit.straddles:  # it was for another x
        v.chosen_step = 0
        return next_column(fit)
    if not isfinite(v.norm):
        fit.search.tries = 0
        return ask_quotient(fit, v.step, -fit.side, store_other_side)
    fit.j += 1
    return next_column(fit)


cdef int store_other_side(Fit* fit) noexcept nogil:
    """The model was not finite at a node. Both sides are tried in turn, with shorter steps."""
    cdef Variable* v = fit.v + fit.j
    v.norm, v.step = usable_norm(fit, form_quotient(fit, column_of(fit))), fit.length
    fit.search.tries += 1
    v.blocked = -fit.side if isfinite(v.norm) else 0
    if not isfinite(v.norm) and fit.search.tries < 4:
        return ask_quotient(fit, v.step / SEARCH_FACTOR, -fit.side, store_other_side)
    fit.j += 1
    return next_column(fit)


cdef int next_doubt(Fit* fit) noexcept nogil:
    """Estimates the error of each column, and searches for the steps that are in doubt."""
    cdef double rounding = fit.o.precision * fit.magnitude, signal
    cdef double residual = norm2(fit.trial_r, fit.m)
    cdef int doubt
    cdef Variable* v
    while fit.j < fit.n:
        v = fit.v + fit.j
        if fit.straddles:
            v.error = min(v.error, FINE)
        if is_fixed(v) or fit.straddles or not isfinite(v.norm):
            fit.j += 1
            continue
        signal = signal_of(fit, v)
        # A search holds until the change in r, in roundings, is a hundred times more or less.
        if v.chosen_step and v.chosen_signal / 100 <= signal <= 100 * v.chosen_signal:
            v.error, doubt = min(v.chosen_error * max(v.chosen_signal / signal, 1.0), 1.0), 0
        elif v.chosen_step:
            v.chosen_step, doubt = 0, 1 if signal < v.chosen_signal else -1
            v.error = 1 / signal
        else:
            v.error = min(1 / signal + fit.o.precision / usual_share(fit), 1.0)
            doubt = doubt_about_step(
                v.norm * v.step, rounding, residual, v.step,
                fabs(fit.trial_x[fit.j] - v.start), fit.scheme == CENTRAL,
            )
            if fit.o.diff_step and v.norm:
                doubt = 0
        if doubt or fit.measure_all:
            fit.search.origin, fit.search.gap, fit.search.reversed = v.step, UNRELATED, False
            return start_search(fit, 1 / SEARCH_FACTOR if doubt < 0 else SEARCH_FACTOR)
        fit.j += 1
    fit.measure_all, fit.wanted_error = False, FINE
    return fit.after_jacobian(fit)


cdef inline double signal_of(const Fit* fit, const Variable* v) noexcept nogil:
    """The change that the step makes in r, in roundings; at least 1."""
    cdef double signal = v.norm * v.step / (fit.o.precision * fit.magnitude)
    return signal if 1 < signal < INFINITY else 1.0


cdef int start_search(Fit* fit, double factor) noexcept nogil:
    cdef StepSearch* s = &fit.search
    s.h, s.norm, s.factor = fit.v[fit.j].step, fit.v[fit.j].norm, factor
    s.tries = s.best_try = 0
    memcpy(fit.last_quotient, column_of(fit), fit.m * sizeof(double))
    return try_next_step(fit)


cdef int try_next_step(Fit* fit) noexcept nogil:
    cdef StepSearch* s = &fit.search
    cdef double x = fabs(fit.trial_x[fit.j]), h = s.h * s.factor
    cdef double longest = max(x, fit.v[fit.j].size, 1.0)
    # If the model is nothing beside the data, x says nothing of how far it must move.
    if fit.magnitude < (1 + COARSE) * norm2(fit.trial_r, fit.m) + fit.data_norm:
        longest = INFINITY
    longest = min(longest, room_of(fit, fit.j))
    if s.factor > 1 and s.norm == 0:
        h *= SEARCH_FACTOR * SEARCH_FACTOR
    h = min(h, longest)
    if s.tries == 12 or h < 4 * DBL_EPSILON * x or (s.factor > 1 and h < 4 * s.h):
        return end_search(fit, INFINITY)
    fit.exploring = True
    return ask_quotient(fit, h, 0, compare_quotients)


cdef int compare_quotients(Fit* fit) noexcept nogil:
    """The gap between successive quotients falls while the error that dominated does."""
    cdef StepSearch* s = &fit.search
    cdef Variable* v = fit.v + fit.j
    cdef double* q = fit.work_r
    cdef double size = form_quotient(fit, q), gap = INFINITY
    fit.exploring = False
    s.tries += 1
    if not isfinite(size):
        return end_search(fit, gap)
    if size and s.norm:
        simd_axpy(fit.last_quotient, -1, q, fit.m)
        gap = max(norm2(fit.last_quotient, fit.m) / max(size, s.norm), DBL_EPSILON)
    if gap < s.gap:
        s.gap, s.best_try, v.norm, v.step = gap, s.tries, size, fit.length
        memcpy(column_of(fit), q, fit.m * sizeof(double))
        if gap <= fit.wanted_error:
            return end_search(fit, INFINITY)
    elif s.gap < UNRELATED and (s.best_try or s.tries > 1):
        return end_search(fit, gap)
    elif size == 0 < s.norm and s.factor < 1:
        return end_search(fit, gap)
    s.h, s.norm = fit.length, size
    memcpy(fit.last_quotient, q, fit.m * sizeof(double))
    return try_next_step(fit)


cdef int end_search(Fit* fit, double next_gap) noexcept nogil:
    cdef StepSearch* s = &fit.search
    cdef Variable* v = fit.v + fit.j
    # Unless the gap was seen to fall, its least value may lie on the other side.
    # A forward step that changes nothing is not too long, but central nodes may straddle a peak.
    cdef bint may_be_elsewhere = v.norm or s.factor < 1 or fit.scheme == CENTRAL
    if not s.reversed and s.best_try <= 1 and s.gap > fit.wanted_error and may_be_elsewhere:
        s.reversed = True
        return start_search(fit, 1 / s.factor)
    if s.gap < UNRELATED:
        # Between two gaps, a quotient has a share 1 / SEARCH_FACTOR of the error that made each.
        v.error = max(min(s.gap, (s.gap + next_gap) / SEARCH_FACTOR), 4 * DBL_EPSILON)
    else:
        v.error = UNRELATED
    v.chosen_step, v.chosen_error, v.chosen_signal = v.step, v.error, signal_of(fit, v)
    fit.j += 1
    return next_doubt(fit)
