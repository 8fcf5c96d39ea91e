# From the user's storage to sorted rows. Nothing here trusts an index that it has not checked.
#
# Uses: base/parallel, base/simd, sparse/matrix

ctypedef fused index_t:
    int
    int64_t


def first_outside(const index_t[::1] indices, int64_t low, int64_t high):
    """The place of the first index outside [low, high), or -1."""
    cdef Py_ssize_t k, found = -1
    cdef index_t least = 0, most = 0
    if indices.shape[0]:
        least = most = indices[0]
    with nogil:
        # This loop has no exit, so it is vectorised; the second is rarely needed.
        for k in range(indices.shape[0]):
            least, most = min(least, indices[k]), max(most, indices[k])
        for k in range(0 if low <= least and most < high else indices.shape[0]):
            if not low <= indices[k] < high:
                found = k
                break
    return found


def expand_pointers(const index_t[::1] indptr):
    """The row of each entry. The pointers must ascend from 0."""
    cdef Py_ssize_t i, k, n = indptr.shape[0] - 1
    result = empty(indptr[n], np.intc)
    cdef int[::1] rows = result
    with nogil:
        for i in range(n):
            for k in range(indptr[i], indptr[i + 1]):
                rows[k] = <int>i
    return result


cdef void bucket(
    const int[::1] keys, const int[::1] order, int[::1] ends, int[::1] out
) noexcept nogil:
    """A stable counting sort of `order` by key, which leaves where each key's run ends."""
    cdef Py_ssize_t k
    cdef int total = 0
    for k in range(keys.shape[0]):
        ends[keys[k]] += 1
    for k in range(ends.shape[0]):
        ends[k], total = total, total + ends[k]
    for k in range(keys.shape[0]):
        out[ends[keys[order[k]]]] = order[k]
        ends[keys[order[k]]] += 1


def compress(
    Py_ssize_t count, Py_ssize_t width,
    const int[::1] rows, const int[::1] cols, const double[::1] values,
):
    """A Matrix from checked triplets in any order. Duplicates are summed."""
    cdef Py_ssize_t i, k = 0, kept = 0, size = values.shape[0]
    indptr, indices, data = zeros(count + 1, np.intc), empty(size, np.intc), empty(size)
    cdef int[::1] ptr = indptr, col = indices
    cdef double[::1] val = data
    cdef int[::1] order = np.arange(size, dtype=np.intc), by_col = empty(size, np.intc)
    cdef int[::1] col_ends = zeros(width, np.intc), row_ends = zeros(count, np.intc)
    with nogil:
        bucket(cols, order, col_ends, by_col)
        bucket(rows, by_col, row_ends, order)
        for i in range(count):
            while k < row_ends[i]:
                if kept > ptr[i] and col[kept - 1] == cols[order[k]]:
                    val[kept - 1] += values[order[k]]
                else:
                    col[kept], val[kept] = cols[order[k]], values[order[k]]
                    kept += 1
                k += 1
            ptr[i + 1] = <int>kept
    return Matrix(count, width, data[:kept], indices[:kept], indptr)


def transpose(Matrix S):
    """The transpose of a sparse matrix, with sorted rows."""
    cdef const Rows* s = &S.rows
    cdef Py_ssize_t i, k
    indptr, indices, data = zeros(s.width + 2, np.intc), empty(s.entries, np.intc), empty(s.entries)
    cdef int[::1] ptr = indptr, col = indices
    cdef double[::1] val = data
    if s.entries == s.count * s.width:
        # Full rows: writing in order is several times as fast as scattering.
        with nogil:
            for i in range(s.width):
                ptr[i + 1] = <int>((i + 1) * s.count)
                for k in range(s.count):
                    col[ptr[i] + k], val[ptr[i] + k] = <int>k, s.val[k * s.width + i]
        return Matrix(s.width, s.count, data, indices, indptr[:s.width + 1])
    with nogil:
        for k in range(s.entries):
            ptr[s.col[k] + 2] += 1
        for i in range(s.width):
            ptr[i + 2] += ptr[i + 1]
        for i in range(s.count):
            for k in range(s.ptr[i], s.ptr[i + 1]):
                col[ptr[s.col[k] + 1]], val[ptr[s.col[k] + 1]] = <int>i, s.val[k]
                ptr[s.col[k] + 1] += 1
    return Matrix(s.width, s.count, data, indices, indptr[:s.width + 1])


def unit_rows(Matrix S):
    """Each row's largest magnitude, its length divided by that, and the rows scaled to length 1.

    The length is left as two factors because it could overflow.
    """
    cdef const Rows* s = &S.rows
    cdef Py_ssize_t i, k
    peaks, lengths, data = empty(s.count), empty(s.count), empty(s.entries)
    cdef double[::1] peak = peaks, length = lengths, val = data
    cdef double most, square
    with nogil:
        for i in range(s.count):
            most = square = 0
            for k in range(s.ptr[i], s.ptr[i + 1]):
                most = max(most, fabs(s.val[k]))
            peak[i] = most = most or 1
            for k in range(s.ptr[i], s.ptr[i + 1]):
                val[k] = s.val[k] / most
            if s.ptr[i] < s.ptr[i + 1]:
                square = simd_dot(&val[s.ptr[i]], &val[s.ptr[i]], s.ptr[i + 1] - s.ptr[i])
            length[i] = sqrt(max(square, 1.0))
            square = 1 / length[i]
            for k in range(s.ptr[i], s.ptr[i + 1]):
                val[k] *= square
    return peaks, lengths, Matrix(s.count, s.width, data, S.indices, S.indptr)


cdef void order_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const Rows* S = <const Rows*>job
    cdef Py_ssize_t i, k, faults = 0
    for i in range(lo, hi):
        for k in range(S.ptr[i] + 1, S.ptr[i + 1]):
            faults += S.col[k] <= S.col[k - 1]
    out.sum[0] = faults


def is_sorted(Matrix S):
    """Whether the columns ascend strictly in every row of a sparse matrix."""
    cdef Totals totals
    with nogil:
        totals = run(order_task, &S.rows, S.rows.count, S.rows.entries)
    return totals.sum[0] == 0


cdef bint mirrors_itself(const Rows* S, int* cursor) noexcept nogil:
    """Whether S = S'. `cursor` starts as a copy of the row pointers.

    Going down the rows, the mirror image of each entry right of the diagonal must be the first
    unmatched entry of its own row, so no search is needed.
    """
    cdef Py_ssize_t i, j, k, place
    for i in range(S.count):
        for k in range(cursor[i], S.ptr[i + 1]):
            j = S.col[k]
            if j == i:
                continue
            place = cursor[j]
            if j < i or place == S.ptr[j + 1] or S.col[place] != i or S.val[place] != S.val[k]:
                return False
            cursor[j] += 1
    return True


def is_symmetric(Matrix S):
    """Whether a sparse matrix equals its transpose, in pattern and in values."""
    cdef int[::1] cursor = S.indptr.copy()
    cdef bint symmetric
    with nogil:
        symmetric = mirrors_itself(&S.rows, &cursor[0])
    return symmetric


def unpack_lower(Py_ssize_t n, const double[::1] packed):
    """The symmetric array whose lower triangle, by rows, is `packed`."""
    if packed.shape[0] < n * (n + 1) // 2:
        raise ValueError("too few values for a packed triangle")
    result = empty((n, n))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(n):
            for j in range(i + 1):
                out[i, j] = packed[i * (i + 1) // 2 + j]
                out[j, i] = out[i, j]
    return result


def same_pattern(Matrix S, Matrix T):
    """Whether two matrices, of which either may be None, store the same entries."""
    if S is None or T is None or S is T:
        return S is T
    cdef const Rows* a = &S.rows
    cdef const Rows* b = &T.rows
    if a.kind != b.kind or a.count != b.count or a.width != b.width or a.entries != b.entries:
        return False
    return a.kind != SPARSE or a.entries == 0 or (
        memcmp(a.ptr, b.ptr, a.count * sizeof(int)) == 0
        and memcmp(a.col, b.col, a.entries * sizeof(int)) == 0
    )


def same_matrix(Matrix S, Matrix T):
    if S is T or not same_pattern(S, T):
        return S is T
    if S.rows.kind == IDENTITY or S.rows.entries == 0:
        return True
    return memcmp(S.rows.val, T.rows.val, S.rows.entries * sizeof(double)) == 0
