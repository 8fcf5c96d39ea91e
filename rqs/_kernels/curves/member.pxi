# One curve fit, from its data to its results. Like the fit inside it, it calls no function: it asks
# for the model's values or derivatives at a point, and is told them. So one code serves a single
# fit, a NumPy model that is evaluated for many members at once, and a compiled model.
#
# Uses: base/simd, base/arena, fit/rules, fit/losses, fit/state, fit/differences, fit/trial,
#       fit/loop, curves/covariance

# The relative error of the standard errors above which the Jacobian is refined. The estimate is a
# bound, and mostly pessimistic.
cdef double COVARIANCE_TOLERANCE = 0.003
# The relative error at which the refinement of a column ends: central differences reach about this.
cdef double FINEST_COLUMN = 1e-11

cdef enum:  # as in `Status`, in optimize/_curve_fit/_results.py
    TOO_FEW_POINTS = -6

cdef struct Rows:
    # One row for each member, or with a stride of 0 the same for all.
    const double* start
    Py_ssize_t stride

cdef struct Curves:
    # The fields of `Batch` and of `Results`. What is absent is NULL.
    FitOptions options
    bint absolute_sigma
    Py_ssize_t fewest_points
    Rows y
    Rows weights
    Rows factors
    Rows p0
    Rows lower
    Rows upper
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
    bint refining  # the fit has ended, and its Jacobian is being taken again
    double* errors  # relative, of the Jacobian's columns
    double* row_weights  # of the robust loss
    double* spare  # max(m, n) numbers
    double* work
    Covariance covariance


cdef inline const double* row_of(Rows rows, Py_ssize_t index) noexcept nogil:
    return rows.start + index * rows.stride if rows.start != NULL else NULL


cdef void take_member(Arena* a, Member* b, const Curves* curves) noexcept nogil:
    cdef Py_ssize_t m = curves.options.m, n = curves.options.n
    b.curves, b.fit.request = curves, FINISHED
    b.work = take(a, fit_workspace(&curves.options))
    b.errors, b.row_weights, b.spare = take(a, n), take(a, m), take(a, max(m, n))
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


cdef void start_member(Member* b, Py_ssize_t index, const double* p0) noexcept nogil:
    cdef const Curves* c = b.curves
    cdef Py_ssize_t i, m = c.options.m
    b.index, b.points, b.refining, b.y = index, m, False, row_of(c.y, index)
    b.weights, b.factor = row_of(c.weights, index), row_of(c.factors, index)
    if c.missing != NULL:
        for i in range(m):
            b.points -= c.missing[index * m + i]
    if b.points < c.fewest_points:
        fail_member(b, TOO_FEW_POINTS)
    elif not all_finite(p0, c.options.n):
        fail_member(b, BAD_START)
    else:
        fit_start(&b.fit, &c.options, b.work, p0, row_of(c.lower, index), row_of(c.upper, index))
        memcpy(b.spare, b.y, m * sizeof(double))
        weigh_column(b, b.spare)
        b.fit.data_norm = norm2(b.spare, m)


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


cdef void conclude_member(Member* b) noexcept nogil:
    """From a solution to its covariance, by way of a better Jacobian if that needs one.

    The fit's x, r, J and cost, the `model_error` of its columns, and `row_weights` must be set.
    """
    cdef Fit* fit = &b.fit
    cdef int j
    cdef double error
    for j in range(fit.n):
        # The factorization itself loses m eps, the usual tolerance of a numerical rank.
        b.errors[j] = max(fit.v[j].model_error, fit.m * DBL_EPSILON)
        if is_fixed(fit.v + j):
            b.errors[j] = INFINITY
    if fit.by_cholesky and not b.refining:
        error = reuse_factor(&b.covariance, fit, b.errors)
    else:
        error = factor_covariance(&b.covariance, fit.J, b.row_weights, b.errors)
    fit.request = FINISHED
    if not (error <= COVARIANCE_TOLERANCE or b.refining or fit.scheme == GIVEN):
        b.refining, fit.request = True, refine_jacobian(fit)
    if fit.request == FINISHED:
        write_results(b)


cdef int refine_jacobian(Fit* fit) noexcept nogil:
    """By central differences, each with the step that a search finds best."""
    cdef Py_ssize_t j, m = fit.m
    cdef double slope, size = fit.data_norm + norm2(fit.r, m)
    fit.scheme, fit.measure_all, fit.enough = CENTRAL, True, FINEST_COLUMN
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
        if isfinite(fit.v[j].slope):
            memcpy(fit.J + j * m, fit.Q + j * m, m * sizeof(double))
            fit.v[j].model_error = fit.v[j].error
    return FINISHED


cdef void end_fit(Member* b) noexcept nogil:
    cdef Fit* fit = &b.fit
    cdef int* counts = b.curves.counts + 4 * b.index
    cdef Py_ssize_t i
    counts[2] = fit.calls
    if b.refining:
        conclude_member(b)
        return
    counts[0], counts[1], counts[3] = fit.status, fit.nfev, fit.njev
    if fit.status <= 0:
        fail_member(b, fit.status)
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
    if fit_advance(&b.fit) == FINISHED:
        end_fit(b)
