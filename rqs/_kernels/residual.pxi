# The true residual r = (H + shift M)x + A'y + c, measured against the size of its terms,
# s = |H||x| + shift |M||x| + |A'||y| + |c|. Rounding alone leaves |r| at about eps s.

cdef double ROUNDING = 16 * DBL_EPSILON

cdef struct Terms:
    const Rows* H
    const Rows* M
    const Rows* At
    const double* x
    const double* y
    const double* c
    const double* Hx  # if given, H only stands in for the size of the operator
    const double* lift
    double* r
    double shift
    # Sums are taken in these units, so that their squares neither overflow nor vanish.
    double x_unit
    double r_unit
    double K_unit


cdef void residual_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const Terms* p = <const Terms*>job
    cdef Py_ssize_t i
    cdef double h, r, size, part, x, beyond, diagonal
    cdef double per_x = 1 / p.x_unit, per_r = 1 / p.r_unit
    cdef Row row
    for i in range(lo, hi):
        read_row(p.H, i, &row)
        h = row_product(&row, p.x, &size)
        if p.Hx:
            h = p.Hx[i]
            size += fabs(h)
        read_row(p.M, i, &row)
        r = h + p.shift * row_product(&row, p.x, &part) + p.c[i]
        size += p.shift * part + fabs(p.c[i])
        if p.At:
            read_row(p.At, i, &row)
            r += row_product(&row, p.y, &part)
            size += part
        if p.lift:
            r += p.lift[i] * p.x[i]
        if p.r:
            # A correction for mere rounding errors would be amplified near a pole.
            p.r[i] = r if p.lift or fabs(r) > ROUNDING / 2 * size else 0
        x, r, size = p.x[i] * per_x, r * per_r, size * per_r
        out.sum[0] += x * (h * per_r)
        out.sum[1] += x * (p.c[i] * per_r)
        out.sum[2] += fabs(x) * size
        out.sum[3] += r * r
        out.sum[4] += size * size
        beyond = fabs(r) - ROUNDING * size
        if beyond > 0:
            diagonal = fabs(entry(p.H, i, i)) + p.shift * entry(p.M, i, i)
            out.sum[5] += beyond * (beyond * (p.K_unit / diagonal if diagonal > 0 else 1))
            out.sum[6] += beyond * fabs(x)


cdef class Residual:
    """The residual of a point. `K_norm` is about the norm of H + shift M.

    With t = max(|r| - 16 eps s, 0) and d the diagonal of |H| + shift M, the attributes are:
    `relative`, |r| / |s| in the 2-norm; and in units of `x_unit * r_unit`, `xHx`, `cx`,
    `size` = |x|'s, `weighted` = sum(t^2 / d) and `drift` = |x|'t.

    `out` receives r: with `lift`, that of the lifted matrix; without, its significant entries.
    """

    cdef readonly double relative, xHx, cx, size, weighted, drift, x_unit, r_unit

    def __init__(
        self, Matrix H, Matrix M, Matrix At, double shift, double K_norm,
        const double[::1] x, const double[::1] y, const double[::1] c,
        const double[::1] Hx=None, const double[::1] lift=None, double[::1] out=None,
    ):
        cdef Terms job
        cdef Totals t
        cdef Py_ssize_t n = x.shape[0]
        job.H, job.M, job.At, job.shift = &H.rows, &M.rows, rows_of(At), shift
        job.x, job.c = &x[0], &c[0]
        job.y = NULL if At is None else start_of(y)
        job.Hx = NULL if Hx is None else &Hx[0]
        job.lift = NULL if lift is None else &lift[0]
        job.r = NULL if out is None else &out[0]
        with nogil:
            job.x_unit = max(peak_of(job.x, n), DBL_MIN)
            job.r_unit = max(K_norm * job.x_unit + peak_of(job.c, n), DBL_MIN)
            job.K_unit = job.r_unit / job.x_unit
            t = run(residual_task, &job, n, H.rows.entries + 4 * n)
        self.x_unit, self.r_unit = job.x_unit, job.r_unit
        self.xHx, self.cx, self.size = t.sum[0], t.sum[1], t.sum[2]
        self.relative = 0 if t.sum[3] == 0 else sqrt(t.sum[3] / t.sum[4])
        self.weighted, self.drift = t.sum[5], t.sum[6]
        if not (isfinite(self.relative) and isfinite(job.r_unit) and isfinite(job.x_unit)):
            self.relative = INFINITY
