# The secular equation ||x(lambda)|| = target(lambda), and the roots of its Taylor approximants
# (Gould, Robinson and Thorne, Math. Prog. Comp. 2, 2010).
#
# Uses: secular/target

cdef inline double geometric_mean(double lo, double hi) noexcept nogil:
    return sqrt(max(lo, DBL_MIN)) * sqrt(min(hi, DBL_MAX))


cdef struct Approximant:
    # (||x(shift + s / rate)|| / norm)^beta is about 1 + a1 s + a2 s^2 + a3 s^3.
    double shift
    double norm
    double rate
    double beta
    double a1
    double a2
    double a3


cdef Approximant approximant(
    double shift, double norm, double rate, double q2, double q3, double beta, int degree
) noexcept nogil:
    # ||x||^2 / norm^2 = 1 - 2 s + 3 q2 s^2 - 4 q3 s^3 + ..., raised to the power g.
    cdef double g = beta / 2
    cdef Approximant t = Approximant(shift, norm, rate, beta, -beta, 0, 0)
    if degree >= 2:
        t.a2 = 3 * g * q2 + 2 * g * (g - 1)
    if degree >= 3:
        t.a3 = -4 * g * q3 - 6 * g * (g - 1) * q2 - 4 * g * (g - 1) * (g - 2) / 3
    return t


cdef double log_mismatch(
    const Approximant* t, const TargetNorm* target, double point, double* slope
) noexcept nogil:
    """log(approximant / target) at a multiplier, with its derivative in log(multiplier)."""
    cdef double s = t.rate * (point - t.shift)
    cdef double value = 1 + s * (t.a1 + s * (t.a2 + s * t.a3))
    slope[0] = 0
    if not 0 < value < INFINITY:
        return copysign(INFINITY, -s)
    slope[0] = (t.a1 + s * (2 * t.a2 + 3 * s * t.a3)) / (t.beta * value)
    if target.offset:
        value = t.norm * pow(value, 1 / t.beta)
        slope[0] *= (value / with_offset(target, value)) ** 2
    slope[0] = slope[0] * t.rate * point - target.power
    if target.offset:
        return target_excess(target, value, point)
    return target_excess(target, t.norm, point) + log(value) / t.beta


cdef double approximant_root(Approximant t, const TargetNorm* target) noexcept nogil:
    """Newton's method in log(lambda) within a bracket: lambda may be of any size."""
    cdef double slope, value, new, lo = 0, hi = INFINITY, point = t.shift
    if target.radius and log_mismatch(&t, target, 0, &slope) <= 0:
        return 0
    for _ in range(200):
        value = log_mismatch(&t, target, point, &slope)
        if value > 0:
            lo = point
        else:
            hi = point
        new = point * exp(-value / slope)
        if fabs(new - point) <= DBL_EPSILON * point and point > 0:
            return new
        if not lo < new < hi:
            new = geometric_mean(lo, hi)
            if not lo < new < hi:
                break
        point = new
    return lo


def taylor_root(
    Target target, double shift, double norm, double rate, double q2=1, double q3=1, int degree=1
):
    """The best lower bound on the multiplier from approximants of up to the given degree.

    With B = (H + shift M)^-1 M, u = x(shift) / norm and m_k = u'M B^k u, the arguments are
    rate = m_1, q2 = m_2 / m_1^2 and q3 = m_3 / m_1^3. Each power of the norm used here has
    Taylor approximants that underestimate the norm on the side where the root lies.
    """
    cdef Approximant t
    cdef double best, excess
    with nogil:
        excess = target.excess(norm, shift)
        best = approximant_root(approximant(shift, norm, rate, q2, q3, -1, 1), &target.data)
        if degree >= 2 and excess < 0:
            t = approximant(shift, norm, rate, q2, q3, -2.0 / 3, 2)
            best = max(best, approximant_root(t, &target.data))
        if degree >= 3:
            t = approximant(shift, norm, rate, q2, q3, 2, 3)
            best = max(best, approximant_root(t, &target.data))
        if degree >= 3 and excess > 0:
            t = approximant(shift, norm, rate, q2, q3, -0.4, 3)
            best = max(best, approximant_root(t, &target.data))
    return best
