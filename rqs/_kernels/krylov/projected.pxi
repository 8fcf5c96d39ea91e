# The subproblem projected on k Lanczos vectors (Gould, Lucidi, Roma and Toint, SIAM J. Optim. 9,
# 1999): S(lambda) z = e1, with T tridiagonal and
#
#     S = T + lambda I                if T stands for M^-1 H,
#     S = I + (lambda - shift) T      if T stands for (H + shift M)^-1 M.
#
# The dense engine finds its root in another way (dense/secular.pxi), since it scales T once and
# keeps a bracket on the pole. Here T grows between solves, so each starts from the last root and
# seldom needs the pole. No entry is ever squared, so T may have any scale.
#
# Uses: base/vectors, secular/target, secular/taylor, secular/tridiagonal, krylov/tuning

cdef struct Projected:
    Tridiagonal T  # its last entry of `off` is the norm of the next Lanczos vector
    bint inverse
    double shift
    double* z
    double* w

cdef struct SecularRoot:
    double multiplier
    double norm
    double rate  # -d log(norm) / d lambda


cdef bint factor_combination(Projected* r, double a, double b) noexcept nogil:
    """LDL' of aI + bT, if that is positive definite."""
    cdef Py_ssize_t i
    cdef double pivot = a + b * r.T.diagonal[0]
    for i in range(r.T.order):
        if i:
            r.T.below[i - 1] = b * r.T.off[i - 1] / pivot
            pivot = a + b * r.T.diagonal[i] - r.T.below[i - 1] * (b * r.T.off[i - 1])
        if not 0 < pivot < INFINITY:
            return False
        r.T.inverse_pivot[i] = 1 / pivot
    return True


cdef inline bint factor_at(Projected* r, double multiplier) noexcept nogil:
    if r.inverse:
        return factor_combination(r, 1, multiplier - r.shift)
    return factor_combination(r, multiplier, 1)


cdef double solve_and_normalize(const Projected* r, double* x) noexcept nogil:
    """x = S^-1 x, scaled to length 1. Returns the length that it had."""
    cdef Py_ssize_t i
    solve_tridiagonal(&r.T, x, x)
    cdef double norm = sqrt_dot(x, x, r.T.order)
    for i in range(r.T.order):
        x[i] /= norm
    return norm


cdef inline void set_to_e1(double* x, Py_ssize_t k) noexcept nogil:
    memset(x, 0, k * sizeof(double))
    x[0] = 1


cdef double iterate_inverse(const Projected* r, double* x) noexcept nogil:
    """One step of inverse iteration: x becomes S^-1 (dS/dlambda) x. Returns its growth."""
    cdef Py_ssize_t i
    cdef double value, carried = 0
    if r.inverse:
        for i in range(r.T.order):
            value = carried + r.T.diagonal[i] * x[i]
            value += r.T.off[i] * x[i + 1] if i + 1 < r.T.order else 0
            carried, x[i] = r.T.off[i] * x[i], value
    return solve_and_normalize(r, x)


cdef double extreme_eigenvalue(Projected* r, double* width) noexcept nogil:
    """By bisection, just above the largest eigenvalue of T if inverse, and else of -T.

    The factors are left at that value, and `width` receives its rounding error.
    """
    cdef double sign = 1 if r.inverse else -1, lo = -INFINITY, hi = 0, middle
    cdef Py_ssize_t i
    for i in range(r.T.order):
        lo = max(lo, sign * r.T.diagonal[i])
        hi = max(hi, fabs(r.T.diagonal[i]) + r.T.off[i] + (r.T.off[i - 1] if i else 0))
    width[0] = max(DBL_EPSILON * hi, DBL_MIN)
    hi += 8 * width[0]
    for _ in range(56):  # the 53 bits of a double, and 3 more
        middle = (lo + hi) / 2
        if factor_combination(r, middle, -sign):
            hi = middle
        else:
            lo = middle
    factor_combination(r, hi, -sign)
    return hi


cdef double ritz_gap(const Projected* r, double value) noexcept nogil:
    """To within a third, how far the next Ritz value lies from the extreme one."""
    cdef double sign = 1 if r.inverse else -1, pivot, edge, off
    cdef double lo = DBL_EPSILON * max_abs(r.T.off, r.T.order), hi = 4 * lo / DBL_EPSILON, middle
    cdef Py_ssize_t i, beyond
    for _ in range(7):  # each step takes the square root of hi / lo, which starts at 4 / eps
        middle = sqrt(lo) * sqrt(hi)
        # By Sturm's theorem, each negative pivot counts a Ritz value beyond the edge.
        edge, pivot, beyond = sign * value - middle, INFINITY, 0
        for i in range(r.T.order):
            off = r.T.off[i - 1] if i else 0
            pivot = edge - sign * r.T.diagonal[i] - off / pivot * off
            beyond += pivot < 0
        lo, hi = (lo, middle) if beyond > 1 else (middle, hi)
    return lo


cdef double definite_multiplier(const Projected* r) noexcept nogil:
    """A multiplier at which S is semidefinite, by Gershgorin's theorem or by construction."""
    cdef double bound = 0
    cdef Py_ssize_t i
    if r.inverse:
        return r.shift
    for i in range(r.T.order):
        bound = max(bound, r.T.off[i] + (r.T.off[i - 1] if i else 0) - r.T.diagonal[i])
    return bound


cdef double first_definite(Projected* r, double floor) noexcept nogil:
    """The least multiplier above `floor` at which S can be factorized; inf if there is none."""
    cdef double width, pole = extreme_eigenvalue(r, &width)
    if r.inverse:
        width, pole = DBL_EPSILON * max(r.shift, 1 / pole), r.shift - 1 / pole
    pole = max(pole, floor)
    # Rounding can leave S indefinite at the computed pole, and a few of its errors beyond.
    for _ in range(12):
        if factor_at(r, pole):
            return pole
        pole, width = pole + width, 2 * width
    return INFINITY


cdef void move_to_target(
    Projected* r, Target target, SecularRoot* root, double excess
) noexcept nogil:
    """The step of the hard case: near a pole no multiplier in floating point gives the right norm.

    z moves along the eigenvector, if that leaves a smaller residual than scaling z would.
    """
    cdef double step, growth, miss = fabs(excess) / root.rate, ratio = exp(-excess)
    if target.offset:
        ratio = target.norm(root.multiplier) / root.norm
    if not target.radius:
        miss = fabs(target.multiplier(root.norm) - root.multiplier)
    for _ in range(4):
        growth = iterate_inverse(r, r.w)
        step = smaller_root(-serial_dot(r.z, r.w, r.T.order) / ratio, 1 / ratio / ratio - 1)
        if fabs(step) / growth < miss:
            scale(r.z, 1 / ratio, r.z, r.T.order)
            serial_axpy(r.z, step, r.w, r.T.order)
            root.norm = target.norm(root.multiplier)
            return


cdef SecularRoot solve_projected(
    Projected* r, Target target, double length, double guess, double floor
) noexcept nogil:
    """The root, no less than `floor`, for the right-hand side length * e1; z gets the direction.

    Every Newton step on 1 / norm lands left of the root, and from there they rise to it.
    """
    cdef SecularRoot root = SecularRoot(floor, INFINITY, 0)
    cdef double excess = 0, new, least = floor, point = max(guess, floor)
    cdef double right = definite_multiplier(r)
    cdef Approximant tangent
    cdef bint rising = False
    cdef int halvings = 0
    for _ in range(300):
        if not factor_at(r, point):
            # Finding the pole takes 56 factorizations, and few roots are that close to it.
            if halvings < HALVINGS and point < right:
                least, point, halvings = point, (point + right) / 2, halvings + 1
                continue
            least = point = first_definite(r, point)
            if point == INFINITY:
                return SecularRoot(root.multiplier, INFINITY, 0)
        set_to_e1(r.z, r.T.order)
        root.multiplier, root.norm = point, length * solve_and_normalize(r, r.z)
        memcpy(r.w, r.z, r.T.order * sizeof(double))
        root.rate = iterate_inverse(r, r.w)
        root.rate *= serial_dot(r.z, r.w, r.T.order)
        if not (root.norm < 1e300 and 0 < root.rate < 1e300):
            # A pole at 0 lets the norm overflow there, even if the root is of modest size.
            if not 0 <= point < 1e200:
                return SecularRoot(point, INFINITY, 0)
            least = point = max(point, DBL_MIN) * 1e8
            continue
        excess = target.excess(root.norm, point)
        if excess <= 0 and (rising or point <= least):
            break
        rising = excess > 0
        if not rising:
            right = point
        tangent = approximant(point, root.norm, root.rate, 1, 1, -1, 1)
        new = max(least, approximant_root(tangent, &target.data))
        if fabs(new - point) <= DBL_EPSILON * point:
            break
        point = new
    if 16 * DBL_EPSILON < fabs(excess) < INFINITY and (excess > 0 or root.multiplier > floor):
        move_to_target(r, target, &root, excess)
    return root


cdef double ritz_pair(Projected* r) noexcept nogil:
    """The Ritz value that belongs to the leftmost eigenvalue; z gets its vector."""
    cdef double width, value = extreme_eigenvalue(r, &width)
    cdef Py_ssize_t i
    factor_combination(r, value + 2 * width, -1 if r.inverse else 1)
    set_to_e1(r.z, r.T.order)
    for _ in range(3):
        for i in range(r.T.order):
            r.z[i] *= width
        solve_and_normalize(r, r.z)
    return value if r.inverse else -value
