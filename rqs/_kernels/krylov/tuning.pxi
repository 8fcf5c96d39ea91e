# The tuned constants of the Lanczos method, each with the benchmark that shows its worth.

cdef enum:
    # compare_gltr.py. The basis is kept orthogonal while it holds fewer entries than this:
    ORTHOGONAL_WORK = 1000000  # if H is the caller's operator,
    INVERSE_ORTHOGONAL_WORK = 50000  # or if the operator is an inverse and one Ritz value is wanted
    # figures.py workloads
    SETTLED_STEPS = 6  # before these, a Ritz value may rest on an inner eigenvalue
    SAFETY = 4  # a Ritz value is taken to move on by at most this many times its recent change
    HALVINGS = 8  # of the distance to a definite shift, before the pole is computed instead
    # asv run -b Cold. Short vectors are allocated many at a time:
    BATCH_VECTORS = 64
    BATCH_ENTRIES = 2048
