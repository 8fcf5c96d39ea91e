# The matrix that a linear solver factorizes: the lower triangle, by columns, of
#
#     [ (H + shift M + diag(perturbation)) * weight    A'            ]
#     [  A                                             -diag(corner) ]
#
# Column j holds the rest of row j of H and M, then row j of A'. Every diagonal entry is stored.
#
# Uses: base/parallel, base/vectors, base/arrays, sparse/matrix

cdef struct AssemblyJob:
    const Rows* H
    const Rows* M
    const Rows* At
    const double* perturbation
    const double* corner
    double shift
    double weight
    Py_ssize_t size
    int* ptr
    int* row
    int* H_place  # where each entry of the triangle is found in H's values; -1 if nowhere
    int* M_place
    double* out


cdef void count_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef AssemblyJob* p = <AssemblyJob*>job
    cdef RowUnion u
    cdef Py_ssize_t j
    cdef int count
    for j in range(lo, hi):
        count = p.At.ptr[j + 1] - p.At.ptr[j] if p.At else 0
        begin_union(&u, p.H, p.M, j, j)
        while advance_union(&u):
            count += 1
        p.ptr[j + 1] = count


cdef inline int place_in(const Rows* S, const Row* row, Py_ssize_t k) noexcept nogil:
    return 0 if S.kind == IDENTITY else <int>(row.val + k - S.val)


cdef void map_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef AssemblyJob* p = <AssemblyJob*>job
    cdef RowUnion u
    cdef Py_ssize_t j, k, a, b, q
    for j in range(lo, hi):
        k = p.ptr[j]
        begin_union(&u, p.H, p.M, j, j)
        a, b = u.a, u.b
        while advance_union(&u):
            p.row[k] = u.col
            p.H_place[k] = place_in(p.H, &u.first, a) if u.a > a else -1
            p.M_place[k] = place_in(p.M, &u.second, b) if u.b > b else -1
            a, b, k = u.a, u.b, k + 1
        if p.At:
            for q in range(p.At.ptr[j], p.At.ptr[j + 1]):
                p.row[k] = <int>p.H.count + p.At.col[q]
                k += 1


cdef void fill_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef AssemblyJob* p = <AssemblyJob*>job
    cdef const double* H = p.H.val if p.H.kind != IDENTITY else <const double*>&ONE
    cdef const double* M = p.M.val if p.M.kind != IDENTITY else <const double*>&ONE
    cdef Py_ssize_t j, k, border
    cdef double value
    for j in range(lo, hi):
        border = p.At.ptr[j + 1] - p.At.ptr[j] if p.At else 0
        for k in range(p.ptr[j], p.ptr[j + 1] - border):
            value = H[p.H_place[k]] if p.H_place[k] >= 0 else 0
            if p.M_place[k] >= 0:
                value += p.shift * M[p.M_place[k]]
            if k == p.ptr[j]:
                value += p.perturbation[j]
            p.out[k] = value * p.weight
        if border:
            memcpy(p.out + p.ptr[j + 1] - border, p.At.val + p.At.ptr[j], border * sizeof(double))


cdef void dense_fill_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef AssemblyJob* p = <AssemblyJob*>job
    cdef Py_ssize_t j, k
    cdef double* column
    cdef Row row
    for j in range(lo, hi):
        column = p.out + j * p.size
        memset(column + j, 0, (p.size - j) * sizeof(double))
        if j >= p.H.count:
            column[j] = -p.corner[j - p.H.count] if p.corner else 0
            continue
        read_row(p.H, j, &row)
        for k in range(position(row.col, row.length, j), row.length):
            column[row.col[k]] = row.val[k] * p.weight
        read_row(p.M, j, &row)
        for k in range(position(row.col, row.length, j), row.length):
            column[row.col[k]] += p.shift * row.val[k] * p.weight
        column[j] += p.perturbation[j] * p.weight
        if p.At:
            read_row(p.At, j, &row)
            for k in range(row.length):
                column[p.H.count + row.col[k]] = row.val[k]


cdef class Shifted:
    """The matrix above at one shift. M must store its whole diagonal."""

    cdef AssemblyJob job
    cdef readonly Matrix H, M, At
    cdef object perturbation, corner

    def __init__(
        self, Matrix H, Matrix M, Matrix At, const double[::1] perturbation, shift, weight,
        corner=None,
    ):
        self.corner, self.job.corner = corner, data_of(corner)
        self.H, self.M, self.At, self.perturbation = H, M, At, perturbation.base
        self.job.H, self.job.M, self.job.At = &H.rows, &M.rows, rows_of(At)
        self.job.perturbation, self.job.shift, self.job.weight = &perturbation[0], shift, weight
        self.job.size = H.rows.count + (0 if At is None else At.rows.width)

    @property
    def size(self):
        return self.job.size

    def to_dense(self, double[::1] out):
        """Write the lower triangle into a Fortran array, given flat."""
        cdef AssemblyJob job = self.job
        job.out = &out[0]
        with nogil:
            run(dense_fill_task, &job, job.size, job.size * job.size // 2)


cdef class Layout:
    """The sparse pattern of a `Shifted` matrix, with the maps that fill it for any values."""

    cdef readonly object indptr, indices
    cdef int[::1] ptr, H_place, M_place

    def __init__(self, Shifted K):
        cdef AssemblyJob job = K.job
        cdef Py_ssize_t j, n = job.H.count
        cdef int64_t total = 0
        self.ptr = self.indptr = zeros(job.size + 1, np.intc)
        job.ptr = &self.ptr[0]
        with nogil:
            run(count_task, &job, n, job.H.entries + n)
            for j in range(job.size):
                total += job.ptr[j + 1] if j < n else 1
                job.ptr[j + 1] = <int>total
        if total > INT_MAX:
            raise MemoryError(f"H, M and A together hold more than {INT_MAX} entries")
        self.indices = empty(total, np.intc)
        self.indices[job.ptr[n]:] = np.arange(n, job.size)
        self.H_place, self.M_place = empty(total, np.intc), empty(total, np.intc)
        cdef int[::1] row = self.indices
        job.row, job.H_place, job.M_place = &row[0], &self.H_place[0], &self.M_place[0]
        with nogil:
            run(map_task, &job, n, total)

    def fill(self, Shifted K):
        """The values of a matrix with this pattern."""
        cdef AssemblyJob job = K.job
        cdef Py_ssize_t total = self.H_place.shape[0]
        result = empty(total)
        result[self.ptr[job.H.count]:] = 0 if K.corner is None else -K.corner
        cdef double[::1] out = result
        job.ptr, job.out = &self.ptr[0], &out[0]
        job.H_place, job.M_place = &self.H_place[0], &self.M_place[0]
        with nogil:
            run(fill_task, &job, job.H.count, total)
        return result
