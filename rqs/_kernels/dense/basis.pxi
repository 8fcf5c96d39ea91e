# The way between the given and the restricted space, which M and A decide.

# Pivots square the distance between rows. Closer ones than this are left to the search.
cdef double NEARLY_DEPENDENT = 1e-4


cdef bint find_rows(Engine* e) noexcept nogil:
    """Choose independent rows of A, and factorize them in the scaled space."""
    cdef QR* q = &e.basis
    cdef Py_ssize_t i, j, n = e.n
    cdef double* unit = <double*>e.unit_rows.val
    q.length, q.count, e.unit_rows = n, e.m, dense_rows(e.m, n, unit)
    for j in range(e.m):
        q.order[j], e.row_length[j] = <int>j, norm2(e.A + j * n, n) or 1.0
        if not is_normal(e.row_length[j]):
            return False
        serial_scale(unit + j * n, 1 / e.row_length[j], e.A + j * n, n)
    memcpy(q.vectors, unit, e.m * n * sizeof(double))
    factor_qr(q, e.dependent / 2, False, e.spare)
    cdef Py_ssize_t rank = q.rank
    if rank and fabs(q.R[(rank - 1) * (q.count + 1)]) < NEARLY_DEPENDENT:
        return False
    if e.M.kind != IDENTITY:
        for j in range(rank):
            for i in range(n):
                q.vectors[j * n + i] = unit[q.order[j] * n + i] * e.scale[i]
        q.count = rank
        factor_qr(q, 0, False, e.spare)
    e.rows, e.rows_t = dense_rows(rank, n, e.rows.val), dense_rows(n, rank, e.rows_t.val)
    for j in range(q.rank):
        for i in range(n):
            (<double*>e.rows.val)[j * n + i] = unit[q.order[j] * n + i]
            (<double*>e.rows_t.val)[i * rank + j] = unit[q.order[j] * n + i]
    return q.rank == rank


cdef void reflect_matrix(Engine* e, double* S, double* blur) noexcept nogil:
    """S = Q'SQ. `blur` receives the row sums of the rounding errors in the part that is kept."""
    cdef Py_ssize_t a, i, j, n = e.n
    cdef double* p = e.work
    cdef double* size = e.work + n
    cdef const double* v
    cdef double tau, along, v_sum, size_sum
    for j in range(e.basis.rank):
        v, tau = e.basis.vectors + j * n, e.basis.tau[j]
        for i in range(n):
            p[i] = tau * dot_and_abs(S + i * n, v, n, size + i)
        dot_and_abs(size, v, n, &along)
        simd_axpy(p, -tau / 2 * simd_dot(p, v, n), v, n)
        for i in range(n):
            simd_axpy(S + i * n, -p[i], v, n)
            simd_axpy(S + i * n, -v[i], p, n)
            size[i] += along * fabs(v[i])
        v_sum = size_sum = 0
        for a in range(e.k if blur else 0):
            v_sum, size_sum = v_sum + fabs(v[e.slots[a]]), size_sum + size[e.slots[a]]
        for a in range(e.k if v_sum else 0):
            i = e.slots[a]
            blur[i] = hypot(blur[i], DBL_EPSILON * (fabs(v[i]) * size_sum + size[i] * v_sum))


cdef void scale_matrix(const Engine* e, const double* S, double weight, double* out) noexcept nogil:
    cdef Py_ssize_t i, j, n = e.n
    for i in range(n):
        for j in range(n):
            out[i * n + j] = S[i * n + j] * e.scale[j] * (e.scale[i] * weight)


cdef void gather(
    const Engine* e, const double* S, const double* scale, double weight, double* out, int part
) noexcept nogil:
    """The restricted S, padded: the blocks of its lower triangle (-1), its upper (1), or all."""
    cdef Py_ssize_t a, b, start, stop, k = e.k, end = padded(e.k)
    cdef const int* slots = e.slots
    cdef const double* row
    cdef double factor
    for a in range(k):
        row, start = S + slots[a] * e.n, a & ~3 if part > 0 else 0
        stop = min(padded(a + 1), k) if part < 0 else k
        if scale:
            factor = weight * scale[slots[a]]
            for b in range(start, stop):
                out[a * e.ld + b] = row[slots[b]] * scale[slots[b]] * factor
        else:
            for b in range(start, stop):
                out[a * e.ld + b] = row[slots[b]] * weight
        for b in range(k, end):
            out[a * e.ld + b] = 0
    memset(out + k * e.ld, 0, (end - k) * e.ld * sizeof(double))


cdef bint read_norm(Engine* e) noexcept nogil:
    """False unless M is surely positive definite."""
    cdef Py_ssize_t i, n = e.n
    cdef double total
    cdef Row row
    e.k, e.court.M_norm = n, 0
    for i in range(n):
        if not diagonal_entry(&e.M, i) > 0:
            return False
        read_row(&e.M, i, &row)
        e.court.M_norm = max(e.court.M_norm, magnitude(&row))
        e.slots[i] = <int>i
        e.scale[i] = 1 if e.M.kind == IDENTITY else 1 / sqrt(diagonal_entry(&e.M, i))
    if e.M.kind != DENSE:
        return True
    scale_matrix(e, e.M.val, 1, e.N)
    gather(e, e.N, NULL, 1, e.M_factor, 1)
    # The diagonal is lowered, so that rounding cannot make a singular M pass.
    for i in range(n):
        capped_sum(e.N + i * n, 0, e.scale, n, &total)
        e.M_factor[i * e.ld + i] -= 4 * DBL_EPSILON * total
    return small_cholesky(e.M_factor, n, e.ld)


cdef bint find_basis(Engine* e) noexcept nogil:
    cdef Py_ssize_t i, j
    e.basis.rank = 0
    if not read_norm(e) or (e.m and not find_rows(e)):
        return False
    for j in range(e.basis.rank):
        e.slots[e.basis.axis[j]] = -1
    e.k = 0
    for i in range(e.n):
        if e.slots[i] >= 0:
            e.slots[e.k], e.k = <int>i, e.k + 1
    if e.M.kind == DENSE:
        reflect_matrix(e, e.N, NULL)
    return True


cdef bint factor_norm(Engine* e) noexcept nogil:
    """Call this once the order of the slots is final."""
    if e.M.kind == DENSE:
        gather(e, e.N, NULL, 1, e.M_factor, 1)
        return small_cholesky(e.M_factor, e.k, e.ld)
    return True


cdef void restrict(Engine* e, const double* gradient, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(e.n):
        e.spare[i] = gradient[i] * e.scale[i]
    apply_qt(&e.basis, e.spare)
    for i in range(e.k):
        out[i] = e.spare[e.slots[i]]


cdef void extend(Engine* e, const double* w, double* x) noexcept nogil:
    cdef Py_ssize_t i
    memset(x, 0, e.n * sizeof(double))
    for i in range(e.k):
        x[e.slots[i]] = w[i]
    apply_q(&e.basis, x)
    for i in range(e.n):
        x[i] *= e.scale[i]


cdef void add_multipliers(Engine* e, const double* residual, double* y) noexcept nogil:
    """Change y so that A'y cancels as much of the residual as it can."""
    cdef Py_ssize_t i
    for i in range(e.n):
        e.spare[i] = residual[i] * e.scale[i]
    coordinates(&e.basis, e.spare, e.dy)
    solve_upper(e.basis.R, e.basis.rank, e.basis.count, e.dy)
    simd_axpy(y, -1, e.dy, e.basis.rank)


cdef void give_multipliers(const Engine* e, double* y) noexcept nogil:
    """Those of the given rows."""
    cdef Py_ssize_t j
    if e.m:
        memset(y, 0, e.m * sizeof(double))
    for j in range(e.basis.rank):
        y[e.basis.order[j]] = e.y[j] / e.row_length[e.basis.order[j]]


cdef void restore(Engine* e, double* x, const double* b) noexcept nogil:
    """Add to x the shortest scaled step after which Ax = b, or 0 if b is NULL."""
    cdef Py_ssize_t i, j
    for j in range(e.basis.rank):
        i = e.basis.order[j]
        e.dy[j] = (b[i] / e.row_length[i] if b else 0) - simd_dot(e.rows.val + j * e.n, x, e.n)
    solve_lower(e.basis.R, e.basis.rank, e.basis.count, e.dy)
    from_coordinates(&e.basis, e.dy, e.spare)
    for i in range(e.n):
        x[i] += e.spare[i] * e.scale[i]


cdef void least_norm(Engine* e, const double* b, double* x) noexcept nogil:
    """The solution of Ax = b of least M-norm, with Mx + A'y = 0 for the engine's y."""
    memset(x, 0, e.n * sizeof(double))
    memset(e.y, 0, e.m * sizeof(double))
    for _ in range(2):
        restore(e, x, b)
        if e.M.kind == DENSE:
            multiply_rows(&e.M, x, e.residual, 0, e.n)
            restrict(e, e.residual, e.w)
            solve_lower(e.M_factor, e.k, e.ld, e.w)
            solve_upper(e.M_factor, e.k, e.ld, e.w)
            extend(e, e.w, e.step)
            simd_axpy(x, -1, e.step, e.n)
    multiply_rows(&e.M, x, e.residual, 0, e.n)
    add_multipliers(e, e.residual, e.y)
