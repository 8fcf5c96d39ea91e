# Many work arrays from one allocation. A first pass with `start` NULL only adds up their sizes.

cdef struct Arena:
    char* start
    size_t used


cdef inline double* take(Arena* arena, Py_ssize_t count) noexcept nogil:
    cdef double* place = <double*>(<size_t>arena.start + arena.used)
    arena.used += padded(count) * sizeof(double)
    return place
