# The null-space method (Nocedal and Wright, Numerical Optimization, 2006, section 16.2), which
# removes the constraints Ax = 0 from a dense problem.
#
# With D = diag(M)^(-1/2), Householder's QR factorization of (AD)' gives an orthogonal Q. The k
# columns of Q that are orthogonal to the rows of AD form Z, and every feasible x is DZw.
# x lies in the *given* space and w in the *restricted* one, where M becomes Z'DMDZ.
#
# Uses: base/vectors, base/simd, base/arena, base/householder, sparse/matrix, secular/residual,
#       dense/tuning

cdef enum BlockPart:
    LOWER_BLOCKS  # the 4 x 4 blocks that meet the lower triangle
    UPPER_BLOCKS
    ALL_BLOCKS

cdef struct NullSpace:
    Py_ssize_t n
    Py_ssize_t m  # the rows of A
    Py_ssize_t k  # the dimension of the null space
    Py_ssize_t ld  # the row length of every restricted matrix
    Rows M
    const double* A
    double dependent  # a unit row this close to the span of the others lies in it
    double M_norm
    double* scale  # the diagonal of D
    double* row_length
    Rows unit_rows  # those of A, divided by their lengths
    Rows rows  # the independent ones among them
    Rows rows_t
    QR qr
    int* slots  # the columns of Q that form Z, in the order of w
    double* N  # Q'DMDQ, if M is dense
    double* M_factor  # the Cholesky factor of its restricted part
    double* spare  # 2 n numbers, for any function that calls no other user of them
    double* spare_rows  # the same, m numbers


cdef void take_null_space(Arena* a, NullSpace* s, bint dense_M) noexcept nogil:
    cdef Py_ssize_t n = s.n, m = s.m
    s.scale, s.slots, s.row_length = take(a, n), <int*>take(a, n), take(a, m)
    s.unit_rows.val, s.rows.val = take(a, m * n), take(a, min(m, n) * n)
    s.rows_t.val, s.spare, s.spare_rows = take(a, min(m, n) * n), take(a, 2 * n), take(a, m)
    take_qr(a, &s.qr, m, n)
    if dense_M:
        s.N, s.M_factor = take(a, n * n), take(a, s.ld * s.ld)


cdef bint factor_constraints(NullSpace* s) noexcept nogil:
    """Choose independent rows of A, and factorize them times D. False if the rank is unclear."""
    cdef QR* q = &s.qr
    cdef Py_ssize_t i, j, n = s.n
    cdef double* unit = <double*>s.unit_rows.val
    q.length, q.count, s.unit_rows = n, s.m, dense_rows(s.m, n, unit)
    for j in range(s.m):
        q.order[j], s.row_length[j] = <int>j, norm2(s.A + j * n, n) or 1.0
        if not is_normal(s.row_length[j]):
            return False
        serial_scale(unit + j * n, 1 / s.row_length[j], s.A + j * n, n)
    memcpy(q.vectors, unit, s.m * n * sizeof(double))
    factor_qr(q, s.dependent / 2, False, s.spare)
    cdef Py_ssize_t rank = q.rank
    if rank and fabs(q.R[(rank - 1) * (q.count + 1)]) < NEARLY_DEPENDENT:
        return False
    if s.M.kind != IDENTITY:
        for j in range(rank):
            for i in range(n):
                q.vectors[j * n + i] = unit[q.order[j] * n + i] * s.scale[i]
        q.count = rank
        factor_qr(q, 0, False, s.spare)
    s.rows, s.rows_t = dense_rows(rank, n, s.rows.val), dense_rows(n, rank, s.rows_t.val)
    for j in range(q.rank):
        for i in range(n):
            (<double*>s.rows.val)[j * n + i] = unit[q.order[j] * n + i]
            (<double*>s.rows_t.val)[i * rank + j] = unit[q.order[j] * n + i]
    return q.rank == rank


cdef void reflect_matrix(const NullSpace* s, double* S, double* errors) noexcept nogil:
    """S = Q'SQ. `errors`, unless NULL, gains the rounding errors of each restricted row's sum."""
    cdef Py_ssize_t a, i, j, n = s.n
    cdef double* p = s.spare
    cdef double* size = s.spare + n
    cdef const double* v
    cdef double tau, along, v_sum, size_sum
    for j in range(s.qr.rank):
        v, tau = s.qr.vectors + j * n, s.qr.tau[j]
        for i in range(n):
            p[i] = tau * dot_and_abs(S + i * n, v, n, size + i)
        dot_and_abs(size, v, n, &along)
        simd_axpy(p, -tau / 2 * simd_dot(p, v, n), v, n)
        for i in range(n):
            simd_axpy(S + i * n, -p[i], v, n)
            simd_axpy(S + i * n, -v[i], p, n)
            size[i] += along * fabs(v[i])
        v_sum = size_sum = 0
        for a in range(s.k if errors else 0):
            v_sum, size_sum = v_sum + fabs(v[s.slots[a]]), size_sum + size[s.slots[a]]
        for a in range(s.k if v_sum else 0):
            i = s.slots[a]
            errors[i] = hypot(errors[i], DBL_EPSILON * (fabs(v[i]) * size_sum + size[i] * v_sum))


cdef void scale_matrix(
    const NullSpace* s, const double* S, double weight, double* out
) noexcept nogil:
    """out = weight DSD."""
    cdef Py_ssize_t i, j, n = s.n
    for i in range(n):
        for j in range(n):
            out[i * n + j] = S[i * n + j] * s.scale[j] * (s.scale[i] * weight)


cdef void gather(
    const NullSpace* s, const double* S, const double* scale, double weight, double* out,
    BlockPart part,
) noexcept nogil:
    """The rows and columns `slots` of weight diag(scale) S diag(scale), padded for simd.h."""
    cdef Py_ssize_t a, b, start, stop, k = s.k, end = padded(s.k)
    cdef const int* slots = s.slots
    cdef const double* row
    cdef double factor
    for a in range(k):
        row, start = S + slots[a] * s.n, a & ~3 if part == UPPER_BLOCKS else 0
        stop = min(padded(a + 1), k) if part == LOWER_BLOCKS else k
        if scale:
            factor = weight * scale[slots[a]]
            for b in range(start, stop):
                out[a * s.ld + b] = row[slots[b]] * scale[slots[b]] * factor
        else:
            for b in range(start, stop):
                out[a * s.ld + b] = row[slots[b]] * weight
        for b in range(k, end):
            out[a * s.ld + b] = 0
    memset(out + k * s.ld, 0, (end - k) * s.ld * sizeof(double))


cdef bint scale_metric(NullSpace* s) noexcept nogil:
    """Find D and the norm of M. False unless M is surely positive definite."""
    cdef Py_ssize_t i, n = s.n
    cdef double total
    cdef Row row
    s.k, s.M_norm = n, 0
    for i in range(n):
        if not diagonal_entry(&s.M, i) > 0:
            return False
        read_row(&s.M, i, &row)
        s.M_norm = max(s.M_norm, abs_row_sum(&row))
        s.slots[i] = <int>i
        s.scale[i] = 1 if s.M.kind == IDENTITY else 1 / sqrt(diagonal_entry(&s.M, i))
    if s.M.kind != DENSE:
        return True
    scale_matrix(s, s.M.val, 1, s.N)
    gather(s, s.N, NULL, 1, s.M_factor, UPPER_BLOCKS)
    # The diagonal is lowered, so that rounding cannot make a singular M pass.
    for i in range(n):
        capped_sum(s.N + i * n, 0, s.scale, n, &total)
        s.M_factor[i * s.ld + i] -= 4 * DBL_EPSILON * total
    return small_cholesky(s.M_factor, n, s.ld)


cdef bint find_null_space(NullSpace* s) noexcept nogil:
    """From M and A. False if they must be left to the search."""
    cdef Py_ssize_t i, j
    s.qr.rank = 0
    if not scale_metric(s) or (s.m and not factor_constraints(s)):
        return False
    for j in range(s.qr.rank):
        s.slots[s.qr.axis[j]] = -1
    s.k = 0
    for i in range(s.n):
        if s.slots[i] >= 0:
            s.slots[s.k], s.k = <int>i, s.k + 1
    if s.M.kind == DENSE:
        reflect_matrix(s, s.N, NULL)
    return True


cdef bint factor_metric(NullSpace* s) noexcept nogil:
    """Factorize the restricted M. Call this once the order of the slots is final."""
    if s.M.kind == DENSE:
        gather(s, s.N, NULL, 1, s.M_factor, UPPER_BLOCKS)
        return small_cholesky(s.M_factor, s.k, s.ld)
    return True


cdef void to_restricted(const NullSpace* s, const double* gradient, double* out) noexcept nogil:
    """out = Z'D gradient."""
    cdef Py_ssize_t i
    for i in range(s.n):
        s.spare[i] = gradient[i] * s.scale[i]
    apply_qt(&s.qr, s.spare)
    for i in range(s.k):
        out[i] = s.spare[s.slots[i]]


cdef void from_restricted(const NullSpace* s, const double* w, double* x) noexcept nogil:
    """x = DZw."""
    cdef Py_ssize_t i
    memset(x, 0, s.n * sizeof(double))
    for i in range(s.k):
        x[s.slots[i]] = w[i]
    apply_q(&s.qr, x)
    for i in range(s.n):
        x[i] *= s.scale[i]


cdef void restrict_gradient(const NullSpace* s, const double* c, double* g) noexcept nogil:
    """g = Z'Dc, or exactly 0 if c lies in the row space of A to rounding."""
    cdef Py_ssize_t i
    to_restricted(s, c, g)
    if not s.qr.rank:
        return
    for i in range(s.n):
        s.spare[i] = fabs(c[i]) * s.scale[i]
    spread_sizes(&s.qr, s.spare)
    for i in range(s.k):
        if fabs(g[i]) > rounding / 2 * s.spare[s.slots[i]]:
            return
    memset(g, 0, s.k * sizeof(double))


cdef void correct_multipliers(const NullSpace* s, const double* residual, double* y) noexcept nogil:
    """Change y, which belongs to `rows`, so that A'y cancels as much of the residual as it can."""
    cdef Py_ssize_t i
    for i in range(s.n):
        s.spare[i] = residual[i] * s.scale[i]
    coordinates(&s.qr, s.spare, s.spare_rows)
    solve_upper(s.qr.R, s.qr.rank, s.qr.count, s.spare_rows)
    simd_axpy(y, -1, s.spare_rows, s.qr.rank)


cdef void expand_multipliers(const NullSpace* s, const double* y, double* out) noexcept nogil:
    """From the multipliers of `rows` to those of A. A dependent row gets 0."""
    cdef Py_ssize_t j
    if s.m:
        memset(out, 0, s.m * sizeof(double))
    for j in range(s.qr.rank):
        out[s.qr.order[j]] = y[j] / s.row_length[s.qr.order[j]]


cdef void restore_feasibility(const NullSpace* s, double* x, const double* b) noexcept nogil:
    """Add to x the step d of least |D^-1 d| after which Ax = b, or Ax = 0 if b is NULL."""
    cdef Py_ssize_t i, j
    cdef double* miss = s.spare_rows
    for j in range(s.qr.rank):
        i = s.qr.order[j]
        miss[j] = (b[i] / s.row_length[i] if b else 0) - simd_dot(s.rows.val + j * s.n, x, s.n)
    solve_lower(s.qr.R, s.qr.rank, s.qr.count, miss)
    from_coordinates(&s.qr, miss, s.spare)
    for i in range(s.n):
        x[i] += s.spare[i] * s.scale[i]


cdef void least_norm(
    const NullSpace* s, const double* b, double* x, double* y, double* work
) noexcept nogil:
    """The solution of Ax = b of least M-norm, and y with Mx + A'y = 0. `work` holds 2 n."""
    cdef double* w = work + s.n
    memset(x, 0, s.n * sizeof(double))
    memset(y, 0, s.m * sizeof(double))
    # The second pass is iterative refinement.
    for _ in range(2):
        restore_feasibility(s, x, b)
        if s.M.kind == DENSE:
            multiply_rows(&s.M, x, work, 0, s.n)
            to_restricted(s, work, w)
            solve_lower(s.M_factor, s.k, s.ld, w)
            solve_upper(s.M_factor, s.k, s.ld, w)
            from_restricted(s, w, work)
            simd_axpy(x, -1, work, s.n)
    multiply_rows(&s.M, x, work, 0, s.n)
    correct_multipliers(s, work, y)
