# Diagonal dominance, and Gershgorin's bounds on the eigenvalues of the pencil (H, M) (Gould,
# Robinson and Thorne, Math. Prog. Comp. 2, 2010).
#
# Uses: base/parallel, sparse/matrix

cdef void dominance_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const Rows* M = <const Rows*>job
    cdef Py_ssize_t i
    cdef double diagonal, total, least = INFINITY, margin = INFINITY, most = 0
    cdef Row row
    for i in range(lo, hi):
        read_row(M, i, &row)
        diagonal = diagonal_entry(M, i)
        # A margin that rounding could have made does not count.
        total = abs_row_sum(&row) * (1 + (row.length - 1) * DBL_EPSILON)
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
    cdef RowUnion u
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
        h, m, total = diagonal_entry(p.H, i), diagonal_entry(p.M, i), abs_row_sum(&row)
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


def is_dominant(Matrix H):
    """Whether each diagonal entry is at least the sum of the other magnitudes in its row."""
    cdef Py_ssize_t i, k
    cdef double margin
    cdef Row row
    for i in range(H.rows.count):
        read_row(&H.rows, i, &row)
        margin = 0
        for k in range(row.length):
            margin += row.val[k] if row.col[k] == i else -fabs(row.val[k])
        if not margin >= 0:
            return False
    return True
