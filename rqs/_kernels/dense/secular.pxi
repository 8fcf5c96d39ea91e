# The secular equation |z(lambda)| = target(lambda) of the reduced dense problem, where
# (T + lambda I) z = g. Newton's method on 1 / |z| finds its root, and inverse iteration gives the
# eigenvector of the hard case (More and Sorensen, SIAM J. Sci. Stat. Comput. 4, 1983).
#
# Uses: base/vectors, base/simd, secular/target, secular/taylor, secular/tridiagonal, dense/reduced,
#       dense/hessian

cdef struct SecularVectors:
    double* g  # the reduced gradient, or for a bidiagonal B the residuals, whose gradient is B'g
    double* z
    double* w


cdef inline double make_unit(double* v, Py_ssize_t n) noexcept nogil:
    """Scale v to length 1 if that is possible, and return the length that it had."""
    cdef double length = norm2(v, n)
    if is_normal(length):
        serial_scale(v, 1 / length, v, n)
    return length


cdef double newton_root(
    const TargetNorm* target, double multiplier, double norm, double rate
) noexcept nogil:
    """Where the tangent of 1 / norm meets the target; rate = -d log(norm) / d lambda."""
    cdef double half, product
    if target.radius:
        return multiplier + (norm / target.radius - 1) / rate
    if target.power == 1 and not target.offset:
        # For p = 3 this is the positive root of a quadratic.
        half, product = (1 / rate - multiplier) / 2, target.sigma * norm / rate
        if safe_square(product) and fabs(half) < 1e135:
            half = -half - copysign(sqrt(half * half + product), half)
            return half if half > 0 else -product / half
    return approximant_root(approximant(multiplier, norm, rate, 1, 1, -1, 1), target)


cdef void add_eigenvector(
    const Tridiagonal* T, const TargetNorm* target, const SecularVectors* v, double multiplier,
    double norm,
) noexcept nogil:
    """The step of the hard case. z is of length 1, and the factors are those at the pole."""
    cdef Py_ssize_t i, k = T.order
    # Multiples of the golden ratio are orthogonal to no pattern that a matrix is likely to have.
    for i in range(k):
        v.w[i] = fmod(0.6180339887498949 * (i + 1) * (i + 2), 1) - 0.45
    for _ in range(3):
        solve_tridiagonal(T, v.w, v.w)
        make_unit(v.w, k)
    serial_scale(v.z, norm, v.z, k)
    cdef double t = step_to_target(target, multiplier, norm, simd_dot(v.z, v.w, k), 0)
    if isfinite(t):
        simd_axpy(v.z, -t, v.w, k)


cdef double solve_reduced(
    ReducedMatrix* r, DenseHessian* hessian, const TargetNorm* target, const SecularVectors* v
) noexcept nogil:
    """The multiplier, or NaN. z receives minus the minimiser, and g is overwritten.

    From a definite shift at which z is too long, Newton's steps rise to the root. To find one,
    the bracket on the pole is narrowed. If it closes first, this is the hard case, unless the
    pole is only the rounding of a convex `hessian`. That is not read for a bidiagonal matrix,
    which has no positive pole. The factors are left at the multiplier, or just below it.
    """
    cdef Py_ssize_t k = r.T.order
    cdef double length = make_unit(v.g, k) * r.weight, norm, growth, cosine, wanted, new, t
    cdef double least = -INFINITY if target.sphere else 0 if r.bidiagonal else NEGLIGIBLE
    cdef double shift = max(r.pole_upper, least), multiplier
    cdef int passes = 2
    cdef bint rising = False
    for _ in range(200):
        multiplier = shift / r.weight
        if not factor_reduced(r, shift):
            return NAN
        if r.bidiagonal:
            solve_bidiagonal(&r.T, shift, v.g, v.z)
        else:
            solve_tridiagonal(&r.T, v.g, v.z)
        norm, wanted = make_unit(v.z, k) * length, full_norm(target, multiplier)
        if not norm < INFINITY:
            return NAN
        if not rising and with_offset(target, norm) <= wanted:
            if shift > least and not is_pole_found(r):
                # Each failure makes the hard case likelier, so each narrows the bracket more.
                for _ in range(passes):
                    if not is_pole_found(r):
                        narrow_pole(r)
                shift, passes = max(r.pole_upper, least), passes + 1
                continue
            if shift > least and (target.sphere or not certify_convex(hessian)):
                add_eigenvector(&r.T, target, v, multiplier, norm)
                return multiplier if fabs(shift) > 4 * NEGLIGIBLE else 0
            serial_scale(v.z, norm, v.z, k)
            return 0
        if norm == 0:
            return multiplier
        rising = True
        solve_tridiagonal(&r.T, v.z, v.w)
        growth = make_unit(v.w, k)
        cosine = simd_dot(v.z, v.w, k)
        new = newton_root(target, multiplier, norm, growth * cosine * r.weight) * r.weight
        # Finish along dz/dlambda once that step is below sqrt(eps), so that its error is below eps.
        if not (new - shift) * growth > 1e-8 or new - shift <= 4 * DBL_EPSILON * fabs(shift):
            growth *= norm * r.weight
            t = step_to_target(target, multiplier, norm, norm * cosine, 1 / growth)
            if isfinite(t):
                if not target.radius and new - shift > 1e-9 * shift:
                    t = (new / r.weight - multiplier) * growth  # the target is far from linear
                serial_scale(v.z, norm, v.z, k)
                simd_axpy(v.z, -t, v.w, k)
                return multiplier + t / growth
        shift = max(new, shift + 4 * DBL_EPSILON * fabs(shift))
    return NAN
