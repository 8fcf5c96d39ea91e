# What the other extension modules cimport.

cpdef int threads() noexcept nogil
