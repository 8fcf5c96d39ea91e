# The dense problem in its *reduced* space, where M is the identity and H is a tridiagonal T, or
# J an upper bidiagonal B and T = B'B. Here are the factors of T + shift I, and a bracket on the
# pole -lambda_min(T), which is narrowed by multisection (Lo, Philippe and Sameh, SIAM J. Sci.
# Stat. Comput. 8, 1987) and kept for later solves.
#
# T has been multiplied by `weight`, a power of 2 that brings it to about 1. So a shift here is
# `weight` times a multiplier of the given problem.
#
# Uses: base/simd, base/arena, secular/tridiagonal

cdef double NEGLIGIBLE = 1e-100  # a shift this far below the size of T stands for zero
cdef double CLOSED = 2e-15  # the relative width of a bracket that spans only a few doubles

cdef struct ReducedMatrix:
    Tridiagonal T
    bint bidiagonal  # whether the entries in `T` are those of B
    double weight
    double size  # bounds the norm of the weighted matrix, before its restriction
    double error  # bounds how far the reduction can have moved an eigenvalue, if M is diagonal
    double pole_lower  # T + shift I is not positive definite at this shift,
    double pole_upper  # and it is at this one
    double shift  # of the factors in `T`


cdef void take_reduced(Arena* a, ReducedMatrix* r, Py_ssize_t n) noexcept nogil:
    r.T.diagonal, r.T.off = take(a, n), take(a, n)
    r.T.inverse_pivot, r.T.below = take(a, n), take(a, n)


cdef inline double weight_for(double size) noexcept nogil:
    """The power of 2 that brings a positive size into [1/2, 1)."""
    cdef int exponent = 0
    frexp(size, &exponent)
    return ldexp(1, -exponent)


cdef bint factor_tridiagonal(const Tridiagonal* T, double shift) noexcept nogil:
    """False if T + shift I is not positive definite."""
    cdef Py_ssize_t i
    cdef double pivot, loss = 0
    for i in range(T.order):
        # Rounded as in `count_indefinite`, so that the two agree.
        pivot = (T.diagonal[i] + shift) - loss
        if not pivot > 0:
            return False
        loss = T.off[i] * T.off[i] / pivot
        T.inverse_pivot[i] = 1 / pivot
        T.below[i] = T.off[i] * T.inverse_pivot[i]
    return True


cdef bint factor_bidiagonal(const Tridiagonal* B, double shift) noexcept nogil:
    """The factors of B'B + shift I by the differential qd transform, which subtracts nothing."""
    cdef Py_ssize_t i
    cdef double pivot, gain = shift
    for i in range(B.order):
        pivot = B.diagonal[i] * B.diagonal[i] + gain
        if not pivot > 0:
            return False
        B.inverse_pivot[i] = 1 / pivot
        B.below[i] = B.diagonal[i] * B.off[i] * B.inverse_pivot[i]
        gain = shift + B.off[i] * B.off[i] * (gain * B.inverse_pivot[i])
    return True


cdef inline bint factor_reduced(ReducedMatrix* r, double shift) noexcept nogil:
    r.shift = shift
    return factor_bidiagonal(&r.T, shift) if r.bidiagonal else factor_tridiagonal(&r.T, shift)


cdef void solve_bidiagonal(
    const Tridiagonal* B, double shift, const double* g, double* out
) noexcept nogil:
    """(B'B + shift I)^-1 B'g, by the recurrence of Givens' rotations (Elden, BIT 17, 1977)."""
    cdef Py_ssize_t i
    cdef double carried = 0, gain = shift
    for i in range(B.order):
        out[i] = B.diagonal[i] * g[i] + carried
        carried = B.off[i] * B.inverse_pivot[i] * (gain * g[i] - B.diagonal[i] * carried)
        gain = shift + B.off[i] * B.off[i] * (gain * B.inverse_pivot[i])
    substitute_back(B, out)


cdef void bracket_pole(ReducedMatrix* r) noexcept nogil:
    """A first bracket, from the diagonal and from Gershgorin's discs."""
    cdef const Tridiagonal* T = &r.T
    cdef Py_ssize_t i
    cdef double radius
    r.pole_lower, r.pole_upper = -INFINITY, -INFINITY
    if r.bidiagonal:
        r.pole_upper = 0
        return
    for i in range(T.order):
        radius = fabs(T.off[i]) + (fabs(T.off[i - 1]) if i else 0)
        r.pole_lower = max(r.pole_lower, -T.diagonal[i])
        r.pole_upper = max(r.pole_upper, radius - T.diagonal[i])
    if factor_tridiagonal(T, NEGLIGIBLE):
        r.pole_upper = NEGLIGIBLE
    else:
        r.pole_lower = max(r.pole_lower, NEGLIGIBLE)
        # The margin, far above rounding, makes the factorization at the upper end succeed.
        r.pole_upper = max(r.pole_upper, r.pole_lower) * (1 + 1e-10) + 1e-10 * r.size


cdef inline bint is_pole_found(const ReducedMatrix* r) noexcept nogil:
    return r.pole_upper - r.pole_lower <= CLOSED * fabs(r.pole_upper) + 2 * NEGLIGIBLE


cdef void narrow_pole(ReducedMatrix* r) noexcept nogil:
    """Cut the bracket into SECTIONS + 1 parts: geometrically while its ends differ much in size."""
    cdef double shifts[SECTIONS]
    cdef double lo = r.pole_lower, hi = r.pole_upper, ratio
    cdef int k
    if lo < 0 < hi:
        if not factor_tridiagonal(&r.T, -NEGLIGIBLE):
            r.pole_lower = -NEGLIGIBLE
            return
        hi = r.pole_upper = -NEGLIGIBLE
    if 0.125 < hi / lo < 8:
        for k in range(SECTIONS):
            shifts[k] = lo + (hi - lo) * ((k + 1) / (SECTIONS + 1.0))
    else:
        ratio = pow(hi / lo, 1 / (SECTIONS + 1.0))
        for k in range(SECTIONS):
            shifts[k] = (shifts[k - 1] if k else lo) * ratio
    k = count_indefinite(r.T.diagonal, r.T.off, r.T.order, shifts)
    if k:
        r.pole_lower = shifts[k - 1]
    if k < SECTIONS:
        r.pole_upper = shifts[k]
