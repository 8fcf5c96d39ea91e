# Symmetric tridiagonal matrices and the LDL' factors of their shifts. The dense engine and the
# Lanczos method both reduce the subproblem to one, where a trial multiplier costs O(order).
#
# Each forms the factors in its own way: the dense engine has scaled its matrix and may square the
# entries, while that of Lanczos can have any scale, and can stand for an inverse.

cdef struct Tridiagonal:
    Py_ssize_t order
    double* diagonal
    double* off  # off[i] joins i and i + 1
    double* inverse_pivot  # the diagonal of D^-1
    double* below  # the subdiagonal of L


cdef inline void substitute_back(const Tridiagonal* T, double* v) noexcept nogil:
    """v = (DL')^-1 v."""
    cdef Py_ssize_t i
    cdef double last = v[T.order - 1] * T.inverse_pivot[T.order - 1]
    v[T.order - 1] = last
    for i in range(T.order - 2, -1, -1):
        last = v[i] * T.inverse_pivot[i] - T.below[i] * last
        v[i] = last


cdef void solve_tridiagonal(const Tridiagonal* T, const double* v, double* out) noexcept nogil:
    """out = (LDL')^-1 v. The two may be the same array."""
    cdef Py_ssize_t i
    cdef double last = v[0]
    out[0] = last
    for i in range(1, T.order):
        last = v[i] - T.below[i - 1] * last
        out[i] = last
    substitute_back(T, out)
