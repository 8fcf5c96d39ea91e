# One matrix type. Kernels read it row by row, so none has a dense and a sparse twin.

cdef enum Kind:
    IDENTITY
    DIAGONAL
    SPARSE
    DENSE

cdef enum:
    SHORT_ROW = 64

cdef struct Rows:
    Kind kind
    Py_ssize_t count
    Py_ssize_t width
    Py_ssize_t entries
    const int* ptr
    const int* col
    const double* val

cdef struct Row:
    Py_ssize_t length
    const int* col  # ascending
    const double* val
    int own

cdef double ONE = 1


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


cdef inline double diagonal_entry(const Rows* S, Py_ssize_t i) noexcept nogil:
    if S.kind != SPARSE:
        return 1 if S.kind == IDENTITY else S.val[i if S.kind == DIAGONAL else i * S.width + i]
    cdef Py_ssize_t k = S.ptr[i] + position(S.col + S.ptr[i], S.ptr[i + 1] - S.ptr[i], i)
    return S.val[k] if k < S.ptr[i + 1] and S.col[k] == i else 0


cdef double long_product(const Row* row, const double* x, double* size) noexcept nogil:
    """Summed in compensated pieces, so that the error does not grow with the length."""
    cdef double total = 0, lost = 0, piece, term, magnitude = 0
    cdef Py_ssize_t k, start = 0
    while start < row.length:
        piece = 0
        for k in range(start, min(start + SHORT_ROW, row.length)):
            term = row.val[k] * x[row.col[k]]
            piece += term
            magnitude += fabs(term)
        piece -= lost
        term = total + piece
        lost, total = (term - total) - piece, term
        start += SHORT_ROW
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
    read_row(S, i, &row)
    if row.length > SHORT_ROW:
        return long_product(&row, x, size)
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
            y[i] = short_dot(S.val + i * S.width, x, S.width)
    else:
        for i in range(lo, hi):
            if S.ptr[i + 1] - S.ptr[i] > SHORT_ROW:
                y[i] = row_product(S, i, x, &size)
                continue
            total = 0
            for k in range(S.ptr[i], S.ptr[i + 1]):
                total += S.val[k] * x[S.col[k]]
            y[i] = total


cdef struct Product:
    const Rows* S
    const double* x
    double* y


cdef void multiply_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef Product* p = <Product*>job
    multiply_rows(p.S, p.x, p.y, lo, hi)


cdef void multiply(const Rows* S, const double* x, double* y) noexcept nogil:
    """y = Sx. A dense S must be symmetric."""
    cdef Product job = Product(S, x, y)
    cdef int n = <int>S.count, step = 1
    cdef double zero = 0
    if S.kind == DENSE and n > 16:
        blas.dsymv(b"L", &n, &ONE, <double*>S.val, &n, <double*>x, &step, &zero, y, &step)
    else:
        run(multiply_task, &job, S.count, S.entries)


cdef double weigh(const Rows* M, const double* x, double* Mx) noexcept nogil:
    """The M-norm of x. Mx receives the product, and may be x itself if M is the identity."""
    if Mx != x:
        multiply(M, x, Mx)
    return root_of_dot(x, Mx, M.count)


cdef object COLUMNS = np.arange(1024, dtype=np.intc)


cdef class Matrix:
    """A read-only matrix: the identity, diagonal, sparse by sorted rows, or dense and square.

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
            self.rows.kind = DENSE
            indices = COLUMNS if width <= 1024 else np.arange(width, dtype=np.intc)
        if indices is not None and self.rows.entries:
            integers = indices
            self.rows.col = &integers[0]
        self.values, self.indices, self.indptr = values, indices, indptr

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

    def norm(self, const double[::1] x):
        """sqrt(x'Sx), at any scale."""
        cdef double[::1] product
        cdef double* out = <double*>&x[0]
        cdef double value
        if self.rows.kind != IDENTITY:
            product = empty(self.rows.count)
            out = &product[0]
        with nogil:
            value = weigh(&self.rows, &x[0], out)
        return value

    def diagonal(self):
        result = empty(self.rows.count)
        cdef double[::1] out = result
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.rows.count):
                out[i] = diagonal_entry(&self.rows, i)
        return result


cdef inline const Rows* rows_of(Matrix S) noexcept:
    return NULL if S is None else &S.rows


cdef struct Union:
    # Walks over the columns of two rows at once, in order.
    Row first
    Row second
    Py_ssize_t a
    Py_ssize_t b
    int col
    double h
    double m


cdef inline void begin_union(
    Union* u, const Rows* H, const Rows* M, Py_ssize_t i, Py_ssize_t start
) noexcept nogil:
    read_row(H, i, &u.first)
    read_row(M, i, &u.second)
    u.a = position(u.first.col, u.first.length, start) if start else 0
    u.b = position(u.second.col, u.second.length, start) if start else 0


cdef inline bint advance_union(Union* u) noexcept nogil:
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
