# Many work arrays from one allocation. A first pass with `start` NULL only adds up their sizes.
#
# Uses: base/simd

cdef struct Arena:
    char* start
    size_t used


cdef inline double* take(Arena* arena, Py_ssize_t count) noexcept nogil:
    """Room for `count` doubles, or as many integers."""
    cdef double* place = <double*>(<size_t>arena.start + arena.used)
    arena.used += padded(count) * sizeof(double)
    return place
