# One small fit of a Python function.

cdef object masked_array = np.ma.MaskedArray


cdef object array_of(const double* values, Py_ssize_t n):
    array = empty(n)
    memcpy(data_of(array), values, n * sizeof(double))
    return array


cdef class DenseFit:
    """`residuals(value)` and `jacobian(value)` turn whatever the caller's functions return into
    contiguous doubles, or raise. The Jacobian is by columns.
    """

    cdef Fit fit
    cdef FitOptions options
    cdef object work, x_scale, diff_step

    def __init__(
        self, x0, lower, upper, int m, tuple tolerances, bint cubic, double max_nfev, int scheme,
        int loss, double f_scale, double precision, x_scale, diff_step,
    ):
        cdef FitOptions* o = &self.options
        fit_defaults(o, m, len(x0))
        o.tol.ftol, o.tol.xtol, o.tol.gtol, o.tol.cosines = tolerances
        o.cubic, o.scheme, o.loss, o.f_scale, o.precision = cubic, scheme, loss, f_scale, precision
        o.max_nfev, o.final_jacobian = <int64_t>min(max(max_nfev, 1.0), 1e18), True
        self.x_scale, self.diff_step = x_scale, diff_step
        o.x_scale, o.diff_step = data_of(x_scale), data_of(diff_step)
        self.work = empty(fit_workspace(o))
        fit_start(&self.fit, o, data_of(self.work), data_of(x0), data_of(lower), data_of(upper))

    def run(self, first, fun, residuals, jac, jacobian, loss, observer):
        """`first` is r(x0). `observer()` is called at the start and after each accepted step, and
        may return True to stop the fit. Returns whether it did not.
        """
        cdef Fit* fit = &self.fit
        cdef Py_ssize_t m = fit.m, n = fit.n
        cdef Py_ssize_t shape[2]
        cdef int64_t seen = -1
        cdef const double* values
        memcpy(fit.answer, vector_data(first, m), m * sizeof(double))
        while True:
            fit_advance(fit)
            if observer is not None and fit.nit > seen and fit.cost < INFINITY:
                seen = fit.nit
                if observer():
                    return False
            if fit.request == FINISHED:
                return True
            if fit.request == LOSS:
                value = loss(array_of(fit.point, m))
                memcpy(fit.answer, data_of(value), 3 * m * sizeof(double))
                continue
            try:
                value = (fun if fit.request == RESIDUALS else jac)(array_of(fit.point, n))
            except Exception:
                if not fit_may_raise(fit):
                    raise
                for i in range(m if fit.request == RESIDUALS else m * n):
                    fit.answer[i] = NAN
                continue
            if fit.request == JACOBIAN:
                value = jacobian(value)
                memcpy(fit.answer, data_of(value), m * n * sizeof(double))
                continue
            values = array_data(value, 1, shape)
            if values == NULL or shape[0] != m:
                value = residuals(value)
                values = vector_data(value, m)
            memcpy(fit.answer, values, m * sizeof(double))

    def state(self):
        """x, r, the transpose of J, the cost, and which bounds are active."""
        cdef Fit* fit = &self.fit
        return (
            array_of(fit.x, fit.n), array_of(fit.r, fit.m),
            array_of(fit.J, <Py_ssize_t>fit.m * fit.n).reshape(fit.n, fit.m), fit.cost,
        )

    def counts(self):
        return self.fit.status, self.fit.nfev, self.fit.njev, self.fit.nit
