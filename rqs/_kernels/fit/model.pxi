# The Gauss-Newton model of a small fit, and its minimiser within bounds and a radius or weight
# (Moré, The Levenberg-Marquardt algorithm: implementation and theory, 1978).
#
# In variables u that give each column of J the norm 1, the model is ||R u + c||^2 / 2. R has `rank`
# rows, and its columns are in the order of the variables, so it is a permuted triangle. Modified
# Gram-Schmidt on [J r] is as stable as Householder's method (Björck, BIT 7, 1967), and leaves Q.
# Where J is well conditioned, Cholesky's factorization of J'J gives R in a third of the time.
#
# Uses: base/vectors, base/simd, fit/rules, fit/losses, fit/state

cdef double STIFF = 1e6  # the weight of a row that keeps the step along a kink


cdef inline const double* model_residuals(const Fit* fit) noexcept nogil:
    return fit.r if fit.o.loss == LINEAR else fit.weighted_r


cdef void build_model(Fit* fit) noexcept nogil:
    cdef Py_ssize_t i, j, m = fit.m
    cdef Variable* v
    cdef double* q
    fit.scale = fit.cost
    fit.by_cholesky = fit.o.loss == LINEAR and build_by_cholesky(fit)
    if fit.by_cholesky:
        return
    if fit.o.loss != LINEAR:
        fit.scale = weigh_residuals(
            fit.o.loss, fit.o.f_scale, fit.caution, fit.r, fit.rho, m, fit.weights, fit.weighted_r
        )
    for j in range(fit.n):
        v, q = fit.v + j, fit.Q + j * m
        v.column = v.slope
        if fit.o.loss != LINEAR:
            for i in range(m):
                q[i] = fit.weights[i] * fit.J[j * m + i]
            v.column = norm2(q, m)
        fit.spare[j] = 1 if v.column > DBL_MIN and not is_fixed(v) else 0
        if not fit.spare[j]:
            v.column = 1
        serial_scale(
            q, fit.spare[j] / v.column, fit.J + j * m if fit.o.loss == LINEAR else q, m
        )
        v.gradient = simd_dot(q, model_residuals(fit), m)
    estimate_noise(fit)
    factorize_model(fit, fit.spare)
    memcpy(fit.work_r, model_residuals(fit), m * sizeof(double))
    project(fit, fit.work_r, fit.c)


cdef bint build_by_cholesky(Fit* fit) noexcept nogil:
    """False unless J has full rank beyond doubt, and R keeps half of its digits.

    With a unit diagonal, the least eigenvalue of J'J is at least its determinant over e.
    """
    cdef int i, j, k, n = fit.n
    cdef double* R = fit.R
    cdef double* scales = fit.spare
    cdef double* sizes = fit.spare + n
    cdef double total, inverse, determinant = 1, errors = 0, terms = 2 * fit.cost
    cdef Variable* v = fit.v
    for j in range(n):
        if is_fixed(v + j) or not safe_square(v[j].slope * v[j].slope):
            return False
        scales[j] = 1 / v[j].slope
        errors += v[j].error * v[j].error
    if not safe_square(fit.cost):
        return False
    cdef double least = max(sqrt(DBL_EPSILON), 3 * 16 * errors)  # see `factorize_model`
    normal_equations(fit.J, fit.r, fit.m, n, R, fit.c, sizes)
    for k in range(n):
        total = 1
        for i in range(k):
            total -= R[i * n + k] * R[i * n + k]
            R[k * n + i] = 0
        determinant *= total
        if not determinant > least:
            return False
        R[k * n + k] = sqrt(total)
        inverse = 1 / R[k * n + k]
        for j in range(k + 1, n):
            total = R[k * n + j] * scales[k] * scales[j]
            for i in range(k):
                total -= R[i * n + k] * R[i * n + j]
            R[k * n + j] = total * inverse
        total = v[k].gradient = fit.c[k] * scales[k]
        for i in range(k):
            total -= R[i * n + k] * fit.c[i]
        fit.c[k], v[k].column, v[k].order = total * inverse, v[k].slope, k
        terms += fabs(fit.x[k]) * sizes[k]
    fit.rank, fit.noise = n, 2 * fit.o.precision * (terms + fit.cost)  # as in `estimate_noise`
    return True


cdef void estimate_noise(Fit* fit) noexcept nogil:
    """Residual i is rounded like the sum of its terms J_ij x_j."""
    cdef Py_ssize_t i, j, m = fit.m
    cdef double* terms = fit.work_r
    cdef const double* column
    cdef double x, total
    for i in range(m):
        terms[i] = fabs(fit.r[i])
    for j in range(fit.n):
        column, x = fit.J + j * m, fit.x[j]
        for i in range(m):
            terms[i] += fabs(x * column[i])
    if fit.o.loss != LINEAR:
        for i in range(m):
            terms[i] *= fit.weights[i]
    dot_and_abs(terms, model_residuals(fit), m, &total)
    fit.noise = 2 * fit.o.precision * (total + fabs(fit.cost))


cdef void factorize_model(Fit* fit, double* left) noexcept nogil:
    """`left` holds the squares of the columns' norms. The next pivot is the column that stands out
    most from its own error, and the factorization ends when none does.
    """
    cdef Py_ssize_t j, k, place, best, m = fit.m, n = fit.n
    cdef Variable* v = fit.v
    cdef double* q
    cdef double* row
    cdef double merit, most
    for j in range(n):
        v[j].order = j
    fit.rank = 0
    for k in range(min(m, n)):
        best, most = -1, 1
        for place in range(k, n):
            j = v[place].order
            merit = left[j] / (16 * v[j].error * v[j].error)
            if merit > most:
                best, most = place, merit
        if best < 0:
            return
        v[k].order, v[best].order = v[best].order, v[k].order
        j, row = v[k].order, fit.R + k * n
        q = fit.Q + j * m
        memset(row, 0, n * sizeof(double))
        row[j] = 1
        if k:
            row[j] = sqrt(simd_dot(q, q, m))
            serial_scale(q, 1 / row[j], q, m)
        for place in range(k + 1, n):
            j = v[place].order
            row[j] = simd_dot(q, fit.Q + j * m, m)
            simd_axpy(fit.Q + j * m, -row[j], q, m)
            left[j] -= row[j] * row[j]
            if left[j] < 1e-8:  # half of its digits have cancelled
                left[j] = simd_dot(fit.Q + j * m, fit.Q + j * m, m)
        fit.rank += 1


cdef void project(const Fit* fit, double* r, double* c) noexcept nogil:
    """c = Q'r. r may be overwritten."""
    cdef Py_ssize_t k, m = fit.m
    cdef const double* q
    if fit.by_cholesky:
        for k in range(fit.n):
            c[k] = simd_dot(fit.J + k * m, r, m) / fit.v[k].column
        solve_lower(fit.R, fit.n, fit.n, c)
        return
    for k in range(fit.rank):
        q = fit.Q + fit.v[k].order * m
        c[k] = simd_dot(q, r, m)
        simd_axpy(r, -c[k], q, m)


cdef void back_substitute(const Fit* fit, const double* c, double* u) noexcept nogil:
    """Solves R u + c = 0 for the independent variables, given the others."""
    cdef int j, k, place, n = fit.n
    cdef double total
    for k in range(fit.rank - 1, -1, -1):
        total = c[k]
        for place in range(n - 1, k, -1):
            j = fit.v[place].order
            total += fit.R[k * n + j] * u[j]
        j = fit.v[k].order
        u[j] = total * (-1 / fit.R[k * n + j])  # the division need not wait for the sum


cdef double model_decrease(const Fit* fit, const double* c, const double* u) noexcept nogil:
    cdef double image, total = 0
    cdef int k
    for k in range(fit.rank):
        image = serial_dot(fit.R + k * fit.n, u, fit.n)
        total -= image * (c[k] + image / 2)
    return total


cdef double step_norm(const Fit* fit, const double* u) noexcept nogil:
    cdef int j
    for j in range(fit.n):
        fit.spare[j] = fit.v[j].metric * u[j]
    return norm2(fit.spare, fit.n)


cdef inline double damping(const Variable* v, double root) noexcept nogil:
    """The entry of sqrt(multiplier) D. Less than the rounding of R would not ensure full rank."""
    return min(max(root * v.metric, DBL_EPSILON), LONGEST)


cdef int solve_on_face(
    Fit* fit, const double* c, double root, const double* u, double* solution
) noexcept nogil:
    """Minimises the model plus ||root D u||^2 / 2 in the variables with no `face`.

    Returns their number. `solution` is packed, and `triangle` keeps the factor.
    """
    cdef int i, j, k, count = 0, n = fit.n, top = fit.rank + fit.kink_count, rows = top + n
    cdef double* A = fit.stacked
    cdef double* b = A + n * rows
    cdef double* column
    cdef double* T = fit.triangle
    cdef double square
    memset(A, 0, (n + 1) * rows * sizeof(double))
    for i in range(fit.rank):
        b[i] = -c[i]
    for j in range(n):
        column = A + count * rows
        for i in range(fit.rank):
            column[i] = fit.R[i * n + j]
        for i in range(fit.kink_count):
            column[fit.rank + i] = kink_entry(fit, i, j)
        if fit.v[j].face:
            serial_axpy(b, -u[j], column, top)
        else:
            column[top + count] = damping(fit.v + j, root)
            count += 1
    for k in range(count):
        column, i = A + k * rows, top + k + 1
        square = serial_dot(column, column, i)
        T[k * n + k] = sqrt(square)
        serial_scale(column, 1 / T[k * n + k], column, i)
        for j in range(k + 1, count):
            T[k * n + j] = serial_dot(column, A + j * rows, i)
            serial_axpy(A + j * rows, -T[k * n + j], column, i)
        solution[k] = serial_dot(column, b, i)
        serial_axpy(b, -solution[k], column, i)
    solve_upper(T, count, n, solution)
    return count


cdef inline double kink_entry(const Fit* fit, int i, int j) noexcept nogil:
    return STIFF * fit.kinks[i * fit.n + j] / fit.v[j].column


cdef bint advance_to_bound(Fit* fit, double* u, const double* target, bint clip) noexcept nogil:
    """Moves the free variables to `target` (packed), or to the first bound on the way; with `clip`
    each to its own. Returns whether a bound was met.
    """
    cdef int j, k = 0, first = -1, side = 0
    cdef double share = 1, t
    cdef Variable* v
    for j in range(fit.n):
        v = fit.v + j
        if not v.face:
            if not v.low <= target[k] <= v.high:
                t = ((v.low if target[k] < v.low else v.high) - u[j]) / (target[k] - u[j])
                if first < 0 or t < share:
                    first, share, side = j, t, -1 if target[k] < v.low else 1
            k += 1
    k = 0
    for j in range(fit.n):
        v = fit.v + j
        if not v.face:
            t = target[k] if clip or first < 0 else u[j] + share * (target[k] - u[j])
            v.face = side if j == first else -1 if t < v.low else 1 if t > v.high else 0
            u[j] = v.low if v.face < 0 else v.high if v.face else t
            k += 1
    return first >= 0


cdef bint release_bound(Fit* fit, const double* c, double root, const double* u) noexcept nogil:
    """Frees the variable whose multiplier has the wrong sign by most, if there is one."""
    cdef int i, j, best = -1, n = fit.n
    cdef double pull, size, term, most = 0
    cdef double* image = fit.spare
    cdef Variable* v
    for i in range(fit.rank):
        image[i] = serial_dot(fit.R + i * n, u, n)
    for i in range(fit.kink_count):
        image[n + i] = 0
        for j in range(n):
            image[n + i] += kink_entry(fit, i, j) * u[j]
    for j in range(n):
        v = fit.v + j
        if v.face and v.low < v.high:
            pull, size = damping(v, root) * (damping(v, root) * u[j]), 0
            for i in range(fit.rank):
                term = fit.R[i * n + j]
                pull += term * (c[i] + image[i])
                size += fabs(term * c[i])
            for i in range(fit.kink_count):
                pull += kink_entry(fit, i, j) * image[n + i]
            if v.face * pull > max(most, 16 * DBL_EPSILON * size):
                best, most = j, v.face * pull
    if best >= 0:
        fit.v[best].face = 0
    return best >= 0


cdef int solve_in_box(Fit* fit, const double* c, double root, double* u) noexcept nogil:
    """An active-set method, from the faces that the last solve left. See `solve_on_face`."""
    cdef int j, turn, count = 0, n = fit.n
    cdef Variable* v
    for j in range(n):
        v = fit.v + j
        if v.low == v.high:
            v.face = -1 if v.gradient >= 0 else 1
        elif not isfinite(v.low if v.face < 0 else v.high):
            v.face = 0
        u[j] = v.low if v.face < 0 else v.high if v.face else 0
    for turn in range(4 * n + 1):
        count = solve_on_face(fit, c, root, u, fit.spare)
        if not (advance_to_bound(fit, u, fit.spare, turn == 0) or release_bound(fit, c, root, u)):
            break
    return count


cdef bint is_inside(const Fit* fit, const double* u) noexcept nogil:
    cdef int j
    for j in range(fit.n):
        if not fit.v[j].low <= u[j] <= fit.v[j].high:
            return False
    return True


cdef double least_root(const Fit* fit) noexcept nogil:
    """sqrt(multiplier) that picks the shortest of many minimisers, and changes nothing else."""
    cdef double least = 1
    cdef int j, k
    for k in range(fit.rank):
        j = fit.v[k].order
        least = fit.R[k * fit.n + j] / fit.v[j].metric if k == 0 else min(
            least, fit.R[k * fit.n + j] / fit.v[j].metric
        )
    return 1e-7 * least


cdef void solve_newton(Fit* fit, const double* c, double* u) noexcept nogil:
    """The minimiser within the bounds, with no radius."""
    cdef int j
    if fit.rank == fit.n and not fit.kink_count:
        back_substitute(fit, c, u)
        if is_inside(fit, u):
            for j in range(fit.n):
                fit.v[j].face = 0
            return
    solve_in_box(fit, c, least_root(fit), u)


cdef double solve_limited(Fit* fit) noexcept nogil:
    """Turns the unlimited step in `u` into that for the radius or the weight, to within a tenth of
    its length, and returns the multiplier. It is Newton's method on 1 / ||D u||, safeguarded.
    """
    cdef int j, k, count, n = fit.n
    cdef double* u = fit.u
    cdef double* w = fit.spare + n
    cdef double norm = step_norm(fit, u), sigma = fit.sigma, radius = fit.radius
    cdef double low = 0, high, multiplier = 0, following, wanted, slope, b
    if norm == 0 or (norm <= 1.1 * radius and not sigma):
        return 0
    for j in range(n):
        w[j] = fit.v[j].gradient / fit.v[j].metric
    # ||D u|| is at most ||D^-1 g|| / multiplier.
    high = sqrt(sigma) * sqrt(norm2(w, n)) if sigma else norm2(w, n) / radius
    # The root if the model had in all directions the curvature that it has along u.
    b = 2 * model_decrease(fit, fit.c, u) / norm / norm
    following = min(sigma * norm, high) if sigma else min(b * (norm / radius - 1), high)
    for _ in range(30):
        multiplier = following if low < following <= high else max(sqrt(low * high), 1e-3 * high)
        count = solve_in_box(fit, fit.c, sqrt(multiplier), u)
        norm = step_norm(fit, u)
        wanted = multiplier / sigma if sigma else radius
        if fabs(norm - wanted) <= 0.1 * wanted or norm == 0:
            break
        if norm > wanted:
            low = multiplier
        else:
            high = multiplier
        k = 0
        for j in range(n):
            if not fit.v[j].face:
                w[k] = fit.v[j].metric * (fit.v[j].metric * u[j] / norm)
                k += 1
        solve_lower(fit.triangle, count, n, w)
        slope = serial_dot(w, w, count)  # of log(1 / ||D u||)
        if sigma:
            b = 1 - slope * multiplier
            following = (sqrt(b * b + 4 * slope * sigma * norm) - b) / (2 * slope)
        else:
            following = multiplier + (norm / radius - 1) / slope
    return multiplier
