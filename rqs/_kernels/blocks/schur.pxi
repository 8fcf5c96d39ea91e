# Block elimination of K + diag(d), where K is H or J'J. With the independent blocks first,
#
#     [ C   W ]   [ R'  0 ] [ I  0 ] [ R  Y ]
#     [ W'  B ] = [ Y'  I ] [ 0  S ] [ 0  I ],     C = R'R,  Y = R'^-1 W,  S = B - Y'Y.
#
# C is block diagonal, so each block gives one dense panel [R Y]. Every panel of [R Y] and of S is
# written by one thread, in a fixed order: there are no locks, and threads do not change the result.
#
# Uses: base/parallel, base/simd, blocks/panels, blocks/independent

cdef struct EliminationJob:
    const PanelIndex* source
    const PanelIndex* blocks
    const PanelIndex* reduced
    bint symmetric
    Py_ssize_t nodes
    const int* bounds
    const int* block  # of each node; -1 if it is kept
    const int* rank  # of each node among the kept ones; -1 if it is eliminated
    const int* kept
    const double* values
    const double* diagonal
    double* factors
    double* S
    double* x

cdef enum:  # the sums in which a task reports
    INDEFINITE
    OUT_OF_MEMORY


cdef inline void locate_nodes(const PanelIndex* P, Py_ssize_t p, int* where) noexcept nogil:
    cdef Py_ssize_t k
    cdef int column = 0
    for k in range(P.first[p], P.first[p + 1]):
        where[P.node[k]] = column
        column += P.size[P.node[k]]


cdef void load_rows(
    const EliminationJob* job, int v, const int* where, double* out, Py_ssize_t ld
) noexcept nogil:
    """Put the rows of node v in K into `out`, which holds zeros. A kept node gets those of B."""
    cdef const PanelIndex* P = job.source
    cdef const int* rank = job.rank if job.block[v] < 0 else NULL
    if not job.symmetric:
        add_gram(P, job.values, v, 1, rank, where, out, ld)
        return
    cdef const double* entry = job.values + P.start[v]
    cdef Py_ssize_t i, j, k, u
    for i in range(P.size[v]):
        for k in range(P.first[v], P.first[v + 1]):
            u = P.node[k]
            if rank == NULL or rank[u] >= rank[v]:
                for j in range(P.size[u]):
                    out[i * ld + where[u] + j] = entry[j]
            entry += P.size[u]


cdef bint factorize_panel(double* panel, Py_ssize_t height, Py_ssize_t width) noexcept nogil:
    """[C W] becomes [R Y], with the reciprocals of R's diagonal. False unless C is definite."""
    cdef Py_ssize_t i, q
    cdef double* row
    cdef double inverse
    for i in range(height):
        row = panel + i * width + i
        if not 0 < row[0] < INFINITY:
            return False
        inverse = 1 / sqrt(row[0])
        serial_scale(row, inverse, row, width - i)
        row[0] = inverse
        for q in range(1, height - i):
            simd_axpy(row + q * width + q, -row[q], row + q, width - i - q)
    return True


cdef void eliminate_task(void* data, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const EliminationJob* job = <const EliminationJob*>data
    cdef const PanelIndex* P = job.blocks
    cdef int* where = <int*>malloc(job.nodes * sizeof(int))
    cdef Py_ssize_t p, k, j, row, width
    cdef double* panel
    out.sum[OUT_OF_MEMORY] = where == NULL
    for p in range(lo, hi if where else lo):
        panel, width, row, k = job.factors + P.start[p], P.width[p], 0, P.first[p]
        memset(panel, 0, P.height[p] * width * sizeof(double))
        locate_nodes(P, p, where)
        while row < P.height[p]:
            load_rows(job, P.node[k], where, panel + row * width, width)
            for j in range(job.bounds[P.node[k]], job.bounds[P.node[k] + 1]):
                panel[row * width + row] += job.diagonal[j]
                row += 1
            k += 1
        out.sum[INDEFINITE] += not factorize_panel(panel, P.height[p], width)
    free(where)


cdef void complement_rows(const EliminationJob* job, Py_ssize_t p, int* where) noexcept nogil:
    cdef const PanelIndex* P = job.reduced
    cdef double* panel = job.S + P.start[p]
    memset(panel, 0, (P.start[p + 1] - P.start[p]) * sizeof(double))
    locate_nodes(P, p, where)
    load_rows(job, job.kept[p], where, panel, P.width[p])
    add_gram(job.blocks, job.factors, job.kept[p], -1, job.rank, where, panel, P.width[p])


cdef void form_complement(const EliminationJob* job, int team, int* where) noexcept nogil:
    """`where` has room for each thread. The kept nodes may be few, and differ much in work."""
    cdef Py_ssize_t part, p, count = job.reduced.count, parts = min(count, <Py_ssize_t>PARTS)
    if team == 1:  # a forked child must not enter OpenMP
        for p in range(count):
            complement_rows(job, p, where)
        return
    for part in prange(parts, num_threads=team, schedule="dynamic"):
        for p in range(count * part // parts, count * (part + 1) // parts):
            complement_rows(job, p, where + threadid() * job.nodes)


cdef void substitute_forward(const EliminationJob* job, double* local) noexcept nogil:
    """In place: z = R'^-1 x for the eliminated unknowns, and x - Y'z for the kept ones."""
    cdef const PanelIndex* P = job.blocks
    cdef Py_ssize_t p, i, width
    cdef const double* row
    for p in range(P.count):
        width = P.width[p]
        gather(job, p, local)
        for i in range(P.height[p]):
            row = job.factors + P.start[p] + i * width + i
            local[i] *= row[0]
            simd_axpy(local + i + 1, -local[i], row + 1, width - i - 1)
        scatter(job, p, local, width)


cdef void backward_task(void* data, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    """In place: R^-1 (z - Yx) for the eliminated unknowns."""
    cdef const EliminationJob* job = <const EliminationJob*>data
    cdef const PanelIndex* P = job.blocks
    cdef double* local = <double*>malloc(job.bounds[job.nodes] * sizeof(double))
    cdef Py_ssize_t p, i, width
    cdef const double* row
    out.sum[OUT_OF_MEMORY] = local == NULL
    for p in range(lo, hi if local else lo):
        width = P.width[p]
        gather(job, p, local)
        for i in range(P.height[p] - 1, -1, -1):
            row = job.factors + P.start[p] + i * width + i
            local[i] = (local[i] - simd_dot(row + 1, local + i + 1, width - i - 1)) * row[0]
        scatter(job, p, local, P.height[p])
    free(local)


cdef inline void gather(const EliminationJob* job, Py_ssize_t p, double* local) noexcept nogil:
    """The entries of x in the columns of block p's panel."""
    cdef const PanelIndex* P = job.blocks
    cdef Py_ssize_t k, j
    for k in range(P.first[p], P.first[p + 1]):
        for j in range(job.bounds[P.node[k]], job.bounds[P.node[k] + 1]):
            local[0] = job.x[j]
            local += 1


cdef inline void scatter(
    const EliminationJob* job, Py_ssize_t p, const double* local, Py_ssize_t count
) noexcept nogil:
    """Put the first `count` of them back."""
    cdef const int* node = job.blocks.node + job.blocks.first[p]
    cdef const double* end = local + count
    cdef Py_ssize_t j
    while local < end:
        for j in range(job.bounds[node[0]], job.bounds[node[0] + 1]):
            job.x[j] = local[0]
            local += 1
        node += 1


cdef class BlockElimination:
    """The analysis for one pattern, and the last [R Y].

    `block` numbers the block of each node from 0, or is -1 where the node is kept.
    """

    cdef EliminationJob job
    cdef readonly Panels blocks
    cdef Panels source, reduced
    cdef readonly object block
    cdef object rank, kept
    cdef double[::1] factors

    def __init__(self, Panels source, block):
        self.source, self.block = source, block
        self.kept = np.flatnonzero(block < 0).astype(np.intc)
        self.rank = np.full(len(block), -1, np.intc)
        self.rank[self.kept] = np.arange(len(self.kept))
        count = block.max() + 1
        self.blocks = rows_of_groups(source, None, block, self.kept[:None if count else 0], count)
        self.job.source, self.job.blocks = &source.index, &self.blocks.index
        self.job.symmetric, self.job.nodes = source.symmetric, len(block)
        self.job.bounds, self.job.block = ints_of(source.bounds), ints_of(block)
        self.job.rank, self.job.kept = ints_of(self.rank), ints_of(self.kept)

    def complement_pattern(self):
        """The indices and indptr of S. This completes the analysis."""
        count = len(self.kept)
        self.reduced = rows_of_groups(self.source, self.blocks, self.rank, self.kept, count)
        self.factors = empty(self.blocks.entries + 1)
        self.job.reduced, self.job.factors = &self.reduced.index, &self.factors[0]
        size = np.where(self.block < 0, self.source.size, 0)
        return self.reduced.pattern((np.cumsum(size) - size).astype(np.intc))

    def eliminate(self, const double[::1] values, const double[::1] diagonal, double[::1] S):
        """Write the upper triangle of S, without its part of d. False unless C is definite."""
        cdef EliminationJob job = self.job
        cdef int team = threads() if values.shape[0] >= PARALLEL_WORK else 1
        cdef int[::1] where = empty(team * job.nodes, np.intc)
        cdef Totals totals
        job.values = &values[0] if values.shape[0] else NULL
        job.diagonal, job.S = &diagonal[0], &S[0]
        with nogil:
            totals = run(eliminate_task, &job, job.blocks.count, self.blocks.entries)
            if not (totals.sum[INDEFINITE] or totals.sum[OUT_OF_MEMORY]):
                form_complement(&job, team, &where[0])
        if totals.sum[OUT_OF_MEMORY]:
            raise MemoryError
        return totals.sum[INDEFINITE] == 0

    def forward(self, double[::1] x):
        """Turn a right side, in place, into one whose kept entries are those for S."""
        cdef EliminationJob job = self.job
        cdef double[::1] local = empty(x.shape[0])
        job.x = &x[0]
        with nogil:
            substitute_forward(&job, &local[0])

    def backward(self, double[::1] x):
        """Complete the solution in place, once its kept entries are solved for."""
        cdef EliminationJob job = self.job
        cdef Totals totals
        job.x = &x[0]
        with nogil:
            totals = run(backward_task, &job, job.blocks.count, self.blocks.entries)
        if totals.sum[OUT_OF_MEMORY]:
            raise MemoryError
