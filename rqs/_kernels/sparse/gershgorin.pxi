# Diagonal dominance, and Gershgorin's bounds on the eigenvalues of the pencil (H, M).

cdef inline double magnitude(const Row* row) noexcept nogil:
    cdef double s0 = 0, s1 = 0
    cdef Py_ssize_t k
    for k in range(0, row.length - 1, 2):
        s0 += fabs(row.val[k])
        s1 += fabs(row.val[k + 1])
    return s0 + s1 + (fabs(row.val[row.length - 1]) if row.length % 2 else 0)


cdef void dominance_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const Rows* M = <const Rows*>job
    cdef Py_ssize_t i
    cdef double diagonal, total, least = INFINITY, margin = INFINITY, most = 0
    cdef Row row
    for i in range(lo, hi):
        read_row(M, i, &row)
        diagonal = diagonal_entry(M, i)
        # A margin that rounding could have made does not count.
        total = magnitude(&row) * (1 + (row.length - 1) * DBL_EPSILON)
        least, most = min(least, diagonal), max(most, total)
        margin = min(margin, diagonal - total + diagonal)
    out.peak[0], out.peak[1], out.peak[2] = -least, -margin, most


def dominance(Matrix M):
    """The least diagonal entry, and the two ends of Gershgorin's interval."""
    cdef Totals t
    if M.rows.kind == IDENTITY:
        return 1.0, 1.0, 1.0
    with nogil:
        t = run(dominance_task, &M.rows, M.rows.count, M.rows.entries)
    return -t.peak[0], -t.peak[1], t.peak[2]


cdef struct GershgorinJob:
    const Rows* H
    const Rows* M
    double start  # the least shift to try


cdef double dominant_from(const GershgorinJob* p, Py_ssize_t i, double shift) noexcept nogil:
    """The least value from `shift` on at which row i of H + shift M is dominant."""
    cdef Union u
    cdef double margin, slope, value, size
    # The margin is concave and piecewise linear, so Newton's method rises to its root.
    for _ in range(50):
        margin = slope = size = 0
        begin_union(&u, p.H, p.M, i, 0)
        while advance_union(&u):
            value = u.h + shift * u.m
            size += fabs(u.h) + fabs(shift * u.m)
            if u.col == i:
                margin, slope = margin + value, slope + u.m
            else:
                margin, slope = margin - fabs(value), slope - copysign(1, value) * u.m
        if margin >= -2 * DBL_EPSILON * size:
            return shift
        if not slope > 0:
            break
        shift -= margin / slope
    return INFINITY


cdef void gershgorin_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const GershgorinJob* p = <const GershgorinJob*>job
    cdef Py_ssize_t i
    cdef double h, m, total, definite = p.start, pole = 0, norm = 0, right = -INFINITY
    cdef Row row
    for i in range(lo, hi):
        read_row(p.H, i, &row)
        h, m, total = diagonal_entry(p.H, i), diagonal_entry(p.M, i), magnitude(&row)
        if is_diagonal(p.M):
            if total - fabs(h) - h > definite * m:
                definite = (total - fabs(h) - h) / m
        elif definite < INFINITY:
            definite = dominant_from(p, i, definite)
        if -h > pole * m:
            pole = -h / m
        norm, right = max(norm, total), max(right, total - fabs(h) + h)
    out.peak[0], out.peak[1], out.peak[2], out.peak[3] = definite, pole, norm, right


def gershgorin(Matrix H, Matrix M):
    """Bounds for the pencil (H, M).

    Returns a shift >= 0 at which H + shift M is semidefinite (inf if none is found), one below
    which it is not, the largest row sum of |H|, and a bound on the largest eigenvalue of H.
    """
    cdef GershgorinJob job = GershgorinJob(&H.rows, &M.rows, 0)
    cdef Py_ssize_t work = H.rows.entries + M.rows.entries
    cdef Totals t
    with nogil:
        t = run(gershgorin_task, &job, H.rows.count, work)
    # Unless M is dominant, the shift that one row needs can undo the dominance of another.
    if 0 < t.peak[0] < INFINITY and not is_diagonal(&M.rows) and dominance(M)[1] <= 0:
        job.start = t.peak[0]
        with nogil:
            if run(gershgorin_task, &job, H.rows.count, work).peak[0] > job.start:
                t.peak[0] = INFINITY
    return t.peak[0], t.peak[1], t.peak[2], t.peak[3]


# Each factorized diagonal entry is raised by a few rounding errors of its row, so that a matrix
# which is semidefinite to rounding has factors, and is not mistaken for a hard case.
cdef double lift_factor = 2 * DBL_EPSILON
PERTURBATION = lift_factor

cdef struct PerturbationJob:
    const Rows* H
    const double* inverse_root
    double* out
    double factor


cdef void lift_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const PerturbationJob* p = <const PerturbationJob*>job
    cdef Py_ssize_t i, k
    cdef double total, root
    cdef Row row
    for i in range(lo, hi):
        read_row(p.H, i, &row)
        total, root = 0, 1 / p.inverse_root[i]
        for k in range(row.length):
            total += fabs(row.val[k]) * min(root * p.inverse_root[row.col[k]], 1.0)
        p.out[i] = p.factor * total


def diagonal_perturbation(Matrix H, double factor):
    """factor * sum_j |h_ij| min(1, sqrt|h_ii / h_jj|) for each row i.

    With factor = eps, this diagonal is as large as the effect of rounding the entries of H,
    and it keeps the scale of each row when H is graded.
    """
    result = empty(H.rows.count)
    cdef double[::1] out = result, inverse_root = empty(H.rows.count)
    cdef PerturbationJob job = PerturbationJob(&H.rows, &inverse_root[0], &out[0], factor)
    cdef Py_ssize_t i
    with nogil:
        for i in range(H.rows.count):
            inverse_root[i] = 1 / sqrt(max(fabs(diagonal_entry(&H.rows, i)), DBL_MIN))
        run(lift_task, &job, H.rows.count, H.rows.entries)
    return result
