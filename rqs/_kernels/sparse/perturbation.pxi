# The diagonal perturbation of H. Each diagonal entry is raised by a few rounding errors of its row
# before it is factorized, so that a matrix which is semidefinite to rounding has factors, and is
# not mistaken for a hard case.
#
# Uses: base/parallel, sparse/matrix

cdef double perturbation_factor = 2 * DBL_EPSILON
PERTURBATION = perturbation_factor

cdef struct PerturbationJob:
    const Rows* H
    const double* inverse_root  # 1 / sqrt|h_ii|
    double* out
    double factor


cdef void perturbation_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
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
        run(perturbation_task, &job, H.rows.count, H.rows.entries)
    return result
