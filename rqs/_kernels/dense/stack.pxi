# Many dense problems of one shape. Each thread has one engine, which solves its members in turn.
#
# Uses: base/threads, base/simd, base/arrays, sparse/matrix, sparse/dense_input, secular/target,
#       secular/optimality, dense/tuning, dense/engine, dense/solve

cdef enum:
    FIGURES = 10  # the rows of the table that `solve_stack` returns
    # OpenBLAS, as the wheels build it, has 128 buffers. Its own threads may hold half of them.
    MOST_BLAS_CALLERS = 64

cdef struct Members:
    # One array for each member, or with a stride of 0 the same for all.
    const double* start
    Py_ssize_t stride

cdef struct StackJob:
    Py_ssize_t count
    Py_ssize_t n
    Py_ssize_t rows  # of H or J
    Py_ssize_t m
    bint fitting
    bint sphere
    int triangle  # as `copy_symmetric` takes it
    double dependent
    DenseOptions options
    Members H
    Members c
    Members M
    Members A
    Members scalars  # p, sigma and the radius
    Storage M_kind
    double* x
    double* y
    double* figures


cdef inline const double* member(Members part, Py_ssize_t j) noexcept nogil:
    return part.start + j * part.stride


cdef bint read_member(const StackJob* s, Py_ssize_t j, Engine* e, double* copies) noexcept nogil:
    """False if the input calls for an error or a warning, which Python must give."""
    cdef Py_ssize_t n = s.n
    cdef Rows* M = &e.space.M
    e.matrix.val, e.space.A, e.space.dependent = member(s.H, j), member(s.A, j), s.dependent
    M[0] = dense_rows(n, n, member(s.M, j))
    M.kind = s.M_kind
    if s.fitting:
        if not all_finite(e.matrix.val, e.matrix.entries):
            return False
    elif copy_symmetric(e.matrix.val, copies, n, s.triangle) == FINE:
        e.matrix.val = copies
    else:
        return False
    if s.M_kind == DENSE:
        M.val = copies = copies + (0 if s.fitting else n * n)
        if copy_symmetric(member(s.M, j), copies, n, s.triangle) != FINE:
            return False
        if is_only_diagonal(copies, n):
            take_diagonal(copies, n, copies)
            M.kind = DIAGONAL
    return all_finite(member(s.c, j), s.rows) and all_finite(e.space.A, s.m * n)


cdef void solve_member(const StackJob* s, Py_ssize_t j, Engine* e, double* copies) noexcept nogil:
    cdef const double* scalars = member(s.scalars, j)
    cdef TargetNorm target = make_target(scalars[0], scalars[1], scalars[2], s.sphere)
    cdef Measure m
    cdef double figures[FIGURES]
    cdef int k
    if not (target.sigma or target.radius) or not (read_member(s, j, e, copies) and prepare(e)):
        return
    if solve_dense(e, member(s.c, j), target, &s.options, s.x + j * s.n, s.y + j * s.m, &m):
        figures[:] = [
            1, m.multiplier, m.norm, m.obj, m.fun, m.misfit, m.optimality, m.slack,
            pole_of(e, &m), e.budget.used,
        ]
        for k in range(FIGURES):
            s.figures[k * s.count + j] = figures[k]


cdef void solve_members(const StackJob* s, Py_ssize_t lo, Py_ssize_t hi) noexcept nogil:
    cdef Engine e
    cdef Py_ssize_t j, squares = (not s.fitting) + (s.M_kind == DENSE)
    cdef double* copies = <double*>malloc((1 + squares * s.n * s.n) * sizeof(double))
    if allocate(&e, s.n, s.rows, s.m, s.fitting, s.M_kind == DENSE) and copies != NULL:
        for j in range(lo, hi):
            solve_member(s, j, &e, copies)
    free(e.memory)
    free(copies)


cdef Members members_of(array, int dimensions) except *:
    """The array holds one entry for each member if it has `dimensions`, and else one for all."""
    if array is None:
        return Members(NULL, 0)
    return Members(data_of(array), array.size // len(array) if array.ndim == dimensions else 0)


def solve_stack(
    H, c, M, A, scalars, tuple options, bint fitting, int triangle, double dependent, x, y
):
    """Fill x and y, and return a table with a column for each member.

    Its rows are whether it was solved; the multiplier, norm, obj, fun, misfit, optimality and
    slack; the pole; and the factorizations. All arrays are C-ordered, and `options` are the last
    arguments of `DenseEngine.solve`. With a J or a dense M the threads call the BLAS, which the
    caller must have made serial.
    """
    cdef StackJob s
    s.count, s.rows, s.n = H.shape
    table = zeros((FIGURES, s.count))
    s.options.stop_normal, s.options.stop_hard, s.options.max_factorizations = options[:3]
    s.sphere, s.options.single = options[3:]
    s.m, s.fitting, s.triangle, s.dependent = y.shape[1], fitting, triangle, dependent
    s.H, s.c, s.M, s.A = members_of(H, 3), members_of(c, 2), members_of(M, 3), members_of(A, 3)
    s.M_kind = IDENTITY if M is None else DIAGONAL if M.ndim == 1 else DENSE
    s.scalars, s.x, s.y, s.figures = members_of(scalars, 2), data_of(x), data_of(y), data_of(table)
    cdef int team = threads()
    if fitting or s.M_kind == DENSE:
        team = min(team, <int>MOST_BLAS_CALLERS)
    cdef Py_ssize_t k, parts = min(s.count, PARTS_PER_THREAD * team)
    with nogil:
        if team == 1 or s.count * (<double>s.n * s.n * s.rows + <double>MEMBER_WORK) < STACK_WORK:
            solve_members(&s, 0, s.count)
        else:
            for k in prange(parts, num_threads=team, schedule="dynamic"):
                solve_members(&s, s.count * k // parts, s.count * (k + 1) // parts)
    return table
