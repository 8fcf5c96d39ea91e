# The judgement of a trial point, from its true residual and nothing else.

@cython.final
cdef class Point:
    """A trial answer.

    Attributes
    ----------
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
    cdef readonly double multiplier, norm, obj, fun, optimality, error, loose_error, slack
    cdef readonly bint feasible


cdef inline double in_units(double value, const Sums* sums) noexcept nogil:
    return value * max(sums.x_unit, sums.r_unit) * min(sums.x_unit, sums.r_unit)


@cython.final
cdef class Judge:
    """Measures points of one problem. `H_norm` and `M_norm` bound the norms of H and M."""

    cdef Matrix H, M, A, At, all_rows
    cdef const double[::1] c
    cdef Target target
    cdef double H_norm, M_norm, stop_hard, infeasible

    def __init__(
        self, Matrix H, Matrix M, const double[::1] c, Target target,
        double H_norm, double M_norm, double stop_hard,
    ):
        self.H, self.M, self.c, self.target = H, M, c, target
        self.H_norm, self.M_norm, self.stop_hard = H_norm, M_norm, stop_hard

    def constrain(self, Matrix A, Matrix At, Matrix all_rows, double tolerance):
        """y belongs to the independent rows A, but x must satisfy all rows."""
        self.A, self.At, self.all_rows, self.infeasible = A, At, all_rows, tolerance

    def fit(self, x, double multiplier):
        """x, scaled into a trust region, and onto its boundary if the multiplier is positive."""
        if not self.target.radius:
            return x
        cdef double norm = self.M.norm(x)
        if norm > self.target.radius or (multiplier > 0 and norm > 0):
            return x * (self.target.radius / norm * (1 - DBL_EPSILON))
        return x

    cpdef Point measure(self, x, y, double multiplier, Hx=None, out=None):
        """The multiplier is read only for a trust region. `out` receives the residual."""
        cdef Point point = Point.__new__(Point)
        point.x, point.y, point.norm = x, y, self.M.norm(x)
        if not self.target.radius:
            multiplier = self.target.multiplier(point.norm)
        elif point.norm == 0:
            multiplier = 0  # it is positive only on the boundary
        point.multiplier = multiplier
        cdef Sums sums = sum_residual(
            self.H, self.M, self.At, multiplier, self.H_norm + multiplier * self.M_norm,
            self.H_norm, x, y, self.c, Hx, None, out,
        )
        # These are in the units of the sums, where they cannot overflow.
        cdef double curvature = multiplier * (point.norm / sums.r_unit) * (point.norm / sums.x_unit)
        cdef double obj = sums.xHx / 2 + sums.cx
        cdef double fun = obj if self.target.radius else obj + curvature / self.target.p
        point.obj, point.fun = in_units(obj, &sums), in_units(fun, &sums)
        self.set_errors(point, &sums, fabs(sums.xHx + curvature) + curvature)
        if 0 < point.norm < INFINITY:
            point.slack = self.slack(point, &sums, max(-2 * fun, 0.0))
        return point

    cdef int set_errors(self, Point point, const Sums* sums, double energy) except -1:
        """`energy` is x'(H + lambda M)x + lambda x'Mx, the scale of the objective's decrease."""
        cdef double infeasibility = 0, drift = 0, normwise
        point.feasible = sums.relative < INFINITY
        if self.A is not None and point.norm and point.feasible:
            x = point.x / sums.x_unit
            infeasibility = largest(self.all_rows.times(x)) / sqrt(inner(x, x))
            point.feasible = infeasibility <= self.infeasible
            # Infeasibility moves the objective by y'Ax.
            drift = fabs(inner(point.y / sums.r_unit, self.A.times(x))) - rounding * sums.size
        point.optimality = max(sums.relative, infeasibility)
        if not point.feasible or (point.norm == 0 and sums.relative > 4 * rounding):
            point.error = point.loose_error = INFINITY
        elif point.norm:
            energy = max(energy, DBL_EPSILON * sums.size, DBL_MIN)
            normwise = max(sums.relative, drift / energy)
            point.error = max(normwise, sqrt(sums.weighted / energy))
            point.loose_error = min(point.error, max(normwise, sums.drift / energy))
        return 0

    cdef double slack(self, Point point, const Sums* sums, double decrease) noexcept:
        cdef double budget = self.stop_hard * decrease + rounding * sums.size
        budget *= (sums.r_unit / point.norm) * (sums.x_unit / point.norm)
        # Curvature of -slack could hide a minimiser as far away as the target at that shift.
        cdef double part = point.norm / max(self.target.norm(point.multiplier + budget), point.norm)
        return max(self.stop_hard * point.multiplier, budget * part * part)
