# The tuned constants of the matrix kernels, each with the benchmark that shows its worth.

cdef enum:
    # asv run -b Kernels
    SHORT_ROW = 64  # entries up to which a row is summed without compensation
    SYMV_ORDER = 512  # order above which the BLAS, which reads one triangle, multiplies faster
    # figures.py steps
    TILE = 16  # rows that are compared with their columns at one time
    # figures.py jacobians
    LAPACK_BLOCK = 64  # the block size for which LAPACK gets workspace
    # figures.py workloads
    LONGEST_ROW = 100  # for the incomplete factorization, whose work grows with its square
