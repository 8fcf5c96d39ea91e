# The minimiser of a small fit's model within bounds, and within a radius or under a weight (Moré,
# The Levenberg-Marquardt algorithm: implementation and theory, 1978).
#
# Uses: base/vectors, base/simd, fit/rules, fit/state, fit/model

cdef double STIFF = 1e6  # the weight of a row that keeps the step along a kink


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
