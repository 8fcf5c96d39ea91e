# The first-order optimality check of a trial point, which both engines use:
#
#     (H + lambda M)x + A'y + c = 0,   Ax = 0,   and lambda = sigma |x|^(p - 2) or |x| <= radius.
#
# It reads only the true residual, never the factors that gave x. The second-order condition, that
# H + lambda M is semidefinite, is left to the caller, who gets the tolerance for it as `slack`.
#
# Uses: base/parallel, base/vectors, base/arrays, base/reductions, sparse/matrix, secular/target,
#       secular/residual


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
    TargetNorm target
    double H_norm
    double M_norm
    double stop_hard  # the relative tolerance on the second-order condition
    double feasibility_tol  # on |Ax| / |x|, for rows of length 1
    double* scratch  # for 3 n numbers


cdef struct Measure:
    # `Point` explains these.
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
        At most `error`: the entries of the residual count only by their first-order effect on
        the objective. It is the test of last resort, where rounding keeps `error` large.
    slack : float
        If H + (multiplier + slack) M is semidefinite, no point is lower by more than the
        tolerance and the rounding of the objective.
    """

    cdef readonly object x, y
    cdef readonly double multiplier, norm, obj, fun, misfit, optimality, error, loose_error, slack
    cdef readonly bint feasible

    def rounded(self, x):
        """This point with x in single precision. Its error is bounded, to save a product."""
        cdef Point point = self.with_error(0)
        point.x = x
        point.optimality += 2.0**-24 if largest(x) < INFINITY else INFINITY
        return point

    def with_error(self, double error):
        """This point, with at least the given error, which its residual does not show."""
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


cdef inline double in_units(double value, const ResidualSums* sums) noexcept nogil:
    """value * x_unit * r_unit."""
    return value * max(sums.x_unit, sums.r_unit) * min(sums.x_unit, sums.r_unit)


cdef inline double norm_in(const Operands* problem, const double* x) noexcept nogil:
    return m_norm(problem.M, x, <double*>x if problem.M.kind == IDENTITY else problem.scratch)


cdef void violation_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    """max |Ax| and y'Ax, where the job holds A in place of H."""
    cdef const ResidualJob* p = <const ResidualJob*>job
    cdef Py_ssize_t i
    cdef double value, size
    for i in range(lo, hi):
        value = row_product(p.H, i, p.x, &size) / p.x_unit
        out.peak[0] = max(out.peak[0], fabs(value) if isfinite(value) else INFINITY)
        if p.y:
            out.sum[0] += p.y[i] / p.r_unit * value


cdef void set_errors(
    const Operands* problem, ResidualJob* job, const ResidualSums* sums, double energy, Measure* m
) noexcept nogil:
    """`energy` is x'(H + lambda M)x + lambda x'Mx, the scale of the objective's decrease."""
    cdef double infeasibility = 0, drift = 0, normwise
    m.feasible = sums.relative < INFINITY
    if problem.A != NULL and m.norm != 0 and m.feasible:
        # Infeasibility moves the objective by y'Ax.
        job.H = problem.A
        drift = run(violation_task, job, job.H.count, job.H.entries).sum[0]
        drift = fabs(drift) - rounding * sums.size
        job.H, job.y = problem.all_rows, NULL
        infeasibility = run(violation_task, job, job.H.count, job.H.entries).peak[0]
        infeasibility *= sums.x_unit / sqrt_dot(job.x, job.x, problem.M.count)
        m.feasible = infeasibility <= problem.feasibility_tol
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
            m.error = max(m.error, sums.slope * (problem.target.radius / sums.x_unit) / energy)


cdef double slack_of(
    const Operands* problem, const Measure* m, const ResidualSums* sums, double decrease
) noexcept nogil:
    """The negative curvature of H + lambda M that could lower the objective by its tolerance."""
    cdef double budget = problem.stop_hard * decrease + rounding * sums.size
    budget *= (sums.r_unit / m.norm) * (sums.x_unit / m.norm)
    # Curvature of -slack could hide a minimiser as far away as the target at that shift.
    cdef double part = m.norm / max(target_norm(&problem.target, m.multiplier + budget), m.norm)
    return max(problem.stop_hard * fabs(m.multiplier), budget * part * part)


cdef Measure assess(
    const Operands* problem, const double* x, const double* y, double multiplier, const double* Hx,
    double* out,
) noexcept nogil:
    """Measure a point. `multiplier` is read only for a trust region; `out` gets the residual."""
    cdef Measure m
    cdef FitSums misfit = FitSums(0, 0, 0)
    cdef Py_ssize_t n = problem.M.count
    cdef double* gradient
    cdef double* size
    m.norm, m.slack = sqrt_dot(x, problem.Mx, n) if problem.Mx else norm_in(problem, x), 0
    if not problem.target.radius:
        multiplier = target_multiplier(&problem.target, m.norm)
    elif m.norm == 0:
        multiplier = 0  # it is positive only on the boundary
    cdef ResidualJob job = ResidualJob(
        problem.H, problem.M, problem.At, x, y, problem.c, Hx, NULL, problem.H_diagonal,
        problem.H_norm, problem.Mx, NULL, out, multiplier, 0, 0, 0,
    )
    if problem.J:
        gradient, size = problem.scratch + n, problem.scratch + 2 * n
        misfit = least_squares_gradient(problem.J, x, problem.c, gradient, size)
        job.c, job.Hx, job.Hx_size = NULL, gradient, size
    cdef ResidualSums sums = sum_residual(&job, problem.H_norm + fabs(multiplier) * problem.M_norm)
    if problem.J:
        sums.xHx = misfit.uu / sums.r_unit / sums.x_unit
        sums.cx = misfit.ru / sums.r_unit / sums.x_unit
    # These are in the units of the sums, where they cannot overflow.
    cdef double curvature = multiplier * (m.norm / sums.r_unit) * (m.norm / sums.x_unit)
    cdef double obj = sums.xHx / 2 + sums.cx
    cdef double fun = obj + curvature * penalty_share(&problem.target, m.norm)
    m.multiplier, m.misfit = multiplier, misfit.square / 2
    m.obj, m.fun = in_units(obj, &sums), in_units(fun, &sums)
    set_errors(problem, &job, &sums, fabs(sums.xHx + curvature) + fabs(curvature), &m)
    if 0 < m.norm < INFINITY:
        m.slack = slack_of(problem, &m, &sums, max(-2 * fun, 2 * fun * problem.target.sphere))
    return m


@cython.final
cdef class OptimalityCheck:
    """Measures points of one problem. `H_norm` and `M_norm` bound the norms of H and M."""

    cdef Operands problem
    cdef list kept

    def __init__(
        self, Matrix H, Matrix M, c, Target target, double H_norm, double M_norm, double stop_hard
    ):
        """H is None if its products will be given."""
        self.kept = [H, M, c, empty(3 * M.rows.count)]
        self.problem.H, self.problem.M, self.problem.c = rows_of(H), &M.rows, data_of(c)
        self.problem.target, self.problem.scratch = target.data, data_of(self.kept[3])
        self.problem.H_norm, self.problem.M_norm, self.problem.stop_hard = H_norm, M_norm, stop_hard

    def constrain(self, Matrix A, Matrix At, Matrix all_rows, double tolerance):
        """y belongs to the independent rows A, but x must satisfy all rows."""
        self.kept += [A, At, all_rows]
        self.problem.A, self.problem.At, self.problem.all_rows = &A.rows, &At.rows, &all_rows.rows
        self.problem.feasibility_tol = tolerance

    def factored(self, Matrix J, diagonal):
        """H is J'J, with this diagonal, and c holds the residuals."""
        self.kept += [J, diagonal]
        self.problem.H, self.problem.J, self.problem.H_diagonal = NULL, &J.rows, data_of(diagonal)

    def measure(self, x, y, double multiplier, Hx=None, out=None, Mx=None):
        """See `assess`. Hx and Mx are the products, if H or M is an operator."""
        cdef Measure m
        cdef (double*, double*, double*, double*) data = (
            data_of(x), data_of(y), data_of(Hx), data_of(out)
        )
        self.problem.Mx = data_of(Mx)
        with nogil:
            m = assess(&self.problem, data[0], data[1], multiplier, data[2], data[3])
        return new_point(x, y, &m)
