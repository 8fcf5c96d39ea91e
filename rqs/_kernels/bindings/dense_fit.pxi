# One small fit of a Python function.
#
# Uses: base/arrays, fit/state, fit/differences, fit/ending, fit/loop

# What a model may raise at a probe. Callers raise classes of their own to abort a fit.
DOMAIN_ERRORS = ArithmeticError, AssertionError, LookupError, RuntimeError, ValueError, Warning


cdef object array_of(const double* values, Py_ssize_t n):
    array = empty(n)
    memcpy(data_of(array), values, n * sizeof(double))
    return array


cdef class DenseFit:
    """Arrays are contiguous doubles. `tolerances` are ftol, xtol, gtol and `cosines`."""

    cdef Fit fit
    cdef FitOptions options
    cdef object work, x_scale, diff_step
    cdef dict fetched  # residuals by their point, from workers

    def __init__(
        self, x0, lower, upper, int m, tuple tolerances, bint cubic, double max_nfev, int scheme,
        int loss, double f_scale, double precision, x_scale, diff_step,
    ):
        cdef FitOptions* o = &self.options
        fit_defaults(o, m, len(x0))
        o.tol.ftol, o.tol.xtol, o.tol.gtol, o.tol.cosines = tolerances
        o.cubic, o.scheme, o.loss, o.f_scale, o.precision = cubic, scheme, loss, f_scale, precision
        o.max_nfev, o.final_jacobian = <int64_t>min(max(max_nfev, 1.0), 1e18), True
        self.x_scale, self.diff_step, self.fetched = x_scale, diff_step, {}
        o.x_scale, o.diff_step = data_of(x_scale), data_of(diff_step)
        self.work = empty(fit_workspace(o))
        fit_start(&self.fit, o, data_of(self.work), data_of(x0), data_of(lower), data_of(upper))

    def run(self, first, fun, checked, jacobian, loss, mapped, observe):
        """Returns False if `observe`, which sees the start and each accepted step, returns True.

        `first` is r(x0), and `checked` makes m doubles of any other value of `fun`. `jacobian`
        returns the transpose of J. `mapped`, unless it is None, evaluates differences.
        """
        cdef Fit* fit = &self.fit
        cdef Py_ssize_t m = fit.m
        cdef Py_ssize_t shape[2]
        cdef int64_t seen = -1
        cdef const double* values
        memcpy(fit.answer, vector_data(first, m), m * sizeof(double))
        while True:
            fit_advance(fit)
            if observe is not None and fit.nit > seen and fit.cost < INFINITY:
                seen = fit.nit
                if observe():
                    return False
            if fit.request == FINISHED:
                return True
            if fit.request == LOSS:
                value = loss(array_of(fit.point, m))
                memcpy(fit.answer, data_of(value), 3 * m * sizeof(double))
            elif fit.request == JACOBIAN:
                value = self.call(jacobian, m * fit.n)
                memcpy(fit.answer, data_of(value), m * fit.n * sizeof(double))
            else:
                is_difference = fit.then == store_column or fit.then == first_node
                if mapped is not None and (is_difference or self.fetched):
                    value = self.fetch(fun, mapped)
                else:
                    value = self.call(fun, m)
                values = array_data(value, 1, shape)
                if values == NULL or shape[0] != m:
                    value = checked(value)
                    values = vector_data(value, m)
                memcpy(fit.answer, values, m * sizeof(double))

    cdef object call(self, function, Py_ssize_t size):
        x = array_of(self.fit.point, self.fit.n)
        if not fit_may_raise(&self.fit):
            return function(x)
        try:
            with np.errstate(all="ignore"):
                return function(x)
        except Exception as error:
            if not (isinstance(error, DOMAIN_ERRORS) or asks_on_bound(&self.fit)):
                raise
            return np.full(size, NAN)

    cdef object fetch(self, fun, mapped):
        """At a Jacobian's first node, all of its nodes go to the workers at once."""
        cdef Fit* fit = &self.fit
        cdef double nodes[2]
        cdef int j, k
        key = array_of(fit.point, fit.n).tobytes()
        if not self.fetched and fit.point == fit.nearby and not fit.exploring:
            points = []
            for j in range(fit.j, fit.n):
                place_nodes(fit, j, first_step(fit, j), 0, nodes)
                for k in range(0 if is_fixed(fit.v + j) else 1 + (fit.scheme == CENTRAL)):
                    points.append(array_of(fit.trial_x, fit.n))
                    points[len(points) - 1][j] = nodes[k]
            keys = [point.tobytes() for point in points]
            self.fetched = dict(zip(keys, map(np.array, mapped(fun, points))))
        return self.fetched.pop(key) if key in self.fetched else self.call(fun, fit.m)

    def point(self):
        """x, the cost, r, J, and SciPy's `active_mask`."""
        cdef Fit* fit = &self.fit
        cdef int j
        J = array_of(fit.J, <Py_ssize_t>fit.m * fit.n).reshape(fit.n, fit.m).T
        active = [0 if fit.v[j].at_edge else active_bound(fit, j) for j in range(fit.n)]
        return array_of(fit.x, fit.n), fit.cost, array_of(fit.r, fit.m), J, active

    def counts(self):
        """nfev and njev."""
        return self.fit.nfev, self.fit.njev

    def outcome(self):
        """The status, and whether the given Jacobian was found wrong."""
        return self.fit.status, bool(self.fit.replaced_jacobian)
