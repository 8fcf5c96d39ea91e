# The usual course of the search for a small dense H, with no Python between its steps: Lanczos
# on H, the judgement of its answer, and a certificate. Anything else is left to the search.

cdef enum:
    BATCH = 16

cdef object NO_Y = zeros(0)


cdef Point lanczos_answer(Matrix H, Matrix M, c, Target target, Judge judge, double stop):
    cdef Py_ssize_t n = H.rows.count, limit = 2 * n + BATCH
    cdef Lanczos space = Lanczos(H, M, -c, limit + 1)
    cdef double multiplier, error
    while not space.exhausted and space.steps < limit:
        space.extend(min(n + 2, BATCH))
        multiplier, _, error = space.minimize(target)
        if error <= stop / 4:
            return judge.measure(judge.fit(space.combine(), multiplier), NO_Y, multiplier)
        # Convergence at least as slow as this will not reach the tolerance within the limit.
        if space.steps >= 3 * BATCH and error > pow(stop, 0.5 * space.steps / limit):
            break
    return None


def solve_small(Matrix H, c, Target target, double stop, double lift):
    """The certified minimiser for M = I, a bound on the pole, and the factorizations made.

    The minimiser is None if this way does not lead to it.
    """
    cdef int n = <int>H.rows.count
    cdef Matrix M = Matrix(n, n)
    cdef double definite, pole, H_norm
    definite, pole, H_norm, _ = gershgorin(H, M)
    if not 1e-100 < H_norm < 1e100:
        return None, pole, 0
    cdef Judge judge = Judge(H, M, c, target, H_norm, 1, stop)
    cdef Point point = lanczos_answer(H, M, c, target, judge, stop)
    if point is None or not (point.error <= stop and isfinite(point.fun)):
        return None, pole, 0
    if definite <= point.multiplier + point.slack:
        return point, pole, 0
    cdef double[::1] factors = empty(n * n)
    K = Shifted(H, M, None, rounding_lift(H, lift), point.multiplier + point.slack / 2, 1)
    K.to_dense(factors)
    return point if cholesky(n, factors) else None, pole, 1
