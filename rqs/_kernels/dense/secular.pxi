# The secular equation in the reduced space, at O(order) a step. With T the tridiagonal matrix, or
# B'B for the bidiagonal one, T + shift I = LDL'.

cdef double CLOSED = 2e-15  # relative width at which the bracket on the pole is as good as a point


cdef bint factor_tridiagonal(Engine* e, double shift) noexcept nogil:
    cdef Py_ssize_t i
    cdef double pivot, loss = 0
    for i in range(e.order):
        # Rounded as in `count_indefinite`, so that the two agree.
        pivot = (e.diagonal[i] + shift) - loss
        if not pivot > 0:
            return False
        loss = e.off[i] * e.off[i] / pivot
        e.inverse_pivot[i] = 1 / pivot
        e.below[i] = e.off[i] * e.inverse_pivot[i]
    return True


cdef bint factor_bidiagonal(Engine* e, double shift) noexcept nogil:
    """Nothing is subtracted, so each pivot is right to its last digits."""
    cdef Py_ssize_t i
    cdef double pivot, gain = shift
    for i in range(e.order):
        pivot = e.diagonal[i] * e.diagonal[i] + gain
        if not pivot > 0:
            return False
        e.inverse_pivot[i] = 1 / pivot
        e.below[i] = e.diagonal[i] * e.off[i] * e.inverse_pivot[i]
        gain = shift + e.off[i] * e.off[i] * (gain * e.inverse_pivot[i])
    return True


cdef inline bint factor_reduced_at(Engine* e, double shift) noexcept nogil:
    e.shift = shift
    return factor_bidiagonal(e, shift) if e.fitting else factor_tridiagonal(e, shift)


cdef inline void substitute_back(const Engine* e, double* v) noexcept nogil:
    cdef Py_ssize_t i
    cdef double last = 0
    for i in range(e.order - 1, -1, -1):
        last = v[i] * e.inverse_pivot[i] - e.below[i] * last
        v[i] = last


cdef void invert(const Engine* e, const double* v, double* out) noexcept nogil:
    cdef Py_ssize_t i
    cdef double last = v[0]
    out[0] = last
    for i in range(1, e.order):
        last = v[i] - e.below[i - 1] * last
        out[i] = last
    substitute_back(e, out)


cdef void fit_bidiagonal(const Engine* e, double shift, double* out) noexcept nogil:
    """(B'B + shift I)^-1 B'g. The recurrence is that of Givens' rotations, and as accurate."""
    cdef Py_ssize_t i
    cdef double carried = 0, gain = shift
    for i in range(e.order):
        out[i] = e.diagonal[i] * e.g[i] + carried
        carried = e.off[i] * e.inverse_pivot[i] * (gain * e.g[i] - e.diagonal[i] * carried)
        gain = shift + e.off[i] * e.off[i] * (gain * e.inverse_pivot[i])
    substitute_back(e, out)


cdef inline double make_unit(double* v, Py_ssize_t n) noexcept nogil:
    cdef double length = norm2(v, n)
    if is_normal(length):
        serial_scale(v, 1 / length, v, n)
    return length


cdef void bracket_pole(Engine* e) noexcept nogil:
    cdef Py_ssize_t i
    e.indefinite, e.clear = -INFINITY, -INFINITY
    if e.fitting:
        e.clear = 0
        return
    for i in range(e.order):
        e.indefinite = max(e.indefinite, -e.diagonal[i])
        e.clear = max(e.clear, fabs(e.off[i]) + (fabs(e.off[i - 1]) if i else 0) - e.diagonal[i])
    if factor_tridiagonal(e, NEGLIGIBLE):
        e.clear = NEGLIGIBLE
    else:
        e.indefinite = max(e.indefinite, NEGLIGIBLE)
        e.clear = max(e.clear, e.indefinite) * (1 + 1e-10) + 1e-10 * e.size


cdef inline bint is_closed(const Engine* e) noexcept nogil:
    return e.clear - e.indefinite <= CLOSED * fabs(e.clear) + 2 * NEGLIGIBLE


cdef void narrow_pole(Engine* e) noexcept nogil:
    """Cut the bracket into 17 parts: of equal ratio while its ends differ much in size."""
    cdef double shifts[SECTIONS]
    cdef double lo = e.indefinite, hi = e.clear, ratio
    cdef int k
    if lo < 0 < hi:
        if not factor_tridiagonal(e, -NEGLIGIBLE):
            e.indefinite = -NEGLIGIBLE
            return
        hi = e.clear = -NEGLIGIBLE
    if 0.125 < hi / lo < 8:
        for k in range(SECTIONS):
            shifts[k] = lo + (hi - lo) * ((k + 1) / (SECTIONS + 1.0))
    else:
        ratio = pow(hi / lo, 1 / (SECTIONS + 1.0))
        for k in range(SECTIONS):
            shifts[k] = (shifts[k - 1] if k else lo) * ratio
    k = count_indefinite(e.diagonal, e.off, e.order, shifts)
    if k:
        e.indefinite = shifts[k - 1]
    if k < SECTIONS:
        e.clear = shifts[k]


cdef double newton_root(const Goal* goal, double shift, double norm, double rate) noexcept nogil:
    """The multiplier at which a linear model of 1 / norm meets the target."""
    cdef double half, product
    if goal.radius:
        return shift + (norm / goal.radius - 1) / rate
    if goal.power == 1 and not goal.offset:
        half, product = (1 / rate - shift) / 2, goal.sigma * norm / rate
        if safe_square(product) and fabs(half) < 1e135:
            half = -half - copysign(sqrt(half * half + product), half)
            return half if half > 0 else -product / half
    return approximant_root(approximant(shift, norm, rate, 1, 1, -1, 1), goal)


cdef bint is_rounding(Engine* e) noexcept nogil:
    """Whether the negative curvature of the reduced matrix may be no more than that."""
    if e.court.goal.sphere or e.clear > reduction_error(e) + 4 * NEGLIGIBLE:
        return False
    return e.clear <= max(4 * NEGLIGIBLE, 2 * max_abs(e.blur, e.n)) or is_convex(e)


cdef void add_eigenvector(Engine* e, double multiplier, double norm) noexcept nogil:
    """The hard case. z is of length 1, and the factors are those at the pole."""
    cdef Py_ssize_t i
    # Multiples of the golden ratio are orthogonal to no pattern that a matrix is likely to have.
    for i in range(e.order):
        e.w[i] = fmod(0.6180339887498949 * (i + 1) * (i + 2), 1) - 0.45
    for _ in range(3):
        invert(e, e.w, e.w)
        make_unit(e.w, e.order)
    serial_scale(e.z, norm, e.z, e.order)
    cdef double t = step_to_goal(&e.court.goal, multiplier, norm, simd_dot(e.z, e.w, e.order), 0)
    if isfinite(t):
        simd_axpy(e.z, -t, e.w, e.order)


cdef double solve_secular_reduced(Engine* e) noexcept nogil:
    """The multiplier, or NaN. z receives -x, and the factors are left at or just below it.

    From a definite shift at which x is too long, Newton's steps rise to the root. To find one,
    the bracket on the pole is narrowed. If it closes first, this is the hard case.
    """
    cdef const Goal* goal = &e.court.goal
    cdef double length = make_unit(e.g, e.order) * e.weight, norm, growth, cosine, whole, new, t
    cdef double least = -INFINITY if goal.sphere else 0 if e.fitting else NEGLIGIBLE
    cdef double shift = max(e.clear, least), multiplier
    cdef int passes = 2
    cdef bint rising = False
    for _ in range(200):
        multiplier = shift / e.weight
        if not factor_reduced_at(e, shift):
            return NAN
        if e.fitting:
            fit_bidiagonal(e, shift, e.z)
        else:
            invert(e, e.g, e.z)
        norm, whole = make_unit(e.z, e.order) * length, whole_norm(goal, multiplier)
        if not norm < INFINITY:
            return NAN
        if not rising and with_offset(goal, norm) <= whole:
            if shift > least and not is_closed(e):
                for _ in range(passes):
                    if not is_closed(e):
                        narrow_pole(e)
                shift, passes = max(e.clear, least), passes + 1
                continue
            if shift > least and not is_rounding(e):
                add_eigenvector(e, multiplier, norm)
                return multiplier if fabs(shift) > 4 * NEGLIGIBLE else 0
            serial_scale(e.z, norm, e.z, e.order)
            return 0
        if norm == 0:
            return multiplier
        rising = True
        invert(e, e.z, e.w)
        growth = make_unit(e.w, e.order)
        cosine = simd_dot(e.z, e.w, e.order)
        new = newton_root(goal, multiplier, norm, growth * cosine * e.weight) * e.weight
        # A step along the derivative leaves an error of second order.
        if not (new - shift) * growth > 1e-8 or new - shift <= 4 * DBL_EPSILON * fabs(shift):
            growth *= norm * e.weight
            t = step_to_goal(goal, multiplier, norm, norm * cosine, 1 / growth)
            if isfinite(t):
                if not goal.radius and new - shift > 1e-9 * shift:
                    t = (new / e.weight - multiplier) * growth  # the target is far from linear
                serial_scale(e.z, norm, e.z, e.order)
                simd_axpy(e.z, -t, e.w, e.order)
                return multiplier + t / growth
        shift = max(new, shift + 4 * DBL_EPSILON * fabs(shift))
    return NAN
