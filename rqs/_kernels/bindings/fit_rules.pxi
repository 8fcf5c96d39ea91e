# The shared rules in the form in which the Python loop calls them.
#
# Uses: base/arrays, fit/tuning, fit/rules, fit/losses, fit/state

ACCEPTABLE_RATIO, POOR_RATIO, GOOD_RATIO, LONGEST_STEP = ACCEPTABLE, POOR, GOOD, LONGEST
FLAT_SHARE, MOST_RESIDUAL_NOISE, STEADY_STEPS = FLAT, NOISIEST, STEADY
LOSSES = {
    "linear": LINEAR, "soft_l1": SOFT_L1, "huber": HUBER, "cauchy": CAUCHY, "arctan": ARCTAN,
}
CUSTOM_LOSS = CUSTOM
SCHEMES = {"2-point": FORWARD, "3-point": CENTRAL}
GIVEN_JACOBIAN = GIVEN


cdef StepSummary summary_of(step):
    return StepSummary(step.norm, step.predicted, step.slope, step.multiplier)


def updated_radius(double radius, step, double ratio):
    cdef StepSummary summary = summary_of(step)
    return next_radius(radius, &summary, ratio)


def equivalent_weight(double p, double radius, step):
    cdef StepSummary summary = summary_of(step)
    return first_weight(p, radius, &summary)


def updated_weight(double p, double sigma, step, double ratio):
    cdef StepSummary summary = summary_of(step)
    return next_weight(p, sigma, &summary, ratio)


def robust_cost(int loss, double f_scale, r, rho):
    return total_loss(loss, f_scale, data_of(r), data_of(rho), len(r))


def robust_model(int loss, double f_scale, double caution, r, rho):
    """The w and s of `weigh_residuals`."""
    w, s = empty(len(r)), empty(len(r))
    weigh_residuals(
        loss, f_scale, caution, data_of(r), data_of(rho), len(r), data_of(w), data_of(s)
    )
    return w, s


def best_single_promise(gradient, columns, x, start):
    """The largest `single_promise`, for variables whose size is that of x or of its start."""
    cdef Py_ssize_t j, n = len(x)
    cdef const double* g = vector_data(gradient, n)
    cdef const double* column = vector_data(columns, n)
    cdef const double* here = vector_data(x, n)
    cdef const double* first = vector_data(start, n)
    cdef double best = 0, size
    for j in range(n):
        if column[j]:
            size = max(fabs(here[j]), fabs(first[j])) or INFINITY
            best = max(best, single_promise(g[j] / column[j], column[j] * size))
    return best


def is_short_step(step, x, start, double xtol):
    cdef Py_ssize_t j, n = len(x)
    cdef const double* s = vector_data(step, n)
    cdef const double* here = vector_data(x, n)
    cdef const double* first = vector_data(start, n)
    for j in range(n):
        if not is_short(s[j], here[j], first[j], xtol):
            return False
    return True


def met_tolerance(
    tuple tolerances, double cost, double promise, double gradient, bint short, bint exhausted
):
    """`fit_status`, with None for UNDECIDED."""
    cdef Tolerances tol
    cdef Evidence evidence = Evidence(cost, promise, gradient, short, exhausted)
    tol.ftol, tol.xtol, tol.gtol, tol.cosines = tolerances
    cdef int status = fit_status(&tol, &evidence)
    return None if status == UNDECIDED else status


def probe_line(change_at, double column, double longest, double cost, double noise):
    """Whether a `LineProbe` finds a lower cost, at the length that it gave `change_at` last."""
    cdef LineProbe probe = line_probe(column, longest, cost)
    cdef int outcome = PROBE_AGAIN
    while outcome == PROBE_AGAIN:
        outcome = continue_probe(&probe, change_at(probe.length), cost, noise)
    return outcome == PROBE_LOWER
