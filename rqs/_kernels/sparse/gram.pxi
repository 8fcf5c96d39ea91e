# Sparse S + B'WB with W diagonal: the normal equations, and the penalty on constraints.
# SciPy's product drops entries that cancel, and each change of pattern would cost an analysis.
#
# Uses: base/arrays, sparse/matrix

cdef void visit_gram(
    const Rows* S, const Rows* B, const Rows* Bt, int* mark, int* ends, int* col
) noexcept nogil:
    """Count each row's entries in `ends`, or with `col` write them from there on.

    The pattern is symmetric, so entering row i into its neighbours' rows leaves those sorted.
    """
    cdef Py_ssize_t i, k, q
    cdef int j
    cdef Row row
    for i in range(S.count):
        for k in range(Bt.ptr[i] - 1, Bt.ptr[i + 1]):
            if k < Bt.ptr[i]:
                read_row(S, i, &row)
            else:
                read_row(B, Bt.col[k], &row)
            for q in range(row.length):
                j = row.col[q]
                if mark[j] != i:
                    mark[j] = <int>i
                    if col:
                        col[ends[j]] = <int>i
                    ends[j] += 1


def gram_pattern(Matrix S, Matrix B, Matrix Bt):
    """The pattern of S + B'B, as a matrix of zeros."""
    cdef Py_ssize_t n = S.rows.count
    counts = zeros(n + 1, np.intc)
    cdef int[::1] mark = np.full(n, -1, np.intc), ends = counts
    with nogil:
        visit_gram(&S.rows, &B.rows, &Bt.rows, &mark[0], &ends[1], NULL)
    indptr = np.cumsum(counts, dtype=np.int64)
    if indptr[n] > INT_MAX // 2:
        raise MemoryError(f"a product of two matrices would hold {indptr[n]} entries")
    indices, mark[:] = empty(indptr[n] + 1, np.intc), -1
    ends = indptr.astype(np.intc)
    cdef int[::1] col = indices
    with nogil:
        visit_gram(&S.rows, &B.rows, &Bt.rows, &mark[0], &ends[0], &col[0])
    return Matrix(n, n, zeros(indptr[n]), indices[:indptr[n]], indptr.astype(np.intc))


def gram(Matrix pattern, Matrix S, Matrix B, Matrix Bt, const double[::1] weights):
    """S + B' diag(weights) B, exactly symmetric, in the pattern from `gram_pattern`."""
    cdef Py_ssize_t i, k, q, r, n = S.rows.count
    cdef const Rows* P = &pattern.rows
    cdef const Rows* b = &B.rows
    cdef const Rows* bt = &Bt.rows
    cdef double factor
    cdef Row row
    values = empty(P.entries)
    cdef double* out = data_of(values)
    cdef double[::1] sums = zeros(n)
    cdef int[::1] cursor = pattern.indptr[1:] - 1
    with nogil:
        # Only the lower triangle is summed. From the last row up, its mirror images fill each
        # row's upper part from the right.
        for i in range(n - 1, -1, -1):
            read_row(&S.rows, i, &row)
            for k in range(position(row.col, row.length, i + 1)):
                sums[row.col[k]] = row.val[k]
            for k in range(bt.ptr[i], bt.ptr[i + 1]):
                r = bt.col[k]
                factor = bt.val[k] * weights[r]
                for q in range(b.ptr[r], b.ptr[r + 1]):
                    if b.col[q] > i:
                        break
                    sums[b.col[q]] += factor * b.val[q]
            for k in range(P.ptr[i], cursor[i] + 1):
                q = P.col[k]
                out[k], sums[q] = sums[q], 0
                if q < i:
                    out[cursor[q]] = out[k]
                    cursor[q] -= 1
    return Matrix(n, n, values, pattern.indices, pattern.indptr)
