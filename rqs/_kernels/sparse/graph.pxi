# What the pattern says about the cost of a factorization.
#
# Uses: sparse/matrix

cdef struct Graph:
    const Rows* H
    const Rows* M
    const Rows* A
    const Rows* At
    int* queue
    int* mark
    Py_ssize_t end
    int stamp


cdef inline void visit(Graph* g, const Rows* S, Py_ssize_t i, Py_ssize_t offset) noexcept nogil:
    cdef Row row
    cdef Py_ssize_t k, j
    read_row(S, i, &row)
    for k in range(row.length):
        j = row.col[k] + offset
        if g.mark[j] < g.stamp:
            g.mark[j] = g.stamp
            g.queue[g.end] = <int>j
            g.end += 1


cdef Py_ssize_t sweep(Graph* g, Py_ssize_t root, int stamp, Py_ssize_t nodes) noexcept nogil:
    """Search breadth first; return the narrowest level that splits `nodes` fairly evenly."""
    cdef Py_ssize_t i, k, start = 0, stop, narrowest = nodes, n = g.H.count
    g.queue[0], g.mark[root], g.end, g.stamp = <int>root, stamp, 1, stamp
    while start < g.end:
        stop = g.end
        if 3 * stop >= nodes and 3 * start <= 2 * nodes:
            narrowest = min(narrowest, stop - start)
        for k in range(start, stop):
            i = g.queue[k]
            if i >= n:
                visit(g, g.A, i - n, 0)
                continue
            visit(g, g.H, i, 0)
            visit(g, g.M, i, 0)
            if g.At:
                visit(g, g.At, i, n)
        start = stop
    return narrowest


cdef Py_ssize_t degree(const Graph* g, Py_ssize_t i) noexcept nogil:
    cdef Row row
    cdef Py_ssize_t count
    if i >= g.H.count:
        read_row(g.A, i - g.H.count, &row)
        return row.length
    read_row(g.M, i, &row)
    count = row.length
    read_row(g.H, i, &row)
    return max(count, row.length) - 1 + (g.At.ptr[i + 1] - g.At.ptr[i] if g.At else 0)


def separator_size(Matrix H, Matrix M, Matrix A, Matrix At):
    """An estimate of the order of the largest dense block in the factors of the KKT matrix."""
    cdef Py_ssize_t size = H.rows.count + (0 if A is None else A.rows.count)
    cdef int[::1] queue = empty(size, np.intc), mark = zeros(size, np.intc)
    cdef Graph g = Graph(&H.rows, &M.rows, rows_of(A), rows_of(At), &queue[0], &mark[0], 0, 0)
    cdef Py_ssize_t i, k, width, cycles, hubs = 0, widest = 0
    with nogil:
        # Minimum-degree orderings put such rows last, where they cause no fill.
        for i in range(size):
            if degree(&g, i) > 10 * sqrt(size):
                mark[i] = 2
                hubs += 1
        for i in range(size):
            if mark[i] == 0:
                # The second sweep starts at the edge of the graph, whatever the numbering.
                sweep(&g, i, 1, 0)
                width = sweep(&g, queue[g.end - 1], 2, g.end)
                # A tree has wide levels but no fill.
                cycles = 0
                for k in range(g.end):
                    cycles += degree(&g, queue[k]) - 2
                widest = max(widest, min(width, max(cycles, 0) // 2 + 1))
    return widest + hubs


def column_counts(Matrix S, const int[::1] order):
    """The entries in each column of the Cholesky factor of sparse S, taken in this order."""
    cdef Py_ssize_t i, j, k, n = S.rows.count
    cdef int[::1] place = np.argsort(order).astype(np.intc)
    cdef int[::1] parent = np.full(n, -1, np.intc), mark = empty(n, np.intc)
    result = np.ones(n)
    cdef double[::1] counts = result
    with nogil:
        for i in range(n):
            mark[i] = <int>i
            # Row i of the factor holds the paths from its entries up the elimination tree to i.
            for k in range(S.rows.ptr[order[i]], S.rows.ptr[order[i] + 1]):
                j = place[S.rows.col[k]]
                while j < i and mark[j] != i:
                    if parent[j] < 0:
                        parent[j] = <int>i
                    counts[j] += 1
                    mark[j] = <int>i
                    j = parent[j]
    return result


def bandwidth(Matrix S):
    """The farthest that a stored entry of a symmetric matrix lies from the diagonal."""
    cdef Py_ssize_t i, widest = 0
    cdef Row row
    with nogil:
        for i in range(S.rows.count):
            read_row(&S.rows, i, &row)
            if row.length:
                widest = max(widest, i - row.col[0])
    return widest
