# The three ways to answer the requests of a batch's members: by a Python model for one member, by a
# NumPy model for many at once, and by a compiled model on several threads.
#
# Uses: base/parallel, base/arrays, fit/state, bindings/dense_fit, curves/member, curves/compiled

from cython.parallel cimport threadid


cdef struct Round:
    # The members that asked, in the order of the answers; those for values come first.
    Member** askers
    Py_ssize_t for_values
    const double* values
    const double* jacobians


cdef void answer_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const Round* r = <Round*>job
    cdef Py_ssize_t k, m = r.askers[0].curves.options.m, n = r.askers[0].curves.options.n
    for k in range(lo, hi):
        if k < r.for_values:
            tell_member(r.askers[k], r.values + k * m)
        else:
            tell_member(r.askers[k], r.jacobians + (k - r.for_values) * m * n)


cdef CurveRows rows_of(array, Py_ssize_t length) except *:
    if array is None:
        return CurveRows(NULL, 0)
    return CurveRows(data_of(array), length if array.size > length else 0)


cdef const void* bytes_of(array) except? NULL:
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    PyBuffer_Release(&view)
    return view.buf


cdef object points_of(Member** askers, Py_ssize_t count, Py_ssize_t n):
    """With a row for each parameter; None if nobody asks."""
    cdef Py_ssize_t j, k
    if not count:
        return None
    points = empty((n, count))
    cdef double* out = data_of(points)
    for k in range(count):
        for j in range(n):
            out[j * count + k] = askers[k].fit.point[j]
    return points


@cython.final
cdef class CurveFits:
    """Fits the members of a `Batch` with these `CurveSettings`, and fills in their `Results`."""

    cdef Curves curves
    cdef Member* members
    cdef Py_ssize_t slots, count, started, asking
    cdef Round round
    cdef unsigned char* done
    cdef object arrays  # which the pointers refer to
    cdef readonly Py_ssize_t finished

    def __cinit__(self, batch, results, settings, bint absolute_sigma, Py_ssize_t fewest_points):
        cdef Curves* c = &self.curves
        cdef FitOptions* o = &c.options
        cdef Py_ssize_t m = batch.y.shape[batch.y.ndim - 1], n
        self.arrays = batch, results, settings
        self.count, n = results.popt.shape
        fit_defaults(o, m, n)
        o.tol.ftol, o.tol.xtol, o.tol.gtol, o.tol.cosines = settings[:4]
        o.max_nfev, o.max_calls = settings.max_nfev or o.max_nfev, settings.max_calls or o.max_calls
        # As in MINPACK, "lm" spares the differences after its last, negligible step.
        o.final_jacobian = not o.tol.cosines
        o.scheme = CENTRAL if settings.central else FORWARD
        o.loss, o.f_scale = settings.loss, settings.f_scale
        o.precision = max(settings.precision, DBL_EPSILON)
        o.x_scale, o.diff_step = data_of(settings.x_scale), data_of(settings.diff_step)
        c.absolute_sigma, c.fewest_points = absolute_sigma, fewest_points
        c.y, c.weights = rows_of(batch.y, m), rows_of(batch.weights, m)
        c.factors, c.p0 = rows_of(batch.factors, m * m), rows_of(batch.p0, n)
        c.lower, c.upper = rows_of(batch.lower, n), rows_of(batch.upper, n)
        c.missing = <const unsigned char*>bytes_of(batch.missing)
        c.popt, c.pcov, c.fvec = data_of(results.popt), data_of(results.pcov), data_of(results.fvec)
        c.fjac, c.ipvt, c.qtf = data_of(results.fjac), data_of(results.ipvt), data_of(results.qtf)
        c.counts = <int*>bytes_of(results.counts)

    def __dealloc__(self):
        free(self.members)
        free(self.round.askers)
        free(self.done)

    cdef int allocate(self, Py_ssize_t slots, bint given) except -1:
        if given:
            self.curves.options.scheme, self.curves.options.final_jacobian = GIVEN, True
        free(self.members)
        self.members, self.slots = new_members(&self.curves, slots), slots
        if self.members == NULL:
            raise MemoryError
        return 0

    def run_single(self, model, x, precision_of):
        """Fit the first member. `precision_of` tells the rounding of the model's first value."""
        self.allocate(1, model.jac is not None)
        start_member(self.members, 0, self.curves.p0.start)
        self.answer_alone(model, x, precision_of)

    def adopt(self, model, x, popt, r, J, row_weights, double cost, status, nfev, njev):
        """Find the covariance at a solution of the first member. J is by columns."""
        self.allocate(1, model.jac is not None)
        cdef Member* b = self.members
        cdef Fit* fit = &b.fit
        cdef int* counts = self.curves.counts
        cdef Py_ssize_t j, m = self.curves.options.m, n = self.curves.options.n
        start_member(b, 0, vector_data(popt, n))
        fit.cost, fit.calls = cost, nfev if fit.scheme == GIVEN else nfev + n * njev
        counts[0], counts[1], counts[2], counts[3] = status, nfev, fit.calls, njev
        memcpy(fit.r, vector_data(r, m), m * sizeof(double))
        memcpy(fit.J, vector_data(J, m * n), m * n * sizeof(double))
        memcpy(b.row_weights, vector_data(row_weights, m), m * sizeof(double))
        for j in range(n):
            # The errors of differences are not known here, so those are taken again.
            fit.v[j].model_error = 0 if fit.scheme == GIVEN else 0.1
        conclude_member(b)
        self.answer_alone(model, x, None)

    cdef int answer_alone(self, model, x, precision_of) except -1:
        cdef Member* b = self.members
        cdef FitOptions* o = &self.curves.options
        f, jac = model.f, model.jac
        while b.fit.request != FINISHED:
            PyErr_CheckSignals()
            try:
                value = call_model(jac if b.fit.request == JACOBIAN else f, x, b.fit.point, o.n)
            except Exception:
                if not (b.phase == REFINING or fit_may_raise(&b.fit)):
                    raise
                value = np.full((o.n if b.fit.request == JACOBIAN else 1, o.m), NAN)
                tell_member(b, data_of(value))
                continue
            if precision_of is not None:
                o.precision, precision_of = max(o.precision, precision_of(value)), None
            if b.fit.request == JACOBIAN:
                value = model.columns(value, o.m, o.n)
                tell_member(b, data_of(value))
            else:
                tell_values(b, model, value)
        return 0

    def run_compiled(self, capsule, x, double seconds):
        """Fit members until all are finished or the time is up."""
        cdef CompiledModel model = compiled_model(capsule, x)
        cdef int team = min(threads(), self.count)
        cdef Py_ssize_t k, first = 0, finished = 0
        if self.done == NULL:
            self.done = <unsigned char*>malloc(self.count)
            if self.done == NULL:
                raise MemoryError
            memset(self.done, 0, self.count)
        self.allocate(team, False)
        cdef double deadline = wall_time() + seconds
        cdef int chunk = max(1, min(self.count // (64 * team), 16))
        while first < self.count and self.done[first]:
            first += 1
        for k in prange(
            first, self.count, nogil=True, num_threads=team, schedule="dynamic", chunksize=chunk
        ):
            if k == first or (not self.done[k] and wall_time() < deadline):
                fit_compiled(self.members + threadid(), &model, k)
                self.done[k] = True
                finished += 1
        self.finished += finished

    def start_lock_step(self, Py_ssize_t slots, bint given):
        """So many members are fitted at a time. The next takes the place of one that finishes."""
        self.allocate(min(slots, self.count), given)
        self.round.askers = <Member**>malloc(self.slots * sizeof(Member*))
        if self.round.askers == NULL:
            raise MemoryError

    def requests(self):
        """The points at which values are wanted, and those for Jacobians."""
        cdef Member** askers = self.round.askers
        cdef Member* b
        cdef Py_ssize_t k, n = self.curves.options.n, count = 0
        for k in range(self.slots):
            b = self.members + k
            while b.fit.request == FINISHED and self.started < self.count:
                start_member(b, self.started, row_of(b.curves.p0, self.started))
                self.started += 1
            if b.fit.request == RESIDUALS:
                askers[count] = b
                count += 1
        self.round.for_values = count
        if self.curves.options.scheme == GIVEN:
            for k in range(self.slots):
                if self.members[k].fit.request == JACOBIAN:
                    askers[count] = self.members + k
                    count += 1
        self.asking, self.finished, k = count, self.started - count, self.round.for_values
        return points_of(askers, k, n), points_of(askers + k, count - k, n)

    def answer(self, values, jacobians):
        """Arrays of shape (k, m) and (k, n, m), or None, for the two sets of points."""
        cdef Py_ssize_t m = self.curves.options.m, n = self.curves.options.n
        self.round.values, self.round.jacobians = data_of(values), data_of(jacobians)
        if self.asking:
            with nogil:
                # On average a request takes several passes over the Jacobian.
                run(answer_task, &self.round, self.asking, self.asking * (m + 4 * n) * n * 2)


cdef object call_model(function, x, const double* point, Py_ssize_t n):
    """The parameters are NumPy's scalars, as in SciPy: their arithmetic does not raise."""
    params = array_of(point, n)
    return function(x, *[params[j] for j in range(n)])


cdef int tell_values(Member* b, model, value) except -1:
    cdef Py_ssize_t shape[2]
    cdef const double* values = array_data(value, 1, shape)
    if values == NULL or shape[0] != b.curves.options.m:
        value = model.values(value, b.curves.options.m)
        values = data_of(value)
    tell_member(b, values)
    return 0
