# Operations on long vectors. They avoid the BLAS, whose idle threads would compete with OpenMP's.
#
# Uses: base/parallel

cdef double ONE = 1  # for arguments that are passed by address

cdef struct VectorJob:
    const double* x
    double* y
    double a
    double b


cdef inline double serial_dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    # The compiler may not reorder one sum, but it can vectorise four.
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef Py_ssize_t i
    for i in range(0, n - 3, 4):
        s0 += x[i] * y[i]
        s1 += x[i + 1] * y[i + 1]
        s2 += x[i + 2] * y[i + 2]
        s3 += x[i + 3] * y[i + 3]
    for i in range(n - n % 4, n):
        s0 += x[i] * y[i]
    return (s0 + s1) + (s2 + s3)


cdef inline void serial_axpy(double* y, double a, const double* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[i] += a * x[i]


cdef void dot_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef VectorJob* p = <VectorJob*>job
    out.sum[0] = serial_dot(p.x + lo, p.y + lo, hi - lo)


cdef void scaled_dot_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef VectorJob* p = <VectorJob*>job
    cdef Py_ssize_t i
    for i in range(lo, hi):
        out.sum[0] += (p.x[i] / p.a) * (p.y[i] / p.b)


cdef void largest_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const double* x = <const double*>job
    cdef double even = 0, odd = 0, nan_or_zero = 0
    cdef Py_ssize_t i
    # The maximum would drop a NaN, but a sum keeps it.
    for i in range(lo, hi - 1, 2):
        even, odd = max(even, fabs(x[i])), max(odd, fabs(x[i + 1]))
        nan_or_zero += 0 * x[i] + 0 * x[i + 1]
    nan_or_zero += 0 * x[hi - 1]
    out.peak[0] = max(even, odd, fabs(x[hi - 1])) if nan_or_zero == 0 else INFINITY


cdef void axpy_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef VectorJob* p = <VectorJob*>job
    serial_axpy(p.y + lo, p.a, p.x + lo, hi - lo)
    out.sum[0] = serial_dot(p.y + lo, p.y + lo, hi - lo)


cdef void scale_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef VectorJob* p = <VectorJob*>job
    cdef double a = p.a
    cdef Py_ssize_t i
    for i in range(lo, hi):
        p.y[i] = a * p.x[i]


cdef double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef VectorJob job = VectorJob(x, <double*>y, 1, 1)
    if n <= CHUNK:
        return serial_dot(x, y, n)
    return run(dot_task, &job, n, n).sum[0]


cdef double max_abs(const double* x, Py_ssize_t n) noexcept nogil:
    """The largest magnitude; inf if an entry is not finite."""
    return max(0.0, run(largest_task, <void*>x, n, n).peak[0])


cdef double axpy(double* y, double a, const double* x, Py_ssize_t n) noexcept nogil:
    """y += a x; returns y'y."""
    cdef VectorJob job = VectorJob(x, y, a, 1)
    return run(axpy_task, &job, n, n).sum[0]


cdef void scale(double* y, double a, const double* x, Py_ssize_t n) noexcept nogil:
    """y = a x."""
    cdef VectorJob job = VectorJob(x, y, a, 1)
    run(scale_task, &job, n, n)


cdef inline bint is_normal(double value) noexcept nogil:
    """Whether a number is positive, finite and not subnormal."""
    return DBL_MIN <= value <= DBL_MAX


cdef inline bint safe_square(double square) noexcept nogil:
    """Whether no term of this sum of squares can have overflowed, or mattered and underflowed."""
    return 1e-270 < square < 1e270


cdef double sqrt_dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    """sqrt(x'y), without overflow or underflow in between; inf if an entry is not finite."""
    cdef double square = dot(x, y, n)
    if safe_square(square):
        return sqrt(square)
    cdef VectorJob job = VectorJob(x, <double*>y, max_abs(x, n), max_abs(y, n))
    if not (isfinite(job.a) and isfinite(job.b)):
        return INFINITY
    if job.a == 0 or job.b == 0:
        return 0
    square = run(scaled_dot_task, &job, n, n).sum[0]
    return sqrt(max(square, 0.0)) * sqrt(job.a) * sqrt(job.b)
