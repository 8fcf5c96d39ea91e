# Inner products and norms for Python. They cost a fraction of NumPy's calls, never warn of
# overflow, and give the same bits for any number of threads. Short vectors keep the GIL.
#
# Uses: base/parallel, base/vectors, base/arrays

cdef inline const double* start_of(const double[::1] x) noexcept nogil:
    return &x[0] if x.shape[0] else NULL


cdef const double* doubles_of(x, Py_ssize_t* length) except? NULL:
    """The start and length of any contiguous vector of doubles."""
    cdef Py_ssize_t shape[2]
    cdef const double* start = array_data(x, 1, shape)
    if start != NULL:
        length[0] = shape[0]
        return start
    cdef const double[::1] view = x
    length[0] = view.shape[0]
    return start_of(view)


def inner(x, y):
    """x'y."""
    cdef Py_ssize_t n = 0, other = 0
    cdef const double* a = doubles_of(x, &n)
    cdef const double* b = doubles_of(y, &other)
    cdef double value
    if n != other:
        raise ValueError(f"vectors of lengths {n} and {other} have no inner product")
    if n <= CHUNK:
        return dot(a, b, n)
    with nogil:
        value = dot(a, b, n)
    return value


def vector_norm(x):
    """The 2-norm at any scale; inf if an entry is not finite."""
    cdef Py_ssize_t n = 0
    cdef const double* a = doubles_of(x, &n)
    cdef double value
    if n <= CHUNK:
        return sqrt_dot(a, a, n)
    with nogil:
        value = sqrt_dot(a, a, n)
    return value


def largest(x):
    """The largest magnitude in x; inf if it holds a NaN."""
    cdef Py_ssize_t n = 0
    cdef const double* a = doubles_of(x, &n)
    cdef double value
    if n <= CHUNK:
        return max_abs(a, n)
    with nogil:
        value = max_abs(a, n)
    return value
