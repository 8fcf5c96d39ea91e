# The covariance (J'J)^-1 of a fit's parameters, from a Jacobian whose columns have known errors.
#
# Each column is measured in units of its own error, so nothing depends on the units of the
# parameters. A parameter is undetermined if errors of that size could make its column a
# combination of the others.
#
# Uses: base/vectors, base/simd, base/arena, base/householder, fit/state

# A remainder must be this many times its error to count. A standard error that is reported is
# then right to a quarter at the very worst.
cdef double ERROR_MARGIN = 4

cdef struct Covariance:
    QR qr
    double* scales  # by which the columns were multiplied
    double* inverse  # R^-1, by columns
    double* variances  # the diagonal of (R'R)^-1
    double* combination


cdef void take_covariance(Arena* a, Covariance* c, Py_ssize_t m, Py_ssize_t n) noexcept nogil:
    take_qr(a, &c.qr, n, m)
    c.qr.count, c.qr.length = n, m
    c.scales, c.variances, c.combination = take(a, n), take(a, n), take(a, n)
    c.inverse = take(a, n * n)


cdef void load_columns(QR* q, const double* J, const double* row_weights) noexcept nogil:
    """Copy diag(row_weights) J into q."""
    cdef Py_ssize_t i, j, m = q.length
    for j in range(q.count):
        q.order[j] = <int>j
        for i in range(m):
            q.vectors[j * m + i] = row_weights[i] * J[j * m + i]


cdef void invert_factor(Covariance* c) noexcept nogil:
    cdef Py_ssize_t i, j, k, n = c.qr.count
    cdef const double* R = c.qr.R
    cdef double* inverse = c.inverse
    cdef double total
    for k in range(c.qr.rank):
        inverse[k * n + k] = 1 / R[k * n + k]
        c.variances[k] = inverse[k * n + k] * inverse[k * n + k]
        for i in range(k):
            total = 0
            for j in range(i, k):
                total -= inverse[j * n + i] * R[j * n + k]
            total *= inverse[k * n + k]
            inverse[k * n + i] = total
            c.variances[i] += total * total


cdef double reuse_factor(Covariance* c, const Fit* fit, const double* errors) noexcept nogil:
    """As `factor_covariance`, for a fit whose last model was built by Cholesky's method."""
    cdef Py_ssize_t j, n = fit.n
    cdef double total = 0
    memcpy(c.qr.R, fit.R, n * n * sizeof(double))
    c.qr.rank = n
    invert_factor(c)
    for j in range(n):
        c.qr.order[j], c.scales[j] = <int>j, 1 / fit.v[j].column
        total += errors[j] * errors[j] * c.variances[j]
    return sqrt(total)


cdef double factor_covariance(
    Covariance* c, const double* J, const double* row_weights, const double* errors
) noexcept nogil:
    """Returns a first-order bound on the relative error of the standard errors; inf if singular.

    errors[j] is the relative error of column j, or inf for a column that is to be ignored.
    """
    cdef QR* q = &c.qr
    cdef Py_ssize_t i, j, m = q.length, n = q.count, wanted = 0
    cdef double* column
    cdef double length, total = 0
    load_columns(q, J, row_weights)
    for j in range(n):
        column = q.vectors + j * m
        length = norm2(column, m)
        wanted += errors[j] < INFINITY
        # Scaled so that the error, with its margin, is the QR's limit for dependence.
        c.scales[j] = DBL_EPSILON / (ERROR_MARGIN * errors[j]) / length if is_normal(length) else 0
        serial_scale(column, c.scales[j], column, m)
        q.size[j] = 1
    factor_qr(q, DBL_EPSILON, True, c.combination)
    invert_factor(c)
    for i in range(q.rank):
        total += c.variances[i]
    return DBL_EPSILON / ERROR_MARGIN * sqrt(total) if q.rank == wanted else INFINITY


cdef inline void set_undetermined(double* out, Py_ssize_t n, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i * n + j] = out[j * n + i] = INFINITY


cdef void write_covariance(
    Covariance* c, const double* errors, double deviation, double* out
) noexcept nogil:
    """deviation^2 (J'J)^-1, with inf in the row and column of each undetermined parameter.

    The other entries are those of the pseudoinverse. An ignored column has zeros.
    """
    cdef QR* q = &c.qr
    cdef Py_ssize_t i, j, k, a, b, n = q.count
    cdef double total, noise
    memset(out, 0, n * n * sizeof(double))
    for i in range(q.rank):
        for j in range(i + 1):
            total, a, b = 0, q.order[i], q.order[j]
            for k in range(i, q.rank):
                total += c.inverse[k * n + i] * c.inverse[k * n + j]
            total = (deviation * c.scales[a]) * total * (deviation * c.scales[b])
            out[a * n + b] = out[b * n + a] = total
    for j in range(q.rank, n):
        if errors[q.order[j]] == INFINITY:
            continue
        set_undetermined(out, n, q.order[j])
        # The parameters that take part in this dependence, by more than its errors could explain.
        for i in range(q.rank):
            c.combination[i] = q.R[i * n + j]
        solve_upper(q.R, q.rank, n, c.combination)
        noise = DBL_EPSILON * hypot(1, norm2(c.combination, q.rank))
        for i in range(q.rank):
            if fabs(c.combination[i]) > noise * sqrt(c.variances[i]):
                set_undetermined(out, n, q.order[i])


cdef void write_pivoted_factor(
    Covariance* c, const double* J, const double* row_weights, double* r,
    double* fjac, double* ipvt, double* qtf
) noexcept nogil:
    """J P = Q R as MINPACK gives it: R by columns of length m, P, and Q'r. r is overwritten."""
    cdef QR* q = &c.qr
    cdef Py_ssize_t i, j, m = q.length, n = q.count
    load_columns(q, J, row_weights)
    factor_qr(q, 0, False, c.combination)
    memset(fjac, 0, n * m * sizeof(double))
    memset(qtf, 0, n * sizeof(double))
    coordinates(q, r, qtf)
    for j in range(n):
        ipvt[j] = q.order[j]
        for i in range(min(j + 1, q.rank)):
            fjac[j * m + i] = q.R[i * n + j]
