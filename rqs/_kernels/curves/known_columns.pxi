# Differences that need no evaluation of the model.
#
# Many a model is a height times a shape, plus a background:
#
#     f = a g(other parameters) + sum_j b_j h_j.
#
# The columns h_j of its Jacobian never change, and the column g follows from f. That form is
# assumed once two Jacobians at different points have shown it, and given up at the first poor
# step. At the solution, one evaluation checks it. If it fails there, the fit goes on without it.
#
# Uses: base/simd, base/arena, fit/tuning, fit/state, fit/differences

cdef enum:  # how far the form is known
    FORM_UNSEEN, FORM_SEEN_ONCE, FORM_ASSUMED, FORM_DROPPED

cdef enum:  # the roles of parameters
    SHAPE, HEIGHT, BACKGROUND

cdef struct KnownColumns:
    int state
    bint used
    int64_t njev  # the Jacobian at whose start the form was last considered
    int poor_steps  # of the fit, when the form was assumed
    int* roles
    double* data  # what was subtracted from the model, weighted like the residuals
    double* columns  # of an earlier Jacobian
    double* x  # its point; at the end, that of the check
    double* height_column


cdef void take_known_columns(Arena* a, KnownColumns* k, Py_ssize_t m, Py_ssize_t n) noexcept nogil:
    k.roles, k.x = <int*>take(a, n), take(a, n)
    k.data, k.height_column, k.columns = take(a, m), take(a, m), take(a, m * n)


cdef inline void forget_columns(KnownColumns* k, int state) noexcept nogil:
    k.state, k.used, k.njev = state, False, 1


cdef double foreground(
    KnownColumns* k, const Fit* fit, const double* x, const double* r
) noexcept nogil:
    """Puts a g into `height_column`, and returns the size of the background's terms."""
    cdef Py_ssize_t j, m = fit.m
    cdef double size = 0
    memcpy(k.height_column, r, m * sizeof(double))
    simd_axpy(k.height_column, 1, k.data, m)
    for j in range(fit.n):
        if k.roles[j] == BACKGROUND:
            simd_axpy(k.height_column, -x[j], k.columns + j * m, m)
            size += fabs(x[j]) * fit.v[j].norm
    return size


cdef inline bint is_column(const Fit* fit, int j, const double* other, double* work) noexcept nogil:
    cdef const Variable* v = fit.v + j
    cdef const double* column = fit.J + <Py_ssize_t>j * fit.m
    return v.model_error <= FINE and (
        scaled_difference(work, 1 / v.column, column, other, fit.m) <= FINE * FINE
    )


cdef void consider_form(KnownColumns* k, const Fit* fit) noexcept nogil:
    """Called as a Jacobian is begun, while `fit.J` is the last one."""
    cdef Py_ssize_t m = fit.m
    cdef int j, n = fit.n
    cdef bint moved = k.state == FORM_SEEN_ONCE
    k.njev = fit.njev
    # An ill-conditioned fit would amplify the errors of old columns.
    if k.state == FORM_ASSUMED and (fit.poor_steps > k.poor_steps or not fit.by_cholesky):
        k.state = FORM_DROPPED
    if k.state >= FORM_ASSUMED or not fit.by_cholesky:
        return
    for j in range(n):
        moved = moved and k.x[j] != fit.x[j]
    for j in range(n if moved else 0):
        k.roles[j] = BACKGROUND if is_column(fit, j, k.columns + j * m, k.height_column) else SHAPE
    memcpy(k.columns, fit.J, m * n * sizeof(double))
    memcpy(k.x, fit.x, n * sizeof(double))
    k.state, k.poor_steps = FORM_ASSUMED if moved else FORM_SEEN_ONCE, fit.poor_steps
    if not moved:
        return
    foreground(k, fit, fit.x, fit.r)
    for j in range(n):
        if k.roles[j] == SHAPE and fit.x[j]:
            serial_scale(k.columns + j * m, 1 / fit.x[j], k.height_column, m)
            if is_column(fit, j, k.columns + j * m, k.columns + j * m):
                k.roles[j] = HEIGHT
                return


cdef bint answer_known_difference(KnownColumns* k, Fit* fit) noexcept nogil:
    """Answers the fit's request, if that is for a forward difference in a known column."""
    if fit.then != store_column or fit.scheme != FORWARD or k.state == FORM_DROPPED:
        return False
    if fit.njev > k.njev:
        consider_form(k, fit)
    cdef Py_ssize_t j = fit.j, m = fit.m
    if k.state != FORM_ASSUMED or k.roles[j] == SHAPE:
        return False
    cdef double step = fit.point[j] - fit.trial_x[j], height = fit.trial_x[j]
    cdef const double* column = k.columns + j * m
    if k.roles[j] == HEIGHT:
        # A background that dwarfs the rest would put its own error into this column.
        if not foreground(k, fit, fit.trial_x, fit.trial_r) < 10 * fabs(height) * fit.v[j].norm:
            return False
        column, step = k.height_column, step / height
    memcpy(fit.answer, fit.trial_r, m * sizeof(double))
    simd_axpy(fit.answer, step, column, m)
    k.used = True
    fit.calls -= 1
    return True


cdef void place_check(KnownColumns* k, const Fit* fit) noexcept nogil:
    """Moves all parameters with known columns at once, well beyond the model's rounding."""
    cdef int j
    cdef double x, up, down
    for j in range(fit.n):
        x = k.x[j] = fit.x[j]
        up, down = fit.v[j].upper - x, x - fit.v[j].lower
        if k.roles[j] != SHAPE:
            k.x[j] += (1 if up >= down else -1) * min(1000 * fit.v[j].step, max(up, down) / 2)


cdef bint form_holds(KnownColumns* k, const Fit* fit, double* r) noexcept nogil:
    """`r` holds the residuals at the point of `place_check`, and is overwritten."""
    cdef Py_ssize_t j, m = fit.m
    cdef double step, least = INFINITY
    foreground(k, fit, fit.x, fit.r)
    simd_axpy(r, -1, fit.r, m)
    for j in range(fit.n):
        step = k.x[j] - fit.x[j]
        if k.roles[j] == HEIGHT:
            simd_axpy(r, -step / fit.x[j], k.height_column, m)
        elif k.roles[j] == BACKGROUND:
            simd_axpy(r, -step, k.columns + j * m, m)
        if k.roles[j] != SHAPE:
            least = min(least, fabs(step) * fit.v[j].column)
    return norm2(r, m) <= 10 * FINE * least
