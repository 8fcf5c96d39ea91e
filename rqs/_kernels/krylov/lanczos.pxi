# Lanczos and inverse-iteration steps in the M inner product.

cdef struct Recurrence:
    const Rows* H  # multiplied here, while its rows are in cache; NULL if w holds the product
    const double* divisor
    const double* previous
    const double* v
    const double* Mv
    double* w
    double beta


cdef void recurrence_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const Recurrence* p = <const Recurrence*>job
    cdef Py_ssize_t i
    if p.H:
        multiply_rows(p.H, p.v, p.w, lo, hi)
    if p.divisor:
        for i in range(lo, hi):
            p.w[i] /= p.divisor[i]
    if p.previous:
        serial_axpy(p.w + lo, -p.beta, p.previous + lo, hi - lo)
    out.sum[0] = serial_dot(p.w + lo, p.Mv + lo, hi - lo)


cdef struct Combination:
    double** vectors
    double* weights
    Py_ssize_t count
    double* x


cdef void combine_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const Combination* p = <const Combination*>job
    cdef Py_ssize_t j
    for j in range(p.count):
        serial_axpy(p.x + lo, p.weights[j], p.vectors[j] + lo, hi - lo)


cdef int call_into(object function, const double* x, double* out, Py_ssize_t n) except -1:
    """out = function(x). The function gets a copy, which it may keep or change."""
    argument = empty(n)
    cdef double[::1] copy = argument
    memcpy(&copy[0], x, n * sizeof(double))
    cdef const double[::1] result = function(argument)
    if result.shape[0] < n:
        raise ValueError("the operator returned too short a vector")
    memcpy(out, &result[0], n * sizeof(double))
    return 0


cdef enum:
    SPARE = 3  # vectors that the recurrence needs at one time
    TABLES = 6  # alpha, beta and the four work arrays of Reduced
    ORTHOGONAL_WORK = 1000000  # entries of the basis up to which that is affordable
    FEW_ENTRIES = 50000  # and up to which it costs no more than a round of calls
    SETTLED = 6  # steps before which a Ritz value may rest on an inner eigenvalue
    SAFETY = 4  # times its recent rise, for how far it has yet to go
    SIGNAL_WORK = 20000000  # entries between two looks for Ctrl-C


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
        Returns a vector to the null space of A.
    orthogonal : bool
        Whether, with `shift`, a long basis must be kept so. One Ritz value does not need that.
    """

    cdef readonly Py_ssize_t n, steps
    cdef readonly bint exhausted
    cdef readonly double length
    cdef Py_ssize_t capacity, room, terms, allocated
    cdef Matrix H, M
    cdef object function, project
    cdef list blocks
    cdef double[::1] tables, Mv
    cdef size_t[::1] addresses
    cdef Reduced reduced
    cdef double guess
    cdef bint orthogonal

    def __init__(
        self, operator, Matrix M, const double[::1] start, Py_ssize_t capacity,
        shift=None, project=None, bint orthogonal=True,
    ):
        self.H = operator if isinstance(operator, Matrix) else None
        self.function, self.M, self.project = operator, M, project
        self.n, self.capacity, self.blocks = start.shape[0], max(capacity, 2), []
        self.reduced.inverse, self.orthogonal = shift is not None, orthogonal
        self.reduced.shift = self.guess = 0 if shift is None else shift
        self.reserve(1)
        if M.rows.kind != IDENTITY:
            self.Mv = empty(self.n)
        with nogil:
            memcpy(self.vector(0), &start[0], self.n * sizeof(double))
            self.length = self.finish(self.vector(0), 0)
        self.exhausted = not is_normal(self.length)

    cdef inline double* vector(self, Py_ssize_t j) noexcept nogil:
        if j >= self.capacity:
            j = self.capacity + (j - self.capacity) % SPARE
        return <double*>self.addresses[j]

    cdef inline double* product(self, double* v) noexcept nogil:
        return v if self.M.rows.kind == IDENTITY else &self.Mv[0]

    cdef int reserve(self, Py_ssize_t count) except -1:
        """Make room for `count` vectors."""
        cdef Py_ssize_t j, room = 2 * count + 64
        cdef double[::1] block
        cdef size_t[::1] addresses
        if count > self.room:
            block, addresses = empty(TABLES * room), empty(room, np.uintp)
            for j in range(self.steps):
                block[j], block[room + j] = self.reduced.alpha[j], self.reduced.beta[j]
            for j in range(self.allocated):
                addresses[j] = self.addresses[j]
            self.tables, self.addresses, self.room = block, addresses, room
            self.reduced.alpha, self.reduced.beta = &block[0], &block[room]
            self.reduced.pivot, self.reduced.below = &block[2 * room], &block[3 * room]
            self.reduced.z, self.reduced.w = &block[4 * room], &block[5 * room]
        # Short vectors come many at a time, since each allocation costs as much as a step.
        count = min(max(count, min(64, 2048 // self.n)), self.capacity + SPARE)
        if count > self.allocated:
            block = empty((count - self.allocated) * self.n)
            self.blocks.append(block)
            for j in range(self.allocated, count):
                self.addresses[j] = <size_t>&block[(j - self.allocated) * self.n]
            self.allocated = count
        return 0

    cdef double finish(self, double* w, double square) noexcept nogil:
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
        cdef Combination job = Combination(<double**>&self.addresses[0], self.reduced.w, count, w)
        if Mw != w:
            multiply(&self.M.rows, w, Mw)
        for j in range(count):
            job.weights[j] = -dot(self.vector(j), Mw, self.n)
        run(combine_task, &job, self.n, self.n * count)
        return sqrt_dot(job.weights, job.weights, count)

    cdef double admit(self, double* w, Py_ssize_t count, double square) except? -1 nogil:
        """Like `finish`, but first make w feasible and orthogonal to `count` vectors."""
        cdef double removed = 0, norm, beta = 1
        for _ in range(2):
            if self.project is not None:
                square = 0
                with gil:
                    call_into(self.project, w, w, self.n)
            if count:
                square, removed = 0, self.orthogonalize(w, count)
            norm = self.finish(w, square)
            beta *= norm
            # Cancellation spoils one pass. What cancels twice was in the space already.
            if not (is_normal(norm) and removed > norm):
                return beta
        return 0

    cdef int step(self, Py_ssize_t j) except -1 nogil:
        """Compute vector j + 1, and row j of T."""
        cdef double* v = self.vector(j)
        cdef double* w = self.vector(j + 1)
        cdef Recurrence job = Recurrence(NULL, NULL, NULL, v, self.product(v), w, 0)
        cdef Py_ssize_t work = 2 * self.n
        if j:
            job.previous, job.beta = self.vector(j - 1), self.reduced.beta[j - 1]
        if self.H is None:
            with gil:
                call_into(self.function, job.Mv if self.reduced.inverse else v, w, self.n)
        else:
            job.divisor = self.M.rows.val
            if self.H.rows.kind == DENSE:
                multiply(&self.H.rows, v, w)
            else:
                job.H, work = &self.H.rows, work + self.H.rows.entries
        cdef double alpha = run(recurrence_task, &job, self.n, work).sum[0]
        cdef double square = axpy(w, -alpha, v, self.n)
        cdef Py_ssize_t count = 0
        cdef Py_ssize_t affordable = FEW_ENTRIES if self.reduced.inverse else ORTHOGONAL_WORK
        if self.H is None and j * self.n < affordable or self.reduced.inverse and self.orthogonal:
            # Here steps are dear and no factorization comes to the rescue, or Ritz values
            # converge at once: keep the basis orthogonal.
            count = min(j + 1, self.capacity)
        cdef double beta = self.admit(w, count, square)
        self.tables[j], self.tables[self.room + j] = alpha, beta
        return 0

    cdef int pause(self, Py_ssize_t j) except -1 nogil:
        cdef Py_ssize_t work = self.n + (0 if self.H is None else self.H.rows.entries)
        if (j + 1) % (1 + SIGNAL_WORK // work) == 0:
            with gil:
                PyErr_CheckSignals()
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
                alpha, beta = self.reduced.alpha[j], self.reduced.beta[j]
                if not (isfinite(alpha) and isfinite(beta)):
                    with gil:
                        raise OverflowError("a Lanczos vector is not finite")
                size = fabs(alpha) + (self.reduced.beta[j - 1] if j else 0)
                self.exhausted = beta <= max(8 * DBL_EPSILON * size, DBL_MIN)
                self.steps = self.reduced.k = j + 1
                self.pause(j)

    def minimize(self, Target target, double floor=0):
        """Solve the reduced problem, with a multiplier of at least `floor`.

        Returns the multiplier, the norm of x, and an estimate of the relative residual.
        """
        cdef Reduced* r = &self.reduced
        cdef Root root
        cdef double tail, error
        with nogil:
            root = solve_secular(r, target, self.length, self.guess, floor)
        if root.norm == INFINITY:
            return root.multiplier, INFINITY, INFINITY
        self.guess, self.terms = root.multiplier, r.k
        tail = 0 if self.exhausted else r.beta[r.k - 1] * r.z[r.k - 1]
        error = fabs(tail) / (root.multiplier + 1 / root.rate)
        if r.inverse and not self.exhausted:
            # x = x(shift) - t B x improves x by one step, with no further solve.
            tail *= r.shift - root.multiplier
            error = fabs(tail * (r.shift - root.multiplier)) / (root.multiplier + 1 / root.rate)
            error = max(error, tail * tail)
            r.z[r.k], self.terms = tail, r.k + 1
        scale(r.z, root.norm, r.z, self.terms)
        return root.multiplier, root.norm, error

    def leftmost(self, bint extrapolate=False):
        """The Ritz pair for the leftmost eigenvalue e: a lower bound on -e, and a likely upper.

        At the edge of a dense spectrum the residual is far too cautious. There the error falls as
        1/k^2, so one can `extrapolate`: the last quarter of the steps gains 7/9 of what is left.
        """
        cdef Reduced* r = &self.reduced
        cdef double value, radius, rise, spread, earlier = INFINITY
        with nogil:
            if extrapolate and r.k >= SETTLED and not self.exhausted:
                r.k = 3 * self.steps // 4
                earlier = extreme_eigenvalue(r, &radius)
                r.k = self.steps
            value = ritz_pair(r)
        self.terms = r.k
        radius = fabs(r.beta[r.k - 1] * r.z[r.k - 1])
        rise, spread = fabs((value if r.inverse else -value) - earlier), self.size()
        # An eigenvalue can also hide this far beyond the edge.
        radius = min(radius, max(SAFETY * rise, SAFETY * spread / r.k / r.k))
        if r.inverse:
            return r.shift - 1 / value, r.shift - 1 / (value + radius)
        return -value, radius - value

    def isolated(self):
        """Temple's estimate of -e from above; inf until the Ritz value stands apart from the next.

        It is far sharper than that of `leftmost`, but takes two close eigenvalues for one.
        """
        cdef Reduced* r = &self.reduced
        if r.k < SETTLED:
            return INFINITY
        cdef double value = ritz_pair(r), gap = ritz_gap(r, value)
        cdef double radius = fabs(r.beta[r.k - 1] * r.z[r.k - 1])
        self.terms = r.k
        if not radius < gap:
            return INFINITY
        radius *= radius / gap
        return r.shift - 1 / (value + radius) if r.inverse else radius - value

    def hidden(self, double multiplier):
        """The most of the start that can lie along eigenvalues below -multiplier.

        This is the residual of conjugate gradients, whose polynomial is at least 1 there.
        """
        cdef Reduced* r = &self.reduced
        if not factor_at(r, multiplier):
            return 1.0
        memset(r.w, 0, r.k * sizeof(double))
        r.w[0] = 1
        cdef double norm = solve_reduced(r, r.w)
        return fabs(r.beta[r.k - 1] * r.w[r.k - 1]) * norm

    def residual(self):
        """That of the last call of `minimize` without factors, relative to the start."""
        cdef Reduced* r = &self.reduced
        return 0.0 if self.exhausted else fabs(r.beta[r.k - 1] * (r.z[r.k - 1] / self.length))

    def size(self):
        """About the largest Ritz value, in magnitude."""
        return max_abs(self.reduced.alpha, self.steps) + max_abs(self.reduced.beta, self.steps)

    def start(self):
        result = empty(self.n)
        scale(data_of(result), self.length, self.vector(0), self.n)
        return result

    def weights(self):
        """Those of the vectors in what `combine` gives."""
        return np.array([self.reduced.z[j] for j in range(self.terms)])

    def combine(self):
        """The vector found by the last call of `minimize` or `leftmost`."""
        result = zeros(self.n)
        cdef double[::1] x = result
        cdef Py_ssize_t j, kept = self.terms
        if self.steps >= self.capacity + SPARE:
            kept = self.capacity
        cdef Combination job = Combination(
            <double**>&self.addresses[0], self.reduced.z, kept, &x[0]
        )
        with nogil:
            run(combine_task, &job, self.n, self.n * kept)
            if kept < self.terms:
                m_norm(&self.M.rows, self.vector(kept - 1), self.product(self.vector(kept - 1)))
                for j in range(kept, self.steps + 1):
                    self.step(j - 1)
                    if j < self.terms:
                        axpy(&x[0], self.reduced.z[j], self.vector(j), self.n)
                    self.pause(j)
        return result


def inverse_iteration(solve, Matrix M, const double[::1] start, int steps):
    """Apply B = (H + shift M)^-1 M `steps` times, with `solve` as the inverse.

    Returns the vector, of M-norm 1, and for the one before it the Rayleigh quotient of B and
    the norm of its residual.
    """
    cdef Py_ssize_t n = start.shape[0]
    result = np.array(start)
    cdef double[::1] u = result, w = empty(n), Mu = empty(n)
    cdef double norm, quotient = 0, radius = 0
    with nogil:
        scale(&u[0], 1 / m_norm(&M.rows, &u[0], &Mu[0]), &u[0], n)
        for _ in range(steps):
            multiply(&M.rows, &u[0], &Mu[0])
            with gil:
                call_into(solve, &Mu[0], &w[0], n)
            quotient = dot(&w[0], &Mu[0], n)
            norm = m_norm(&M.rows, &w[0], &Mu[0])
            scale(&u[0], -quotient, &u[0], n)
            axpy(&u[0], 1, &w[0], n)
            radius = m_norm(&M.rows, &u[0], &Mu[0])
            scale(&u[0], 1 / norm, &w[0], n)
    return result, quotient, radius
