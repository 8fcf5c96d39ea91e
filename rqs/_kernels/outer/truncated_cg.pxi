# Truncated conjugate gradients for the outer methods (Steihaug, SIAM J. Numer. Anal. 20, 1983).
#
# They lower q(u) = g'u + u'DHDu/2 within ||u|| <= radius, or q(u) + (sigma/p) ||u||^p. The
# diagonal D turns a diagonal metric into the identity, and its zeros hold variables in place.
#
# Uses: base/parallel, base/vectors, base/simd, base/callbacks, sparse/matrix

cdef struct CGJob:
    const Rows* H  # multiplied here, while its rows are in cache; NULL if w holds the product
    const double* D
    double* u
    double* r  # the gradient of q, in units of its first norm, so that no square overflows
    double* d  # the direction
    double* Dd
    double* w  # DHDd
    double alpha
    double beta
    double unit  # that first norm


cdef inline double uncompensated_row(const Rows* S, Py_ssize_t i, const double* x) noexcept nogil:
    """Row i of Sx for a sparse S, without the compensated sums that CG does not need."""
    cdef Py_ssize_t k = S.ptr[i], last = S.ptr[i + 1] - 1
    cdef const double* val = S.val
    cdef const int* col = S.col
    cdef double even = 0, odd = 0
    while k < last:
        even += val[k] * x[col[k]]
        odd += val[k + 1] * x[col[k + 1]]
        k += 2
    if k == last:
        even += val[k] * x[col[k]]
    return even + odd


cdef void direction_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const CGJob* p = <const CGJob*>job
    cdef double beta = p.beta
    cdef Py_ssize_t i
    for i in range(lo, hi):
        p.d[i] = beta * p.d[i] - p.r[i]
    if p.D:
        for i in range(lo, hi):
            p.Dd[i] = p.D[i] * p.d[i]
    out.sum[0] = simd_dot(p.u + lo, p.d + lo, hi - lo)


cdef void curvature_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const CGJob* p = <const CGJob*>job
    cdef Py_ssize_t i
    if p.H:
        for i in range(lo, hi):
            p.w[i] = uncompensated_row(p.H, i, p.Dd)
    if p.D:
        for i in range(lo, hi):
            p.w[i] *= p.D[i]
    out.sum[0] = simd_dot(p.w + lo, p.d + lo, hi - lo)


cdef void advance_task(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef const CGJob* p = <const CGJob*>job
    simd_axpy(p.u + lo, p.alpha * p.unit, p.d + lo, hi - lo)
    simd_axpy(p.r + lo, p.alpha, p.w + lo, hi - lo)
    out.sum[0] = simd_dot(p.r + lo, p.r + lo, hi - lo)


cdef void multiply_twice(const Rows* J, const double* x, double* y) noexcept nogil:
    """y = J'Jx for a sparse J, in one pass over it."""
    cdef Py_ssize_t i, k
    cdef double total
    memset(y, 0, J.width * sizeof(double))
    for i in range(J.count):
        total = uncompensated_row(J, i, x)
        for k in range(J.ptr[i], J.ptr[i + 1]):
            y[J.col[k]] += total * J.val[k]


cdef struct Ray:
    # At a distance t from u, q has changed by -descent t + curvature t^2 / 2.
    double descent
    double curvature
    double square  # u'u
    double along  # u's component in the ray's direction


cdef inline double norm_on(const Ray* ray, double t) noexcept nogil:
    return sqrt(max(ray.square + t * (2 * ray.along + t), 0.0))


cdef inline double change_on(const Ray* ray, double t) noexcept nogil:
    return t * (ray.curvature * t / 2 - ray.descent)


cdef double distance_to_sphere(const Ray* ray, double radius) noexcept nogil:
    cdef double room = max(radius * radius - ray.square, 0.0)
    cdef double root = sqrt(ray.along * ray.along + room)
    return room / (root + ray.along) if ray.along > 0 else root - ray.along


cdef double regularized_distance(const Ray* ray, double p, double sigma, double hi) noexcept nogil:
    """Where the regularised model stops falling, by bisection in log(t): t may be of any size."""
    cdef double t, lo = DBL_MIN
    for _ in range(24):
        t = sqrt(lo) * sqrt(hi)
        if ray.curvature * t + sigma * pow(norm_on(ray, t), p - 2) * (ray.along + t) < ray.descent:
            lo = t
        else:
            hi = t
    return hi


cdef double allowed_distance(
    const Ray* ray, double wanted, double radius, double p, double sigma
) noexcept nogil:
    """As far as is wanted, unless that leaves the ball or raises the regularised model."""
    cdef double t = min(wanted, distance_to_sphere(ray, radius))
    if sigma == 0:
        return t
    cdef double penalty = sigma / p * (pow(norm_on(ray, t), p) - pow(ray.square, p / 2))
    return t if change_on(ray, t) + penalty < 0 else regularized_distance(ray, p, sigma, t)


def truncated_cg(
    operator, bint squared, const double[::1] D, const double[::1] gradient, double[::1] u,
    double radius, double p, double sigma, double tol, Py_ssize_t most, double ceiling,
    double least_rest,
):
    """Move u, at which q has the given gradient, until that has fallen by the factor `tol`.

    If H is ill-conditioned, a small gradient can hide most of the decrease. So what is left to
    gain must also be small beside the gain so far, and beside the rest of `ceiling`, a bound on
    all gains; but that rest counts as at least `least_rest` times the gain.

    `operator` is H as a Matrix or a function, or with `squared` a sparse J for H = J'J.
    D may be None. Returns the change in q, the number of products, whether the radius or the
    weight cut the path short, and whether it came to its end within `most` products.
    """
    cdef Py_ssize_t k = 0, n = u.shape[0], work = 2 * n
    cdef const Rows* S = rows_of(operator if isinstance(operator, Matrix) else None)
    cdef double[::1] scratch = zeros((3 if D is None else 4) * n)
    cdef CGJob job = CGJob(
        NULL, NULL, &u[0], &scratch[0], &scratch[n], &scratch[n], &scratch[2 * n], 0, 0, 0
    )
    cdef double change = 0, rr = 1, dd = 0, length, wanted, t
    cdef double alphas = 0, reference, left, least = INFINITY, earlier = 0, rate
    cdef double excess = 1 / (tol * tol)
    cdef bint cut = False
    cdef Ray ray
    if D is not None:
        job.D, job.Dd = &D[0], &scratch[3 * n]
    if S:
        work += S.entries
        job.H = S if S.kind == SPARSE and not squared else NULL
    with nogil:
        job.unit, ray.square = sqrt_dot(&gradient[0], &gradient[0], n), dot(job.u, job.u, n)
        if is_normal(job.unit):
            scale(job.r, 1 / job.unit, &gradient[0], n)
        while is_normal(job.unit) and k < most and excess > 1 and not cut:
            dd = rr + job.beta * job.beta * dd
            length, k = sqrt(dd), k + 1
            # All three loops are cut alike, so that each thread keeps its own rows in cache.
            ray.along = run(direction_task, &job, n, work).sum[0] / length
            if not S:
                with gil:
                    call_into(operator, job.Dd, job.w, n)
            elif squared:
                multiply_twice(S, job.Dd, job.w)
            elif not job.H:
                multiply(S, job.Dd, job.w)
            ray.curvature = run(curvature_task, &job, n, work).sum[0] / dd
            ray.descent = job.unit * rr / length
            wanted = ray.descent / ray.curvature if ray.curvature > 0 else INFINITY
            t = allowed_distance(&ray, wanted, radius, p, sigma)
            cut, job.alpha = t < wanted, t / length / job.unit
            change += change_on(&ray, t)
            ray.square += t * (2 * ray.along + t)
            job.beta = run(advance_task, &job, n, work).sum[0] / rr
            rr *= job.beta
            # The gain that is left is r'H^-1 r / 2. The sum of the alphas estimates the norm of
            # H^-1 on the Krylov space (compare Nash and Sofer, Oper. Res. Lett. 9, 1990).
            alphas += job.alpha
            reference = min(-change, max(ceiling + change, -least_rest * change))
            left = alphas * job.unit * rr / 2 * job.unit
            excess, least = max(rr / tol, left / reference) / tol, min(least, left)
            if k & (k - 1) == 0 and ceiling < INFINITY:
                # Give up if, at the rate of the last k/2 steps, the end lies beyond `most`. That
                # forecast is fair for J'J. On Hessians CG often stalls and then speeds up.
                rate = log(earlier / least) * 2 / k
                if k >= max(4, most // 8) and log(excess) > rate * (most - k):
                    break
                earlier = least
            check_signals(k, work)
    return change, k, cut, (cut or excess <= 1) and isfinite(change)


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
