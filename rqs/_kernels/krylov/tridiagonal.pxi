# The problem reduced by k Lanczos steps: S(lambda) z = e1, with T tridiagonal and
#
#     S = T + lambda I                if T stands for M^-1 H,
#     S = I + (lambda - shift) T      if T stands for (H + shift M)^-1 M.
#
# No entry is ever squared, so T may have any scale.

cdef struct Reduced:
    Py_ssize_t k
    bint inverse
    double shift
    const double* alpha
    const double* beta  # beta[i] joins i and i + 1
    double* pivot
    double* below
    double* z
    double* w

cdef struct Root:
    double multiplier
    double norm
    double rate  # -d log(norm) / d lambda


cdef bint factor_reduced(Reduced* r, double a, double b) noexcept nogil:
    """LDL' of aI + bT, if that is positive definite."""
    cdef Py_ssize_t i
    cdef double pivot = a + b * r.alpha[0]
    for i in range(r.k):
        if i:
            r.below[i - 1] = b * r.beta[i - 1] / pivot
            pivot = a + b * r.alpha[i] - r.below[i - 1] * (b * r.beta[i - 1])
        if not 0 < pivot < INFINITY:
            return False
        r.pivot[i] = pivot
    return True


cdef inline bint factor_at(Reduced* r, double multiplier) noexcept nogil:
    if r.inverse:
        return factor_reduced(r, 1, multiplier - r.shift)
    return factor_reduced(r, multiplier, 1)


cdef double normalize(double* x, Py_ssize_t k) noexcept nogil:
    cdef double norm = sqrt_dot(x, x, k)
    cdef Py_ssize_t i
    for i in range(k):
        x[i] /= norm
    return norm


cdef double solve_reduced(const Reduced* r, double* x) noexcept nogil:
    """Solve in place, scale to length 1, and return the length."""
    cdef Py_ssize_t i
    for i in range(1, r.k):
        x[i] -= r.below[i - 1] * x[i - 1]
    x[r.k - 1] /= r.pivot[r.k - 1]
    for i in range(r.k - 2, -1, -1):
        x[i] = x[i] / r.pivot[i] - r.below[i] * x[i + 1]
    return normalize(x, r.k)


cdef double iterate_reduced(const Reduced* r, double* x) noexcept nogil:
    """One step of inverse iteration: x becomes S^-1 (dS/dlambda) x. Returns its growth."""
    cdef Py_ssize_t i
    cdef double value, carried = 0
    if r.inverse:
        for i in range(r.k):
            value = carried + r.alpha[i] * x[i] + (r.beta[i] * x[i + 1] if i + 1 < r.k else 0)
            carried, x[i] = r.beta[i] * x[i], value
    return solve_reduced(r, x)


cdef double extreme_eigenvalue(Reduced* r, double* width) noexcept nogil:
    """Just above the largest eigenvalue of T if inverse, else of -T; factors are left there."""
    cdef double sign = 1 if r.inverse else -1, lo = -INFINITY, hi = 0, middle
    cdef Py_ssize_t i
    for i in range(r.k):
        lo = max(lo, sign * r.alpha[i])
        hi = max(hi, fabs(r.alpha[i]) + r.beta[i] + (r.beta[i - 1] if i else 0))
    width[0] = max(DBL_EPSILON * hi, DBL_MIN)
    hi += 8 * width[0]
    for _ in range(56):
        middle = (lo + hi) / 2
        if factor_reduced(r, middle, -sign):
            hi = middle
        else:
            lo = middle
    factor_reduced(r, hi, -sign)
    return hi


cdef double ritz_gap(const Reduced* r, double value) noexcept nogil:
    """To within a third, how far the next Ritz value lies from the extreme one."""
    cdef double sign = 1 if r.inverse else -1, pivot, edge
    cdef double lo = DBL_EPSILON * max_abs(r.beta, r.k), hi = 4 * lo / DBL_EPSILON, middle
    cdef Py_ssize_t i, beyond
    for _ in range(7):
        middle = sqrt(lo) * sqrt(hi)
        # By Sturm's theorem, each negative pivot counts a Ritz value beyond the edge.
        edge, pivot, beyond = sign * value - middle, INFINITY, 0
        for i in range(r.k):
            pivot = edge - sign * r.alpha[i] - (r.beta[i - 1] / pivot * r.beta[i - 1] if i else 0)
            beyond += pivot < 0
        lo, hi = (lo, middle) if beyond > 1 else (middle, hi)
    return lo


cdef double surely_definite(const Reduced* r) noexcept nogil:
    cdef double bound = 0
    cdef Py_ssize_t i
    if r.inverse:
        return r.shift
    for i in range(r.k):
        bound = max(bound, r.beta[i] + (r.beta[i - 1] if i else 0) - r.alpha[i])
    return bound


cdef double first_definite(Reduced* r, double floor) noexcept nogil:
    """The least multiplier above `floor` at which S can be factorized; inf if there is none."""
    cdef double width, pole = extreme_eigenvalue(r, &width)
    if r.inverse:
        width, pole = DBL_EPSILON * max(r.shift, 1 / pole), r.shift - 1 / pole
    pole = max(pole, floor)
    for _ in range(12):
        if factor_at(r, pole):
            return pole
        pole, width = pole + width, 2 * width
    return INFINITY


cdef void reach_target(Reduced* r, Target target, Root* root, double excess) noexcept nogil:
    """Near a pole no double gives the right norm: move along the eigenvector instead."""
    cdef double step, growth, miss = fabs(excess) / root.rate, ratio = exp(-excess)
    if target.offset:
        ratio = target.norm(root.multiplier) / root.norm
    if not target.radius:
        miss = fabs(target.multiplier(root.norm) - root.multiplier)
    for _ in range(4):
        growth = iterate_reduced(r, r.w)
        step = smaller_root(-serial_dot(r.z, r.w, r.k) / ratio, 1 / ratio / ratio - 1)
        if fabs(step) / growth < miss:
            scale(r.z, 1 / ratio, r.z, r.k)
            serial_axpy(r.z, step, r.w, r.k)
            root.norm = target.norm(root.multiplier)
            return


cdef Root solve_secular(
    Reduced* r, Target target, double length, double guess, double floor
) noexcept nogil:
    """The root, no less than `floor`, for the right-hand side length * e1; z gets the direction.

    Every Newton step on 1 / norm lands left of the root, and from there they rise to it.
    """
    cdef Root root = Root(floor, INFINITY, 0)
    cdef double excess = 0, new, least = floor, point = max(guess, floor)
    cdef double right = surely_definite(r)
    cdef bint rising = False
    cdef int halvings = 0
    for _ in range(300):
        if not factor_at(r, point):
            # Finding the pole takes 56 factorizations, and few roots are that close to it.
            if halvings < 8 and point < right:
                least, point, halvings = point, (point + right) / 2, halvings + 1
                continue
            least = point = first_definite(r, point)
            if point == INFINITY:
                return Root(root.multiplier, INFINITY, 0)
        memset(r.z, 0, r.k * sizeof(double))
        r.z[0] = 1
        root.multiplier, root.norm = point, length * solve_reduced(r, r.z)
        memcpy(r.w, r.z, r.k * sizeof(double))
        root.rate = iterate_reduced(r, r.w)
        root.rate *= serial_dot(r.z, r.w, r.k)
        if not (root.norm < 1e300 and 0 < root.rate < 1e300):
            # A pole at 0 lets the norm overflow there, even if the root is of modest size.
            if not 0 <= point < 1e200:
                return Root(point, INFINITY, 0)
            least = point = max(point, DBL_MIN) * 1e8
            continue
        excess = target.excess(root.norm, point)
        if excess <= 0 and (rising or point <= least):
            break
        rising = excess > 0
        if not rising:
            right = point
        new = max(least, approximant_root(approximant(point, root.norm, root.rate, 1, 1, -1, 1),
                                          &target.goal))
        if fabs(new - point) <= DBL_EPSILON * point:
            break
        point = new
    if 16 * DBL_EPSILON < fabs(excess) < INFINITY and (excess > 0 or root.multiplier > floor):
        reach_target(r, target, &root, excess)
    return root


cdef double ritz_pair(Reduced* r) noexcept nogil:
    """The Ritz value that belongs to the leftmost eigenvalue; z gets its vector."""
    cdef double width, value = extreme_eigenvalue(r, &width)
    cdef Py_ssize_t i
    factor_reduced(r, value + 2 * width, -1 if r.inverse else 1)
    memset(r.z, 0, r.k * sizeof(double))
    r.z[0] = 1
    for _ in range(3):
        for i in range(r.k):
            r.z[i] *= width
        solve_reduced(r, r.z)
    return value if r.inverse else -value
