# How many threads the kernels may use. Only `_core` includes this file, so that the setting exists
# once; other modules cimport `threads` from there.

cdef extern from "_kernels/base/openmp.h" nogil:
    const bint RQS_OPENMP
    int rqs_max_threads()

cdef extern from *:
    "static RQS_THREAD_LOCAL int rqs_workers = 0;"
    int rqs_workers

OPENMP = bool(RQS_OPENMP)
cdef bint forked = False


@cython.final
cdef class WorkerLimit:
    """A context in which the calling thread's kernels have at most `workers` threads.

    A limit of 0 is none. A stricter limit that is in force already stays so.
    """

    cdef int workers, outer

    def __cinit__(self, int workers):
        self.workers = workers

    def __enter__(self):
        global rqs_workers
        self.outer = rqs_workers
        if self.workers and not 0 < rqs_workers < self.workers:
            rqs_workers = self.workers

    def __exit__(self, kind, error, traceback):
        global rqs_workers
        rqs_workers = self.outer


def stay_serial():
    """Use one thread from now on: in a forked child, OpenMP would wait for ever."""
    global forked
    forked = True


cpdef int threads() noexcept nogil:
    """The number of threads that a long loop would use now."""
    if forked:
        return 1
    if 0 < rqs_workers < rqs_max_threads():
        return rqs_workers
    return rqs_max_threads()
