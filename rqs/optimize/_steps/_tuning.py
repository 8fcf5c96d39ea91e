"""The tuned constants of the step solvers, under the benchmark that shows their worth."""

# ``benchmarks/scipy_methods.py`` and ``benchmarks/scipy_fits.py``: exact or truncated steps.
SMALL = 50  # up to this many unknowns an exact step costs little more than the loop around it
EXACT_STEPS_GROWTH = (
    4  # each time truncated CG falls short, this many times more exact steps follow
)
# Costs, counted in the entries that a product with a sparse matrix reads in the same time.
CALL_COST = 5e5  # of a sparse solve, whatever its size
ENTRY_COST = 15  # for each entry of its factors
FLOP_COST = 0.25
USUAL_FACTORIZATIONS = 2  # in a warm solve

# The same benchmarks: forcing terms, and the tolerances of exact steps that use products alone.
LOOSEST_FORCING, MATCHED_FORCING = 0.1, 1e-4
LOOSEST_FIT_FORCING, TIGHT_FIT_FORCING = 1e-2, 1e-6
NEAR_TOLERANCE = 10  # a fit whose last step was within this many times a tolerance is near its end
LOOSEST_TOL, TIGHTEST_TOL = 1e-2, 1e-6
CURVATURE_TOL = 1e-3  # only the sign and the order of size of the leftmost eigenvalue matter
MOST_PADDING = 4  # a kept pattern has at most this many times the entries of the fullest Hessian

# ``benchmarks/cutest.py --bounds``.
MOST_FACES = 20  # of the box, in one step; the next step goes on from there
FACE_TOL = 0.1  # while the free set still changes, a closer solve is wasted
SUFFICIENT_DECREASE = 0.01  # Lin and Moré's value, in a projected search
BOUNDARY_FRACTION, BOUNDARY_STEPS = 0.9, 3  # after a failed step to a bound, and for how long
NEGLIGIBLE_ENTRY = 1e-3  # of an eigenvector's largest: a smaller entry may be mere error

# ``benchmarks/cutest.py``. Without the correction one more problem fails, and those with bounds
# take 1.6 times the evaluations.
CORRECTED_STEPS = 5  # after a rejection
LEAST_COSINE = 0.9  # between a step and the last, along which the third derivatives are known
MOST_CORRECTION = 0.5  # as a fraction of the step; beyond it, the series does not converge
NEGLIGIBLE_WEIGHT = 1e-3  # of the decrease: a smaller regularisation has hardly changed the step
