"""The tuned constants of the step solvers, under the benchmark that shows their worth."""

# ``benchmarks/scipy_methods.py`` and ``benchmarks/scipy_fits.py``: exact or truncated steps.
SMALL = 50  # up to this many unknowns an exact step costs little more than the loop around it
EXACT_STEPS_GROWTH = 4  # each time truncated CG falls short, so many times more exact steps follow
USUAL_FACTORIZATIONS = 2  # in a warm solve by `Solver`
ENTRY_COST, COLUMN_COST = 8, 250  # of J in the cheapest exact step, in entries read by a product
TRUNCATED_SHARE = 0.5  # of the cost of J's factors, which a truncated step may take
DEAR_FACTORS = 200  # if factors cost this many products, a fit accepts CG steps to the boundary
RETRIED_BUDGET = 4  # CG starts again if the analysis shows factors this many times dearer

# ``benchmarks/large_fits.py``: the steps and factorizations of bundles and pose graphs.
MOST_SCALING = 32  # a step that is longer than this many radii is solved for with a larger shift
MOST_BACKTRACK = 8  # so is one whose failure has cut the radius by more than this factor at once
# With independent blocks: the first shift over J'J's diagonal, and the least factor from one shift
# to the next. Ceres has the same values. With faster falls, some scenes end in worse minima.
BLOCK_SHIFT, BLOCK_SHIFT_FALL = 1e-4, 1 / 3
FIRST_SHIFT = 1e-3  # of an upper bound on the multiplier; Moré's value
# A step may miss the model's best decrease by GAIN_TOL min(decrease, remainder). The remainder is
# the cost that the model leaves, but at least LEAST_REMAINDER times the present cost.
GAIN_TOL, LEAST_REMAINDER = 1e-2, 1e-4
MOST_UNRESOLVED = 3  # steps in a row that J'J cannot resolve, after which `Solver` takes over
MOST_DIRECTIONS, DIRECTIONS_PER_SHIFT = 12, 4  # in a subspace, and before the shift is reviewed

# ``benchmarks/scipy_methods.py`` and ``benchmarks/scipy_fits.py``: forcing terms, and the
# tolerances of exact steps that use products alone.
LOOSEST_FORCING, MATCHED_FORCING = 0.1, 1e-4
LOOSEST_FIT_FORCING, TIGHT_FIT_FORCING = 1e-2, 1e-6
NEAR_TOLERANCE = 10  # a fit whose last step was within this many times a tolerance is near its end
LOOSEST_TOL, TIGHTEST_TOL = 1e-2, 1e-6
CURVATURE_TOL = 1e-3  # only the sign and the order of size of the leftmost eigenvalue matter
MOST_PADDING = 4  # a kept pattern has at most this many times the entries of the fullest Hessian

# ``benchmarks/scipy_fits.py``, the fit "spectrum": large fits with many active bounds.
FACES_BEFORE_BARRIER = 5  # exact solves on faces, after which an interior method takes over
BARRIER_GAP, MOST_BARRIER_STEPS = 1e-10, 50  # the gap is relative to the cost that is left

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
