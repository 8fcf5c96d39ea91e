# Inverse iteration for the leftmost eigenpair of the pencil (H, M), with the factors at one shift
# (Gould, Robinson and Thorne, Math. Prog. Comp. 2, 2010).
#
# Uses: base/vectors, base/callbacks, sparse/matrix

def inverse_iteration(solve, Matrix M, const double[::1] start, int steps):
    """Apply B = (H + shift M)^-1 M `steps` times, with `solve` as the inverse.

    Returns the vector, of M-norm 1, and for the one before it the Rayleigh quotient of B and
    the norm of its residual.
    """
    cdef Py_ssize_t n = start.shape[0]
    result = np.array(start)
    cdef double[::1] u = result, w = empty(n), Mu = empty(n)
    cdef double norm, quotient = 0, radius = 0
    with nogil:
        scale(&u[0], 1 / m_norm(&M.rows, &u[0], &Mu[0]), &u[0], n)
        for _ in range(steps):
            multiply(&M.rows, &u[0], &Mu[0])
            with gil:
                call_into(solve, &Mu[0], &w[0], n)
            quotient = dot(&w[0], &Mu[0], n)
            norm = m_norm(&M.rows, &w[0], &Mu[0])
            scale(&u[0], -quotient, &u[0], n)
            axpy(&u[0], 1, &w[0], n)
            radius = m_norm(&M.rows, &u[0], &Mu[0])
            scale(&u[0], 1 / norm, &w[0], n)
    return result, quotient, radius
