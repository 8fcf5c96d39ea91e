# The dense blocks in the pattern of a CSR matrix.
#
# A *node* is a run of columns that always occur together, such as the coordinates of a point. A
# *panel* is a run of rows with the same columns, so its values are a dense array as they stand.

cdef extern from "_kernels/blocks/panels.h" nogil:
    ctypedef struct PanelIndex "rqs_panels":
        int count
        const int* size
        const int* first
        const int* node
        const int* height
        const int* width
        const int* start
        const int* use_first
        const int* use_panel
        const int* use_column

    void add_gram "rqs_add_gram"(
        const PanelIndex* P, const double* values, int v, double sign, const int* rank,
        const int* where, double* out, Py_ssize_t ld,
    )


cdef int* ints_of(array) except NULL:
    """The numbers of a contiguous array of C ints, which the caller keeps alive."""
    cdef const int[::1] view = array
    return <int*>&view[0] if view.shape[0] else &NO_INTS


cdef int NO_INTS = 0


cdef class Panels:
    """`bounds` holds the first column of each node, and then the number of columns."""

    cdef PanelIndex index
    cdef readonly object bounds, first, node, height, width
    cdef readonly Py_ssize_t entries
    cdef readonly bint symmetric  # then panel v holds the rows of node v
    cdef object size, start, uses

    def __init__(self, bounds, first, node, height, bint symmetric=False):
        cdef Py_ssize_t p, k, count = len(height)
        cdef int64_t total = 0
        cdef PanelIndex* P = &self.index
        self.bounds, self.first, self.node, self.height = bounds, first, node, height
        self.size, self.symmetric = np.diff(bounds), symmetric
        self.width, self.start = zeros(count, np.intc), zeros(count + 1, np.intc)
        cdef int* width = ints_of(self.width)
        cdef int* start = ints_of(self.start)
        P.count, P.size, P.first, P.node = count, ints_of(self.size), ints_of(first), ints_of(node)
        P.height, P.width, P.start = ints_of(height), width, start
        with nogil:
            for p in range(count):
                for k in range(P.first[p], P.first[p + 1]):
                    width[p] += P.size[P.node[k]]
                total += <int64_t>width[p] * P.height[p]
                start[p + 1] = <int>total
        if total > INT_MAX:
            raise MemoryError(f"a product of two matrices would hold {total} entries")
        self.entries = total
        self.list_uses()

    cdef list_uses(self):
        """For each node, the panels from which its rows of the symmetric matrix come."""
        cdef PanelIndex* P = &self.index
        cdef Py_ssize_t p, k, v, nodes = len(self.size), count = P.first[P.count]
        cdef int column
        if self.symmetric:
            self.uses = np.arange(nodes + 1, dtype=np.intc)
            P.use_first = P.use_panel = ints_of(self.uses)
            return
        self.uses = zeros(nodes + 2, np.intc), empty(count, np.intc), empty(count, np.intc)
        cdef int* first = ints_of(self.uses[0])
        cdef int* panel = ints_of(self.uses[1])
        cdef int* place = ints_of(self.uses[2])
        with nogil:
            for k in range(count):
                first[P.node[k] + 2] += 1
            for v in range(nodes):
                first[v + 2] += first[v + 1]
            for p in range(P.count):
                column = 0
                for k in range(P.first[p], P.first[p + 1]):
                    v = P.node[k]
                    panel[first[v + 1]], place[first[v + 1]] = <int>p, column
                    first[v + 1] += 1
                    column += P.size[v]
        P.use_first, P.use_panel, P.use_column = first, panel, place

    def pattern(self, const int[::1] column):
        """The indices and indptr of these panels, if node v begins at `column[v]`."""
        cdef const PanelIndex* P = &self.index
        cdef Py_ssize_t p, k, j, q = 0, row = 0
        indices, indptr = empty(self.entries, np.intc), zeros(self.height.sum() + 1, np.intc)
        cdef int* col = ints_of(indices)
        cdef int* ptr = ints_of(indptr)
        with nogil:
            for p in range(P.count):
                for _ in range(P.height[p]):
                    for k in range(P.first[p], P.first[p + 1]):
                        for j in range(P.size[P.node[k]]):
                            col[q] = <int>(column[P.node[k]] + j)
                            q += 1
                    row += 1
                    ptr[row] = <int>q
        return indices, indptr


cdef void mark_runs(
    const int* col, const int* ptr, Py_ssize_t m, char* new_panel, char* new_node
) noexcept nogil:
    """Flag the rows that differ from the one before, and the columns that do."""
    cdef Py_ssize_t i, k, length
    for i in range(m):
        length = ptr[i + 1] - ptr[i]
        if i and length == ptr[i] - ptr[i - 1]:
            if memcmp(col + ptr[i], col + ptr[i - 1], length * sizeof(int)) == 0:
                continue
        new_panel[i] = True
        if length:
            new_node[col[ptr[i]]] = new_node[col[ptr[i + 1] - 1] + 1] = True
        for k in range(ptr[i] + 1, ptr[i + 1]):
            if col[k] != col[k - 1] + 1:
                new_node[col[k]] = new_node[col[k - 1] + 1] = True


def find_panels(indices, indptr, Py_ssize_t n, bint symmetric):
    """The panels of a CSR matrix with n columns and sorted rows."""
    cdef Py_ssize_t p, k, m = len(indptr) - 1, q = 0
    cdef const int* col = ints_of(indices)
    cdef const int* ptr = ints_of(indptr)
    node_flags = zeros(n + 1, np.int8)
    panel_flags = node_flags if symmetric else zeros(m + 1, np.int8)
    cdef signed char[::1] new_node = node_flags, new_panel = panel_flags
    new_node[0] = new_node[n] = new_panel[m] = True
    with nogil:
        mark_runs(col, ptr, m, <char*>&new_panel[0], <char*>&new_node[0])
    bounds, rows = np.flatnonzero(node_flags).astype(np.intc), np.flatnonzero(panel_flags)
    cdef const Py_ssize_t[::1] top = rows
    cdef const int[::1] node_of = np.cumsum(node_flags, dtype=np.intc) - 1
    cdef const int* bound = ints_of(bounds)
    firsts, nodes = zeros(len(rows), np.intc), empty(ptr[m], np.intc)
    cdef int* first = ints_of(firsts)
    cdef int* node = ints_of(nodes)
    with nogil:
        for p in range(top.shape[0] - 1):
            k = ptr[top[p]]
            while k < ptr[top[p] + 1]:
                node[q] = node_of[col[k]]
                k += bound[node[q] + 1] - col[k]
                q += 1
            first[p + 1] = <int>q
    return Panels(bounds, firsts, nodes[:q].copy(), np.diff(rows).astype(np.intc), symmetric)
