# The loops of simd.h, and small serial operations built on them.
#
# Uses: base/vectors

cdef extern from "_kernels/base/simd.h" nogil:
    enum: LANES "RQS_LANES"
    enum: SECTIONS "RQS_SECTIONS"
    Py_ssize_t padded "PADDED"(Py_ssize_t n)
    double simd_dot "rqs_dot"(const double* x, const double* y, Py_ssize_t n)
    double dot_and_abs "rqs_dot_and_abs"(
        const double* x, const double* y, Py_ssize_t n, double* size
    )
    double scaled_difference "rqs_difference"(
        double* out, double a, const double* x, const double* y, Py_ssize_t n
    )
    void normal_equations "rqs_normal_equations"(
        const double* A, const double* y, Py_ssize_t m, Py_ssize_t n, double* gram,
        double* products, double* sizes
    )
    void simd_axpy "rqs_axpy"(double* y, double a, const double* x, Py_ssize_t n)
    void axpy_and_abs "rqs_axpy_and_abs"(
        double* y, double a, double* size, double b, const double* x, Py_ssize_t n
    )
    double capped_sum "rqs_capped_sum"(
        const double* x, double a, const double* w, Py_ssize_t n, double* size
    )
    bint small_cholesky "rqs_cholesky"(double* a, Py_ssize_t n, Py_ssize_t ld)
    void tridiagonalize "rqs_tridiagonalize"(
        double* a, Py_ssize_t n, Py_ssize_t ld, double* diagonal, double* off, double* tau,
        double* work
    )
    int count_indefinite "rqs_count_indefinite"(
        const double* diagonal, const double* off, Py_ssize_t n, const double* shifts
    )


cdef inline double norm2(const double* x, Py_ssize_t n) noexcept nogil:
    """The 2-norm at any scale; inf if an entry is not finite."""
    cdef double square = simd_dot(x, x, n)
    return sqrt(square) if safe_square(square) else sqrt_dot(x, x, n)


cdef inline void serial_scale(double* y, double a, const double* x, Py_ssize_t n) noexcept nogil:
    """y = a x"""
    cdef Py_ssize_t i
    for i in range(n):
        y[i] = a * x[i]


cdef inline void reflect(double* x, double tau, const double* v, Py_ssize_t n) noexcept nogil:
    """x = (I - tau vv')x."""
    simd_axpy(x, -tau * simd_dot(v, x, n), v, n)


cdef void solve_upper(const double* R, Py_ssize_t n, Py_ssize_t ld, double* x) noexcept nogil:
    """x = R^-1 x, for an upper triangle by rows."""
    cdef Py_ssize_t i
    cdef const double* row
    for i in range(n - 1, -1, -1):
        row = R + i * ld + i
        x[i] = (x[i] - simd_dot(row + 1, x + i + 1, n - i - 1)) / row[0]


cdef void solve_lower(const double* R, Py_ssize_t n, Py_ssize_t ld, double* x) noexcept nogil:
    """x = R'^-1 x, for the same R."""
    cdef Py_ssize_t i
    cdef const double* row
    for i in range(n):
        row = R + i * ld + i
        x[i] /= row[0]
        simd_axpy(x + i + 1, -x[i], row + 1, n - i - 1)


cdef inline bint all_finite(const double* x, Py_ssize_t n) noexcept nogil:
    return isfinite(simd_dot(x, x, n)) or max_abs(x, n) < INFINITY
