# The size of a Cholesky factor, from the pattern: a quick estimate, and an exact count.
#
# The estimate takes a separator from a level structure (George and Liu, SIAM J. Numer. Anal. 15,
# 1978). The count is that of Gilbert, Ng and Peyton (SIAM J. Matrix Anal. Appl. 15, 1994).
#
# Uses: sparse/matrix

cdef enum:
    SET_ASIDE = 2  # the mark of a node that no search enters


cdef struct Graph:
    # The nodes are the unknowns, followed by the rows of A.
    const Rows* H
    const Rows* M
    const Rows* A
    const Rows* At
    int* degree
    int* queue
    int* mark
    Py_ssize_t end  # of the queue
    int stamp  # the mark of the nodes that this search has reached; 0 while leaves are removed


cdef inline void visit(Graph* g, const Rows* S, Py_ssize_t i, Py_ssize_t offset) noexcept nogil:
    cdef Row row
    cdef Py_ssize_t k, j
    read_row(S, i, &row)
    for k in range(row.length):
        j = row.col[k] + offset
        if g.stamp == 0 and g.mark[j] == 0:
            g.degree[j] -= 1
            if g.degree[j] > 1:
                continue
        elif g.mark[j] >= g.stamp:
            continue
        g.mark[j] = g.stamp or SET_ASIDE
        g.queue[g.end] = <int>j
        g.end += 1


cdef inline void visit_neighbours(Graph* g, Py_ssize_t i) noexcept nogil:
    """Queue those that are new to the search or, while leaves are removed, become leaves."""
    cdef Py_ssize_t n = g.H.count
    if i >= n:
        visit(g, g.A, i - n, 0)
        return
    # The degrees count the fuller of H and M, so a removal must not count an edge twice.
    if g.stamp or g.H.entries >= g.M.entries:
        visit(g, g.H, i, 0)
    if g.M.entries > n and (g.stamp or g.H.entries < g.M.entries):
        visit(g, g.M, i, 0)
    if g.At:
        visit(g, g.At, i, n)


cdef Py_ssize_t sweep(Graph* g, Py_ssize_t root, int stamp, Py_ssize_t nodes) noexcept nogil:
    """Search breadth first; return the narrowest level that splits `nodes` fairly evenly."""
    cdef Py_ssize_t k, start = 0, stop, narrowest = nodes
    g.queue[0], g.mark[root], g.end, g.stamp = <int>root, stamp, 1, stamp
    while start < g.end:
        stop = g.end
        if 3 * stop >= nodes and 3 * start <= 2 * nodes:
            narrowest = min(narrowest, stop - start)
        for k in range(start, stop):
            visit_neighbours(g, g.queue[k])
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
    """An estimate of the order of the largest dense block in the factors of the KKT matrix.

    Also gives the number of nodes whose elimination can cause fill.
    """
    cdef Py_ssize_t size = H.rows.count + (0 if A is None else A.rows.count)
    cdef int[::1] queue = empty(size, np.intc), mark = zeros(size, np.intc)
    cdef int[::1] degrees = empty(size, np.intc)
    cdef Graph g = Graph(
        &H.rows, &M.rows, rows_of(A), rows_of(At), &degrees[0], &queue[0], &mark[0], 0, 0
    )
    cdef Py_ssize_t i, k, width, cycles, hubs = 0, widest = 0, removed = 0
    cdef double full = 10 * sqrt(size)  # the degree from which AMD treats a row as dense
    with nogil:
        # Minimum-degree orderings put dense rows last and trees first, where they cause no fill.
        for i in range(size):
            degrees[i] = <int>degree(&g, i)
            if degrees[i] > full or degrees[i] <= 1:
                hubs += degrees[i] > full
                mark[i], queue[g.end] = SET_ASIDE, <int>i
                g.end += 1
        while removed < g.end:
            visit_neighbours(&g, queue[removed])
            removed += 1
        for i in range(size):
            if mark[i] == 0:
                # The second sweep starts at the edge of the graph, whatever the numbering.
                sweep(&g, i, 1, 0)
                width = sweep(&g, queue[g.end - 1], 2, g.end)
                # A graph with few cycles can have wide levels, but has little fill.
                cycles = 0
                for k in range(g.end):
                    cycles += degrees[queue[k]] - 2
                widest = max(widest, min(width, max(cycles, 0) // 2 + 1))
    return widest + hubs, size - removed + hubs


cdef inline int set_of(int* link, int j) noexcept nogil:
    """The representative of a disjoint set, with path halving."""
    while link[j] != j:
        link[j] = link[link[j]]
        j = link[j]
    return j


cdef void elimination_tree(
    int n, const Py_ssize_t* ptr, const int* adjacent, int* parent, int* link
) noexcept nogil:
    """A root gets the parent n."""
    cdef int i, root
    cdef Py_ssize_t k
    for i in range(n):
        parent[i], link[i] = n, i
        for k in range(ptr[i], ptr[i + 1]):
            if adjacent[k] < i:
                root = set_of(link, adjacent[k])
                if root != i:
                    parent[root] = link[root] = i


cdef void postorder(int n, const int* parent, int* order, int* slot) noexcept nogil:
    """`slot` has n + 1 entries: first the size of each subtree, then its last free position."""
    cdef int j, position
    for j in range(n):
        slot[j] = 1
    for j in range(n):
        slot[parent[j]] += slot[j]
    slot[n] = n - 1
    for j in range(n - 1, -1, -1):
        position = slot[parent[j]]
        slot[parent[j]] -= slot[j]
        order[position], slot[j] = j, position - 1


def column_counts(const int[::1] indptr, const int[::1] indices, const int[::1] order):
    """The entries in each column of the Cholesky factor, with the unknowns taken in this order.

    The pattern is one triangle of the matrix, with its diagonal.
    """
    cdef int i, j, step, n = <int>order.shape[0]
    cdef Py_ssize_t k
    cdef Py_ssize_t[::1] ptr = zeros(n + 2, np.intp)
    cdef int[::1] adjacent = empty(2 * indices.shape[0], np.intc)
    cdef int[:, ::1] space = zeros((5, n + 1), np.intc)
    cdef int* place = &space[0, 0]
    cdef int* parent = &space[1, 0]
    cdef int* link = &space[2, 0]
    cdef int* visits = &space[3, 0]
    cdef int* previous = &space[4, 0]
    result = zeros(n + 1)
    cdef double[::1] counts = result
    with nogil:
        for i in range(n):
            place[order[i]] = i
        for j in range(n):
            ptr[place[j] + 2] += indptr[j + 1] - indptr[j]
            for k in range(indptr[j], indptr[j + 1]):
                ptr[place[indices[k]] + 2] += 1
        for i in range(n):
            ptr[i + 2] += ptr[i + 1]
        for j in range(n):
            for k in range(indptr[j], indptr[j + 1]):
                i = place[indices[k]]
                adjacent[ptr[i + 1]] = place[j]
                ptr[i + 1] += 1
                adjacent[ptr[place[j] + 1]] = i
                ptr[place[j] + 1] += 1
        elimination_tree(n, &ptr[0], &adjacent[0], parent, link)
        postorder(n, parent, visits, link)
        for i in range(n + 1):
            link[i], previous[i] = i, -1
        # Row i of the factor is the union of the paths from its entries up the tree to i. Summed
        # over subtrees, it is +1 at each entry, and -1 above i and where successive paths meet.
        for step in range(n):
            j = visits[step]
            for k in range(ptr[j], ptr[j + 1]):
                i = adjacent[k]
                if i >= j:
                    counts[j] += 1
                    if previous[i] >= 0:
                        counts[set_of(link, previous[i])] -= 1
                    previous[i] = j
            link[j] = parent[j]
            counts[parent[j]] += counts[j] - 1
    return result[:n]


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
