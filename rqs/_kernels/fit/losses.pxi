# Robust losses. The cost is C^2 sum(rho(z)) / 2, where z = (r / C)^2 and C is `f_scale`. They are
# written in t = |r| / C, whose square may overflow where the loss does not.
#
# Uses: base/simd, fit/tuning

from libc.math cimport atan

cdef enum:
    LINEAR, SOFT_L1, HUBER, CAUCHY, ARCTAN, CUSTOM


cdef struct LossSlopes:
    double first  # rho'
    double second  # rho' + 2 z rho'', the cost's second derivative in r


cdef inline double root_of_one_plus_square(double t) noexcept nogil:
    return sqrt(1 + t * t) if t < 1e100 else t


cdef inline double loss_value(int loss, double t) noexcept nogil:
    if loss == SOFT_L1:
        return 2 * t * (t / (root_of_one_plus_square(t) + 1))  # 2 (sqrt(1 + z) - 1) cancels
    if loss == HUBER:
        return t * t if t <= 1 else 2 * t - 1
    if loss == CAUCHY:
        return log1p(t * t) if t < 1e100 else 2 * log(t)
    return atan(t * t) if loss == ARCTAN else t * t


cdef inline LossSlopes loss_slopes(int loss, double t) noexcept nogil:
    cdef double slope
    if loss == SOFT_L1:
        slope = 1 / root_of_one_plus_square(t)
        return LossSlopes(slope, slope * slope * slope)
    if loss == HUBER and t > 1:
        return LossSlopes(1 / t, 0)
    if loss == CAUCHY:
        slope = 1 / (1 + t * t)
        return LossSlopes(slope, slope * (2 * slope - 1))
    if loss == ARCTAN:
        slope = 1 / (1 + t * t * t * t)
        return LossSlopes(slope, slope * (4 * slope - 3))
    return LossSlopes(1, 1)


cdef inline double loss_weight(int loss, double t) noexcept nogil:
    """The factor on a row of SciPy's `result.jac`."""
    return sqrt(max(loss_slopes(loss, fabs(t)).second, DBL_EPSILON))


cdef double total_loss(
    int loss, double f_scale, const double* r, const double* rho, Py_ssize_t m
) noexcept nogil:
    """The cost; inf if a residual is not finite. `rho` holds a CUSTOM loss's values."""
    cdef double total = 0
    cdef Py_ssize_t i
    if loss == LINEAR:
        total = simd_dot(r, r, m) / 2
    elif all_finite(r, m):  # a bounded loss would hide one that is not
        for i in range(m):
            total += rho[i] if loss == CUSTOM else loss_value(loss, fabs(r[i]) / f_scale)
        total = f_scale * (f_scale * total) / 2
    else:
        return INFINITY
    return total if isfinite(total) else INFINITY


cpdef double loss_caution(double before, double cost) noexcept nogil:
    """Far from a minimiser a robust loss's own curvature misleads, so it is eased in."""
    cdef double fall = fabs(before - cost) / fabs(cost)
    return max(sqrt(fall / BRISK), FLAT) if fall < BRISK else 1.0


cdef double weigh_residuals(
    int loss, double f_scale, double caution, const double* r, const double* rho, Py_ssize_t m,
    double* w, double* s,
) noexcept nogil:
    """Weights w and residuals s for the model ||diag(w) J d + s||^2 / 2, with w s = rho' r.

    w^2 is the cost's second derivative in r, but at least `caution` times |rho'|, or else eps.
    With a caution of 1 and a concave rho, the model is above the cost. Returns sum(|rho'| r^2) / 2,
    the cost without the part in which the loss has levelled off.
    """
    cdef double t, least, total = 0
    cdef LossSlopes slopes
    cdef Py_ssize_t i
    for i in range(m):
        t = fabs(r[i]) / f_scale
        if loss == CUSTOM:
            slopes = LossSlopes(rho[m + i], rho[m + i] + (2 * rho[2 * m + i] * t * t if t else 0))
        else:
            slopes = loss_slopes(loss, t)
        # Any positive weight keeps the gradient.
        least = max(caution * fabs(slopes.first), DBL_MIN) if caution else DBL_EPSILON
        w[i] = sqrt(max(slopes.second, least))
        s[i] = r[i] * (slopes.first / w[i])
        total += fabs(slopes.first * r[i] * r[i])
    return total / 2
