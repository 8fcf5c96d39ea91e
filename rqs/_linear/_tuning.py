"""The tuned constants of the linear solvers. Derived ones stand beside their code.

They affect the work and not the answer. The rates in each solver's `costs` are measurements, which
the asv class `LinearSolvers` repeats. Each group names the benchmark that shows its worth.
"""

# --- The cost model [benchmarks/matrices.py, benchmarks/figures.py workloads] ------------------

CALL = 15_000.0  # the cost of a few Python calls, such as those around one solve
CALLS_TO_FACTORIZE, CALLS_TO_FINISH = 10, 40  # around a factorization, and from it to the answer
SOLVES_AFTER = 5  # Lanczos steps that follow a factorization at a good shift
REFINED_SOLVE = 2  # solves in one refined solve
GOOD_SHIFT = 1e-3  # error of a Lanczos model at which its multiplier is right to about six digits
# Another solver or formulation takes over only if it is this much cheaper, since the rates are
# no more accurate than that.
CLEARLY_CHEAPER = 1.5
COUNT_PAYOFF = 3.0  # the fill is counted once this many times the cost of that depends on it

# --- The choice of a solver [asv LinearSolvers] ------------------------------------------------

SMALL_ORDER, SMALL_KKT_ORDER = 48, 160  # up to which dense factors are fastest for any pattern
NEARLY_FULL = 0.3  # the density from which they are fastest for any order
DENSE_FALLBACK_ORDER = 2000  # up to which they may replace sparse factors that failed
BAND_PADDING = 4  # a band may hold at least this many times the entries of the matrix
THREADED_INTENSITY = 500  # flops per entry of the factors, from which a threaded BLAS pays
FERAL_THREADED_FLOPS = 1e7  # below this, starting its pool costs more than the pool saves

# --- The dense engine or the search [benchmarks/figures.py steps, jacobians, stack] ------------

# The dense engine's reduction costs about four Cholesky factorizations. The search needs one or
# two, but also a hundred rounds of calls, and more with A.
ENGINE_DENSE_ORDER, ENGINE_SPARSE_ORDER = 500, 100
ENGINE_QR_FLOPS = 1e7  # of a sparse J
ENGINE_ROW_ENTRIES = 1e6  # of A
BATCH_FLOPS = 1e8  # that one thread spends on a stack between checks for an interrupt
