# Checked copies of the caller's dense arrays, and changes of storage. The copies are the fast path
# for C-ordered arrays of doubles, since NumPy's checks would cost more than a solve of order 4.
#
# Uses: base/vectors, base/simd, base/arrays, sparse/tuning, sparse/matrix


cpdef enum Symmetry:
    FINE
    FAR  # from symmetric; the symmetric part was taken
    NOT_FINITE
    ONLY_LOWER
    ONLY_UPPER

# Asymmetry relative to the largest entry. Finite differences in single precision stay below it.
cdef double far_from_symmetric = 1e-4
FAR_FROM_SYMMETRIC = far_from_symmetric


cdef bint equals_transpose(const double* S, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, j, band
    cdef const uint64_t* bits = <const uint64_t*>S
    cdef uint64_t difference = 0
    # Down the columns of a band of rows, so that both sides are read from cache.
    for band in range((n + TILE - 1) // TILE):
        for j in range(min(n, TILE * (band + 1))):
            for i in range(max(TILE * band, j + 1), min(n, TILE * (band + 1))):
                difference |= bits[i * n + j] ^ bits[j * n + i]
    return difference == 0


cdef Symmetry copy_symmetric(
    const double* S, double* out, Py_ssize_t n, int triangle
) noexcept nogil:
    """Copy the symmetric part of S, or mirror its lower (`triangle` = -1) or upper (1) triangle."""
    cdef Py_ssize_t i, j
    cdef double lower, upper, most_lower = 0, most_upper = 0, gap = 0
    memcpy(out, S, n * n * sizeof(double))
    if equals_transpose(out, n):
        return FINE if all_finite(out, n * n) else NOT_FINITE
    for i in range(n):
        for j in range(i):
            lower = S[j * n + i] if triangle > 0 else S[i * n + j]
            upper = S[i * n + j] if triangle < 0 else S[j * n + i]
            out[i * n + j] = out[j * n + i] = lower if lower == upper else lower / 2 + upper / 2
            most_lower, most_upper = max(most_lower, fabs(lower)), max(most_upper, fabs(upper))
            gap = max(gap, fabs(lower / 2 - upper / 2))
    if not all_finite(out, n * n):
        return NOT_FINITE
    if (most_lower == 0) != (most_upper == 0):
        return ONLY_LOWER if most_lower else ONLY_UPPER
    return FAR if gap and gap > far_from_symmetric * max_abs(S, n * n) else FINE


cdef bint is_only_diagonal(const double* S, Py_ssize_t n) noexcept nogil:
    """Whether a symmetric array is diagonal."""
    cdef Py_ssize_t i
    cdef double size
    for i in range(1, n):
        capped_sum(S + i * n, 0, S + i * n, i, &size)
        if size:
            return False
    return True


cdef inline void take_diagonal(const double* S, Py_ssize_t n, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = S[i * n + i]


def checked_vector(data, Py_ssize_t n):
    """A copy, if this is a contiguous ndarray of n finite doubles; else None."""
    cdef Py_ssize_t shape[2]
    cdef const double* start = array_data(data, 1, shape)
    if start != NULL and shape[0] == n and all_finite(start, n):
        return data.copy()


def checked_matrix(data):
    """A copy, if this is a C-ordered ndarray of finite doubles in two dimensions; else None."""
    cdef Py_ssize_t shape[2]
    cdef const double* start = array_data(data, 2, shape)
    if start != NULL and all_finite(start, shape[0] * shape[1]):
        return dense_matrix(shape[0], shape[1], data.flatten())


def checked_symmetric(data, int triangle):
    """For a square, C-ordered ndarray of doubles, its `Symmetry` and a copy; else None twice."""
    cdef Py_ssize_t shape[2]
    cdef const double* start = array_data(data, 2, shape)
    cdef int symmetry
    if start == NULL or shape[0] != shape[1]:
        return None, None
    cdef Matrix S = dense_matrix(shape[0], shape[0], empty(shape[0] * shape[0]))
    with nogil:
        symmetry = copy_symmetric(start, <double*>S.rows.val, shape[0], triangle)
    S.rows.symmetric = True
    return symmetry, S


def as_diagonal(Matrix S):
    """A symmetric matrix, as a diagonal if it is one."""
    cdef Py_ssize_t i, k, n = S.rows.count
    if is_diagonal(&S.rows) or (S.rows.kind == DENSE and not is_only_diagonal(S.rows.val, n)):
        return S
    for i in range(n if S.rows.kind == SPARSE else 0):
        for k in range(S.rows.ptr[i], S.rows.ptr[i + 1]):
            if S.rows.col[k] != i and S.rows.val[k] != 0:
                return S
    return Matrix(n, n, S.diagonal())


cpdef Matrix as_dense(Matrix S):
    cdef Py_ssize_t i, k
    cdef Row row
    if S.rows.kind == DENSE:
        return S
    if S.rows.kind == SPARSE and S.rows.entries == S.rows.count * S.rows.width:
        return dense_matrix(S.rows.count, S.rows.width, S.values)
    cdef Matrix full = dense_matrix(S.rows.count, S.rows.width, zeros(S.rows.count * S.rows.width))
    for i in range(S.rows.count):
        read_row(&S.rows, i, &row)
        for k in range(row.length):
            (<double*>full.rows.val)[i * S.rows.width + row.col[k]] = row.val[k]
    return full


def as_sparse(Matrix S):
    """A dense matrix without its zeros; a sparse one as it is."""
    cdef Py_ssize_t i, j, kept = 0
    if S.rows.kind != DENSE:
        return S
    cdef Py_ssize_t count = np.count_nonzero(S.values)
    values, indices, indptr = empty(count), empty(count, np.intc), zeros(S.rows.count + 1, np.intc)
    cdef double[::1] val = values
    cdef int[::1] col = indices, ptr = indptr
    for i in range(S.rows.count):
        for j in range(S.rows.width):
            if S.rows.val[i * S.rows.width + j] != 0:
                val[kept], col[kept] = S.rows.val[i * S.rows.width + j], <int>j
                kept += 1
        ptr[i + 1] = <int>kept
    return Matrix(S.rows.count, S.rows.width, values, indices, indptr)
