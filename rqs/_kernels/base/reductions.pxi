# Inner products and maxima of long vectors for Python, without the GIL.

cdef inline const double* start_of(const double[::1] x) noexcept nogil:
    return &x[0] if x.shape[0] else NULL


def inner(const double[::1] x, const double[::1] y):
    """x'y."""
    cdef double value
    with nogil:
        value = dot(start_of(x), start_of(y), x.shape[0])
    return value


def largest(const double[::1] x):
    """The largest magnitude in x; inf if it holds a NaN."""
    cdef double value
    with nogil:
        value = max_abs(start_of(x), x.shape[0])
    return value
