# The state of one small dense fit, which asks for values and is told them.
#
#     fit_start(&fit, &options, work, x0, lower, upper)
#     while fit.request != FINISHED:
#         write into fit.answer what fit.request asks for at fit.point
#         fit_advance(&fit)
#
# So one method serves a Python function, a stack of NumPy fits in lock step, and a compiled model
# under prange. Each stage of the method ends by calling the next, or by `ask`ing for a value and
# naming the stage that will receive it.
#
# Uses: base/simd, base/arena, fit/rules, fit/losses

cdef enum:  # requests
    FINISHED
    RESIDUALS  # m values. NaN or inf rejects the point
    JACOBIAN  # n columns of m values
    LOSS  # rho, rho' and rho'' at the m values of z in `point`

cdef enum:  # what a stage returns to go back to a step of the method in loop.pxi
    ARRIVE = -1
    DECIDE = -2
    TRY_STEP = -3
    JUDGE_STEP = -4

cdef enum:  # sources of the Jacobian
    FORWARD, CENTRAL, GIVEN


cdef struct FitOptions:
    int m, n
    Tolerances tol
    bint cubic  # regularise the steps, in place of a radius
    int64_t max_nfev  # evaluations, but for those that go into differences
    int64_t max_calls  # all evaluations
    int scheme
    int loss
    double f_scale
    double precision  # relative, of the residuals
    const double* x_scale  # or NULL
    const double* diff_step  # or NULL
    bint final_jacobian  # else J may belong to the point before the last, negligible step


cdef struct Variable:
    double lower, upper, start
    bint lower_is_open, upper_is_open  # the model failed on that bound, so x stays inside it
    bint at_edge  # a bound stands for the edge of the model's domain, and is not the caller's
    bint was_held  # the last step stopped short of a bound, so the next may go closer
    double size  # a change that is likely to matter, if |x| is smaller; 0 if unknown
    bint tested, linear  # whether r is known to be linear in it

    double step  # of its difference
    double norm  # of its column of J
    int blocked  # the side on which the model failed at a node of that difference, or 0
    double error, model_error  # relative, of the newest column and of that in the model
    double chosen_step, chosen_error, chosen_signal  # what a search for the step found; or 0
    double hessian_step  # signed, for second differences; 0 if the variable is held

    # The model's variables are scaled, u = column * s.
    double column  # the norm of its column, weighted by the loss; 1 if that is zero
    double gradient  # in u
    double first_column  # `column` when the radius was last set afresh
    double history  # the largest recent `column`
    double metric  # a step's length is the norm of metric * u
    double low, high  # the bounds on u
    int face  # -1 or 1 if u is on one of them
    int pressed  # `face` for the Gauss-Newton step
    int order  # the variable that is in this place in the QR factorization


cdef struct StepSearch:
    # The search for the difference step of one variable.
    double h, origin  # of the last quotient, and of the first
    double norm  # of the last quotient
    double factor  # from one step to the next
    double gap  # the least relative difference between two successive quotients
    int tries, best_try  # how many steps were tried, and which gave that gap
    bint reversed  # the search has turned from longer steps to shorter, or the other way


ctypedef int (*Stage)(Fit*) noexcept nogil


cdef struct Fit:
    int request
    const double* point
    double* answer

    # Results.
    double* x
    double* r
    double* J  # by columns
    double cost
    int status
    int64_t nfev, calls, njev, nit
    bint replaced_jacobian  # the given one was wrong, and differences took its place
    Variable* v

    double data_norm  # of what was subtracted from the model, if the driver sets it

    const FitOptions* o
    int m, n, scheme
    Stage then, after_cost, after_jacobian, after_hessian
    bint exploring  # the point that is asked for may be far from any that the caller expects

    # The trial point. Every Jacobian is taken there, into Q, and then changes places with J.
    double* trial_x
    double* trial_r
    double trial_cost
    double* rho  # the values of a CUSTOM loss, at x and at the trial point
    double* trial_rho
    double* nearby  # a point for a difference, and two vectors of residuals
    double* work_r
    double* last_quotient

    # The model at x: see model.pxi.
    double* weights  # of the rows, for a robust loss
    double* weighted_r
    double* Q
    double* R
    double* c  # Q'r
    double* kinks  # `kink_count` normals, to which steps are kept orthogonal
    double* stacked  # workspace of the subproblem, like `triangle` and `spare`
    double* triangle
    double* spare
    double* newton  # the Gauss-Newton step, in u
    double* u  # the step that is tried
    double* basis  # orthonormal, of the linear variables' columns at the trial point
    double* hessian  # of the cost: see curvature.pxi
    int rank, full_rank  # `rank` is lowered during the probes, and `full_rank` restores it
    int kink_count, kink_trials
    bint by_cholesky  # R is that of J'J, with no pivoting, and there is no Q
    double caution  # see `loss_caution`
    double scale  # the cost that tolerances are relative to
    double noise  # in the cost
    double magnitude  # of the model's values, whose rounding is the noise in r
    double promise, last_promise  # the decrease that `newton` predicts, here and at the last x

    # The step and its limit.
    StepSummary step
    double radius, sigma  # sigma is 0 while the radius limits the steps
    int kind  # how the trial point came about: see trial.pxi
    int rejections  # since the last accepted step
    int poor_steps  # short of GOOD, since the last check of the derivatives
    int newton_steps  # accepted in a row, with no limit on them
    bint may_land  # the step may end on a bound
    bint lands_singly  # on one bound at a time, to learn on which the model fails
    bint was_cut  # the step was shortened for MOST_CHANGE
    double lowest, first_cost

    # Stalls and the end: see stalls.pxi.
    double checked_cost, kink_cost, probed_cost  # the cost when each was last looked for or done
    bint checked_centrally  # the last check of the derivatives used central differences
    bint checks_given  # that check compares them with the caller's Jacobian
    bint straddles  # difference steps are long, to reach across kinks
    bint met_kink
    bint crawling  # steps gain so little that the next poor one counts as a stall
    bint stalled  # the status was set because no step succeeds
    bint probes_all  # the probes are the only evidence of a minimum
    double residual_noise  # as the last check of the derivatives measured it
    double crawl_cost, crawl_gain  # at the end of the last run of poor steps, and during it
    int ending  # the status, once the last step has been taken

    # Loops that span requests.
    int j, side  # the variable or direction in hand, and the sign of the move along it
    double length  # of that move
    int row, entry  # of `hessian`, that is being found
    double span  # over which the variable's column changes by its own norm
    int corrections  # of the current probe
    double least_rise  # in the cost, among those corrections
    int basis_size, wasted_refits
    double wanted_error  # relative, in a column, at which the search for its step ends
    bint measure_all, tests_all  # search for every difference step; test every variable
    StepSearch search
    LineProbe probe


cdef void fit_defaults(FitOptions* o, int m, int n) noexcept nogil:
    memset(o, 0, sizeof(FitOptions))
    o.m, o.n, o.tol = m, n, Tolerances(1e-8, 1e-8, 1e-8, False)
    o.max_nfev, o.max_calls = 100 * max(n, 1), <int64_t>1 << 62
    o.scheme, o.loss, o.f_scale, o.precision = FORWARD, LINEAR, 1, DBL_EPSILON


cdef Py_ssize_t lay_out_fit(Fit* fit, const FitOptions* o, double* work) noexcept nogil:
    cdef Arena arena = Arena(<char*>work, 0)
    cdef Arena* a = &arena
    cdef Py_ssize_t m = o.m, n = o.n
    cdef Py_ssize_t robust = m if o.loss != LINEAR else 0, custom = 3 * m if o.loss == CUSTOM else 0
    fit.v = <Variable*>take(a, n * sizeof(Variable) // sizeof(double) + 1)
    fit.x, fit.trial_x, fit.nearby = take(a, n), take(a, n), take(a, n)
    fit.c, fit.newton, fit.u, fit.spare = take(a, n), take(a, n), take(a, n), take(a, 3 * n)
    fit.r, fit.trial_r, fit.work_r = take(a, m), take(a, m), take(a, m)
    fit.J, fit.Q, fit.R = take(a, m * n), take(a, m * n), take(a, n * n)
    fit.stacked, fit.triangle = take(a, 3 * n * (n + 1)), take(a, n * n)
    fit.kinks, fit.last_quotient = take(a, n * n), take(a, 2 * m)
    fit.weights, fit.weighted_r = take(a, robust), take(a, robust)
    fit.rho, fit.trial_rho = take(a, custom), take(a, custom)
    fit.basis, fit.hessian = take(a, m * n), take(a, n * n)
    return arena.used // sizeof(double)


cdef Py_ssize_t fit_workspace(const FitOptions* o) noexcept nogil:
    """The number of doubles that `fit_start` needs."""
    cdef Fit fit
    return lay_out_fit(&fit, o, NULL)


cdef inline bint is_fixed(const Variable* v) noexcept nogil:
    return v.lower == v.upper


cdef inline bint lands(const Fit* fit, const double* point, int j) noexcept nogil:
    """Whether the point puts variable j on a bound where the model has not just been evaluated."""
    cdef const Variable* v = fit.v + j
    return (point[j] == v.lower or point[j] == v.upper) and not is_fixed(v) and (
        point[j] != fit.x[j] or fit.cost == INFINITY
    )


cdef bint asks_on_bound(const Fit* fit) noexcept nogil:
    cdef int j
    for j in range(fit.n):
        if lands(fit, fit.point, j):
            return True
    return False


cdef bint fit_may_raise(const Fit* fit) noexcept nogil:
    """Whether SciPy would not have asked for this point, so that an exception means NaN."""
    return fit.request != LOSS and (asks_on_bound(fit) or fit.exploring)


cdef inline double size_of(const Fit* fit, int j) noexcept nogil:
    return max(fabs(fit.x[j]), fit.v[j].size)


cdef inline void exchange(double** a, double** b) noexcept nogil:
    a[0], b[0] = b[0], a[0]


cdef inline int finish(Fit* fit, int status) noexcept nogil:
    fit.status = status
    return FINISHED


cdef inline int ask(Fit* fit, const double* point, double* answer, Stage then) noexcept nogil:
    """For residuals. Differences and the fit's own start are never cut short by `max_nfev`."""
    if fit.calls >= fit.o.max_calls:
        return finish(fit, OUT_OF_EVALUATIONS)
    fit.calls += 1
    fit.point, fit.answer, fit.then = point, answer, then
    return RESIDUALS


cdef int ask_cost(Fit* fit, bint is_step, Stage then) noexcept nogil:
    """For `trial_r` and `trial_cost`. With a given Jacobian, every call counts in `nfev`."""
    if is_step or fit.o.scheme == GIVEN:
        if fit.nfev >= fit.o.max_nfev:
            return finish(fit, fit.ending if fit.ending > 0 else OUT_OF_EVALUATIONS)
        fit.nfev += 1
    fit.after_cost, fit.exploring = then, not is_step
    return ask(fit, fit.trial_x, fit.trial_r, ask_loss if fit.o.loss == CUSTOM else add_up_cost)


cdef int ask_loss(Fit* fit) noexcept nogil:
    cdef int i
    if not all_finite(fit.trial_r, fit.m):
        return add_up_cost(fit)
    for i in range(fit.m):
        fit.work_r[i] = (fit.trial_r[i] / fit.o.f_scale) * (fit.trial_r[i] / fit.o.f_scale)
    fit.point, fit.answer, fit.then = fit.work_r, fit.trial_rho, add_up_cost
    return LOSS


cdef int add_up_cost(Fit* fit) noexcept nogil:
    fit.trial_cost = total_loss(fit.o.loss, fit.o.f_scale, fit.trial_r, fit.trial_rho, fit.m)
    fit.exploring = False
    return fit.after_cost(fit)
