# The Gauss-Newton model of a small fit.
#
# In variables u that give each column of J the norm 1, the model is ||R u + c||^2 / 2. R has `rank`
# rows, and its columns are in the order of the variables, so it is a permuted triangle. Modified
# Gram-Schmidt on [J r] is as stable as Householder's method (Björck, BIT 7, 1967), and leaves Q.
# Where J is well conditioned, Cholesky's factorization of J'J gives R in a third of the time.
#
# Uses: base/vectors, base/simd, fit/losses, fit/state

cdef inline const double* model_residuals(const Fit* fit) noexcept nogil:
    return fit.r if fit.o.loss == LINEAR else fit.weighted_r


cdef void build_model(Fit* fit) noexcept nogil:
    cdef Py_ssize_t i, j, m = fit.m
    cdef Variable* v
    cdef double* q
    fit.scale = fit.cost
    fit.by_cholesky = fit.o.loss == LINEAR and build_by_cholesky(fit)
    if fit.by_cholesky:
        return
    if fit.o.loss != LINEAR:
        fit.scale = weigh_residuals(
            fit.o.loss, fit.o.f_scale, fit.caution, fit.r, fit.rho, m, fit.weights, fit.weighted_r
        )
    for j in range(fit.n):
        v, q = fit.v + j, fit.Q + j * m
        v.column = v.norm
        if fit.o.loss != LINEAR:
            for i in range(m):
                q[i] = fit.weights[i] * fit.J[j * m + i]
            v.column = norm2(q, m)
        fit.spare[j] = 1 if v.column > DBL_MIN and not is_fixed(v) else 0
        if not fit.spare[j]:
            v.column = 1
        serial_scale(
            q, fit.spare[j] / v.column, fit.J + j * m if fit.o.loss == LINEAR else q, m
        )
        v.gradient = simd_dot(q, model_residuals(fit), m)
    estimate_noise(fit)
    factorize_model(fit, fit.spare)
    memcpy(fit.work_r, model_residuals(fit), m * sizeof(double))
    project(fit, fit.work_r, fit.c)


cdef bint build_by_cholesky(Fit* fit) noexcept nogil:
    """False unless J has full rank beyond doubt, and R keeps half of its digits.

    With a unit diagonal, the least eigenvalue of J'J is at least its determinant over e.
    """
    cdef int i, j, k, n = fit.n
    cdef double* R = fit.R
    cdef double* scales = fit.spare
    cdef double* sizes = fit.spare + n
    cdef double total, inverse, determinant = 1, errors = 0, terms = 2 * fit.cost
    cdef Variable* v = fit.v
    for j in range(n):
        if is_fixed(v + j) or not safe_square(v[j].norm * v[j].norm):
            return False
        scales[j] = 1 / v[j].norm
        errors += v[j].error * v[j].error
    if not safe_square(fit.cost):
        return False
    cdef double least = max(sqrt(DBL_EPSILON), 3 * 16 * errors)  # see `factorize_model`
    normal_equations(fit.J, fit.r, fit.m, n, R, fit.c, sizes)
    for k in range(n):
        total = 1
        for i in range(k):
            total -= R[i * n + k] * R[i * n + k]
            R[k * n + i] = 0
        determinant *= total
        if not determinant > least:
            return False
        R[k * n + k] = sqrt(total)
        inverse = 1 / R[k * n + k]
        for j in range(k + 1, n):
            total = R[k * n + j] * scales[k] * scales[j]
            for i in range(k):
                total -= R[i * n + k] * R[i * n + j]
            R[k * n + j] = total * inverse
        total = v[k].gradient = fit.c[k] * scales[k]
        for i in range(k):
            total -= R[i * n + k] * fit.c[i]
        fit.c[k], v[k].column, v[k].order = total * inverse, v[k].norm, k
        terms += fabs(fit.x[k]) * sizes[k]
    fit.rank, fit.noise = n, 2 * fit.o.precision * (terms + fit.cost)  # as in `estimate_noise`
    return True


cdef void estimate_noise(Fit* fit) noexcept nogil:
    """Residual i is rounded like the sum of its terms J_ij x_j."""
    cdef Py_ssize_t i, j, m = fit.m
    cdef double* terms = fit.work_r
    cdef const double* column
    cdef double x, total
    for i in range(m):
        terms[i] = fabs(fit.r[i])
    for j in range(fit.n):
        column, x = fit.J + j * m, fit.x[j]
        for i in range(m):
            terms[i] += fabs(x * column[i])
    if fit.o.loss != LINEAR:
        for i in range(m):
            terms[i] *= fit.weights[i]
    dot_and_abs(terms, model_residuals(fit), m, &total)
    fit.noise = 2 * fit.o.precision * (total + fabs(fit.cost))


cdef void factorize_model(Fit* fit, double* left) noexcept nogil:
    """`left` holds the squares of the columns' norms. The next pivot is the column that stands out
    most from its own error, and the factorization ends when none does.
    """
    cdef Py_ssize_t j, k, place, best, m = fit.m, n = fit.n
    cdef Variable* v = fit.v
    cdef double* q
    cdef double* row
    cdef double merit, most
    for j in range(n):
        v[j].order = j
    fit.rank = 0
    for k in range(min(m, n)):
        best, most = -1, 1
        for place in range(k, n):
            j = v[place].order
            merit = left[j] / (16 * v[j].error * v[j].error)
            if merit > most:
                best, most = place, merit
        if best < 0:
            best = pivot_by_rows(fit, k, left)
        if best < 0:
            return
        v[k].order, v[best].order = v[best].order, v[k].order
        j, row = v[k].order, fit.R + k * n
        q = fit.Q + j * m
        memset(row, 0, n * sizeof(double))
        row[j] = 1
        if k:
            row[j] = sqrt(simd_dot(q, q, m))
            serial_scale(q, 1 / row[j], q, m)
        for place in range(k + 1, n):
            j = v[place].order
            row[j] = simd_dot(q, fit.Q + j * m, m)
            simd_axpy(fit.Q + j * m, -row[j], q, m)
            left[j] -= row[j] * row[j]
            if left[j] < 1e-8:  # half of its digits have cancelled
                left[j] = simd_dot(fit.Q + j * m, fit.Q + j * m, m)
        fit.rank += 1


cdef int pivot_by_rows(Fit* fit, int k, const double* left) noexcept nogil:
    """A column that is independent in rows where its error is small, or -1.

    One heavily weighted row makes all columns nearly parallel, but it holds their errors too.
    `work_r` has the sizes of the residuals' terms.
    """
    cdef Py_ssize_t i, j, place, m = fit.m
    cdef double* share = fit.last_quotient
    cdef double along, most = 1, merit
    cdef int best = -1
    serial_scale(share, 1 / norm2(fit.work_r, m), fit.work_r, m)
    for j in range(fit.n):
        for i in range(m if fit.v[j].norm else 0):
            along = 1 if fit.o.loss == LINEAR else fit.weights[i]
            share[i] += fabs(along * fit.J[j * m + i]) / fit.v[j].column
    for place in range(k, fit.n):
        j = fit.v[place].order
        dot_and_abs(fit.Q + j * m, share, m, &along)
        merit = left[j] / along / max(16 * fit.v[j].error, sqrt(DBL_EPSILON))
        if merit > most:
            best, most = <int>place, merit
    return best


cdef void project(const Fit* fit, double* r, double* c) noexcept nogil:
    """c = Q'r. r may be overwritten."""
    cdef Py_ssize_t k, m = fit.m
    cdef const double* q
    if fit.by_cholesky:
        for k in range(fit.n):
            c[k] = simd_dot(fit.J + k * m, r, m) / fit.v[k].column
        solve_lower(fit.R, fit.n, fit.n, c)
        return
    for k in range(fit.rank):
        q = fit.Q + fit.v[k].order * m
        c[k] = simd_dot(q, r, m)
        simd_axpy(r, -c[k], q, m)


cdef void back_substitute(const Fit* fit, const double* c, double* u) noexcept nogil:
    """Solves R u + c = 0 for the independent variables, given the others."""
    cdef int j, k, place, n = fit.n
    cdef double total
    for k in range(fit.rank - 1, -1, -1):
        total = c[k]
        for place in range(n - 1, k, -1):
            j = fit.v[place].order
            total += fit.R[k * n + j] * u[j]
        j = fit.v[k].order
        u[j] = total * (-1 / fit.R[k * n + j])  # the division need not wait for the sum
