# H in the restricted space: its Cholesky factors, its tridiagonal form, and certificates.
# Shifts here are in the reduced space's units.

cdef double NEGLIGIBLE = 1e-100  # a shift this far below the size of H stands for zero


cdef bint read_hessian(Engine* e) noexcept nogil:
    cdef Py_ssize_t a, b, i, n = e.n
    cdef const double* H = e.H.val
    cdef double total, largest = 0
    cdef int slot
    e.court.H_norm = 0
    for i in range(n):
        e.spare[i] = 1 / sqrt(max(fabs(H[i * n + i]), DBL_MIN))
    for i in range(n):
        e.lift[i] = lift_factor * capped_sum(H + i * n, 1 / e.spare[i], e.spare, n, &total)
        e.court.H_norm = max(e.court.H_norm, total)
        if e.M.kind != IDENTITY:
            dot_and_abs(H + i * n, e.scale, n, &total)
        largest = max(largest, total * e.scale[i])
    if largest and not (1e-290 < largest < 1e290 and 1e-290 < e.court.H_norm < 1e290):
        return False
    e.weight, e.order = weight_for(largest), e.k
    e.size = largest * e.weight
    for i in range(n):
        e.lift[i], e.blur[i] = e.lift[i] * e.scale[i] * (e.scale[i] * e.weight), 0
        e.spare[i] = fabs(H[i * n + i]) * e.scale[i] * e.scale[i]
    if e.basis.rank:
        scale_matrix(e, H, e.weight, e.K)
        for i in range(n):
            e.K[i * n + i], e.lift[i] = e.K[i * n + i] + e.lift[i], 0
        reflect_matrix(e, e.K, e.blur)
        for i in range(n):
            e.spare[i] = fabs(e.K[i * n + i])
    # The reduction keeps the small entries of a graded matrix if it meets the large ones first.
    for a in range(1, e.k):
        slot, b = e.slots[a], a
        while b and e.spare[e.slots[b - 1]] > 16 * e.spare[slot]:
            e.slots[b], b = e.slots[b - 1], b - 1
        e.slots[b] = slot
    return factor_norm(e)


cdef void load_hessian(Engine* e, double* out, int part) noexcept nogil:
    cdef Py_ssize_t a
    if e.basis.rank:
        gather(e, e.K, NULL, 1, out, part)
    else:
        gather(e, e.H.val, NULL if e.M.kind == IDENTITY else e.scale, e.weight, out, part)
    for a in range(e.k):
        out[a * e.ld + a] += e.lift[e.slots[a]]


cdef bint factor_hessian(Engine* e, double shift) noexcept nogil:
    """Cholesky's method, which proves H + shift M semidefinite entry by entry."""
    cdef Py_ssize_t a, b, i
    cdef double diagonal
    # A negative diagonal entry saves the attempt.
    for i in range(0 if e.basis.rank else e.n):
        diagonal = e.H.val[i * e.n + i] * e.scale[i] * (e.scale[i] * e.weight)
        if not diagonal + e.lift[i] + shift > 0:
            return False
    if not may_factorize(e):
        return False
    if e.triangle == FACTORIZED:
        e.triangle = UNTRIED
    load_hessian(e, e.R, 1)
    for a in range(e.k):
        i = e.slots[a]
        e.R[a * e.ld + a] += (0 if e.M.kind == DENSE else shift) - e.blur[i]
        for b in range(a, e.k if e.M.kind == DENSE else 0):
            e.R[a * e.ld + b] += shift * e.N[i * e.n + e.slots[b]]
    if not small_cholesky(e.R, e.k, e.ld):
        return False
    e.definite = min(e.definite, shift)
    return True


cdef bint is_convex(Engine* e) noexcept nogil:
    """Whether the factors of H itself are in hand."""
    if e.triangle == UNTRIED and e.factorizations != e.budget:
        e.triangle = FACTORIZED if factor_hessian(e, NEGLIGIBLE) else INDEFINITE
    return e.triangle == FACTORIZED


cdef bint reduce_hessian(Engine* e) noexcept nogil:
    cdef int k = <int>e.k, ld = <int>e.ld
    cdef double* T = e.reflectors
    load_hessian(e, T, 0 if e.M.kind == DENSE else -1)
    if e.M.kind == DENSE:
        blas.dtrsm(b"L", b"L", b"N", b"N", &k, &k, &ONE, e.M_factor, &ld, T, &ld)
        blas.dtrsm(b"R", b"L", b"T", b"N", &k, &k, &ONE, e.M_factor, &ld, T, &ld)
    tridiagonalize(T, e.k, e.ld, e.diagonal, e.off, e.tau, e.work)
    e.off[e.k - 1] = 0
    return isfinite(simd_dot(e.diagonal, e.diagonal, e.k) + simd_dot(e.off, e.off, e.k))


cdef void to_tridiagonal(Engine* e, double* v) noexcept nogil:
    cdef Py_ssize_t i
    if e.M.kind == DENSE:
        solve_lower(e.M_factor, e.k, e.ld, v)
    for i in range(e.k - 1, 1, -1):
        reflect(v, e.tau[i], e.reflectors + i * e.ld, i)


cdef void from_tridiagonal(Engine* e, double* v) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(2, e.k):
        reflect(v, e.tau[i], e.reflectors + i * e.ld, i)
    if e.M.kind == DENSE:
        solve_upper(e.M_factor, e.k, e.ld, v)


cdef void restrict_gradient(Engine* e, const double* c) noexcept nogil:
    """Into e.g. If c lies in the row space of A to rounding, that is zero."""
    cdef Py_ssize_t i
    restrict(e, c, e.g)
    if not e.basis.rank:
        return
    for i in range(e.n):
        e.spare[i] = fabs(c[i]) * e.scale[i]
    spread_sizes(&e.basis, e.spare)
    for i in range(e.k):
        if fabs(e.g[i]) > rounding / 2 * e.spare[e.slots[i]]:
            return
    memset(e.g, 0, e.k * sizeof(double))


cdef inline double reduction_error(const Engine* e) noexcept nogil:
    """A generous bound on how far the reduction can move an eigenvalue, if M is diagonal."""
    return DBL_EPSILON * (8 + e.n) * (1 + e.basis.rank) * e.size


cdef bint certify(Engine* e, double multiplier, double slack) noexcept nogil:
    """Whether H + (multiplier + slack) M is proved semidefinite."""
    cdef double reach = multiplier + slack + 4 * NEGLIGIBLE
    if e.definite <= reach:
        return True
    if e.M.kind != DENSE and factor_tridiagonal(e, reach - reduction_error(e)):
        return True
    # A lower shift serves later solves too.
    if e.clear + 2 * slack < multiplier and factor_hessian(e, (15 * e.clear + multiplier) / 16):
        return True
    return factor_hessian(e, multiplier + 0.75 * slack + NEGLIGIBLE)
