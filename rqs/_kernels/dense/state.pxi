# What the dense engine keeps of one H or J, M and A. A vector passes through three spaces:
#
#     given        x, of length n
#     restricted   w, of length k: scaled by the diagonal of M, and within the null space of A
#     reduced      z, of length `order`: M is the identity, and H tridiagonal or J bidiagonal
#
# Reduced matrices are multiplied by `weight`, a power of 2 that brings them to about 1.

cdef enum Triangle:
    UNTRIED
    FACTORIZED
    INDEFINITE

cdef struct Engine:
    Py_ssize_t n
    Py_ssize_t ld
    Py_ssize_t m
    Py_ssize_t k
    Py_ssize_t order
    bint fitting  # whether `H` holds J
    bint full_M
    Rows H
    Rows M
    const double* A
    double dependent
    Operands court
    int factorizations
    int budget  # the most factorizations in this solve; negative for no limit
    void* block
    # basis.pxi
    double* scale
    double* row_length
    Rows unit_rows
    Rows rows
    Rows rows_t
    QR basis
    int* slots  # the places that restriction keeps, in the order of w
    double* N  # M, scaled and reflected
    double* M_factor
    # hessian.pxi
    double weight
    double size  # of the reduced matrix, before restriction
    double* K  # H, lifted, scaled and reflected, if there is an A
    double* lift
    double* blur
    double* R
    Triangle triangle
    double definite  # the least shift that has been proved so
    # jacobian.pxi
    double* columns
    double* tall_tau
    double* column_size
    double* residuals
    QR image
    QR row_space
    # Both: the reduced matrix, and the reflectors that make it
    bint reduced
    double* reflectors
    double* tau
    double* diagonal
    double* off
    # secular.pxi
    double indefinite  # these two hold the pole of the reduced matrix between them
    double clear
    double shift  # of the factors
    double* inverse_pivot
    double* below
    double* g
    double* z
    double* w
    # Scratch: `spare` belongs to whichever function calls no other that uses it.
    double* spare
    double* residual
    double* step
    double* y
    double* dy
    double* work
    int work_size


cdef inline bint is_tall(Py_ssize_t rows, Py_ssize_t n) noexcept nogil:
    """Whether LAPACK's blocked QR should first make J square."""
    return rows >= 2 * n and n >= 32


cdef void lay_out(Engine* e, Arena* a) noexcept nogil:
    cdef Py_ssize_t n = e.n, m = e.m, rows = e.H.count, short = min(rows, n), square = e.ld * e.ld
    e.scale, e.slots, e.row_length = take(a, n), <int*>take(a, n), take(a, m)
    e.unit_rows.val, e.rows.val = take(a, m * n), take(a, min(m, n) * n)
    e.rows_t.val = take(a, min(m, n) * n)
    take_qr(a, &e.basis, m, n)
    e.tau, e.diagonal, e.off = take(a, 2 * n), take(a, n), take(a, n)
    e.inverse_pivot, e.below = take(a, n), take(a, n)
    e.g, e.z, e.w = take(a, n), take(a, n), take(a, n)
    e.spare, e.residual, e.step = take(a, n), take(a, n), take(a, n)
    e.y, e.dy, e.court.scratch = take(a, m), take(a, m), take(a, 3 * n)
    e.work_size = <int>(64 * n if e.fitting else 4 * e.ld)
    e.work = take(a, e.work_size)
    if e.full_M:
        e.N, e.M_factor = take(a, n * n), take(a, square)
    if e.fitting:
        e.column_size, e.tall_tau, e.residuals = take(a, n), take(a, n), take(a, rows)
        e.columns, e.reflectors = take(a, n * rows * is_tall(rows, n)), take(a, short * short)
        take_qr(a, &e.image, n, n if is_tall(rows, n) else rows)
        take_qr(a, &e.row_space, short, n)
    else:
        e.lift, e.blur, e.K = take(a, n), take(a, n), take(a, n * n * (m > 0))
        e.R, e.reflectors = take(a, square), take(a, square)


cdef bint allocate(
    Engine* e, Py_ssize_t n, Py_ssize_t rows, Py_ssize_t m, bint fitting, bint full_M
) noexcept nogil:
    """Room for H or J with `rows` rows, and A with m. `free(e.block)` gives it back."""
    cdef Arena arena = Arena(NULL, 0)
    e.n, e.m, e.fitting, e.full_M, e.H = n, m, fitting, full_M, dense_rows(rows, n, NULL)
    # Rows that are a large power of 2 apart would share their place in the cache.
    e.ld = padded(n) + 4 * (padded(n) % 64 == 0)
    lay_out(e, &arena)
    e.block = malloc(arena.used + 32)
    arena = Arena(<char*>((<size_t>e.block + 31) & ~<size_t>31), 0)
    lay_out(e, &arena)
    return e.block != NULL


cdef inline bint may_factorize(Engine* e) noexcept nogil:
    if e.factorizations == e.budget:
        return False
    e.factorizations += 1
    return True


cdef inline double weight_for(double size) noexcept nogil:
    cdef int exponent = 0
    frexp(size, &exponent)
    return ldexp(1, -exponent)
