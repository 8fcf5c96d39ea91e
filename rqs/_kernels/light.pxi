# The vector work of one outer iteration. With a few unknowns its cost is all in the
# calls, so it avoids memoryviews, each of which takes as long as an operation of NumPy's.

cdef double* numbers_of(x, Py_ssize_t n) except NULL:
    cdef Py_ssize_t shape[2]
    cdef const double* start = plain_data(x, 1, shape)
    if start != NULL and shape[0] == n:
        return <double*>start
    if n == 0:
        return &ONE
    raise TypeError(f"expected a contiguous array of {n} doubles")


def light_norm(x):
    """The 2-norm at any scale; inf if an entry is not finite."""
    cdef const double* a = numbers_of(x, len(x))
    return root_of_dot(a, a, len(x))


def light_dot(x, y):
    return dot(numbers_of(x, len(x)), numbers_of(y, len(x)), len(x))


def light_largest(x):
    """The largest magnitude in x; inf if it holds a NaN."""
    return peak_of(numbers_of(x, len(x)), len(x))


def weighted_size(x, y):
    """|x|'|y|."""
    cdef Py_ssize_t i, n = len(x)
    cdef const double* a = numbers_of(x, n)
    cdef const double* b = numbers_of(y, n)
    cdef double total = 0
    for i in range(n):
        total += fabs(a[i] * b[i])
    return total


def displaced(x, s):
    """x + s, or None if rounding leaves that equal to x."""
    cdef Py_ssize_t i, n = len(x)
    result = empty(n)
    cdef const double* origin = numbers_of(x, n)
    cdef const double* step = numbers_of(s, n)
    cdef double* y = numbers_of(result, n)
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
    cdef double* term = numbers_of(result, n)
    cdef double* missed = numbers_of(work, n)
    cdef const double* before = numbers_of(along0, n)
    cdef const double* after = numbers_of(along1, n)
    cdef const double* first = numbers_of(c0, n)
    cdef const double* second = numbers_of(c1, n)
    for i in range(n):
        missed[i] = second[i] - first[i] - before[i]
        term[i] = missed[i] - (after[i] - before[i]) / 2
    if not root_of_dot(term, term, n) < tol * root_of_dot(missed, missed, n):
        return None
    first, second = numbers_of(across0, n), numbers_of(across1, n)
    for i in range(n):
        # From the cubic through both values and both slopes: T[d, d] here, not half way back.
        term[i] = t * t * (2 * (after[i] - before[i]) - 3 * missed[i]) + t * (second[i] - first[i])
    return result if peak_of(term, n) < INFINITY else None


def survey_columns(J, r, Py_ssize_t n):
    """J'r and the norms of the columns of J, a sparse Matrix or a flat array, in one pass."""
    cdef Py_ssize_t i, k, m = len(r)
    gradient, norms = zeros(n), zeros(n)
    cdef double* g = numbers_of(gradient, n)
    cdef double* squares = numbers_of(norms, n)
    cdef const double* weight = numbers_of(r, m)
    cdef const Rows* S = rows_of(J if isinstance(J, Matrix) else None)
    cdef const double* dense = NULL if S else numbers_of(J, m * n)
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
    cdef double* h = numbers_of(result, n)
    cdef const double* origin = numbers_of(x, n)
    cdef const double* least = numbers_of(floor, n)
    for j in range(n):
        h[j] = copysign(unit * max(fabs(origin[j]), least[j]), origin[j])
    return result


def is_beyond_doubt(x, trusted, h, slope, double least_change):
    """Whether every |x| is at least `trusted`, and every step changed the function enough."""
    cdef Py_ssize_t j, n = len(x)
    cdef const double* origin = numbers_of(x, n)
    cdef const double* least = numbers_of(trusted, n)
    cdef const double* step = numbers_of(h, n)
    cdef const double* rate = numbers_of(slope, n)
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
    cdef double* quotient = <double*>plain_data(rows, 2, shape)
    cdef double* slope = numbers_of(slopes, n)
    cdef const double* origin = numbers_of(x, n)
    cdef const double* node = numbers_of(moved, n)
    cdef const double* base = numbers_of(f0, m)
    cdef const double* value
    cdef double step
    for j in range(n):
        step = node[j] - origin[j]
        if step == 0:
            continue
        point, count = x.copy(), count + 1
        numbers_of(point, n)[j] = node[j]
        f = fun(point)
        value = plain_data(f, 1, shape)
        if value == NULL or shape[0] != m:
            f = np.array(checked(f, f0), float)
            value = numbers_of(f, m)
        for i in range(m):
            quotient[j * m + i] = (value[i] - base[i]) / step
        slope[j] = peak_of(quotient + j * m, m)
    return rows, slopes, count
