# The true residual r = (H + shift M)x + A'y + c, measured against the size of its terms,
# s = |H||x| + shift |M||x| + |A'||y| + |c|. Rounding alone leaves |r| at about eps s.

cdef double rounding = 16 * DBL_EPSILON
ROUNDING = rounding

cdef struct Terms:
    const Rows* H
    const Rows* M
    const Rows* At
    const double* x
    const double* y
    const double* c
    const double* Hx  # given in place of H, with the operator's size
    double H_norm
    const double* lift
    double* r
    double shift
    # Sums are taken in these units, so that their squares neither overflow nor vanish.
    double x_unit
    double r_unit
    double K_unit


cdef void residual_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef Terms p = (<Terms*>job)[0]
    cdef Totals t = out[0]
    cdef Py_ssize_t i
    cdef double h, r, size, part, x, beyond, diagonal
    cdef double per_x = 1 / p.x_unit, per_r = 1 / p.r_unit
    for i in range(lo, hi):
        if p.H:
            h = row_product(p.H, i, p.x, &size)
        else:
            h = p.Hx[i]
            size = fabs(p.H_norm * p.x[i]) + fabs(h)
        r = h + p.shift * row_product(p.M, i, p.x, &part) + p.c[i]
        size += p.shift * part + fabs(p.c[i])
        if p.At:
            r += row_product(p.At, i, p.y, &part)
            size += part
        if p.lift:
            r += p.lift[i] * p.x[i]
        if p.r:
            # A correction for mere rounding errors would be amplified near a pole.
            p.r[i] = r if p.lift or fabs(r) > rounding / 2 * size else 0
        x, r, size = p.x[i] * per_x, r * per_r, size * per_r
        t.sum[0] += x * (h * per_r)
        t.sum[1] += x * (p.c[i] * per_r)
        t.sum[2] += fabs(x) * size
        t.sum[3] += r * r
        t.sum[4] += size * size
        beyond = fabs(r) - rounding * size
        if beyond > 0:
            diagonal = fabs(diagonal_entry(p.H, i)) if p.H else p.H_norm
            diagonal += p.shift * diagonal_entry(p.M, i)
            t.sum[5] += beyond * (beyond * (p.K_unit / diagonal if diagonal > 0 else 1))
            t.sum[6] += beyond * fabs(x)
    out[0] = t


cdef struct Sums:
    # With t = max(|r| - 16 eps s, 0), and d the diagonal of |H| + shift M:
    double relative  # |r| / |s| in the 2-norm; the rest is in units of x_unit * r_unit
    double xHx
    double cx
    double size  # |x|'s
    double weighted  # the sum of t^2 / d
    double drift  # |x|'t
    double x_unit
    double r_unit


cdef double* data_of(array) except? NULL:
    """The numbers of a vector that the caller keeps alive."""
    return NULL if array is None else <double*>start_of(array)


cdef Sums sum_residual(
    Matrix H, Matrix M, Matrix At, double shift, double K_norm, double H_norm,
    const double[::1] x, y, const double[::1] c, Hx, lift, out,
) except *:
    """`out` receives r: with `lift`, that of the lifted matrix; without, its significant part."""
    cdef Terms job
    cdef Totals t
    cdef Py_ssize_t n = x.shape[0]
    job.H, job.M, job.At, job.shift = rows_of(H), &M.rows, rows_of(At), shift
    job.x, job.y, job.c = &x[0], NULL if At is None else data_of(y), &c[0]
    job.Hx, job.lift, job.r = data_of(Hx), data_of(lift), data_of(out)
    job.H_norm = H_norm
    with nogil:
        job.x_unit = max(peak_of(job.x, n), DBL_MIN)
        job.r_unit = max(K_norm * job.x_unit + peak_of(job.c, n), DBL_MIN)
        job.K_unit = job.r_unit / job.x_unit
        t = run(residual_task, &job, n, (job.H.entries if job.H else n) + 4 * n)
    cdef double relative = 0 if t.sum[3] == 0 else sqrt(t.sum[3] / t.sum[4])
    if not (isfinite(relative) and isfinite(job.r_unit) and isfinite(job.x_unit)):
        relative = INFINITY
    return Sums(relative, t.sum[0], t.sum[1], t.sum[2], t.sum[5], t.sum[6], job.x_unit, job.r_unit)


def backward_error(Matrix H, Matrix M, Matrix At, double shift, double K_norm, x, y, c, lift, out):
    """|r| / |s| for a linear solve, the largest entry of x, and the scale of s."""
    cdef Sums sums = sum_residual(H, M, At, shift, K_norm, 0, x, y, c, None, lift, out)
    return sums.relative, sums.x_unit, sums.r_unit
