# The rules that the compiled loop and the Python loop share: the decrease ratio, the next radius or
# weight (Conn, Gould and Toint, Trust-Region Methods, 2000, section 17.1; Gould, Porcelli and
# Toint, Comput. Optim. Appl. 53, 2012), and the termination of a fit. None depends on units.
#
# Uses: fit/tuning

cdef double LONGEST = 1e150  # the square of a length must stay finite


cdef struct StepSummary:
    double norm
    double predicted  # the decrease of the quadratic model
    double slope  # g's
    double multiplier


cpdef double decrease_ratio(double actual, double predicted, double slope) noexcept nogil:
    """The actual decrease over the predicted, with allowance for negative curvature.

    Negative curvature that holds only near x predicts far more than a long step gives. So the
    ratio to the linear term -g's counts too, but capped below those that earn the most growth.
    """
    if not predicted > 0:
        return -INFINITY
    cdef double linear = max(-slope, LEAST_SHARE * predicted)
    return max(actual / predicted, min(actual / linear, 1 - 2 * NEARLY_EXACT))


cdef double shrink_factor(const StepSummary* step, double ratio) noexcept nogil:
    """The best fraction t of a poor step, by the cubic that agrees with the model and with f."""
    if not step.predicted > 0 or ratio < -LONGEST:
        return 0.1
    # In units of the predicted decrease, the cubic is -a t + (a - 1) t^2 + (1 - ratio) t^3.
    cdef double a = max(-step.slope / step.predicted, 0.0), b = a - 1, c = 1 - ratio
    return min(max(0.1, (sqrt(b * b + 3 * a * c) - b) / (3 * c)), 0.5)


cdef double growth_factor(double ratio) noexcept nogil:
    """The factor on a good step. The error of the ratio grows about as the square of the length."""
    cdef double error = max(fabs(ratio - 1), NEARLY_EXACT / (MOST_GROWTH * MOST_GROWTH))
    return max(4.0, sqrt(NEARLY_EXACT / error)) if error < NEARLY_EXACT else 3.0


cdef double next_radius(double radius, const StepSummary* step, double ratio) noexcept nogil:
    """Shrinks the radius after a POOR ratio, grows it after a GOOD one, and otherwise keeps it.

    The factor applies to the step's length, which may be far below the radius. A smaller radius
    that still contained the step would repeat it.
    """
    if ratio < POOR:
        radius = shrink_factor(step, ratio) * step.norm
    elif ratio > GOOD:
        radius = growth_factor(ratio) * step.norm
    return min(max(radius, 1 / LONGEST), LONGEST)


cdef inline double over_power(double value, double length, double power) noexcept nogil:
    return value / pow(length, power) if value > 0 else 0.0


cdef inline double finite_weight(double sigma) noexcept nogil:
    return min(max(sigma, 1 / (LONGEST * LONGEST)), LONGEST * LONGEST)


cdef double first_weight(double p, double radius, const StepSummary* step) noexcept nogil:
    """sigma, in (sigma/p) ||s||^p, for which a trust-region step is the regularised step too."""
    cdef double matching = over_power(step.multiplier, step.norm, p - 2)
    return finite_weight(max(matching, over_power(FIRST_SHARE * step.predicted, radius, p)))


cdef double next_weight(
    double p, double sigma, const StepSummary* step, double ratio
) noexcept nogil:
    cdef double t, descent, fitted, down
    if ratio < POOR:
        # The weight with which the model's minimiser along s lies at t s.
        t = shrink_factor(step, ratio)
        descent = -step.slope + 2 * t * (step.predicted + step.slope)
        sigma = max(2 * sigma, over_power(t * descent, t * step.norm, p))
    elif ratio > GOOD:
        # The weight with which the model would have been exact.
        fitted = over_power(p * (1 - ratio) * step.predicted, step.norm, p)
        down = min(0.01, pow(growth_factor(ratio), -2)) if fabs(ratio - 1) < NEARLY_EXACT else 0.1
        sigma = min(max(fitted, down * sigma), sigma / 2)
    return finite_weight(sigma)


cdef enum:  # SciPy's numbers, and ours below them
    BY_GTOL = 1
    BY_FTOL = 2
    BY_XTOL = 3
    BY_FTOL_AND_XTOL = 4
    OUT_OF_EVALUATIONS = 0
    UNDECIDED = -1
    STUCK = -3
    BAD_START = -4
    BAD_FIRST_JACOBIAN = -5


cdef struct Tolerances:
    double ftol, xtol, gtol  # 0 switches a test off
    bint cosines  # gtol bounds the cosines between r and the columns of J, as in MINPACK


cdef struct Evidence:
    double cost
    double promise  # the decrease that the Gauss-Newton step predicts, with no radius
    double gradient  # what gtol bounds
    bint short  # that step passes `is_short` in every variable
    bint exhausted  # no further step can be told from noise


cdef inline bint is_short(double step, double x, double start, double xtol) noexcept nogil:
    """|x| alone would pass any step beside a large offset, and the distance from the start alone
    any step towards a tiny value.
    """
    return fabs(step) <= max(xtol * min(fabs(x), fabs(x - start)), DBL_EPSILON * fabs(x))


cdef inline double single_promise(double gradient, double reach) noexcept nogil:
    """What one variable can gain alone, if its column has the norm 1.

    Where a column vanishes at the minimiser, only the `reach` of the variable bounds its gain.
    """
    return fabs(gradient) * min(fabs(gradient) / 2, reach) if gradient else 0.0


cpdef bint is_stationary(double promise, double cost, double noise) noexcept nogil:
    """For a point from which no step succeeds, given its largest `single_promise`."""
    return promise <= FLAT * cost + noise


cpdef bint is_root(
    double cost, double first_cost, double magnitude, double gtol, bint stalled
) noexcept nogil:
    """For a fit that nears a root slowly, since J is singular or not continuous there.

    Once steps have `stalled`, r need only be small beside its start and the `magnitude` of the
    model. While Gauss-Newton steps succeed, it may instead be on its way to tiny data.
    """
    if stalled:
        return 0 <= 2 * cost <= gtol * gtol * min(2 * first_cost, magnitude * magnitude)
    return 0 <= cost <= DBL_EPSILON * DBL_EPSILON * DBL_EPSILON * DBL_EPSILON * first_cost


cdef inline double margin_of(double bound) noexcept nogil:
    """How far SciPy moves a start inside a bound."""
    return 1e-10 * max(fabs(bound), 1.0)


cpdef bint is_near_bound(double x, double start, double bound) noexcept nogil:
    """For a variable that is held by a bound on which the model fails."""
    return fabs(x - bound) <= max(sqrt(FLAT) * fabs(start - bound), 2 * margin_of(bound)) < INFINITY


cdef int fit_status(const Tolerances* tol, const Evidence* e) noexcept nogil:
    """The tolerance that is met, or UNDECIDED; STUCK if none is and none can be.

    A small gradient depends on the units, so it counts only beside a test that does not.
    """
    cdef bint by_ftol = tol.ftol > 0 and e.promise <= tol.ftol * e.cost
    cdef bint by_xtol = tol.xtol > 0 and e.short
    cdef bint ended = e.exhausted or e.promise <= 0
    if e.gradient < tol.gtol and (by_ftol or by_xtol or ended or e.promise <= tol.gtol * e.cost):
        return BY_GTOL
    if by_ftol or by_xtol:
        return BY_FTOL_AND_XTOL if by_ftol and by_xtol else BY_FTOL if by_ftol else BY_XTOL
    if ended:
        return BY_XTOL if tol.xtol > 0 else BY_FTOL if tol.ftol > 0 else STUCK
    return UNDECIDED


cdef struct LineProbe:
    # A search for a lower cost along a line on which the model sees no slope.
    double length  # the next to try
    double level  # the longest that left the cost unchanged
    double higher  # the shortest that raised it
    double longest
    double growth
    int count


cdef enum:
    PROBE_AGAIN, PROBE_LOWER, PROBE_NOTHING, PROBE_JUMP


cdef inline LineProbe line_probe(double column, double longest, double cost) noexcept nogil:
    """Lengths are in units of the variables' sizes, and `column` is the most that a unit does to r.

    The first would raise the cost by a share of 100 FLAT if the model were right.
    """
    longest = min(longest, 1 / sqrt(DBL_EPSILON))
    cdef double length = min(0.125, 10 * sqrt(2 * FLAT * cost) / column, longest)
    return LineProbe(length, 0, INFINITY, longest, 4, 0)


cdef int continue_probe(LineProbe* p, double change, double cost, double noise) noexcept nogil:
    """Lengthen the step until the cost changes, and bisect until the change is slight.

    The sign of the first slight change tells a minimum from a saddle or the edge of a plateau.
    """
    cdef double least = FLAT * cost + 4 * noise
    p.count += 1
    if change < -least:
        return PROBE_LOWER
    if change <= least:
        p.level = p.length
    elif change <= least / sqrt(FLAT):
        return PROBE_NOTHING
    else:
        p.higher = p.length
    if p.level >= p.longest:
        return PROBE_NOTHING
    if p.count == 32:  # bisection has then fixed some 20 bits
        return PROBE_JUMP
    if p.higher == INFINITY:
        p.length, p.growth = min(p.growth * p.length, p.longest), 2 * p.growth
    elif p.level == 0:
        p.length /= 8
    else:
        p.length = sqrt(p.level * p.higher)
    return PROBE_AGAIN
