# The right-hand side of the secular equation |x(lambda)| = target(lambda). At the minimiser of the
# regularised problem lambda = sigma |x|^(p - 2), so the target is (lambda / sigma)^(1 / (p - 2)).
# For a trust region it is the radius (Gould, Robinson and Thorne, Math. Prog. Comp. 2, 2010).
#
# Where a power could overflow or underflow, it is taken through logarithms.
#
# Uses: base/vectors


cdef struct TargetNorm:
    double p
    double sigma  # 0 for a trust region
    double radius  # 0 for a regularised problem
    double power  # 1 / (p - 2), or 0 for a trust region
    double offset  # the norm of a fixed part of x, which is orthogonal to the part sought
    bint sphere  # whether x must lie on the boundary of the trust region


cdef inline TargetNorm make_target(
    double p, double sigma, double radius, bint sphere
) noexcept nogil:
    return TargetNorm(p, sigma, radius, 1 / (p - 2) if sigma else 0, 0, sphere)


cdef inline double raised(double base, double power) noexcept nogil:
    return base if power == 1 else pow(base, power)


cdef inline double with_offset(const TargetNorm* target, double norm) noexcept nogil:
    return hypot(norm, target.offset) if target.offset else norm


cdef double full_norm(const TargetNorm* target, double multiplier) noexcept nogil:
    """The target for all of x, with its fixed part."""
    if target.radius:
        return target.radius
    if is_normal(multiplier / target.sigma):
        return raised(multiplier / target.sigma, target.power)
    return exp(target.power * (log(multiplier) - log(target.sigma)))


cdef double target_norm(const TargetNorm* target, double multiplier) noexcept nogil:
    """The target for x without its fixed part."""
    cdef double whole = full_norm(target, multiplier), offset = target.offset
    return sqrt(max(whole - offset, 0.0)) * sqrt(whole + offset) if offset else whole


cdef double target_multiplier(const TargetNorm* target, double norm) noexcept nogil:
    norm = with_offset(target, norm)
    cdef double factor = raised(norm, target.p - 2)
    if is_normal(factor):
        return target.sigma * factor
    return exp(log(target.sigma) + (target.p - 2) * log(norm))


cdef double target_excess(const TargetNorm* target, double norm, double multiplier) noexcept nogil:
    norm = with_offset(target, norm)
    if norm == 0:
        return -INFINITY
    cdef double whole = full_norm(target, multiplier)
    if is_normal(whole) and is_normal(norm / whole):
        return log(norm / whole)
    if target.radius:
        return log(norm) - log(target.radius)
    return log(norm) - target.power * (log(multiplier) - log(target.sigma))


cdef inline double penalty_share(const TargetNorm* target, double norm) noexcept nogil:
    """The rise of the regularisation from x = 0, over multiplier * norm^2."""
    if target.radius or not target.offset:
        return 0 if target.radius else 1 / target.p
    cdef double share = min((norm / with_offset(target, norm)) ** 2, 1.0)
    return -expm1(target.p / 2 * log1p(-share)) / (target.p * share) if share > DBL_MIN else 0.5


cdef inline double boundary_factor(
    const TargetNorm* target, double norm, double multiplier
) noexcept nogil:
    """The factor that takes x into a trust region, and to its boundary unless lambda is 0."""
    if target.radius and (norm > target.radius or (norm > 0 and (multiplier or target.sphere))):
        return target.radius / norm * (1 - DBL_EPSILON)
    return 1


cdef double smaller_root(double b, double c) noexcept nogil:
    """The root of s^2 - 2 b s + c nearer to 0; inf if there is none."""
    cdef double unit = max(fabs(b), 1.0)
    cdef double discriminant = (b / unit) * (b / unit) - c / unit / unit
    if c == 0:
        return 0
    if not discriminant >= 0:
        return INFINITY
    return c / (b + copysign(unit * sqrt(discriminant), b))


cdef double step_to_target(
    const TargetNorm* target, double multiplier, double norm, double along, double pace
) noexcept nogil:
    """The shorter t for which x - t w meets the target; not finite if there is none.

    w has the norm 1 and x'Mw = `along`. The multiplier rises by t * pace.
    """
    cdef double whole = full_norm(target, multiplier)
    norm = with_offset(target, norm)
    cdef double unit = max(norm, whole)
    # |x - s unit w|^2 = whole^2 (1 + 2 growth s), with the target linear in the multiplier.
    cdef double growth = target.power * (pace * unit) / multiplier if multiplier else 0
    norm, whole = norm / unit, whole / unit
    return unit * smaller_root(
        along / unit + whole * whole * growth, (norm - whole) * (norm + whole)
    )


@cython.final
@cython.freelist(4)
cdef class Target:
    """The norm that the minimiser has if its multiplier is lambda.

    That is (lambda / sigma)^(1 / (p - 2)), or with sigma = 0 the radius. A regularised x may have
    a fixed part of norm `offset`; norms here are then those of the rest.
    """

    cdef TargetNorm data
    cdef readonly double p, sigma, radius, power, offset

    def __cinit__(self, double p, double sigma, double radius, double offset=0):
        self.data = make_target(p, sigma, radius, False)
        self.p, self.sigma, self.radius, self.power = p, sigma, radius, self.data.power
        self.offset = self.data.offset = offset

    cpdef double norm(self, double multiplier) noexcept nogil:
        return target_norm(&self.data, multiplier)

    cpdef double multiplier(self, double norm) noexcept nogil:
        """sigma norm^(p - 2). A trust region has no such relation."""
        return target_multiplier(&self.data, norm)

    cpdef double excess(self, double norm, double multiplier) noexcept nogil:
        """log(norm / target): positive to the left of the root."""
        return target_excess(&self.data, norm, multiplier)

    def scale_factor(self, double norm, double multiplier):
        """See `boundary_factor`."""
        return boundary_factor(&self.data, norm, multiplier)

    def step(self, double multiplier, double norm, double along, double pace):
        """See `step_to_target`."""
        return step_to_target(&self.data, multiplier, norm, along, pace)
