# The parallel loop of the kernels, with reductions. A range is cut the same way whatever the number
# of threads, and partial sums are added in order, so results do not depend on the threads.
#
# Uses: base/threads


cdef extern from "_kernels/base/openmp.h" nogil:
    double rqs_clock()

cdef extern from *:
    "static RQS_THREAD_LOCAL double rqs_serial_until = 0;"
    double rqs_serial_until

# The tuned constants of this layer. `asv run -b Kernels` shows their worth, and for those on
# delays the same on a busy machine.
cdef enum:
    PARTS = 64  # into which a range is cut, at most
    PART_WORK = 8192  # entries in a part, at least
    CHUNK = 1024  # rows that a task sees at once: they stay in cache, and sums stay short
    PARALLEL_WORK = 100000  # entries below which waking a second thread costs more than it saves
cdef double LEAST_DELAY = 1e-3  # seconds; a shorter delay is not taken for a busy machine
cdef double SERIAL_PER_DELAY = 20  # so delays take at most a twentieth of the time
cdef double LONGEST_SERIAL = 0.25  # seconds

cdef enum:
    SUMS = 8
    PEAKS = 4

cdef struct Totals:
    double sum[SUMS]
    double peak[PEAKS]

ctypedef void (*Task)(void* job, Py_ssize_t lo, Py_ssize_t hi, Totals* out) noexcept nogil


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


cdef void run_parts_in_parallel(
    Task task, void* job, Py_ssize_t n, Py_ssize_t count, Totals* parts
) noexcept nogil:
    """On a busy machine a loop can wait a whole time slice for its other threads.

    The middle part's time predicts what one thread would need. If the loop takes more than twice
    that, the calling thread's next loops are serial for a while. Their results are the same.
    """
    global rqs_serial_until
    cdef double started = rqs_clock()
    cdef double middle[1]
    cdef Py_ssize_t k
    cdef int team = threads()
    # Threads take the parts in turn, which balances a triangle, whose rows grow.
    for k in prange(count, num_threads=team, schedule="static", chunksize=1):
        if k == count // 2:
            middle[0] = rqs_clock()
        run_part(task, job, n * k // count, n * (k + 1) // count, &parts[k])
        if k == count // 2:
            middle[0] = rqs_clock() - middle[0]
    cdef double now = rqs_clock(), delay = now - started - 2 * count * middle[0]
    if delay > LEAST_DELAY:
        rqs_serial_until = now + min(SERIAL_PER_DELAY * delay, LONGEST_SERIAL)


cdef Totals run(Task task, void* job, Py_ssize_t n, Py_ssize_t work) noexcept nogil:
    """Apply a task to rows 0 to n, which hold `work` entries, and gather its totals."""
    cdef Totals parts[PARTS]
    cdef Py_ssize_t k, count = max(1, min(work // PART_WORK, <Py_ssize_t>PARTS))
    if work >= PARALLEL_WORK and threads() > 1 and rqs_clock() >= rqs_serial_until:
        run_parts_in_parallel(task, job, n, count, parts)
    else:
        for k in range(count):
            run_part(task, job, n * k // count, n * (k + 1) // count, &parts[k])
    for k in range(1, count):
        merge(&parts[0], &parts[k])
    return parts[0]
