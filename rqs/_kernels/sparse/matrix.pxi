# The one matrix type. Kernels read it row by row, so each serves dense and sparse matrices alike.
#
# Uses: base/parallel, base/vectors, base/simd, base/arrays, base/reductions, sparse/tuning

cdef enum Storage:
    IDENTITY
    DIAGONAL
    SPARSE
    DENSE

cdef struct Rows:
    Storage kind
    Py_ssize_t count  # of rows
    Py_ssize_t width
    Py_ssize_t entries
    const int* ptr  # if sparse, as in CSR
    const int* col  # if dense, 0 to width - 1 for every row
    const double* val
    bint symmetric  # whether it is dense and known to be symmetric

cdef struct Row:
    Py_ssize_t length
    const int* col  # ascending
    const double* val
    int own  # the one column of a diagonal matrix's row, to which `col` points


cdef inline bint is_diagonal(const Rows* S) noexcept nogil:
    return S.kind == IDENTITY or S.kind == DIAGONAL


cdef inline void read_row(const Rows* S, Py_ssize_t i, Row* row) noexcept nogil:
    if S.kind == SPARSE:
        row.length = S.ptr[i + 1] - S.ptr[i]
        row.col, row.val = S.col + S.ptr[i], S.val + S.ptr[i]
    elif S.kind == DENSE:
        row.length, row.col, row.val = S.width, S.col, S.val + i * S.width
    else:
        row.length, row.own, row.col = 1, <int>i, &row.own
        row.val = S.val + i if S.kind == DIAGONAL else &ONE


cdef inline Py_ssize_t position(const int* col, Py_ssize_t length, Py_ssize_t j) noexcept nogil:
    """The first place in a row whose column is at least j."""
    cdef Py_ssize_t lo = 0, middle
    while length - lo > 8:
        middle = (lo + length) >> 1
        if col[middle] < j:
            lo = middle + 1
        else:
            length = middle
    while lo < length and col[lo] < j:
        lo += 1
    return lo


cdef inline double abs_row_sum(const Row* row) noexcept nogil:
    cdef double s0 = 0, s1 = 0
    cdef Py_ssize_t k
    for k in range(0, row.length - 1, 2):
        s0 += fabs(row.val[k])
        s1 += fabs(row.val[k + 1])
    return s0 + s1 + (fabs(row.val[row.length - 1]) if row.length % 2 else 0)


cdef inline double diagonal_entry(const Rows* S, Py_ssize_t i) noexcept nogil:
    if S.kind != SPARSE:
        return 1 if S.kind == IDENTITY else S.val[i if S.kind == DIAGONAL else i * S.width + i]
    cdef Py_ssize_t k = S.ptr[i] + position(S.col + S.ptr[i], S.ptr[i + 1] - S.ptr[i], i)
    return S.val[k] if k < S.ptr[i + 1] and S.col[k] == i else 0


cdef double long_product(const Row* row, bint full, const double* x, double* size) noexcept nogil:
    """`row_product` by Kahan's summation of pieces, whose error does not grow with the length."""
    cdef double total = 0, lost = 0, piece, term, magnitude = 0
    cdef Py_ssize_t k, stop, start = 0
    while start < row.length:
        piece, stop = 0, min(start + (4 * SHORT_ROW if full else SHORT_ROW), row.length)
        if full:
            piece = dot_and_abs(row.val + start, x + start, stop - start, &term)
            magnitude += term
        for k in range(start, start if full else stop):
            term = row.val[k] * x[row.col[k]]
            piece += term
            magnitude += fabs(term)
        piece -= lost
        term = total + piece
        lost, total = (term - total) - piece, term
        start = stop
    size[0] = magnitude
    return total


cdef inline double row_product(
    const Rows* S, Py_ssize_t i, const double* x, double* size
) noexcept nogil:
    """Row i of Sx, and that of |S||x| in `size`."""
    cdef double total = 0, term, magnitude = 0
    cdef Py_ssize_t k
    cdef Row row
    if is_diagonal(S):
        total = x[i] if S.kind == IDENTITY else S.val[i] * x[i]
        size[0] = fabs(total)
        return total
    if S.kind == DENSE and S.width <= 4 * SHORT_ROW:
        return dot_and_abs(S.val + i * S.width, x, S.width, size)
    read_row(S, i, &row)
    if row.length == S.width and 8 <= row.length <= SHORT_ROW:
        return dot_and_abs(row.val, x, row.length, size)
    if row.length > SHORT_ROW:
        return long_product(&row, row.length == S.width, x, size)
    for k in range(row.length):
        term = row.val[k] * x[row.col[k]]
        total += term
        magnitude += fabs(term)
    size[0] = magnitude
    return total


cdef inline void multiply_rows(
    const Rows* S, const double* x, double* y, Py_ssize_t lo, Py_ssize_t hi
) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double total, size
    if S.kind == IDENTITY:
        memcpy(y + lo, x + lo, (hi - lo) * sizeof(double))
    elif S.kind == DIAGONAL:
        for i in range(lo, hi):
            y[i] = S.val[i] * x[i]
    elif S.kind == DENSE:
        for i in range(lo, hi):
            y[i] = simd_dot(S.val + i * S.width, x, S.width)
    else:
        for i in range(lo, hi):
            if S.ptr[i + 1] - S.ptr[i] > SHORT_ROW:
                y[i] = row_product(S, i, x, &size)
                continue
            total = 0
            for k in range(S.ptr[i], S.ptr[i + 1]):
                total += S.val[k] * x[S.col[k]]
            y[i] = total


cdef struct ProductJob:
    const Rows* S
    const double* x
    double* y


cdef void multiply_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef ProductJob* p = <ProductJob*>job
    multiply_rows(p.S, p.x, p.y, lo, hi)


cdef void multiply(const Rows* S, const double* x, double* y) noexcept nogil:
    """y = Sx."""
    cdef ProductJob job = ProductJob(S, x, y)
    cdef blas_int n = <blas_int>S.count, step = 1
    cdef double zero = 0
    if S.symmetric and n > SYMV_ORDER:
        blas.dsymv(b"L", &n, &ONE, <double*>S.val, &n, <double*>x, &step, &zero, y, &step)
    else:
        run(multiply_task, &job, S.count, S.entries)


cdef double m_norm(const Rows* M, const double* x, double* Mx) noexcept nogil:
    """The M-norm of x. Mx receives the product, and may be x itself if M is the identity."""
    if Mx != x:
        multiply(M, x, Mx)
    return sqrt_dot(x, Mx, M.count)


cdef object COLUMNS = np.arange(1024, dtype=np.intc)
cdef const int[::1] columns_view = COLUMNS


cdef inline Rows dense_rows(Py_ssize_t count, Py_ssize_t width, const double* val) noexcept nogil:
    """A view of dense rows. If they are wider than COLUMNS, their `col` must not be read."""
    return Rows(DENSE, count, width, count * width, NULL, &columns_view[0], val, False)


cdef class Matrix:
    """A read-only matrix: the identity, diagonal, sparse by sorted rows, or dense.

    It keeps the arrays that it is given, which nobody may change afterwards.
    """

    cdef Rows rows
    cdef readonly object values, indices, indptr

    def __init__(self, Py_ssize_t count, Py_ssize_t width, values=None, indices=None, indptr=None):
        cdef const int[::1] integers
        self.rows.count, self.rows.width, self.rows.entries = count, width, count
        if values is None:
            self.rows.kind = IDENTITY
            return
        cdef const double[::1] numbers = values
        self.rows.val, self.rows.entries = start_of(numbers), numbers.shape[0]
        if indptr is not None:
            self.rows.kind = SPARSE
            integers = indptr
            self.rows.ptr = &integers[0]
        elif numbers.shape[0] == count:
            self.rows.kind = DIAGONAL
        else:
            self.rows.kind, self.rows.symmetric = DENSE, True
            indices = COLUMNS if width <= 1024 else np.arange(width, dtype=np.intc)
        if indices is not None and self.rows.entries:
            integers = indices
            self.rows.col = &integers[0]
        self.values, self.indices, self.indptr = values, indices, indptr

    @property
    def width(self):
        return self.rows.width

    @property
    def shape(self):
        return self.rows.count, self.rows.width

    @property
    def entries(self):
        return self.rows.entries

    @property
    def is_diagonal(self):
        return is_diagonal(&self.rows)

    @property
    def is_dense(self):
        return self.rows.kind == DENSE

    def times(self, const double[::1] x):
        """The product with a vector."""
        result = empty(self.rows.count)
        cdef double[::1] y = result
        with nogil:
            multiply(&self.rows, start_of(x), <double*>start_of(y))
        return result

    def with_values(self, values):
        """A matrix with this pattern and other values."""
        if self.rows.kind == DENSE and not self.rows.symmetric:
            return dense_matrix(self.rows.count, self.rows.width, values)
        return Matrix(self.rows.count, self.rows.width, values, self.indices, self.indptr)

    def transposed_times(self, const double[::1] y):
        """S'y."""
        result = zeros(self.rows.width)
        cdef double* x = data_of(result)
        cdef Py_ssize_t i, k
        cdef Row row
        with nogil:
            for i in range(self.rows.count):
                read_row(&self.rows, i, &row)
                if row.length == self.rows.width:
                    simd_axpy(x, y[i], row.val, row.length)
                    continue
                for k in range(row.length):
                    x[row.col[k]] += row.val[k] * y[i]
        return result

    def norm(self, const double[::1] x):
        """sqrt(x'Sx), at any scale."""
        cdef double[::1] product
        cdef double* out = <double*>&x[0]
        cdef double value
        if self.rows.kind != IDENTITY:
            product = empty(self.rows.count)
            out = &product[0]
        with nogil:
            value = m_norm(&self.rows, &x[0], out)
        return value

    def diagonal(self):
        result = empty(self.rows.count)
        cdef double[::1] out = result
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.rows.count):
                out[i] = diagonal_entry(&self.rows, i)
        return result


cpdef Matrix dense_matrix(Py_ssize_t count, Py_ssize_t width, values):
    """A dense matrix from its rows, one after the other in a flat array."""
    cdef Matrix S = Matrix.__new__(Matrix)
    cdef const int[::1] columns
    S.rows, S.values, S.indices = dense_rows(count, width, data_of(values)), values, COLUMNS
    if width > 1024:
        columns = S.indices = np.arange(width, dtype=np.intc)
        S.rows.col = &columns[0]
    return S


cdef inline const Rows* rows_of(Matrix S) noexcept:
    return NULL if S is None else &S.rows


cdef struct RowUnion:
    # Walks over the columns of two rows at once, in order.
    Row first
    Row second
    Py_ssize_t a
    Py_ssize_t b
    int col
    double h  # the entry of the first row there, or 0
    double m  # that of the second


cdef inline void begin_union(
    RowUnion* u, const Rows* H, const Rows* M, Py_ssize_t i, Py_ssize_t start
) noexcept nogil:
    read_row(H, i, &u.first)
    read_row(M, i, &u.second)
    u.a = position(u.first.col, u.first.length, start) if start else 0
    u.b = position(u.second.col, u.second.length, start) if start else 0


cdef inline bint advance_union(RowUnion* u) noexcept nogil:
    cdef int a = u.first.col[u.a] if u.a < u.first.length else INT_MAX
    cdef int b = u.second.col[u.b] if u.b < u.second.length else INT_MAX
    u.col, u.h, u.m = min(a, b), 0, 0
    if u.col == INT_MAX:
        return False
    if a == u.col:
        u.h = u.first.val[u.a]
        u.a += 1
    if b == u.col:
        u.m = u.second.val[u.b]
        u.b += 1
    return True
