# Many problems of one shape. Each thread has one engine, which takes its members in turn.

cdef enum:
    FIGURES = 10  # of each member's answer
    STACK_WORK = 300000  # flops below which waking a second thread costs more than it saves

cdef struct Members:
    # One array for each member, or with a stride of 0 the same for all.
    const double* start
    Py_ssize_t stride

cdef struct StackJob:
    Py_ssize_t n
    Py_ssize_t rows
    Py_ssize_t m
    bint fitting
    bint sphere
    int triangle
    double dependent
    Demands demands
    Members H
    Members c
    Members M
    Members A
    Members scalars  # p, sigma and the radius
    Kind M_kind
    double* x
    double* y
    double* figures
    Py_ssize_t count


cdef inline const double* member(Members part, Py_ssize_t j) noexcept nogil:
    return part.start + j * part.stride


cdef bint read_member(const StackJob* s, Py_ssize_t j, Engine* e, double* copies) noexcept nogil:
    """False if the input calls for an error or a warning."""
    cdef Py_ssize_t n = s.n
    e.H.val, e.A, e.dependent = member(s.H, j), member(s.A, j), s.dependent
    e.M = dense_rows(n, n, member(s.M, j))
    e.M.kind = s.M_kind
    if s.fitting:
        if not all_finite(e.H.val, e.H.entries):
            return False
    elif copy_symmetric(e.H.val, copies, n, s.triangle) == FINE:
        e.H.val = copies
    else:
        return False
    if s.M_kind == DENSE:
        e.M.val = copies = copies + (0 if s.fitting else n * n)
        if copy_symmetric(member(s.M, j), copies, n, s.triangle) != FINE:
            return False
        if is_only_diagonal(copies, n):
            take_diagonal(copies, n, copies)
            e.M.kind = DIAGONAL
    return all_finite(member(s.c, j), s.rows) and all_finite(e.A, s.m * n)


cdef void solve_member(const StackJob* s, Py_ssize_t j, Engine* e, double* copies) noexcept nogil:
    cdef const double* scalars = member(s.scalars, j)
    cdef Goal goal = make_goal(scalars[0], scalars[1], scalars[2], s.sphere)
    cdef Measure m
    cdef double figures[FIGURES]
    cdef int k
    if not (goal.sigma or goal.radius) or not (read_member(s, j, e, copies) and prepare(e)):
        return
    if solve_dense(e, member(s.c, j), goal, &s.demands, s.x + j * s.n, s.y + j * s.m, &m):
        figures[:] = [
            1, m.multiplier, m.norm, m.obj, m.fun, m.misfit, m.optimality, m.slack,
            pole_of(e, &m), e.factorizations,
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
    free(e.block)
    free(copies)


cdef Members members_of(array, int dimensions) except *:
    """`dimensions` is that of an array that holds one for each."""
    if array is None:
        return Members(NULL, 0)
    return Members(data_of(array), array.size // len(array) if array.ndim == dimensions else 0)


def solve_stack(
    H, c, M, A, scalars, tuple demands, bint fitting, int triangle, double dependent, x, y
):
    """Fill x and y, and return a table with a column for each member.

    Its rows are whether it was solved; the multiplier, norm, obj, fun, misfit, optimality and
    slack; the pole; and the factorizations. All arrays are C-ordered, and `demands` are the last
    arguments of `DenseEngine.solve`.
    """
    cdef StackJob s
    s.count, s.rows, s.n = H.shape
    table = zeros((FIGURES, s.count))
    s.demands.stop_normal, s.demands.stop_hard, s.demands.budget = demands[:3]
    s.sphere, s.demands.single = demands[3:]
    s.m, s.fitting, s.triangle, s.dependent = y.shape[1], fitting, triangle, dependent
    s.H, s.c, s.M, s.A = members_of(H, 3), members_of(c, 2), members_of(M, 3), members_of(A, 3)
    s.M_kind = IDENTITY if M is None else DIAGONAL if M.ndim == 1 else DENSE
    s.scalars, s.x, s.y, s.figures = members_of(scalars, 2), data_of(x), data_of(y), data_of(table)
    cdef int team = threads()
    cdef Py_ssize_t k, parts = min(s.count, 8 * team)
    with nogil:
        if team == 1 or s.count * (<double>s.n * s.n * s.rows + 5000) < STACK_WORK:
            solve_members(&s, 0, s.count)
        else:
            for k in prange(parts, num_threads=team, schedule="dynamic"):
                solve_members(&s, s.count * k // parts, s.count * (k + 1) // parts)
    return table
