# A dense J in the restricted space: a square triangle S of full rank with S'S = J'J, and its
# reduction to bidiagonal form (Elden, BIT 17, 1977). J'J is never formed.
#
# J = QR with column pivoting, and S = R if that is square and M is diagonal. Otherwise R' is
# factorized in turn, and S is the transpose of the second triangle: a complete orthogonal
# decomposition (Golub and Van Loan, Matrix Computations, 2013, section 5.4). Every x then lies in
# the row space, and so has the least M-norm of all that fit as well.
#
# Uses: base/vectors, base/simd, base/arena, base/householder, sparse/tuning, sparse/matrix,
#       secular/tridiagonal, dense/tuning, dense/budget, dense/null_space, dense/reduced

cdef struct DenseJacobian:
    NullSpace* space
    ReducedMatrix* reduced
    Py_ssize_t rows
    const double* J
    double* column_squares  # the diagonal of J'J
    double norm  # their sum, which bounds the norm of J'J
    FactorState state
    double* columns  # LAPACK's QR factors, if J is tall
    double* tall_tau
    QR image  # the first factorization
    QR row_space  # the second
    double* residuals
    double* reflectors  # of the reduction
    double* tau
    double* work
    blas_int work_size


cdef inline bint is_tall(const DenseJacobian* f) noexcept nogil:
    """Whether LAPACK's QR factorization makes J square before the pivoted one starts."""
    return f.rows >= TALL_RATIO * f.space.n and f.space.n >= TALL_COLUMNS


cdef inline bint is_complete(const DenseJacobian* f) noexcept nogil:
    """Whether there is a second factorization."""
    return f.reduced.T.order < f.space.k or f.space.M.kind == DENSE


cdef void take_jacobian(Arena* a, DenseJacobian* f) noexcept nogil:
    cdef Py_ssize_t n = f.space.n, most_rank = min(f.rows, n)
    f.work_size = <blas_int>(LAPACK_BLOCK * n)
    f.work, f.tau = take(a, f.work_size), take(a, 2 * n)
    f.column_squares, f.tall_tau, f.residuals = take(a, n), take(a, n), take(a, f.rows)
    f.columns, f.reflectors = take(a, n * f.rows * is_tall(f)), take(a, most_rank * most_rank)
    take_qr(a, &f.image, n, n if is_tall(f) else f.rows)
    take_qr(a, &f.row_space, most_rank, n)


cdef bint read_jacobian(DenseJacobian* f, const double* J) noexcept nogil:
    """Measure the columns of J. False if their squares are too near overflow or underflow."""
    cdef Py_ssize_t i, j, n = f.space.n
    cdef double* squares = f.column_squares
    cdef double largest = 0
    f.J, f.norm, f.state = J, 0, UNTRIED
    memset(squares, 0, n * sizeof(double))
    for i in range(f.rows):
        for j in range(n):
            squares[j] += J[i * n + j] * J[i * n + j]
    for j in range(n):
        if not (squares[j] == 0 or safe_square(squares[j])):
            return False
        f.norm += squares[j]
        largest = max(largest, sqrt(squares[j]) * f.space.scale[j])
    if not (1e-135 < largest < 1e135 or (largest == 0 and max_abs(J, f.rows * n) == 0)):
        return False
    f.reduced.weight = weight_for(largest) ** 2
    return factor_metric(f.space)


cdef void load_columns(DenseJacobian* f, double* out) noexcept nogil:
    """Write the restricted and weighted J by columns."""
    cdef const NullSpace* s = f.space
    cdef Py_ssize_t i, j, rows = f.rows
    cdef double root = sqrt(f.reduced.weight)
    for i in range(rows):
        to_restricted(s, f.J + i * s.n, f.work)
        for j in range(s.k):
            out[j * rows + i] = root * f.work[j]
    # Restriction can cancel a column. What is left is rounding at the size of its terms.
    for j in range(s.n):
        s.spare[j] = sqrt(f.column_squares[j]) * s.scale[j] * root
    spread_sizes(&s.qr, s.spare)
    for j in range(s.k):
        f.image.size[j], f.image.order[j] = s.spare[s.slots[j]], <int>j


cdef bint factor_jacobian(DenseJacobian* f) noexcept nogil:
    """Find S, whose order is the numerical rank of J."""
    cdef const NullSpace* s = f.space
    cdef QR* q = &f.image
    cdef QR* second = &f.row_space
    cdef blas_int info, rows = <blas_int>f.rows, k = <blas_int>s.k
    cdef Py_ssize_t i, j
    q.count, q.length = k, k if is_tall(f) else rows
    load_columns(f, f.columns if is_tall(f) else q.vectors)
    if is_tall(f):
        lapack.dgeqrf(&rows, &k, f.columns, &rows, f.tall_tau, f.work, &f.work_size, &info)
        memset(q.vectors, 0, s.k * s.k * sizeof(double))
        for j in range(k):
            memcpy(q.vectors + j * k, f.columns + j * rows, (j + 1) * sizeof(double))
    # The rounding errors of a reflection grow slowly with its length.
    factor_qr(q, 4 * DBL_EPSILON * max(sqrt(sqrt(rows)), 2.0), True, s.spare)
    f.reduced.T.order = q.rank
    if not is_complete(f):
        return True
    second.count, second.length = q.rank, k
    for i in range(q.rank):
        second.order[i] = <int>i
        for j in range(k):
            second.vectors[i * k + q.order[j]] = q.R[i * k + j]
        if s.M.kind == DENSE:
            solve_lower(s.M_factor, k, s.ld, second.vectors + i * k)
    factor_qr(second, 0, False, s.spare)
    return second.rank == q.rank


cdef void project_residuals(const DenseJacobian* f, const double* r, double* g) noexcept nogil:
    """g is the part of Q'r that S can cancel, divided by the square root of the weight."""
    cdef blas_int info, one = 1, rows = <blas_int>f.rows, k = <blas_int>f.space.k
    cdef double* spare = f.space.spare
    cdef Py_ssize_t j
    serial_scale(f.residuals, 1 / sqrt(f.reduced.weight), r, rows)
    if is_tall(f):
        lapack.dorm2r(
            b"L", b"T", &rows, &one, &k, f.columns, &rows, f.tall_tau, f.residuals, &rows, f.work,
            &info,
        )
    coordinates(&f.image, f.residuals, spare)
    for j in range(f.reduced.T.order):
        g[j] = spare[f.row_space.order[j] if is_complete(f) else j]


cdef void solve_triangle(const DenseJacobian* f, double* v, bint transposed) noexcept nogil:
    """v = S^-1 v, or S'^-1 v."""
    cdef const QR* q = &f.row_space if is_complete(f) else &f.image
    if transposed != is_complete(f):
        solve_lower(q.R, f.reduced.T.order, q.count, v)
    else:
        solve_upper(q.R, f.reduced.T.order, q.count, v)


cdef void to_triangle(const DenseJacobian* f, double* v) noexcept nogil:
    """Take a gradient from the restricted space to that of S."""
    cdef const NullSpace* s = f.space
    cdef Py_ssize_t j
    memcpy(s.spare, v, s.k * sizeof(double))
    if s.M.kind == DENSE:
        solve_lower(s.M_factor, s.k, s.ld, s.spare)
    if is_complete(f):
        coordinates(&f.row_space, s.spare, v)
    else:
        for j in range(s.k):
            v[j] = s.spare[f.image.order[j]]


cdef void from_triangle(const DenseJacobian* f, double* v) noexcept nogil:
    """Take a point from the space of S to the restricted one."""
    cdef const NullSpace* s = f.space
    cdef Py_ssize_t j
    memcpy(s.spare, v, f.reduced.T.order * sizeof(double))
    if is_complete(f):
        from_coordinates(&f.row_space, s.spare, v)
    else:
        for j in range(s.k):
            v[f.image.order[j]] = s.spare[j]
    if s.M.kind == DENSE:
        solve_upper(s.M_factor, s.k, s.ld, v)


cdef void reduce_jacobian(DenseJacobian* f) noexcept nogil:
    """S = UBV', with B upper bidiagonal."""
    cdef const Tridiagonal* B = &f.reduced.T
    cdef blas_int info, k = <blas_int>B.order
    cdef Py_ssize_t i, j
    for i in range(k):
        for j in range(k):
            if is_complete(f):
                f.reflectors[j * k + i] = f.row_space.R[j * k + i]
            else:
                f.reflectors[j * k + i] = f.image.R[i * k + j]
    lapack.dgebrd(
        &k, &k, f.reflectors, &k, B.diagonal, B.off, f.tau, f.tau + k, f.work, &f.work_size, &info
    )
    B.off[k - 1] = 0


cdef void apply_bidiagonal_basis(
    const DenseJacobian* f, double* v, char* which, char* transposed
) noexcept nogil:
    """Multiply by U (LAPACK's "Q") or V (its "P"), or by the transpose."""
    cdef blas_int info, one = 1, k = <blas_int>f.reduced.T.order
    cdef double* tau = f.tau + k if which[0] == b"P" else f.tau
    lapack.dormbr(
        which, b"L", transposed, &k, &one, &k, f.reflectors, &k, tau, v, &k, f.work, &one, &info
    )
