# The judgement of a trial point, from its true residual and nothing else. Both engines use it.

cdef struct Operands:
    # The problem. The quadratic is given by H and c, by J and its residuals c, or by products.
    const Rows* H
    const Rows* J
    const Rows* M
    const Rows* A  # independent rows, to which y belongs
    const Rows* At
    const Rows* all_rows  # x must satisfy these
    const double* c
    const double* H_diagonal
    const double* Mx  # the product for the next point, if M is an operator
    Goal goal
    double H_norm
    double M_norm
    double stop_hard
    double infeasible
    double* scratch  # for 3 n numbers


cdef struct Measure:
    double multiplier
    double norm
    double obj
    double fun
    double misfit
    double optimality
    double error
    double loose_error
    double slack
    bint feasible


@cython.final
@cython.freelist(4)
cdef class Point:
    """A trial answer.

    Attributes
    ----------
    obj, fun : float
        The changes of the quadratic, and of the whole objective, from x = 0.
    misfit : float
        For least squares, |Jx + r|^2 / 2.
    optimality : float
        The larger of the residual and the infeasibility, each relative and in norm.
    error : float
        Also covers the residual entry by entry: on a graded H, the norm alone hides errors
        that move the objective.
    loose_error : float
        The same with the first-order change of the objective, for when rounding forbids more.
    slack : float
        If H + (multiplier + slack) M is semidefinite, no point is lower by more than the
        tolerance and the rounding of the objective.
    """

    cdef readonly object x, y
    cdef readonly double multiplier, norm, obj, fun, misfit, optimality, error, loose_error, slack
    cdef readonly bint feasible

    def rounded(self, x):
        """With x rounded to single precision, where measuring it again would cost a product."""
        cdef Point point = self.with_error(0)
        point.x = x
        point.optimality += 2.0**-24 if largest(x) < INFINITY else INFINITY
        return point

    def with_error(self, double error):
        """The same point, with an error that its residual does not show."""
        cdef Measure m = Measure(
            self.multiplier, self.norm, self.obj, self.fun, self.misfit, self.optimality,
            max(self.error, error), max(self.loose_error, error), self.slack, self.feasible,
        )
        return new_point(self.x, self.y, &m)


cdef Point new_point(x, y, const Measure* m):
    cdef Point point = Point.__new__(Point)
    point.x, point.y, point.multiplier, point.norm = x, y, m.multiplier, m.norm
    point.obj, point.fun, point.misfit, point.optimality = m.obj, m.fun, m.misfit, m.optimality
    point.error, point.loose_error, point.slack = m.error, m.loose_error, m.slack
    point.feasible = m.feasible
    return point


cdef inline double in_units(double value, const Sums* sums) noexcept nogil:
    return value * max(sums.x_unit, sums.r_unit) * min(sums.x_unit, sums.r_unit)


cdef inline double norm_in(const Operands* court, const double* x) noexcept nogil:
    return m_norm(court.M, x, <double*>x if court.M.kind == IDENTITY else court.scratch)


cdef void violation_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const Terms* p = <const Terms*>job
    cdef Py_ssize_t i
    cdef double value, size
    for i in range(lo, hi):
        value = row_product(p.H, i, p.x, &size) / p.x_unit
        out.peak[0] = max(out.peak[0], fabs(value) if isfinite(value) else INFINITY)
        if p.y:
            out.sum[0] += p.y[i] / p.r_unit * value


cdef void set_errors(
    const Operands* court, Terms* job, const Sums* sums, double energy, Measure* m
) noexcept nogil:
    """`energy` is x'(H + lambda M)x + lambda x'Mx, the scale of the objective's decrease."""
    cdef double infeasibility = 0, drift = 0, normwise
    m.feasible = sums.relative < INFINITY
    if court.A != NULL and m.norm != 0 and m.feasible:
        # Infeasibility moves the objective by y'Ax.
        job.H = court.A
        drift = run(violation_task, job, job.H.count, job.H.entries).sum[0]
        drift = fabs(drift) - rounding * sums.size
        job.H, job.y = court.all_rows, NULL
        infeasibility = run(violation_task, job, job.H.count, job.H.entries).peak[0]
        infeasibility *= sums.x_unit / sqrt_dot(job.x, job.x, court.M.count)
        m.feasible = infeasibility <= court.infeasible
    m.optimality, m.error, m.loose_error = max(sums.relative, infeasibility), 0, 0
    if not m.feasible or (m.norm == 0 and sums.relative > 4 * rounding):
        m.error = m.loose_error = INFINITY
    elif m.norm:
        energy = max(energy, DBL_EPSILON * sums.size, DBL_MIN)
        normwise = max(sums.relative, drift / energy)
        m.error = max(normwise, sqrt(sums.weighted / energy))
        m.loose_error = min(m.error, max(normwise, sums.drift / energy))
        if sums.slope:
            # With no curvature along an axis, the objective falls all the way to the boundary.
            m.error = max(m.error, sums.slope * (court.goal.radius / sums.x_unit) / energy)


cdef double slack_of(
    const Operands* court, const Measure* m, const Sums* sums, double decrease
) noexcept nogil:
    cdef double budget = court.stop_hard * decrease + rounding * sums.size
    budget *= (sums.r_unit / m.norm) * (sums.x_unit / m.norm)
    # Curvature of -slack could hide a minimiser as far away as the target at that shift.
    cdef double part = m.norm / max(goal_norm(&court.goal, m.multiplier + budget), m.norm)
    return max(court.stop_hard * fabs(m.multiplier), budget * part * part)


cdef Measure assess(
    const Operands* court, const double* x, const double* y, double multiplier, const double* Hx,
    double* out,
) noexcept nogil:
    """The multiplier is read only for a trust region. `out` receives the residual."""
    cdef Measure m
    cdef Misfit misfit = Misfit(0, 0, 0)
    cdef Py_ssize_t n = court.M.count
    m.norm, m.slack = sqrt_dot(x, court.Mx, n) if court.Mx else norm_in(court, x), 0
    if not court.goal.radius:
        multiplier = goal_multiplier(&court.goal, m.norm)
    elif m.norm == 0:
        multiplier = 0  # it is positive only on the boundary
    cdef Terms job = Terms(
        court.H, court.M, court.At, x, y, court.c, Hx, NULL, court.H_diagonal, court.H_norm,
        court.Mx, NULL, out, multiplier, 0, 0, 0,
    )
    if court.J:
        misfit = fit_gradient(court.J, x, court.c, court.scratch + n, court.scratch + 2 * n)
        job.c, job.Hx, job.Hx_size = NULL, court.scratch + n, court.scratch + 2 * n
    cdef Sums sums = sum_residual(&job, court.H_norm + fabs(multiplier) * court.M_norm)
    if court.J:
        sums.xHx = misfit.uu / sums.r_unit / sums.x_unit
        sums.cx = misfit.ru / sums.r_unit / sums.x_unit
    # These are in the units of the sums, where they cannot overflow.
    cdef double curvature = multiplier * (m.norm / sums.r_unit) * (m.norm / sums.x_unit)
    cdef double obj = sums.xHx / 2 + sums.cx
    cdef double fun = obj + curvature * penalty_share(&court.goal, m.norm)
    m.multiplier, m.misfit = multiplier, misfit.square / 2
    m.obj, m.fun = in_units(obj, &sums), in_units(fun, &sums)
    set_errors(court, &job, &sums, fabs(sums.xHx + curvature) + fabs(curvature), &m)
    if 0 < m.norm < INFINITY:
        m.slack = slack_of(court, &m, &sums, max(-2 * fun, 2 * fun * court.goal.sphere))
    return m


@cython.final
cdef class OptimalityCheck:
    """Measures points of one problem. `H_norm` and `M_norm` bound the norms of H and M."""

    cdef Operands court
    cdef list kept

    def __init__(
        self, Matrix H, Matrix M, c, Target target, double H_norm, double M_norm, double stop_hard
    ):
        """H is None if its products will be given."""
        self.kept = [H, M, c, empty(3 * M.rows.count)]
        self.court.H, self.court.M, self.court.c = rows_of(H), &M.rows, data_of(c)
        self.court.goal, self.court.scratch = target.goal, data_of(self.kept[3])
        self.court.H_norm, self.court.M_norm, self.court.stop_hard = H_norm, M_norm, stop_hard

    def constrain(self, Matrix A, Matrix At, Matrix all_rows, double tolerance):
        """y belongs to the independent rows A, but x must satisfy all rows."""
        self.kept += [A, At, all_rows]
        self.court.A, self.court.At, self.court.all_rows = &A.rows, &At.rows, &all_rows.rows
        self.court.infeasible = tolerance

    def factored(self, Matrix J, diagonal):
        """H is J'J, with this diagonal, and c holds the residuals."""
        self.kept += [J, diagonal]
        self.court.H, self.court.J, self.court.H_diagonal = NULL, &J.rows, data_of(diagonal)

    def measure(self, x, y, double multiplier, Hx=None, out=None, Mx=None):
        """The multiplier is read only for a trust region. `out` receives the residual."""
        cdef Measure m
        cdef (double*, double*, double*, double*) data = (
            data_of(x), data_of(y), data_of(Hx), data_of(out)
        )
        self.court.Mx = data_of(Mx)
        with nogil:
            m = assess(&self.court, data[0], data[1], multiplier, data[2], data[3])
        return new_point(x, y, &m)
