# One parallel loop for every kernel. A range is cut the same way whatever the number of threads,
# and partial sums are added in order, so results do not depend on the threads.

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define RQS_OPENMP 1
    #define rqs_max_threads() omp_get_max_threads()
    #else
    #define RQS_OPENMP 0
    #define rqs_max_threads() 1
    #endif
    #ifdef _MSC_VER
    static __declspec(thread) int rqs_workers = 0;
    #else
    static _Thread_local int rqs_workers = 0;
    #endif
    """
    const bint RQS_OPENMP
    int rqs_max_threads() nogil
    int rqs_workers

cdef enum:
    PARTS = 64
    PART_WORK = 8192
    CHUNK = 1024  # rows that a task sees at once: they stay in cache, and sums stay short
    # Entries below which a loop is serial. Two idle cores gain from about 30,000 on, but on a
    # busy machine each parallel loop can wait a time slice for its second thread.
    PARALLEL_WORK = 200000
    SUMS = 7
    PEAKS = 4

cdef struct Totals:
    double sum[SUMS]
    double peak[PEAKS]

ctypedef void (*Task)(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil

OPENMP = bool(RQS_OPENMP)
cdef bint forked = False


def set_workers(int workers):
    """Limit the threads of the calling thread's kernels; 0 leaves it to OpenMP."""
    global rqs_workers
    rqs_workers = workers


def stay_serial():
    """Use one thread from now on: a forked child waits for ever on its parent's pool."""
    global forked
    forked = True


cpdef int threads() noexcept nogil:
    """The number of threads that a long loop would use now."""
    if forked:
        return 1
    if 0 < rqs_workers < rqs_max_threads():
        return rqs_workers
    return rqs_max_threads()


cdef inline void clear(Totals* totals) noexcept nogil:
    cdef int k
    for k in range(SUMS):
        totals.sum[k] = 0
    for k in range(PEAKS):
        totals.peak[k] = -INFINITY


cdef inline void merge(Totals* totals, const Totals* part) noexcept nogil:
    cdef int k
    for k in range(SUMS):
        totals.sum[k] += part.sum[k]
    for k in range(PEAKS):
        totals.peak[k] = max(totals.peak[k], part.peak[k])


cdef void run_part(Task task, void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil:
    cdef Totals chunk
    clear(out)
    while lo < hi:
        clear(&chunk)
        task(job, lo, min(lo + CHUNK, hi), &chunk)
        merge(out, &chunk)
        lo += CHUNK


cdef Totals run(Task task, void* job, Py_ssize_t n, Py_ssize_t work) noexcept nogil:
    """Apply a task to rows 0 to n, which hold `work` entries, and gather its totals."""
    cdef Totals parts[PARTS]
    cdef Py_ssize_t k, count = max(1, min(work // PART_WORK, <Py_ssize_t>PARTS))
    cdef int team = threads() if work >= PARALLEL_WORK else 1
    if team > 1:
        for k in prange(count, num_threads=team, schedule="static"):
            run_part(task, job, n * k // count, n * (k + 1) // count, &parts[k])
    else:
        for k in range(count):
            run_part(task, job, n * k // count, n * (k + 1) // count, &parts[k])
    for k in range(1, count):
        merge(&parts[0], &parts[k])
    return parts[0]
