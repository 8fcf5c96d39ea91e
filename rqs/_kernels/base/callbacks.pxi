# Calls from a loop without the GIL back into Python: the caller's operators, and Ctrl-C.

cdef enum:
    SIGNAL_WORK = 20000000  # entries between two looks for Ctrl-C: some hundredths of a second


cdef int call_into(object function, const double* x, double* out, Py_ssize_t n) except -1:
    """out = function(x). The function gets a copy, which it may keep or change."""
    argument = empty(n)
    cdef double[::1] copy = argument
    memcpy(&copy[0], x, n * sizeof(double))
    cdef const double[::1] result = function(argument)
    if result.shape[0] < n:
        raise ValueError("the operator returned too short a vector")
    memcpy(out, &result[0], n * sizeof(double))
    return 0


cdef inline int check_signals(Py_ssize_t steps, Py_ssize_t work) except -1 nogil:
    """Call this after each step of a loop, with the number of entries that a step reads."""
    if steps % (1 + SIGNAL_WORK // work) == 0:
        with gil:
            PyErr_CheckSignals()
    return 0
