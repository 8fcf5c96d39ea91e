# A dense H in the restricted space: its Cholesky factors, its reduction to tridiagonal form (Golub
# and Van Loan, Matrix Computations, 2013, sections 8.3 and 8.7), and the proof that H + shift M is
# semidefinite. Shifts are weighted, as in reduced.pxi.
#
# Uses: base/vectors, base/simd, base/arena, sparse/matrix, sparse/perturbation,
#       secular/tridiagonal, dense/tuning, dense/budget, dense/null_space, dense/reduced

cdef struct DenseHessian:
    NullSpace* space
    ReducedMatrix* reduced
    FactorBudget* budget
    const double* H
    double norm  # the largest row sum of |H|
    double* K  # weight Q'DHDQ with the perturbation added, if there are constraints
    double* perturbation  # the part of `diagonal_perturbation` that K does not hold
    double* rounding_bound  # on each row sum of the errors in K
    double* R  # the last Cholesky factor
    FactorState unshifted  # FACTORIZED while R is the factor of H itself
    double definite  # the least shift at which Cholesky's method has succeeded
    double* reflectors  # of the reduction
    double* tau
    double* work


cdef void take_hessian(Arena* a, DenseHessian* h) noexcept nogil:
    cdef Py_ssize_t n = h.space.n, ld = h.space.ld
    h.perturbation, h.rounding_bound = take(a, n), take(a, n)
    h.tau, h.work, h.K = take(a, n), take(a, 4 * ld), take(a, n * n if h.space.m else 0)
    h.R, h.reflectors = take(a, ld * ld), take(a, ld * ld)


cdef void sort_slots(NullSpace* s, const double* size) noexcept nogil:
    """The reduction keeps the small entries of a graded matrix if it meets the large ones first."""
    cdef Py_ssize_t a, b
    cdef int slot
    for a in range(1, s.k):
        slot, b = s.slots[a], a
        while b and size[s.slots[b - 1]] > GRADING * size[slot]:
            s.slots[b], b = s.slots[b - 1], b - 1
        s.slots[b] = slot


cdef bint read_hessian(DenseHessian* h, const double* H) noexcept nogil:
    """Weight, perturb and restrict H. False if its scale is too near overflow or underflow."""
    cdef NullSpace* s = h.space
    cdef ReducedMatrix* r = h.reduced
    cdef Py_ssize_t i, n = s.n
    cdef double total, largest = 0
    cdef double* diagonal = h.work
    h.H, h.norm, h.unshifted, h.definite = H, 0, UNTRIED, INFINITY
    for i in range(n):
        s.spare[i] = 1 / sqrt(max(fabs(H[i * n + i]), DBL_MIN))
    for i in range(n):
        h.perturbation[i] = capped_sum(H + i * n, 1 / s.spare[i], s.spare, n, &total)
        h.perturbation[i] *= perturbation_factor
        h.norm = max(h.norm, total)
        if s.M.kind != IDENTITY:
            dot_and_abs(H + i * n, s.scale, n, &total)
        largest = max(largest, total * s.scale[i])
    if largest and not (1e-290 < largest < 1e290 and 1e-290 < h.norm < 1e290):
        return False
    r.weight, r.T.order = weight_for(largest), s.k
    r.size = largest * r.weight
    r.error = DBL_EPSILON * (8 + n) * (1 + s.qr.rank) * r.size
    for i in range(n):
        h.perturbation[i] = h.perturbation[i] * s.scale[i] * (s.scale[i] * r.weight)
        h.rounding_bound[i], diagonal[i] = 0, fabs(H[i * n + i]) * s.scale[i] * s.scale[i]
    if s.qr.rank:
        scale_matrix(s, H, r.weight, h.K)
        for i in range(n):
            h.K[i * n + i], h.perturbation[i] = h.K[i * n + i] + h.perturbation[i], 0
        reflect_matrix(s, h.K, h.rounding_bound)
        for i in range(n):
            diagonal[i] = fabs(h.K[i * n + i])
    sort_slots(s, diagonal)
    return factor_metric(s)


cdef void load_hessian(const DenseHessian* h, double* out, BlockPart part) noexcept nogil:
    """Write the restricted, weighted and perturbed H."""
    cdef const NullSpace* s = h.space
    cdef Py_ssize_t a
    if s.qr.rank:
        gather(s, h.K, NULL, 1, out, part)
    else:
        gather(s, h.H, NULL if s.M.kind == IDENTITY else s.scale, h.reduced.weight, out, part)
    for a in range(s.k):
        out[a * s.ld + a] += h.perturbation[s.slots[a]]


cdef bint factor_hessian(DenseHessian* h, double shift) noexcept nogil:
    """Cholesky's method. Its errors are small in each entry, so it certifies a graded H too."""
    cdef const NullSpace* s = h.space
    cdef Py_ssize_t a, b, i
    cdef double diagonal
    # A negative diagonal entry saves the attempt.
    for i in range(0 if s.qr.rank else s.n):
        diagonal = h.H[i * s.n + i] * s.scale[i] * (s.scale[i] * h.reduced.weight)
        if not diagonal + h.perturbation[i] + shift > 0:
            return False
    if not spend(h.budget):
        return False
    if h.unshifted == FACTORIZED:
        h.unshifted = UNTRIED
    load_hessian(h, h.R, UPPER_BLOCKS)
    for a in range(s.k):
        i = s.slots[a]
        h.R[a * s.ld + a] += (0 if s.M.kind == DENSE else shift) - h.rounding_bound[i]
        for b in range(a, s.k if s.M.kind == DENSE else 0):
            h.R[a * s.ld + b] += shift * s.N[i * s.n + s.slots[b]]
    if not small_cholesky(h.R, s.k, s.ld):
        return False
    h.definite = min(h.definite, shift)
    return True


cdef bint factor_unshifted(DenseHessian* h) noexcept nogil:
    """Make R the factor of H itself, unless it is already. False if H is not convex."""
    if h.unshifted == UNTRIED and not is_spent(h.budget):
        h.unshifted = FACTORIZED if factor_hessian(h, NEGLIGIBLE) else FAILED
    return h.unshifted == FACTORIZED


cdef inline void solve_cholesky(const DenseHessian* h, double* v) noexcept nogil:
    solve_lower(h.R, h.space.k, h.space.ld, v)
    solve_upper(h.R, h.space.k, h.space.ld, v)


cdef bint reduce_hessian(DenseHessian* h) noexcept nogil:
    """T = P'U'^-1 H U^-1 P, with U'U the restricted M and P a product of reflectors."""
    cdef const NullSpace* s = h.space
    cdef const Tridiagonal* T = &h.reduced.T
    cdef blas_int k = <blas_int>s.k, ld = <blas_int>s.ld
    load_hessian(h, h.reflectors, ALL_BLOCKS if s.M.kind == DENSE else LOWER_BLOCKS)
    if s.M.kind == DENSE:
        blas.dtrsm(b"L", b"L", b"N", b"N", &k, &k, &ONE, s.M_factor, &ld, h.reflectors, &ld)
        blas.dtrsm(b"R", b"L", b"T", b"N", &k, &k, &ONE, s.M_factor, &ld, h.reflectors, &ld)
    tridiagonalize(h.reflectors, k, ld, T.diagonal, T.off, h.tau, h.work)
    T.off[k - 1] = 0
    return isfinite(simd_dot(T.diagonal, T.diagonal, k) + simd_dot(T.off, T.off, k))


cdef void to_tridiagonal(const DenseHessian* h, double* v) noexcept nogil:
    """Take a gradient from the restricted space to the reduced one."""
    cdef const NullSpace* s = h.space
    cdef Py_ssize_t i
    if s.M.kind == DENSE:
        solve_lower(s.M_factor, s.k, s.ld, v)
    for i in range(s.k - 1, 1, -1):
        reflect(v, h.tau[i], h.reflectors + i * s.ld, i)


cdef void from_tridiagonal(const DenseHessian* h, double* v) noexcept nogil:
    """Take a point from the reduced space to the restricted one."""
    cdef const NullSpace* s = h.space
    cdef Py_ssize_t i
    for i in range(2, s.k):
        reflect(v, h.tau[i], h.reflectors + i * s.ld, i)
    if s.M.kind == DENSE:
        solve_upper(s.M_factor, s.k, s.ld, v)


cdef bint certify_convex(DenseHessian* h) noexcept nogil:
    """Whether the negative curvature of T is only rounding, so that H may be taken as convex."""
    cdef const ReducedMatrix* r = h.reduced
    if r.pole_upper > r.error + 4 * NEGLIGIBLE:
        return False
    if r.pole_upper <= max(4 * NEGLIGIBLE, 2 * max_abs(h.rounding_bound, h.space.n)):
        return True
    return factor_unshifted(h)


cdef bint certify_semidefinite(DenseHessian* h, double shift, double slack) noexcept nogil:
    """Try to prove that H + (shift + slack) M is semidefinite, by the cheapest means first."""
    cdef const ReducedMatrix* r = h.reduced
    cdef double highest = shift + slack + 4 * NEGLIGIBLE
    if h.definite <= highest:
        return True
    if h.space.M.kind != DENSE and factor_tridiagonal(&r.T, highest - r.error):
        return True
    # A proof just above the pole also serves later solves with smaller multipliers.
    if r.pole_upper + 2 * slack < shift and factor_hessian(h, (15 * r.pole_upper + shift) / 16):
        return True
    return factor_hessian(h, shift + 0.75 * slack + NEGLIGIBLE)
