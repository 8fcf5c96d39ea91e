# One curve fit, from its data to its results. Like the fit inside it, it calls no function: it asks
# for the model's values or derivatives at a point, and is told them. So one code serves a single
# fit, a NumPy model that is evaluated for many members at once, and a compiled model.
#
# Uses: base/simd, base/arena, fit/tuning, fit/rules, fit/losses, fit/state, fit/differences,
#       fit/trial, fit/loop, curves/covariance, curves/known_columns

# The relative error of the standard errors above which the Jacobian is refined. The estimate is a
# bound, and mostly pessimistic.
cdef double COVARIANCE_TOLERANCE = 0.003
# The relative error at which the refinement of a column ends: central differences reach about this.
cdef double FINEST_COLUMN = 1e-11

cdef enum:  # as in `CurveStatus`, in optimize/_curve_fit/_results.py
    TOO_FEW_POINTS = -6

cdef enum:  # the phases of a member
    FITTING
    CHECKING  # the form that spared some differences
    REFINING  # the Jacobian, for the covariance

cdef struct CurveRows:
    # One row for each member, or with a stride of 0 the same for all.
    const double* start
    Py_ssize_t stride

cdef struct Curves:
    # The fields of `Batch` and of `Results`. What is absent is NULL.
    FitOptions options
    bint absolute_sigma
    Py_ssize_t fewest_points
    CurveRows y
    CurveRows weights
    CurveRows factors
    CurveRows p0
    CurveRows lower
    CurveRows upper
    const unsigned char* missing
    double* popt
    double* pcov
    int* counts
    double* fvec
    double* fjac
    double* ipvt
    double* qtf

cdef struct Member:
    Fit fit  # its `request` is for the model's values at `point`, or for their Jacobian by columns
    Py_ssize_t index
    const Curves* curves
    const double* y
    const double* weights
    const double* factor
    Py_ssize_t points
    int phase
    double* errors  # relative, of the Jacobian's columns
    double* row_weights  # of the robust loss
    double* spare  # max(m, n) numbers
    double* work
    KnownColumns known
    Covariance covariance


cdef inline const double* row_of(CurveRows rows, Py_ssize_t index) noexcept nogil:
    return rows.start + index * rows.stride if rows.start != NULL else NULL


cdef void take_member(Arena* a, Member* b, const Curves* curves) noexcept nogil:
    cdef Py_ssize_t m = curves.options.m, n = curves.options.n
    b.curves, b.fit.request = curves, FINISHED
    b.work = take(a, fit_workspace(&curves.options))
    b.errors, b.row_weights, b.spare = take(a, n), take(a, m), take(a, max(m, n))
    take_known_columns(a, &b.known, m, n)
    take_covariance(a, &b.covariance, m, n)


cdef Member* new_members(const Curves* curves, Py_ssize_t count) noexcept nogil:
    """One allocation, for `free`. NULL if memory is short."""
    cdef Member sizing
    cdef Arena a = Arena(NULL, 0)
    cdef Py_ssize_t k, header = count * sizeof(Member) // sizeof(double) + 1
    take_member(&a, &sizing, curves)
    a = Arena(<char*>malloc(padded(header) * sizeof(double) + count * a.used), 0)
    if a.start == NULL:
        return NULL
    cdef Member* members = <Member*>take(&a, header)
    for k in range(count):
        take_member(&a, members + k, curves)
    return members


cdef void weigh_column(const Member* b, double* v) noexcept nogil:
    """Divide by sigma, or by the Cholesky factor of the covariance. Missing points become 0."""
    cdef Py_ssize_t i, m = b.curves.options.m
    cdef const double* weights = b.weights
    if weights != NULL:
        for i in range(m):
            v[i] = v[i] * weights[i] if weights[i] != 0 else 0
    if b.factor != NULL:
        for i in range(m):
            v[i] = (v[i] - simd_dot(b.factor + i * m, v, i)) / b.factor[i * m + i]


cdef inline void fill_with(double* array, Py_ssize_t index, Py_ssize_t n, double v) noexcept nogil:
    """Row `index` of an array that may be absent."""
    cdef Py_ssize_t i
    if array != NULL:
        for i in range(index * n, (index + 1) * n):
            array[i] = v


cdef void fail_member(Member* b, int status) noexcept nogil:
    cdef const Curves* c = b.curves
    cdef Py_ssize_t m = c.options.m, n = c.options.n
    c.counts[4 * b.index], b.fit.request = status, FINISHED
    fill_with(c.popt, b.index, n, NAN)
    fill_with(c.pcov, b.index, n * n, NAN)
    fill_with(c.fvec, b.index, m, NAN)
    fill_with(c.fjac, b.index, n * m, NAN)
    fill_with(c.ipvt, b.index, n, NAN)
    fill_with(c.qtf, b.index, n, NAN)


cdef void start_fit(Member* b, const double* p0, int form) noexcept nogil:
    cdef const Curves* c = b.curves
    fit_start(&b.fit, &c.options, b.work, p0, row_of(c.lower, b.index), row_of(c.upper, b.index))
    b.fit.data_norm = norm2(b.known.data, b.fit.m)
    forget_columns(&b.known, form)


cdef void start_member(Member* b, Py_ssize_t index, const double* p0) noexcept nogil:
    cdef const Curves* c = b.curves
    cdef Py_ssize_t i, m = c.options.m
    b.index, b.points, b.phase, b.y = index, m, FITTING, row_of(c.y, index)
    b.weights, b.factor = row_of(c.weights, index), row_of(c.factors, index)
    if c.missing != NULL:
        for i in range(m):
            b.points -= c.missing[index * m + i]
    if b.points < c.fewest_points:
        fail_member(b, TOO_FEW_POINTS)
    elif not all_finite(p0, c.options.n):
        fail_member(b, BAD_START)
    else:
        memcpy(b.known.data, b.y, m * sizeof(double))
        weigh_column(b, b.known.data)
        start_fit(b, p0, FORM_UNSEEN)


cdef inline double deviation(const Fit* fit, Py_ssize_t freedom) noexcept nogil:
    """sqrt(2 cost / freedom). A sum of squares is taken again, for it may underflow."""
    if fit.o.loss == LINEAR:
        return norm2(fit.r, fit.m) / sqrt(<double>freedom)
    return sqrt(2 * fit.cost / freedom)


cdef void write_results(Member* b) noexcept nogil:
    """The covariance must have been factorized."""
    cdef const Curves* c = b.curves
    cdef const Fit* fit = &b.fit
    cdef Py_ssize_t j, k = b.index, m = fit.m, n = fit.n, freedom = b.points
    cdef double* pcov = c.pcov + k * n * n
    for j in range(n):
        freedom -= not is_fixed(fit.v + j)
    if c.absolute_sigma:
        write_covariance(&b.covariance, b.errors, 1, pcov)
    elif freedom > 0:
        write_covariance(&b.covariance, b.errors, deviation(fit, freedom), pcov)
    else:
        fill_with(pcov, 0, n * n, INFINITY)
    memcpy(c.popt + k * n, fit.x, n * sizeof(double))
    if c.fvec != NULL:
        memcpy(c.fvec + k * m, fit.r, m * sizeof(double))
    if c.fjac != NULL:
        memcpy(b.spare, fit.r, m * sizeof(double))
        write_pivoted_factor(
            &b.covariance, fit.J, b.row_weights, b.spare, c.fjac + k * n * m, c.ipvt + k * n,
            c.qtf + k * n,
        )


cdef void set_errors(Member* b) noexcept nogil:
    cdef const Fit* fit = &b.fit
    cdef const double* p0 = row_of(b.curves.p0, b.index)
    cdef double* effects = b.spare  # on the model, of changing each parameter by its own size
    cdef Py_ssize_t j, m = fit.m
    cdef double most = 0
    for j in range(fit.n):
        effects[j] = norm2(fit.J + j * m, m) * max(fabs(fit.x[j]), fabs(p0[j]) or 1.0)
        most = max(most, effects[j])
    for j in range(fit.n):
        # The factorization itself loses m eps, the usual tolerance of a numerical rank.
        b.errors[j] = max(fit.v[j].model_error, m * DBL_EPSILON)
        if b.known.used and b.phase != REFINING and b.known.roles[j] != SHAPE:
            b.errors[j] = max(b.errors[j], FINE)
        # Even an exact column says nothing if its effect is lost in the rounding of the data, as
        # that of a rate is when its height has vanished. Data that are all zero have no scale.
        if effects[j] < m * DBL_EPSILON * (fit.data_norm or most):
            b.errors[j] = 1
        if is_fixed(fit.v + j):
            b.errors[j] = INFINITY


cdef void conclude_member(Member* b) noexcept nogil:
    """From a solution to its covariance, by way of a better Jacobian if that needs one.

    The fit's x, r, J and cost, the `model_error` of its columns, and `row_weights` must be set.
    """
    cdef Fit* fit = &b.fit
    cdef double error = INFINITY
    set_errors(b)
    if fit.by_cholesky and b.phase != REFINING:
        error = reuse_factor(&b.covariance, fit, b.errors)
    if not error <= COVARIANCE_TOLERANCE:
        error = factor_covariance(&b.covariance, fit.J, b.row_weights, b.errors)
    fit.request = FINISHED
    if not (error <= COVARIANCE_TOLERANCE or b.phase == REFINING or fit.scheme == GIVEN):
        b.phase, fit.request = REFINING, refine_jacobian(fit)
    if fit.request == FINISHED:
        write_results(b)


cdef int refine_jacobian(Fit* fit) noexcept nogil:
    """By central differences, each with the step that a search finds best."""
    cdef Py_ssize_t j, m = fit.m
    cdef double slope, size = fit.data_norm + norm2(fit.r, m)
    fit.scheme, fit.measure_all, fit.wanted_error = CENTRAL, True, FINEST_COLUMN
    for j in range(fit.n):
        # A step in proportion to a large offset would pass over the feature that J has seen.
        slope = norm2(fit.J + j * m, m)
        if not fit.v[j].chosen_step and slope * fabs(fit.x[j]) > size > 0:
            fit.v[j].chosen_step = usual_share(fit) * size / slope
    stay(fit)
    return take_jacobian(fit, keep_refined_columns)


cdef int keep_refined_columns(Fit* fit) noexcept nogil:
    cdef Py_ssize_t j, m = fit.m
    for j in range(fit.n):
        if isfinite(fit.v[j].norm):
            memcpy(fit.J + j * m, fit.Q + j * m, m * sizeof(double))
            fit.v[j].model_error = fit.v[j].error
    return FINISHED


cdef int await_check(Fit* fit) noexcept nogil:
    return FINISHED


cdef bint check_form(Member* b) noexcept nogil:
    """Whether the known columns have been found right. If not, the fit has a new request."""
    cdef Fit* fit = &b.fit
    cdef int64_t calls = fit.calls, nfev = fit.nfev, njev = fit.njev
    if b.phase == FITTING:
        place_check(&b.known, fit)
        b.phase, fit.exploring, fit.calls = CHECKING, True, calls + 1
        fit.request, fit.point, fit.answer = RESIDUALS, b.known.x, fit.work_r
        fit.then = await_check
        return False
    if form_holds(&b.known, fit, fit.work_r):
        return True
    memcpy(b.known.x, fit.x, fit.n * sizeof(double))
    start_fit(b, b.known.x, FORM_DROPPED)
    b.phase, fit.calls, fit.nfev, fit.njev = FITTING, calls + 1, nfev + 1, njev
    return False


cdef void end_fit(Member* b) noexcept nogil:
    cdef Fit* fit = &b.fit
    cdef int* counts = b.curves.counts + 4 * b.index
    cdef Py_ssize_t i
    counts[2] = fit.calls
    if b.phase == REFINING:
        conclude_member(b)
        return
    counts[0], counts[1], counts[3] = fit.status, fit.nfev, fit.njev
    if fit.status <= 0:
        fail_member(b, fit.status)
        return
    if b.known.used and not check_form(b):
        return
    fill_with(b.row_weights, 0, fit.m, 1)
    if fit.o.loss != LINEAR:
        for i in range(fit.m):
            b.row_weights[i] = loss_weight(fit.o.loss, fit.r[i] / fit.o.f_scale)
    conclude_member(b)


cdef void tell_member(Member* b, const double* values) noexcept nogil:
    """Answer the fit's request, so that it makes the next. `values` may be its `answer`."""
    cdef Py_ssize_t i, m = b.fit.m, n = b.fit.n
    cdef double* answer = b.fit.answer
    if b.fit.request == JACOBIAN:
        memcpy(answer, values, m * n * sizeof(double))
        for i in range(n):
            weigh_column(b, answer + i * m)
    else:
        scaled_difference(answer, 1, values, b.y, m)
        weigh_column(b, answer)
    while fit_advance(&b.fit) == RESIDUALS and answer_known_difference(&b.known, &b.fit):
        pass
    if b.fit.request == FINISHED:
        end_fit(b)
