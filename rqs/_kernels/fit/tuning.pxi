# The tuned constants of fits. Each group names the script in benchmarks/ that shows its worth.
# The first group governs `trust_region` and `arc` too.

cdef extern from *:
    """
    /* Ratios of actual to predicted decrease, and their effect: cutest.py, nist.py. */
    #define ACCEPTABLE 1e-4 /* above it, a fit accepts a step; the minimisers have `eta` */
    #define POOR 0.25 /* below it, the radius shrinks */
    #define GOOD 0.75 /* above it, the radius grows */
    #define NEARLY_EXACT 0.05 /* a ratio this close to 1 earns a longer step */
    #define MOST_GROWTH 100.0
    #define LEAST_SHARE 1e-4 /* of the predicted decrease, so that saddle points are left */
    #define FIRST_SHARE 1e-3 /* of the decrease: the least that a new weight's term is worth */

    /* The trust region of a small fit: everyday_fits.py, nist.py. */
    #define FIRST_RADIUS 10.0 /* times the norm of the residuals */
    #define MOST_CHANGE 0.5 /* of its size, in one step, for a variable that is known nonlinear */
    #define TO_BOUND 0.9 /* the share of the way to a bound that a first step may go */
    #define TO_OPEN_BOUND 0.999 /* the same, where the model fails on the bound */
    #define MOST_CORRECTION 0.5 /* of a step: beyond it, a second-order term is no correction */
    #define WORTHWHILE 0.25 /* of the decrease at issue: what earns one more evaluation */
    #define AIM 0.75 /* of MOST_CHANGE: what a shortened step aims at, so that one cut is enough */
    #define FADING 0.25 /* a column that one step shrinks by this factor may be about to vanish */
    #define CRAWL 20 /* steps short of GOOD, after which the derivatives are checked */

    /* Variables in which r is linear: everyday_fits.py, nist.py. */
    #define FAR 4.0 /* times its size: a step in a variable that calls for a test of linearity */
    #define TEST_AFTER 5 /* steps short of GOOD that call for it too */
    #define FAR_OFF 10.0 /* the error in the model's size that earns a step in them alone */
    #define DISTINCT 0.1 /* the sine between columns below which only one of them is refitted */
    #define MOST_REFITS 4 /* in a row that give no GOOD step */

    /* Differences: everyday_fits.py. */
    #define COARSE 1e-4 /* a relative error that a column may have without being measured */
    #define FINE 1e-6 /* a measured error that is small enough */

    /* Termination: everyday_fits.py, large_fits.py. */
    #define FLAT 1e-6 /* of the cost: what one variable may still promise when no step succeeds */
    #define NOISIEST 1e-5 /* of the model's values: the most that passes for noise in them */
    #define STAGNANT 0.75 /* a promise that keeps this share from step to step has ceased to fall */
    #define STEADY 20 /* full Gauss-Newton steps in a row, that show linear convergence to a root */

    /* Robust losses: scipy_fits.py. */
    #define BRISK 0.01 /* a step that lowers the cost by this share is far from the last */
    """
    const double ACCEPTABLE, POOR, GOOD, NEARLY_EXACT, MOST_GROWTH, LEAST_SHARE, FIRST_SHARE
    const double FIRST_RADIUS, MOST_CHANGE, TO_BOUND, TO_OPEN_BOUND, MOST_CORRECTION
    const double WORTHWHILE, AIM, FADING, STAGNANT
    const int CRAWL, STEADY, TEST_AFTER, MOST_REFITS
    const double FAR, FAR_OFF, DISTINCT
    const double COARSE, FINE, FLAT, NOISIEST, BRISK
