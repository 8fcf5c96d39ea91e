# Finds small blocks of unknowns that do not touch each other, and the pattern that their
# elimination leaves. The matrix is symmetric: H itself, or J'J, given by the panels of H or J.
# Uses: blocks/panels

cdef inline int root_of(int* parent, int v) noexcept nogil:
    while parent[v] != v:
        parent[v] = parent[parent[v]]
        v = parent[v]
    return v


def degree_bounds(Panels source):
    """For each node, a bound on the length of its rows in the symmetric matrix."""
    cdef const PanelIndex* P = &source.index
    cdef Py_ssize_t v, k
    result = zeros(len(source.size))
    cdef double[::1] degree = result
    with nogil:
        for v in range(degree.shape[0]):
            for k in range(P.use_first[v], P.use_first[v + 1]):
                degree[v] += P.width[P.use_panel[k]]
    return result


def independent_blocks(
    Panels source, const Py_ssize_t[::1] order, int most_merged, double most_degree
):
    """For each node, one that stands for its block; -1 if it is kept.

    The nodes are taken in the given order. Each joins the blocks that it touches into one, unless
    that would hold more than `most_merged` unknowns, or it has more than `most_degree` neighbours.
    """
    cdef const PanelIndex* P = &source.index
    cdef Py_ssize_t i, k, q, count, degree, nodes = order.shape[0]
    cdef int u, v, merged
    result = np.full(nodes, -1, np.intc)
    cdef int[::1] parent = result, seen = result.copy(), touched = result.copy()
    cdef int[::1] unknowns = empty(nodes, np.intc), roots = empty(nodes, np.intc)
    with nogil:
        for i in range(nodes):
            v = <int>order[i]
            merged, count, degree, k = P.size[v], 0, 0, P.use_first[v]
            while degree <= most_degree and (count == 0 or merged <= most_merged):
                if k == P.use_first[v + 1]:
                    parent[v], unknowns[v] = v, merged
                    for q in range(count):
                        parent[roots[q]] = v
                    break
                for q in range(P.first[P.use_panel[k]], P.first[P.use_panel[k] + 1]):
                    u = P.node[q]
                    if seen[u] == v:
                        continue
                    seen[u], degree = v, degree + P.size[u]
                    if parent[u] < 0:
                        continue
                    u = root_of(&parent[0], u)
                    if touched[u] != v:
                        touched[u], roots[count] = v, u
                        merged, count = merged + unknowns[u], count + 1
                k += 1
        for v in range(nodes):
            if parent[v] >= 0:
                parent[v] = root_of(&parent[0], v)
    return result


cdef void list_neighbours(
    const PanelIndex* P, int v, const int* group, int* mark, int* ends, int* out
) noexcept nogil:
    """Append v to the list of each group that has a node in v's panels, or only count.

    The pattern is symmetric, so a call for each v in ascending order gives sorted lists.
    """
    cdef Py_ssize_t k, q
    cdef int g
    for k in range(P.use_first[v], P.use_first[v + 1]):
        for q in range(P.first[P.use_panel[k]], P.first[P.use_panel[k] + 1]):
            g = group[P.node[q]]
            if g >= 0 and mark[g] != v:
                append_to(g, v, mark, ends, out)


cdef inline void append_to(int g, int v, int* mark, int* ends, int* out) noexcept nogil:
    mark[g] = v
    if out:
        out[ends[g]] = v
    ends[g] += 1


cdef Panels rows_of_groups(Panels source, Panels fill, group, kept, Py_ssize_t count):
    """A panel for each group of nodes: its rows of the symmetric matrix, in the kept columns.

    Groups of eliminated nodes list those first. Groups of kept ones gain the fill from `fill`.
    """
    cdef Py_ssize_t i, nodes = len(group)
    cdef const int* group_of = ints_of(group)
    cdef const int[::1] columns = kept
    cdef int[::1] mark, ends = zeros(count + 1, np.intc)
    cdef int* out = NULL
    cdef const PanelIndex* F = NULL if fill is None else &fill.index
    for sweep in range(2):
        mark = np.full(count + 1, -1, np.intc)
        with nogil:
            for i in range(0 if F else nodes):
                if group_of[i] >= 0:
                    append_to(group_of[i], <int>i, &mark[0], &ends[0], out)
            for i in range(columns.shape[0]):
                if F:
                    append_to(<int>i, columns[i], &mark[0], &ends[0], out)
                    list_neighbours(F, columns[i], group_of, &mark[0], &ends[0], out)
                list_neighbours(&source.index, columns[i], group_of, &mark[0], &ends[0], out)
        if sweep == 0:
            first = np.cumsum(ends, dtype=np.int64) - ends
            if first[count] > INT_MAX:
                raise MemoryError(f"a product of two matrices would hold {first[count]} entries")
            node, ends = empty(first[count], np.intc), first.astype(np.intc)
            out = ints_of(node)
    height = np.bincount(group + 1, source.size, count + 1)[1:]
    return Panels(source.bounds, first.astype(np.intc), node, height.astype(np.intc))
