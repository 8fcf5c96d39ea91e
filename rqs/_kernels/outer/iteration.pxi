# The vector work of one outer iteration. With a few unknowns its cost is all in the calls, so each
# function here replaces several of NumPy's.
#
# Uses: base/vectors, base/arrays, sparse/matrix


def abs_dot(x, y):
    """|x|'|y|."""
    cdef Py_ssize_t i, n = len(x)
    cdef const double* a = vector_data(x, n)
    cdef const double* b = vector_data(y, n)
    cdef double total = 0
    for i in range(n):
        total += fabs(a[i] * b[i])
    return total


def displaced(x, s):
    """x + s, or None if rounding leaves that equal to x."""
    cdef Py_ssize_t i, n = len(x)
    result = empty(n)
    cdef const double* origin = vector_data(x, n)
    cdef const double* step = vector_data(s, n)
    cdef double* y = vector_data(result, n)
    cdef bint moved = False
    for i in range(n):
        y[i] = origin[i] + step[i]
        moved |= y[i] != origin[i]
    return result if moved else None


def third_order_term(c0, c1, along0, along1, across0, across1, double t, double tol):
    """T[s, s] / 2 for the third derivative T and s = t d + e, where d is the last step.

    c0 and c1 are the gradients at the start and end of d, `along` the products Hd there, and
    `across` the products He. The part that is quadratic in e is left out. Returns None unless a
    cubic explains the change in c, to within `tol` of what the quadratic model missed.
    """
    cdef Py_ssize_t i, n = len(c0)
    result, work = empty(n), empty(n)
    cdef double* term = vector_data(result, n)
    cdef double* missed = vector_data(work, n)
    cdef const double* before = vector_data(along0, n)
    cdef const double* after = vector_data(along1, n)
    cdef const double* first = vector_data(c0, n)
    cdef const double* second = vector_data(c1, n)
    for i in range(n):
        missed[i] = second[i] - first[i] - before[i]
        term[i] = missed[i] - (after[i] - before[i]) / 2
    if not sqrt_dot(term, term, n) < tol * sqrt_dot(missed, missed, n):
        return None
    first, second = vector_data(across0, n), vector_data(across1, n)
    for i in range(n):
        # T[d, d] at the end of d, from Hermite's cubic through both gradients and both slopes.
        term[i] = t * t * (2 * (after[i] - before[i]) - 3 * missed[i]) + t * (second[i] - first[i])
    return result if max_abs(term, n) < INFINITY else None


def gradient_and_column_norms(J, r, Py_ssize_t n):
    """J'r and the norms of the columns of J, a sparse Matrix or a flat array, in one pass."""
    cdef Py_ssize_t i, k, m = len(r)
    gradient, norms = zeros(n), zeros(n)
    cdef double* g = vector_data(gradient, n)
    cdef double* squares = vector_data(norms, n)
    cdef const double* weight = vector_data(r, m)
    cdef const Rows* S = rows_of(J if isinstance(J, Matrix) else None)
    cdef const double* dense = NULL if S else vector_data(J, m * n)
    for i in range(m):
        if S:
            for k in range(S.ptr[i], S.ptr[i + 1]):
                g[S.col[k]] += S.val[k] * weight[i]
                squares[S.col[k]] += S.val[k] * S.val[k]
        else:
            for k in range(n):
                g[k] += dense[i * n + k] * weight[i]
                squares[k] += dense[i * n + k] * dense[i * n + k]
    for k in range(n):
        squares[k] = sqrt(squares[k])
    return gradient, norms
