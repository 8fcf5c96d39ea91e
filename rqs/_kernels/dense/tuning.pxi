# The tuned constants of the dense engine. A poor value costs time, or leaves more problems to the
# search, since every point is checked in the given space.
# Each group names the command of benchmarks/ that shows its worth.

# figures.py steps, which counts the problems left to the search
cdef enum:
    REFINEMENTS = 4  # Newton steps on the optimality conditions, at most
cdef double GRADING = 16  # ratio of diagonal entries from which the larger is reduced first
cdef double LONG_CORRECTION = 1e-6  # relative to x; a longer correction is computed with damping
cdef double DAMPING = 100  # the extra shift for that, in units of the reduction's error
cdef double NEARLY_DEPENDENT = 1e-4  # rows of A closer than this are left to the search

# figures.py jacobians
cdef enum:
    TALL_RATIO = 2  # J goes to LAPACK's QR first if it has this many rows for each column,
    TALL_COLUMNS = 32  # and at least this many columns

# figures.py stack, figures.py jacobian_stack
cdef enum:
    STACK_WORK = 300000  # flops below which waking a second thread costs more than it saves
    MEMBER_WORK = 5000  # the overhead of one member, as flops
    PARTS_PER_THREAD = 8  # members differ in cost, so a stack is cut finer than its team
