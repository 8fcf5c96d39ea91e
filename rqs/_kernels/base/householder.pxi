# Householder's QR factorization of a set of vectors, with column pivoting to reveal their rank
# (Businger and Golub, Numer. Math. 7, 1965).
#
# Each reflector sends its vector to the axis of that vector's largest entry, which is the row
# pivoting of Powell and Reid (1969). So it changes only the places where the vector is not zero,
# and entries of very different size keep their digits.
#
# Uses: base/vectors, base/simd, base/arena


cdef struct QR:
    Py_ssize_t length
    Py_ssize_t count
    Py_ssize_t rank
    double* vectors  # one after the other; the first `rank` become the reflectors
    double* size  # of each vector, against which its rounding is measured
    double* left  # the length of each, over its size, outside the span of the chosen ones
    double* tau
    double* R  # by rows of length `count`
    int* order  # permuted with the vectors; the caller sets it first
    int* axis  # to which each reflector sends its vector


cdef void take_qr(Arena* a, QR* q, Py_ssize_t count, Py_ssize_t length) noexcept nogil:
    q.vectors, q.R = take(a, count * length), take(a, min(count, length) * count)
    q.size, q.left, q.tau = take(a, count), take(a, count), take(a, count)
    q.order, q.axis = <int*>take(a, count), <int*>take(a, count)


cdef inline void swap(double* a, double* b, Py_ssize_t n, Py_ssize_t step) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        a[i * step], b[i * step] = b[i * step], a[i * step]


cdef void bring_forward(QR* q, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t k = q.rank
    if j != k:
        swap(q.vectors + j * q.length, q.vectors + k * q.length, q.length, 1)
        swap(q.R + j, q.R + k, k, q.count)
        swap(q.size + j, q.size + k, 1, 1)
        swap(q.left + j, q.left + k, 1, 1)
        q.order[j], q.order[k] = q.order[k], q.order[j]


cdef bint is_dependent(QR* q, Py_ssize_t j, double limit, double* weights) noexcept nogil:
    """Whether what is left of a vector is the rounding of a combination of the chosen ones."""
    cdef Py_ssize_t i
    if q.left[j] > sqrt(limit):
        return False
    for i in range(q.rank):
        weights[i] = q.R[i * q.count + j]
    solve_upper(q.R, q.rank, q.count, weights)
    return not q.left[j] > limit * hypot(1, norm2(weights, q.rank))


cdef void eliminate(QR* q) noexcept nogil:
    """Turn the next vector into a reflector, and apply that to the rest."""
    cdef Py_ssize_t i, j, k = q.rank, axis = 0
    cdef double* v = q.vectors + k * q.length
    cdef double* other
    for i in range(q.length):
        if fabs(v[i]) > fabs(v[axis]):
            axis = i
    cdef double alpha = v[axis], beta = -copysign(q.left[k], alpha)
    serial_scale(v, 1 / (alpha - beta), v, q.length)
    v[axis], q.axis[k], q.tau[k] = 1, <int>axis, (beta - alpha) / beta
    memset(q.R + k * q.count, 0, q.count * sizeof(double))
    q.R[k * q.count + k] = beta
    for j in range(k + 1, q.count):
        if q.left[j]:
            other = q.vectors + j * q.length
            reflect(other, q.tau[k], v, q.length)
            q.R[k * q.count + j], other[axis] = other[axis], 0
            q.left[j] = sqrt(simd_dot(other, other, q.length))
    q.rank += 1


cdef void factor_qr(QR* q, double limit, bint sized, double* scratch) noexcept nogil:
    """Factorize, taking the longest remainder first. `scratch` holds min(count, length) numbers.

    A vector counts as dependent if its remainder is within `limit` of its size, allowing for the
    cancellation in its combination. Unless `sized`, each size is set to the vector's length.
    """
    cdef Py_ssize_t i, j, best
    cdef double* v
    q.rank = 0
    for j in range(q.count):
        v = q.vectors + j * q.length
        q.left[j] = norm2(v, q.length)
        if not sized:
            q.size[j] = q.left[j]
        if is_normal(q.size[j]):
            serial_scale(v, 1 / q.size[j], v, q.length)
        q.left[j] = q.left[j] / q.size[j] if is_normal(q.size[j]) else 0
    while q.rank < min(q.count, q.length):
        best = q.rank
        for j in range(q.rank + 1, q.count):
            if q.left[j] * q.size[j] > q.left[best] * q.size[best]:
                best = j
        if not q.left[best] * q.size[best] > 0:
            break
        if is_dependent(q, best, limit, scratch):
            q.left[best] = 0
        else:
            bring_forward(q, best)
            eliminate(q)
    for i in range(q.rank):
        for j in range(i, q.count):
            q.R[i * q.count + j] *= q.size[j]


cdef void apply_qt(const QR* q, double* x) noexcept nogil:
    """Afterwards x[axis[j]] is the coordinate along the j-th vector of the orthogonal basis."""
    cdef Py_ssize_t j
    for j in range(q.rank):
        reflect(x, q.tau[j], q.vectors + j * q.length, q.length)


cdef void apply_q(const QR* q, double* x) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(q.rank - 1, -1, -1):
        reflect(x, q.tau[j], q.vectors + j * q.length, q.length)


cdef void coordinates(const QR* q, double* x, double* out) noexcept nogil:
    """The first `rank` entries of Q'x, in the order of R. x is overwritten."""
    cdef Py_ssize_t j
    apply_qt(q, x)
    for j in range(q.rank):
        out[j] = x[q.axis[j]]


cdef void from_coordinates(const QR* q, const double* weights, double* x) noexcept nogil:
    cdef Py_ssize_t j
    memset(x, 0, q.length * sizeof(double))
    for j in range(q.rank):
        x[q.axis[j]] = weights[j]
    apply_q(q, x)


cdef void spread_sizes(const QR* q, double* size) noexcept nogil:
    """Given |x|, estimate the terms summed in each entry of Q'x, which set its rounding error."""
    cdef Py_ssize_t i, j
    cdef const double* v
    cdef double total
    for j in range(q.rank):
        v = q.vectors + j * q.length
        dot_and_abs(v, size, q.length, &total)
        for i in range(q.length):
            size[i] = max(size[i], total * fabs(v[i]))
