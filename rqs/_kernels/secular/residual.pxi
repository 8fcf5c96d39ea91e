# The true residual r = (H + shift M)x + A'y + c, measured against the size of its terms,
# s = |H||x| + |shift| |M||x| + |A'||y| + |c|. Rounding alone leaves |r| at about eps s.
#
# Uses: base/parallel, base/vectors, base/simd, base/arrays, sparse/matrix

cdef double rounding = 16 * DBL_EPSILON
ROUNDING = rounding

cdef struct ResidualJob:
    const Rows* H
    const Rows* M
    const Rows* At
    const double* x
    const double* y
    const double* c
    const double* Hx  # given in place of H
    const double* Hx_size  # |H||x| then, if known; else H_norm stands for |H|
    const double* H_diagonal  # likewise
    double H_norm
    const double* Mx  # given if M is an operator; the matrix M then only estimates its size
    const double* perturbation
    # Receives r, unless NULL. With `perturbation`, r is that of the perturbed matrix. Without, the
    # entries of r that are only rounding are written as 0.
    double* r
    double shift
    # ResidualSums are taken in these units, so that their squares neither overflow nor vanish.
    double x_unit
    double r_unit
    double K_unit


cdef void residual_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef ResidualJob p = (<ResidualJob*>job)[0]
    cdef Totals t = out[0]
    cdef Py_ssize_t i
    cdef double h, c, r, size, part, x, beyond, diagonal
    cdef double per_x = 1 / p.x_unit, per_r = 1 / p.r_unit
    for i in range(lo, hi):
        if p.H:
            h = row_product(p.H, i, p.x, &size)
        else:
            h = p.Hx[i]
            size = p.Hx_size[i] if p.Hx_size else fabs(p.H_norm * p.x[i]) + fabs(h)
        c = p.c[i] if p.c else 0
        r = row_product(p.M, i, p.x, &part)
        if p.Mx:
            r, part = p.Mx[i], part + fabs(p.Mx[i])
        r = h + p.shift * r + c
        size += fabs(p.shift) * part + fabs(c)
        if p.At:
            r += row_product(p.At, i, p.y, &part)
            size += part
        if p.perturbation:
            r += p.perturbation[i] * p.x[i]
        if p.r:
            # A correction for mere rounding errors would be amplified near a pole.
            p.r[i] = r if p.perturbation or fabs(r) > rounding / 2 * size else 0
        x, r, size = p.x[i] * per_x, r * per_r, size * per_r
        # `sum_residual` gives these sums their names.
        t.sum[0] += x * (h * per_r)
        t.sum[1] += x * (c * per_r)
        t.sum[2] += fabs(x) * size
        t.sum[3] += r * r
        t.sum[4] += size * size
        beyond = fabs(r) - rounding * size
        if beyond > 0:
            diagonal = p.H_diagonal[i] if p.H_diagonal else p.H_norm
            if p.H:
                diagonal = fabs(diagonal_entry(p.H, i))
            diagonal += fabs(p.shift) * diagonal_entry(p.M, i)
            t.sum[5] += beyond * (beyond * (p.K_unit / diagonal if diagonal > 0 else 1))
            t.sum[6] += beyond * fabs(x)
            if diagonal == 0 and diagonal_entry(p.M, i) > 0:
                # A'y mixes the rows, so where it enters, rounding is relative to the largest.
                beyond -= rounding if p.At and part else 0
                t.sum[7] += max(beyond, 0.0) / sqrt(diagonal_entry(p.M, i))
    out[0] = t


cdef struct ResidualSums:
    # With t = max(|r| - 16 eps s, 0), and d the diagonal of |H| + shift M:
    double relative  # |r| / |s| in the 2-norm; the next five are in units of x_unit * r_unit
    double xHx
    double cx
    double size  # |x|'s
    double weighted  # the sum of t^2 / d
    double drift  # |x|'t
    double slope  # the sum of t per unit of M-norm, where d = 0; in units of r_unit
    double x_unit
    double r_unit


cdef ResidualSums sum_residual(ResidualJob* job, double K_norm) noexcept nogil:
    cdef Py_ssize_t n = job.M.count
    job.x_unit = max(max_abs(job.x, n), DBL_MIN)
    job.r_unit = max(K_norm * job.x_unit + max_abs(job.c if job.c else job.Hx_size, n), DBL_MIN)
    job.K_unit = job.r_unit / job.x_unit
    cdef Totals t = run(residual_task, job, n, (job.H.entries if job.H else n) + 4 * n)
    cdef double relative = 0 if t.sum[3] == 0 else sqrt(t.sum[3] / t.sum[4])
    if not (isfinite(relative) and isfinite(job.r_unit) and isfinite(job.x_unit)):
        relative = INFINITY
    return ResidualSums(
        relative, t.sum[0], t.sum[1], t.sum[2], t.sum[5], t.sum[6], t.sum[7], job.x_unit, job.r_unit
    )


def backward_error(
    Matrix H, Matrix M, Matrix At, double shift, double K_norm, x, y, c, perturbation, out
):
    """|r| / |s| for a linear solve, the largest entry of x, and the scale of s."""
    cdef ResidualJob job
    cdef ResidualSums sums
    memset(&job, 0, sizeof(job))
    job.H, job.M, job.At, job.shift = &H.rows, &M.rows, rows_of(At), shift
    job.x, job.y, job.c = data_of(x), data_of(y), data_of(c)
    job.perturbation, job.r = data_of(perturbation), data_of(out)
    with nogil:
        sums = sum_residual(&job, K_norm)
    return sums.relative, sums.x_unit, sums.r_unit


cdef struct FitSums:
    # With u = Jx:
    double uu
    double ru
    double square  # |u + r|^2


cdef FitSums least_squares_gradient(
    const Rows* J, const double* x, const double* r, double* gradient, double* size
) noexcept nogil:
    """J'(Jx + r), and |J'|(|J||x| + |r|). With J'J, a small Jx + r would lose its digits."""
    cdef FitSums sums = FitSums(0, 0, 0)
    cdef Py_ssize_t i, k
    cdef double u, e, terms
    memset(gradient, 0, J.width * sizeof(double))
    memset(size, 0, J.width * sizeof(double))
    for i in range(J.count):
        u = row_product(J, i, x, &terms)
        e, terms = u + r[i], terms + fabs(r[i])
        sums.uu, sums.ru, sums.square = sums.uu + u * u, sums.ru + r[i] * u, sums.square + e * e
        if J.kind == DENSE:
            axpy_and_abs(gradient, e, size, terms, J.val + i * J.width, J.width)
            continue
        for k in range(J.ptr[i], J.ptr[i + 1]):
            gradient[J.col[k]] += J.val[k] * e
            size[J.col[k]] += fabs(J.val[k]) * terms
    return sums
