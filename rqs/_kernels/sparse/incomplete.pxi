# A proof of definiteness that costs a few products: incomplete Cholesky factorization without fill.
# It is the diagonal compensation of Ajiz and Jennings (Int. J. Numer. Meth. Eng. 20, 1984) with
# the opposite sign.
#
# A fill f at (i, j) is split off as the semidefinite block [|f| f; f |f|], which lowers two
# diagonal entries by |f|. If what is left has positive pivots, the matrix is definite.
#
# Uses: sparse/tuning, sparse/matrix

# Taken off the unit diagonal first: more than rounding can add in rows of LONGEST_ROW entries.
cdef double RESERVE = 1e-9


cdef bint eliminate_without_fill(const Rows* S, double* val, double* pivot) noexcept nogil:
    """`val` holds the entries of S, scaled to a unit diagonal. Its upper triangle is changed."""
    cdef Py_ssize_t k, a, b, i, place
    cdef double factor, fill
    for k in range(S.count):
        if not pivot[k] > RESERVE:
            return False
        for a in range(S.ptr[k], S.ptr[k + 1]):
            i = S.col[a]
            if i <= k:
                continue
            factor, place = val[a] / pivot[k], S.ptr[i]
            pivot[i] -= factor * val[a]
            for b in range(a + 1, S.ptr[k + 1]):
                fill = factor * val[b]
                while place < S.ptr[i + 1] and S.col[place] < S.col[b]:
                    place += 1
                if place < S.ptr[i + 1] and S.col[place] == S.col[b]:
                    val[place] -= fill
                else:
                    pivot[i] -= fabs(fill)
                    pivot[S.col[b]] -= fabs(fill)
    return True


def is_clearly_definite(Matrix M):
    """True proves that M, whose diagonal is positive, is definite. False proves nothing."""
    cdef const Rows* S = &M.rows
    if M.indptr is None or not S.entries or np.diff(M.indptr).max() > LONGEST_ROW:
        return False
    cdef double[::1] val = empty(S.entries), pivot = np.full(S.count, 1 - RESERVE)
    cdef const double[::1] scale = 1 / np.sqrt(M.diagonal())
    cdef Py_ssize_t i, k
    cdef bint definite
    with nogil:
        for i in range(S.count):
            for k in range(S.ptr[i], S.ptr[i + 1]):
                val[k] = S.val[k] * scale[i] * scale[S.col[k]]
        definite = eliminate_without_fill(S, &val[0], &pivot[0])
    return definite
