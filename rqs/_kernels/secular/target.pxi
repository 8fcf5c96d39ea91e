# The norm that the minimiser must have at each multiplier, and steps that reach it.

cdef struct Goal:
    double p
    double sigma
    double radius
    double power  # 1 / (p - 2), or 0 for a trust region
    double offset  # the norm of a fixed part of x, which is orthogonal to the part sought
    bint sphere  # whether x must lie on the boundary of the trust region


cdef inline Goal make_goal(double p, double sigma, double radius, bint sphere) noexcept nogil:
    return Goal(p, sigma, radius, 1 / (p - 2) if sigma else 0, 0, sphere)


cdef inline double raised(double base, double power) noexcept nogil:
    return base if power == 1 else pow(base, power)


cdef inline double with_offset(const Goal* goal, double norm) noexcept nogil:
    return hypot(norm, goal.offset) if goal.offset else norm


cdef double whole_norm(const Goal* goal, double multiplier) noexcept nogil:
    if goal.radius:
        return goal.radius
    if is_normal(multiplier / goal.sigma):
        return raised(multiplier / goal.sigma, goal.power)
    return exp(goal.power * (log(multiplier) - log(goal.sigma)))


cdef double goal_norm(const Goal* goal, double multiplier) noexcept nogil:
    cdef double whole = whole_norm(goal, multiplier)
    return sqrt(max(whole - goal.offset, 0.0)) * sqrt(whole + goal.offset) if goal.offset else whole


cdef double goal_multiplier(const Goal* goal, double norm) noexcept nogil:
    norm = with_offset(goal, norm)
    cdef double factor = raised(norm, goal.p - 2)
    if is_normal(factor):
        return goal.sigma * factor
    return exp(log(goal.sigma) + (goal.p - 2) * log(norm))


cdef double goal_excess(const Goal* goal, double norm, double multiplier) noexcept nogil:
    norm = with_offset(goal, norm)
    if norm == 0:
        return -INFINITY
    cdef double whole = whole_norm(goal, multiplier)
    if is_normal(whole) and is_normal(norm / whole):
        return log(norm / whole)
    if goal.radius:
        return log(norm) - log(goal.radius)
    return log(norm) - goal.power * (log(multiplier) - log(goal.sigma))


cdef inline double penalty_share(const Goal* goal, double norm) noexcept nogil:
    """The rise of the regularisation from x = 0, over multiplier * norm^2."""
    if goal.radius or not goal.offset:
        return 0 if goal.radius else 1 / goal.p
    cdef double share = min((norm / with_offset(goal, norm)) ** 2, 1.0)
    return -expm1(goal.p / 2 * log1p(-share)) / (goal.p * share) if share > DBL_MIN else 0.5


cdef inline double fit_factor(const Goal* goal, double norm, double multiplier) noexcept nogil:
    """What scales x into a trust region, and onto its boundary unless the multiplier is 0."""
    if goal.radius and (norm > goal.radius or (norm > 0 and (multiplier or goal.sphere))):
        return goal.radius / norm * (1 - DBL_EPSILON)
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


cdef double step_to_goal(
    const Goal* goal, double multiplier, double norm, double along, double pace
) noexcept nogil:
    """The shorter t for which x - t w meets the target; not finite if there is none.

    w has the norm 1 and x'Mw = `along`. The multiplier rises by t * pace.
    """
    cdef double whole = whole_norm(goal, multiplier)
    norm = with_offset(goal, norm)
    cdef double unit = max(norm, whole)
    # |x - s unit w|^2 = whole^2 (1 + 2 growth s), with the target linear in the multiplier.
    cdef double growth = goal.power * (pace * unit) / multiplier if multiplier else 0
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

    cdef Goal goal
    cdef readonly double p, sigma, radius, power, offset

    def __cinit__(self, double p, double sigma, double radius, double offset=0):
        self.goal = make_goal(p, sigma, radius, False)
        self.p, self.sigma, self.radius, self.power = p, sigma, radius, self.goal.power
        self.offset = self.goal.offset = offset

    cpdef double norm(self, double multiplier) noexcept nogil:
        return goal_norm(&self.goal, multiplier)

    cpdef double multiplier(self, double norm) noexcept nogil:
        """sigma norm^(p - 2). A trust region has no such relation."""
        return goal_multiplier(&self.goal, norm)

    cpdef double excess(self, double norm, double multiplier) noexcept nogil:
        """log(norm / target): positive to the left of the root."""
        return goal_excess(&self.goal, norm, multiplier)

    def fit(self, double norm, double multiplier):
        """See `fit_factor`."""
        return fit_factor(&self.goal, norm, multiplier)

    def step(self, double multiplier, double norm, double along, double pace):
        """See `step_to_goal`."""
        return step_to_goal(&self.goal, multiplier, norm, along, pace)
