# Pointers into NumPy arrays. On a few unknowns a memoryview costs as much as a NumPy operation.
#
# Uses: base/vectors

cdef extern from "Python.h":
    int try_buffer "PyObject_GetBuffer"(object data, Py_buffer* view, int flags)

cdef object ndarray = np.ndarray


cdef double* data_of(array) except? NULL:
    """The numbers of a C-ordered array of doubles, which the caller keeps alive."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef bint doubles = view.itemsize == sizeof(double)
    PyBuffer_Release(&view)
    if not doubles:
        raise TypeError("the kernels take doubles")
    return <double*>view.buf


cdef const double* array_data(data, int dimensions, Py_ssize_t* shape) noexcept:
    """The numbers of a C-ordered ndarray of doubles that is not empty; NULL for anything else."""
    cdef Py_buffer view
    cdef const double* start = NULL
    if type(data) is not ndarray:
        return NULL
    if try_buffer(data, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT):
        PyErr_Clear()
        return NULL
    if view.ndim == dimensions and view.len and strcmp(view.format, b"d") == 0:
        start = <const double*>view.buf
        shape[0], shape[1] = view.shape[0], view.shape[view.ndim - 1]
    PyBuffer_Release(&view)
    return start


cdef double* vector_data(x, Py_ssize_t n) except NULL:
    """The numbers of a contiguous ndarray of n doubles."""
    cdef Py_ssize_t shape[2]
    cdef const double* start = array_data(x, 1, shape)
    if start != NULL and shape[0] == n:
        return <double*>start
    if n == 0:
        return &ONE
    raise TypeError(f"expected a contiguous array of {n} doubles")
