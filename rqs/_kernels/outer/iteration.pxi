# The vector work of one outer iteration. With a few unknowns its cost is all in the
# calls, so it avoids memoryviews, each of which takes as long as an operation of NumPy's.

def light_norm(x):
    """The 2-norm at any scale; inf if an entry is not finite."""
    cdef const double* a = vector_data(x, len(x))
    return sqrt_dot(a, a, len(x))


def light_dot(x, y):
    return dot(vector_data(x, len(x)), vector_data(y, len(x)), len(x))


def light_largest(x):
    """The largest magnitude in x; inf if it holds a NaN."""
    return max_abs(vector_data(x, len(x)), len(x))


def weighted_size(x, y):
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
    """T[s, s]/2 for s = t d + e, from c and the products of H with d and e, at both ends of d.

    The part that is quadratic in e is left out. Returns None unless a cubic explains the change
    in c, to within `tol` of what the quadratic missed.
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
        # From the cubic through both values and both slopes: T[d, d] here, not half way back.
        term[i] = t * t * (2 * (after[i] - before[i]) - 3 * missed[i]) + t * (second[i] - first[i])
    return result if max_abs(term, n) < INFINITY else None


def survey_columns(J, r, Py_ssize_t n):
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


def is_beyond_doubt(x, trusted, h, slope, double least_change):
    """Whether every |x| is at least `trusted`, and every step changed the function enough."""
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
