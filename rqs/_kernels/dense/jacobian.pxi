# J in the restricted space: a square triangle S of full rank, and its bidiagonal form.
#
# J = QR with pivoting. If R is wide, or M is not diagonal, the rows of R are factorized in turn,
# and S is the transpose of that second triangle. Every x is then built from those rows alone, and
# so has the least M-norm of all that fit as well.

cdef inline bint is_completed(const Engine* e) noexcept nogil:
    return e.order < e.k or e.M.kind == DENSE


cdef bint read_jacobian(Engine* e) noexcept nogil:
    cdef Py_ssize_t i, j, n = e.n
    cdef double largest = 0
    memset(e.column_size, 0, n * sizeof(double))
    for i in range(e.H.count):
        for j in range(n):
            e.column_size[j] += e.H.val[i * n + j] * e.H.val[i * n + j]
    e.court.H_norm = 0
    for j in range(n):
        if not (e.column_size[j] == 0 or safe_square(e.column_size[j])):
            return False
        e.court.H_norm += e.column_size[j]
        largest = max(largest, sqrt(e.column_size[j]) * e.scale[j])
    if not (1e-135 < largest < 1e135 or (largest == 0 and max_abs(e.H.val, e.H.entries) == 0)):
        return False
    e.weight, e.size = weight_for(largest) ** 2, 1
    return factor_norm(e)


cdef void load_columns(Engine* e, double* out, Py_ssize_t rows) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double root = sqrt(e.weight)
    for i in range(rows):
        restrict(e, e.H.val + i * e.n, e.w)
        for j in range(e.k):
            out[j * rows + i] = root * e.w[j]
    # Restriction can cancel a column. What is left is rounding at the size of its terms.
    for j in range(e.n):
        e.spare[j] = sqrt(e.column_size[j]) * e.scale[j] * root
    spread_sizes(&e.basis, e.spare)
    for j in range(e.k):
        e.image.size[j], e.image.order[j] = e.spare[e.slots[j]], <int>j


cdef bint factor_jacobian(Engine* e) noexcept nogil:
    cdef QR* q = &e.image
    cdef QR* second = &e.row_space
    cdef int info, rows = <int>e.H.count, k = <int>e.k
    cdef Py_ssize_t i, j
    q.count, q.length = k, k if is_tall(rows, e.n) else rows
    load_columns(e, e.columns if is_tall(rows, e.n) else q.vectors, rows)
    if is_tall(rows, e.n):
        lapack.dgeqrf(&rows, &k, e.columns, &rows, e.tall_tau, e.work, &e.work_size, &info)
        memset(q.vectors, 0, e.k * e.k * sizeof(double))
        for j in range(k):
            memcpy(q.vectors + j * k, e.columns + j * rows, (j + 1) * sizeof(double))
    # The rounding errors of a reflection grow slowly with its length.
    factor_qr(q, 4 * DBL_EPSILON * max(sqrt(sqrt(rows)), 2.0), True, e.spare)
    e.order = q.rank
    if not is_completed(e):
        return True
    second.count, second.length = q.rank, k
    for i in range(q.rank):
        second.order[i] = <int>i
        for j in range(k):
            second.vectors[i * k + q.order[j]] = q.R[i * k + j]
        if e.M.kind == DENSE:
            solve_lower(e.M_factor, k, e.ld, second.vectors + i * k)
    factor_qr(second, 0, False, e.spare)
    return second.rank == q.rank


cdef void project_residuals(Engine* e, const double* r) noexcept nogil:
    """Into e.g: the part of r that S can cancel."""
    cdef int info, one = 1, rows = <int>e.H.count, k = <int>e.k
    cdef Py_ssize_t j
    serial_scale(e.residuals, 1 / sqrt(e.weight), r, rows)
    if is_tall(rows, e.n):
        lapack.dorm2r(
            b"L", b"T", &rows, &one, &k, e.columns, &rows, e.tall_tau, e.residuals, &rows, e.work,
            &info,
        )
    coordinates(&e.image, e.residuals, e.spare)
    for j in range(e.order):
        e.g[j] = e.spare[e.row_space.order[j] if is_completed(e) else j]


cdef void solve_triangle(Engine* e, double* v, bint transposed) noexcept nogil:
    cdef QR* q = &e.row_space if is_completed(e) else &e.image
    if transposed != is_completed(e):
        solve_lower(q.R, e.order, q.count, v)
    else:
        solve_upper(q.R, e.order, q.count, v)


cdef void to_triangle(Engine* e, double* v) noexcept nogil:
    """From a restricted gradient."""
    cdef Py_ssize_t j
    memcpy(e.spare, v, e.k * sizeof(double))
    if e.M.kind == DENSE:
        solve_lower(e.M_factor, e.k, e.ld, e.spare)
    if is_completed(e):
        coordinates(&e.row_space, e.spare, v)
    else:
        for j in range(e.k):
            v[j] = e.spare[e.image.order[j]]


cdef void from_triangle(Engine* e, double* v) noexcept nogil:
    cdef Py_ssize_t j
    memcpy(e.spare, v, e.order * sizeof(double))
    if is_completed(e):
        from_coordinates(&e.row_space, e.spare, v)
    else:
        for j in range(e.k):
            v[e.image.order[j]] = e.spare[j]
    if e.M.kind == DENSE:
        solve_upper(e.M_factor, e.k, e.ld, v)


cdef bint reduce_jacobian(Engine* e) noexcept nogil:
    """S = UBV', with B upper bidiagonal."""
    cdef int info, k = <int>e.order
    cdef Py_ssize_t i, j
    for i in range(k):
        for j in range(k):
            if is_completed(e):
                e.reflectors[j * k + i] = e.row_space.R[j * k + i]
            else:
                e.reflectors[j * k + i] = e.image.R[i * k + j]
    lapack.dgebrd(
        &k, &k, e.reflectors, &k, e.diagonal, e.off, e.tau, e.tau + k, e.work, &e.work_size, &info
    )
    e.off[k - 1] = 0
    return True


cdef void rotate(Engine* e, double* v, char* side, char* transposed) noexcept nogil:
    """Multiply by U (side "Q") or V (side "P"), or by its transpose."""
    cdef int info, one = 1, k = <int>e.order
    lapack.dormbr(
        side, b"L", transposed, &k, &one, &k, e.reflectors, &k, e.tau + k * (side[0] == b"P"), v,
        &k, e.work, &one, &info,
    )
