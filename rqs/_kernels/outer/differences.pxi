# Forward differences (Dennis and Schnabel, Numerical Methods for Unconstrained Optimization and
# Nonlinear Equations, 1983, section 5.4), at little more than the cost of the caller's function.
#
# Uses: base/vectors, base/arrays

def difference_steps(x, floor, double unit):
    """unit max(|x|, floor), with the signs of x."""
    cdef Py_ssize_t j, n = len(x)
    result = empty(n)
    cdef double* h = vector_data(result, n)
    cdef const double* origin = vector_data(x, n)
    cdef const double* least = vector_data(floor, n)
    for j in range(n):
        h[j] = copysign(unit * max(fabs(origin[j]), least[j]), origin[j])
    return result


def differences_are_reliable(x, trusted, h, slope, double least_change):
    """Whether every |x| is at least `trusted`, and every slope * |h| exceeds `least_change`."""
    cdef Py_ssize_t j, n = len(x)
    cdef const double* origin = vector_data(x, n)
    cdef const double* least = vector_data(trusted, n)
    cdef const double* step = vector_data(h, n)
    cdef const double* rate = vector_data(slope, n)
    for j in range(n):
        if fabs(origin[j]) < least[j] or not rate[j] * fabs(step[j]) > least_change:
            return False
    return True


def forward_quotients(fun, checked, x, f0, moved):
    """Row j is the slope of fun from x to the point whose entry j is moved[j]; 0 if that is x.

    Also returns each row's largest magnitude, and the number of evaluations. `checked(f, f0)`
    converts or refuses a value that is not like f0.
    """
    cdef Py_ssize_t i, j, count = 0, n = len(x), m = len(f0)
    cdef Py_ssize_t shape[2]
    rows, slopes = zeros((n, m)), zeros(n)
    cdef double* quotient = <double*>array_data(rows, 2, shape)
    cdef double* slope = vector_data(slopes, n)
    cdef const double* origin = vector_data(x, n)
    cdef const double* node = vector_data(moved, n)
    cdef const double* base = vector_data(f0, m)
    cdef const double* value
    cdef double step
    for j in range(n):
        step = node[j] - origin[j]
        if step == 0:
            continue
        point, count = x.copy(), count + 1
        vector_data(point, n)[j] = node[j]
        f = fun(point)
        value = array_data(f, 1, shape)
        if value == NULL or shape[0] != m:
            f = np.array(checked(f, f0), float)
            value = vector_data(f, m)
        for i in range(m):
            quotient[j * m + i] = (value[i] - base[i]) / step
        slope[j] = max_abs(quotient + j * m, m)
    return rows, slopes, count
