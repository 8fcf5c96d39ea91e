# The Lanczos method in the M inner product. Its Krylov space gives a model of x(lambda), as in GLTR
# (Gould, Lucidi, Roma and Toint, SIAM J. Optim. 9, 1999), and of the leftmost eigenpair of the
# pencil (Parlett, The Symmetric Eigenvalue Problem, 1998, chapter 13). Every Krylov method of the
# solver uses this one recurrence.
#
# Uses: base/parallel, base/vectors, base/arrays, base/callbacks, sparse/matrix, secular/target,
#       secular/tridiagonal, krylov/tuning, krylov/projected


cdef struct RecurrenceJob:
    const Rows* H  # multiplied here, while its rows are in cache; NULL if w holds the product
    const double* divisor
    const double* previous
    const double* v
    const double* Mv
    double* w
    double beta


cdef void recurrence_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const RecurrenceJob* p = <const RecurrenceJob*>job
    cdef Py_ssize_t i
    if p.H:
        multiply_rows(p.H, p.v, p.w, lo, hi)
    if p.divisor:
        for i in range(lo, hi):
            p.w[i] /= p.divisor[i]
    if p.previous:
        serial_axpy(p.w + lo, -p.beta, p.previous + lo, hi - lo)
    out.sum[0] = serial_dot(p.w + lo, p.Mv + lo, hi - lo)


cdef struct CombinationJob:
    double** vectors
    double* weights
    Py_ssize_t count
    double* x


cdef void combine_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const CombinationJob* p = <const CombinationJob*>job
    cdef Py_ssize_t j
    for j in range(p.count):
        serial_axpy(p.x + lo, p.weights[j], p.vectors[j] + lo, hi - lo)


cdef enum:
    SPARE = 3  # vectors that the recurrence needs at one time
    TABLES = 6  # the arrays of a Projected


@cython.final
cdef class Lanczos:
    """A Krylov space, and the model of x(lambda) or of the leftmost eigenvector on it.

    Parameters
    ----------
    operator : Matrix or callable
        Without `shift`: H, with M diagonal, or a function v -> M^-1 H v.
        With it: a function g -> (H + shift M)^-1 g.
    M : Matrix
    start : ndarray
        x(shift) or -M^-1 c for a model of x(lambda). Must not be zero.
    capacity : int
        How many vectors to keep. Later ones are computed again when they are needed.
    shift : float, optional
    project : callable, optional
        Projects a vector on the null space of A.
    orthogonal : bool
        Whether, with `shift`, even a long basis is kept orthogonal. One Ritz value needs less.
    """

    cdef readonly Py_ssize_t n, steps
    cdef readonly bint exhausted
    cdef readonly double length
    cdef Py_ssize_t capacity, allocated  # vectors
    cdef Py_ssize_t table_length, step_work
    cdef Py_ssize_t terms  # the vectors that have a weight in z
    cdef Matrix H, M
    cdef object function, project
    cdef list blocks
    cdef double[::1] tables, Mv
    cdef size_t[::1] addresses
    cdef Projected projected
    cdef double guess
    cdef bint orthogonal

    def __init__(
        self, operator, Matrix M, const double[::1] start, Py_ssize_t capacity,
        shift=None, project=None, bint orthogonal=True,
    ):
        self.H = operator if isinstance(operator, Matrix) else None
        self.function, self.M, self.project = operator, M, project
        self.n, self.capacity, self.blocks = start.shape[0], max(capacity, 2), []
        self.projected.inverse, self.orthogonal = shift is not None, orthogonal
        self.projected.shift = self.guess = 0 if shift is None else shift
        self.step_work = self.n + (0 if self.H is None else self.H.rows.entries)
        self.reserve(1)
        if M.rows.kind != IDENTITY:
            self.Mv = empty(self.n)
        with nogil:
            memcpy(self.vector(0), &start[0], self.n * sizeof(double))
            self.length = self.normalize(self.vector(0), 0)
        self.exhausted = not is_normal(self.length)

    cdef inline double* vector(self, Py_ssize_t j) noexcept nogil:
        """Vectors beyond the capacity take turns in the spare places."""
        if j >= self.capacity:
            j = self.capacity + (j - self.capacity) % SPARE
        return <double*>self.addresses[j]

    cdef inline double* product(self, double* v) noexcept nogil:
        """Where Mv is kept for the newest vector v."""
        return v if self.M.rows.kind == IDENTITY else &self.Mv[0]

    cdef int reserve(self, Py_ssize_t count) except -1:
        """Make room for `count` vectors."""
        cdef Py_ssize_t j, length = 2 * count + 64
        cdef double[::1] block
        cdef size_t[::1] addresses
        cdef Tridiagonal* T = &self.projected.T
        if count > self.table_length:
            block, addresses = empty(TABLES * length), empty(length, np.uintp)
            for j in range(self.steps):
                block[j], block[length + j] = T.diagonal[j], T.off[j]
            for j in range(self.allocated):
                addresses[j] = self.addresses[j]
            self.tables, self.addresses, self.table_length = block, addresses, length
            T.diagonal, T.off = &block[0], &block[length]
            T.inverse_pivot, T.below = &block[2 * length], &block[3 * length]
            self.projected.z, self.projected.w = &block[4 * length], &block[5 * length]
        # Short vectors come many at a time, since each allocation costs as much as a step.
        count = max(count, min(<Py_ssize_t>BATCH_VECTORS, BATCH_ENTRIES // self.n))
        count = min(count, self.capacity + SPARE)
        if count > self.allocated:
            block = empty((count - self.allocated) * self.n)
            self.blocks.append(block)
            for j in range(self.allocated, count):
                self.addresses[j] = <size_t>&block[(j - self.allocated) * self.n]
            self.allocated = count
        return 0

    cdef double normalize(self, double* w, double square) noexcept nogil:
        """Scale w to M-norm 1, and return its norm. `square` is w'w, or 0 if unknown."""
        cdef double* Mw = self.product(w)
        cdef double norm
        norm = sqrt(square) if Mw == w and safe_square(square) else m_norm(&self.M.rows, w, Mw)
        if is_normal(norm):
            scale(w, 1 / norm, w, self.n)
            if Mw != w:
                # Formed as `combine` forms it: a second pass must repeat the first bit for bit.
                multiply(&self.M.rows, w, Mw)
        return norm

    cdef double orthogonalize(self, double* w, Py_ssize_t count) noexcept nogil:
        """Remove the first `count` vectors from w, and return the norm of what was removed."""
        cdef Py_ssize_t j
        cdef double* Mw = self.product(w)
        cdef CombinationJob job = CombinationJob(
            <double**>&self.addresses[0], self.projected.w, count, w
        )
        if Mw != w:
            multiply(&self.M.rows, w, Mw)
        for j in range(count):
            job.weights[j] = -dot(self.vector(j), Mw, self.n)
        run(combine_task, &job, self.n, self.n * count)
        return sqrt_dot(job.weights, job.weights, count)

    cdef double orthonormalize(self, double* w, Py_ssize_t count, double square) except? -1 nogil:
        """Like `normalize`, but first make w feasible and orthogonal to `count` vectors."""
        cdef double removed = 0, norm, beta = 1
        for _ in range(2):
            if self.project is not None:
                square = 0
                with gil:
                    call_into(self.project, w, w, self.n)
            if count:
                square, removed = 0, self.orthogonalize(w, count)
            norm = self.normalize(w, square)
            beta *= norm
            # Cancellation calls for a second pass. If that cancels too, w lay in the space.
            if not (is_normal(norm) and removed > norm):
                return beta
        return 0

    cdef int step(self, Py_ssize_t j) except -1 nogil:
        """Compute vector j + 1, and row j of T."""
        cdef double* v = self.vector(j)
        cdef double* w = self.vector(j + 1)
        cdef RecurrenceJob job = RecurrenceJob(NULL, NULL, NULL, v, self.product(v), w, 0)
        cdef Py_ssize_t work = 2 * self.n
        if j:
            job.previous, job.beta = self.vector(j - 1), self.projected.T.off[j - 1]
        if self.H is None:
            with gil:
                call_into(self.function, job.Mv if self.projected.inverse else v, w, self.n)
        else:
            job.divisor = self.M.rows.val
            if self.H.rows.kind == DENSE:
                multiply(&self.H.rows, v, w)
            else:
                job.H, work = &self.H.rows, work + self.H.rows.entries
        cdef double alpha = run(recurrence_task, &job, self.n, work).sum[0]
        cdef double square = axpy(w, -alpha, v, self.n)
        cdef Py_ssize_t count = 0
        cdef bint inverse = self.projected.inverse
        cdef Py_ssize_t affordable = INVERSE_ORTHOGONAL_WORK if inverse else ORTHOGONAL_WORK
        # Lost orthogonality delays convergence. That matters with an operator, whose products are
        # costly, and with an inverse, whose Ritz values converge and so cause the loss at once.
        if (self.H is None and j * self.n < affordable) or (inverse and self.orthogonal):
            count = min(j + 1, self.capacity)
        cdef double beta = self.orthonormalize(w, count, square)
        self.projected.T.diagonal[j], self.projected.T.off[j] = alpha, beta
        return 0

    def extend(self, Py_ssize_t count):
        """Take more steps, or fewer if the space stops growing."""
        cdef Py_ssize_t j
        cdef double alpha, beta, size
        self.reserve(self.steps + count + 1)
        with nogil:
            for j in range(self.steps, self.steps + count):
                if self.exhausted:
                    break
                self.step(j)
                alpha, beta = self.projected.T.diagonal[j], self.projected.T.off[j]
                if not (isfinite(alpha) and isfinite(beta)):
                    with gil:
                        raise OverflowError("a Lanczos vector is not finite")
                size = fabs(alpha) + (self.projected.T.off[j - 1] if j else 0)
                self.exhausted = beta <= max(8 * DBL_EPSILON * size, DBL_MIN)
                self.steps = self.projected.T.order = j + 1
                check_signals(j + 1, self.step_work)

    def minimize(self, Target target, double floor=0):
        """Solve the projected problem, with a multiplier of at least `floor`.

        Returns the multiplier, the norm of x, and an estimate of the relative residual.
        """
        cdef Projected* r = &self.projected
        cdef SecularRoot root
        cdef double tail, error
        with nogil:
            root = solve_projected(r, target, self.length, self.guess, floor)
        if root.norm == INFINITY:
            return root.multiplier, INFINITY, INFINITY
        self.guess, self.terms = root.multiplier, r.T.order
        tail = 0 if self.exhausted else r.T.off[r.T.order - 1] * r.z[r.T.order - 1]
        error = fabs(tail) / (root.multiplier + 1 / root.rate)
        if r.inverse and not self.exhausted:
            # x = x(shift) - t B x improves x by one step, with no further solve.
            tail *= r.shift - root.multiplier
            error = fabs(tail * (r.shift - root.multiplier)) / (root.multiplier + 1 / root.rate)
            error = max(error, tail * tail)
            r.z[r.T.order], self.terms = tail, r.T.order + 1
        scale(r.z, root.norm, r.z, self.terms)
        return root.multiplier, root.norm, error

    def leftmost(self, bint extrapolate=False):
        """The Ritz pair for the leftmost eigenvalue e: a lower bound on -e, and a likely upper.

        At the edge of a dense spectrum the residual is far too cautious. There the error falls as
        1/k^2, so one can `extrapolate`: the last quarter of the steps gains 7/9 of what is left.
        """
        cdef Projected* r = &self.projected
        cdef double value, radius, rise, spread, earlier = INFINITY
        with nogil:
            if extrapolate and r.T.order >= SETTLED_STEPS and not self.exhausted:
                r.T.order = 3 * self.steps // 4
                earlier = extreme_eigenvalue(r, &radius)
                r.T.order = self.steps
            value = ritz_pair(r)
        self.terms = r.T.order
        radius = fabs(r.T.off[r.T.order - 1] * r.z[r.T.order - 1])
        rise, spread = fabs((value if r.inverse else -value) - earlier), self.size()
        # After k steps, an eigenvalue within spread / k^2 of the Ritz value may still be unseen.
        radius = min(radius, max(SAFETY * rise, SAFETY * spread / r.T.order / r.T.order))
        if r.inverse:
            return r.shift - 1 / value, r.shift - 1 / (value + radius)
        return -value, radius - value

    def temple_bound(self):
        """Temple's estimate of -e from above; inf until the Ritz value stands apart from the next.

        It is far sharper than that of `leftmost`, but takes two close eigenvalues for one.
        """
        cdef Projected* r = &self.projected
        if r.T.order < SETTLED_STEPS:
            return INFINITY
        cdef double value = ritz_pair(r), gap = ritz_gap(r, value)
        cdef double radius = fabs(r.T.off[r.T.order - 1] * r.z[r.T.order - 1])
        self.terms = r.T.order
        if not radius < gap:
            return INFINITY
        radius *= radius / gap
        return r.shift - 1 / (value + radius) if r.inverse else radius - value

    def weight_below(self, double multiplier):
        """The most of the start that can lie along eigenvalues below -multiplier.

        This is the residual of conjugate gradients, whose polynomial is at least 1 there.
        """
        cdef Projected* r = &self.projected
        if not factor_at(r, multiplier):
            return 1.0
        set_to_e1(r.w, r.T.order)
        cdef double norm = solve_and_normalize(r, r.w)
        return fabs(r.T.off[r.T.order - 1] * r.w[r.T.order - 1]) * norm

    def residual(self):
        """The residual of the last `minimize` relative to the start, for a space without shift."""
        cdef Projected* r = &self.projected
        cdef Py_ssize_t last = r.T.order - 1
        return 0.0 if self.exhausted else fabs(r.T.off[last] * (r.z[last] / self.length))

    def size(self):
        """About the largest Ritz value, in magnitude."""
        cdef const Tridiagonal* T = &self.projected.T
        return max_abs(T.diagonal, self.steps) + max_abs(T.off, self.steps)

    def start(self):
        """The vector from which the space was built."""
        result = empty(self.n)
        scale(data_of(result), self.length, self.vector(0), self.n)
        return result

    def weights(self):
        """The coordinates of the vector that `combine` gives, in the Lanczos basis."""
        return np.array([self.projected.z[j] for j in range(self.terms)])

    def combine(self):
        """The vector found by the last call of `minimize` or `leftmost`."""
        result = zeros(self.n)
        cdef double[::1] x = result
        cdef Py_ssize_t j, kept = self.terms
        if self.steps >= self.capacity + SPARE:
            kept = self.capacity
        cdef CombinationJob job = CombinationJob(
            <double**>&self.addresses[0], self.projected.z, kept, &x[0]
        )
        with nogil:
            run(combine_task, &job, self.n, self.n * kept)
            if kept < self.terms:
                # The vectors that were not kept are computed again.
                m_norm(&self.M.rows, self.vector(kept - 1), self.product(self.vector(kept - 1)))
                for j in range(kept, self.steps + 1):
                    self.step(j - 1)
                    if j < self.terms:
                        axpy(&x[0], self.projected.z[j], self.vector(j), self.n)
                    check_signals(j + 1, self.step_work)
        return result
