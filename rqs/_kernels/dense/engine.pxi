# The dense engine: what it keeps of one H or J, M and A, and the maps between its spaces.
#
#     given        x, of length n
#     restricted   scaled by the diagonal of M, and within the null space of A (null_space.pxi)
#     reduced      M is the identity, and H tridiagonal or J bidiagonal (reduced.pxi)
#
# The parts of an engine point to each other, so it must not move once it is allocated.
#
# Uses: base/simd, base/arena, sparse/matrix, secular/tridiagonal, secular/optimality, dense/budget,
#       dense/null_space, dense/reduced, dense/hessian, dense/jacobian, dense/secular

cdef struct Engine:
    bint fitting  # whether the problem is given by `jacobian`, and not by `hessian`
    Rows matrix  # H or J
    NullSpace space
    DenseHessian hessian
    DenseJacobian jacobian
    ReducedMatrix reduced
    bint is_reduced  # the reduction waits until a solve needs more than Newton's step
    SecularVectors vectors
    FactorBudget budget
    Operands problem  # as the optimality check reads it
    double* y  # the multipliers of the independent rows
    double* residual
    double* step
    void* memory


cdef void take_engine(Arena* a, Engine* e, bint dense_M) noexcept nogil:
    cdef Py_ssize_t n = e.space.n
    take_null_space(a, &e.space, dense_M)
    take_reduced(a, &e.reduced, n)
    e.vectors.g, e.vectors.z, e.vectors.w = take(a, n), take(a, n), take(a, n)
    e.y, e.residual, e.step = take(a, e.space.m), take(a, n), take(a, n)
    e.problem.scratch = take(a, 3 * n)
    if e.fitting:
        take_jacobian(a, &e.jacobian)
    else:
        take_hessian(a, &e.hessian)


cdef bint allocate(
    Engine* e, Py_ssize_t n, Py_ssize_t rows, Py_ssize_t m, bint fitting, bint dense_M
) noexcept nogil:
    """Make room for H or J with `rows` rows, and A with m. `free(e.memory)` gives it back."""
    cdef Arena arena = Arena(NULL, 0)
    e.fitting, e.reduced.bidiagonal, e.matrix = fitting, fitting, dense_rows(rows, n, NULL)
    # Rows that are a large power of 2 apart would share their place in the cache.
    e.space.n, e.space.m, e.space.ld = n, m, padded(n) + 4 * (padded(n) % 64 == 0)
    e.hessian.space, e.hessian.reduced, e.hessian.budget = &e.space, &e.reduced, &e.budget
    e.jacobian.space, e.jacobian.reduced, e.jacobian.rows = &e.space, &e.reduced, rows
    take_engine(&arena, e, dense_M)
    e.memory = malloc(arena.used + 32)
    arena = Arena(<char*>((<size_t>e.memory + 31) & ~<size_t>31), 0)
    take_engine(&arena, e, dense_M)
    return e.memory != NULL


cdef bint prepare(Engine* e) noexcept nogil:
    """Read `matrix`, and M and A of `space`. False if they must be left to the search."""
    cdef NullSpace* s = &e.space
    cdef Operands* p = &e.problem
    e.is_reduced = False
    if not find_null_space(s):
        return False
    if e.fitting:
        if not read_jacobian(&e.jacobian, e.matrix.val):
            return False
        p.H, p.J, p.H_norm = NULL, &e.matrix, e.jacobian.norm
        p.H_diagonal = e.jacobian.column_squares
    else:
        if not read_hessian(&e.hessian, e.matrix.val):
            return False
        p.H, p.J, p.H_norm, p.H_diagonal = &e.matrix, NULL, e.hessian.norm, NULL
    p.M, p.M_norm, p.Mx = &s.M, s.M_norm, NULL
    p.A, p.At = &s.rows if s.qr.rank else NULL, &s.rows_t if s.qr.rank else NULL
    p.all_rows, p.feasibility_tol = &s.unit_rows, 10 * s.dependent
    return True


cdef bint reduce_matrix(Engine* e) noexcept nogil:
    """Reduce H or J, unless that has been done."""
    if e.is_reduced:
        return True
    if not (e.reduced.T.order and spend(&e.budget)):
        return False
    if e.fitting:
        reduce_jacobian(&e.jacobian)
    elif not reduce_hessian(&e.hessian):
        return False
    bracket_pole(&e.reduced)
    e.is_reduced = True
    return True


cdef void to_given(const Engine* e, double* v, double* x, bint reduced) noexcept nogil:
    """x from v, which is overwritten: a point of the reduced space, or else of the triangle's."""
    if e.fitting:
        if reduced:
            apply_bidiagonal_basis(&e.jacobian, v, b"P", b"N")
        from_triangle(&e.jacobian, v)
    elif reduced:
        from_tridiagonal(&e.hessian, v)
    from_restricted(&e.space, v, x)


cdef void apply_inverse(const Engine* e, const double* g, double* x, bint reduced) noexcept nogil:
    """x = (H + shift M)^-1 g on the null space of A.

    If `reduced`, the shift is that of the reduced matrix's factors. Otherwise it is 0, and the
    triangular factor of H or J is used.
    """
    cdef double* v = e.vectors.w
    to_restricted(&e.space, g, v)
    serial_scale(v, e.reduced.weight, v, e.space.k)
    if e.fitting:
        to_triangle(&e.jacobian, v)
    if reduced:
        if e.fitting:
            apply_bidiagonal_basis(&e.jacobian, v, b"P", b"T")
        else:
            to_tridiagonal(&e.hessian, v)
        solve_tridiagonal(&e.reduced.T, v, v)
    elif e.fitting:
        solve_triangle(&e.jacobian, v, True)
        solve_triangle(&e.jacobian, v, False)
    else:
        solve_cholesky(&e.hessian, v)
    to_given(e, v, x, reduced)
