"""method="auto": the Lanczos process gets all of x(lambda) from one factorization.

With definite factors at a shift, and B = (H + shift M)^-1 M,

    x(lambda) = (I + (lambda - shift) B)^-1 x(shift)        for every lambda.

So the subproblem is solved on the Krylov space of B and x(shift), at one solve a step: this is
GLTR (`_gltr.py`) with a shift-and-invert transformation. One step gives Newton's iterate for the
secular equation, and further steps rise from there to the multiplier. The result is the answer, or
else the next shift. Only in the hard case does that space miss the pole, which `_pole.py` finds.
"""

import math

from .._core import Lanczos
from .._linear import GOOD_SHIFT, SOLVES_AFTER
from .._problem import KrylovSpace, Problem, has_cheap_projection
from .._runtime import Vector
from .._search import Bracket, Candidates
from . import _tuning
from ._first_shift import FirstShift
from ._gltr import GLTR, gltr_space
from ._lanczos import ReducedSolution, capacity, leftmost, solve_reduced
from ._points import hard_case_step, offer_refined, solve_at_shift
from ._pole import (
    find_pole,
    finds_pole_above,
    pole_from_indefinite_factors,
    record_eigenpair,
    record_ritz_pair,
    starting_vector,
)


class KrylovModel:
    """A `SecularModel`."""

    def __init__(self, problem: Problem, bracket: Bracket, candidates: Candidates) -> None:
        self._problem, self._bracket, self._candidates = problem, bracket, candidates
        self._pencil, self._memory = problem.pencil, problem.memory
        self._first_shift = FirstShift(problem, bracket)
        self._had_factors = False  # whether a model has been built from definite factors
        self._has_missed = False  # whether a shift that such a model proposed has failed
        self._has_eigenvector = False  # whether this solve has estimated it
        self._pole_uncertainty = 0.0  # the width of the last `PoleEstimate`

    def first_shift(self) -> float | None:
        problem, pencil, memory = self._problem, self._pencil, self._memory
        # If the last solve built its model from the pencil's factors, start from them. Factors
        # that only certified GLTR's answer are not used, since GLTR was the cheaper.
        if pencil.shift is not None and memory.shift == pencil.shift:
            if memory.space is None:
                return self.after_definite(pencil.shift)
            return self._minimize_on(memory.space, pencil.shift)
        from_gltr = self._run_gltr() if has_cheap_projection(problem.M, problem.system.A) else None
        if self._candidates.certified() or self._candidates.certifying_shift():
            return from_gltr
        self._bracket.apply_norm_bounds()
        if not problem.c.any():
            self._candidates.offer(problem.origin())
        return self._first_shift.choose(from_gltr)

    def after_definite(self, shift: float) -> float | None:
        problem, candidates = self._problem, self._candidates
        self._memory.changed_factors(shift)
        x, y, norm = solve_at_shift(problem, self._bracket, shift)
        if norm == math.inf:
            return None
        if norm == 0 and candidates.offer(problem.origin(y)) and candidates.certified():
            return None
        if self._is_at_pole(shift) and self._try_hard_case(x, y, norm, shift):
            return None
        if norm == 0:
            return self._shift_above_pole(shift, 0.0, None)
        lanczos = Lanczos(self._pencil.apply_inverse, problem.M, x, capacity(problem), shift)
        self._memory.keep_space(space := KrylovSpace(lanczos, y))
        return self._minimize_on(space, shift)

    def after_indefinite(self, shift: float) -> float | None:
        problem, missed_before = self._problem, self._has_missed
        self._has_missed = self._had_factors
        if self._pencil.inertia_off_by_one and (
            pair := pole_from_indefinite_factors(problem, shift)
        ):
            self._has_eigenvector = True
            return record_eigenpair(problem, self._bracket, shift, pair)
        if not self._had_factors:
            return self._first_shift.after_failure(shift)
        if missed_before or self._has_eigenvector:
            return None
        # c may have missed the eigenvector, so this failure is no sign that the pole is near.
        return (shift + self._bracket.definite) / 2

    def after_inconclusive(self, shift: float) -> float:
        """If the pole was uncertain, try one higher shift before a dearer formulation."""
        uncertainty, self._pole_uncertainty = self._pole_uncertainty, 0.0
        if not uncertainty > _tuning.INEXACT_RESOLUTION * shift:
            return shift
        self._has_missed = True
        higher = shift + _tuning.STEP_AFTER_INCONCLUSIVE * uncertainty
        return min(higher, (shift + self._bracket.definite) / 2)

    def _run_gltr(self) -> float | None:
        problem, memory = self._problem, self._memory
        if memory.space is None or memory.shift is not None:  # else go on with the last solve's
            memory.changed_factors(None)
            if lanczos := gltr_space(problem):
                memory.keep_space(KrylovSpace(lanczos))
        if memory.space is None:
            return None
        return GLTR(problem, self._bracket, self._candidates, memory.space.lanczos).run()

    def _minimize_on(self, space: KrylovSpace, shift: float) -> float | None:
        """Offer the minimiser on the space if it converges, and propose the next shift."""
        problem, lanczos = self._problem, space.lanczos
        unrefined, self._had_factors = self._pencil.is_unrefined, True
        tolerance = max(problem.stop_normal, _tuning.UNREFINED_TOLERANCE if unrefined else 0.0)
        for _ in range(1 if unrefined else 2):
            solution = self._extend(lanczos, tolerance)
            if not solution.error <= tolerance:
                break
            # Newton's method also finds y, which the space does not model.
            point = problem.evaluate(lanczos.combine(), space.y, solution.multiplier)
            if offer_refined(problem, self._candidates, point, _tuning.MAX_NEWTON_STEPS):
                break
            if not unrefined:  # the recurrence underestimated the true residual
                tolerance = solution.error / 1000
        if self._candidates.certified():
            return None
        if solution.norm == math.inf:
            # At the pole, refined solves differ too much from a linear map to give a model.
            return solution.multiplier if solution.multiplier > shift else None
        converged = solution.error <= tolerance
        return self._next_shift(lanczos, shift, solution.multiplier, converged, unrefined)

    def _extend(self, lanczos: Lanczos, tolerance: float) -> ReducedSolution:
        """Take steps until the tolerance is met, or new factors are cheaper than the steps left."""
        costs = self._pencil.costs()
        step_cost = costs.inverse_step(self._problem.M)
        factorization = costs.new_factors / step_cost  # this and the costs below are in steps

        def should_stop(solution: ReducedSolution, taken: int, left: float) -> bool:
            certified = solution.multiplier >= self._bracket.definite or solution.multiplier == 0
            is_good_shift = solution.error <= GOOD_SHIFT
            # What converging here would save: the steps after the next factorization, and that
            # factorization too unless the certificate needs it. `left` tends to be too low, so
            # after a good shift only one step is counted.
            steps_after = 1 if certified and is_good_shift else SOLVES_AFTER
            saving = steps_after + (factorization if certified else 0.0)
            # What a good next shift is worth. One that might fail risks a second factorization.
            may_fail = not certified and self._model_finds_pole(lanczos, solution.multiplier)
            shift_budget = SOLVES_AFTER + factorization * (2 if may_fail else 1)
            if taken > SOLVES_AFTER + factorization + shift_budget:
                return True  # the predictions have been wrong
            if left <= saving:
                return False
            near_pole = may_fail and leftmost(lanczos).upper > solution.multiplier
            return taken >= shift_budget or (is_good_shift and not near_pole)

        return solve_reduced(lanczos, self._problem.target, tolerance, step_cost, should_stop)

    def _model_finds_pole(self, lanczos: Lanczos, multiplier: float) -> bool:
        """Whether to estimate the pole from the model's own space, with no second process.

        That process guards against an eigenvector that c misses. It is put off until a shift has
        failed, if it would cost as much as that failure: because solves are dear, or because the
        model itself has met eigenvalues near the multiplier, which it would have to resolve too.
        """
        if self._has_missed:
            return False
        dear = self._pencil.costs().inverse_step(self._problem.M) > _tuning.DEAR_STEP
        return dear or leftmost(lanczos).upper > multiplier

    def _next_shift(
        self, lanczos: Lanczos, shift: float, multiplier: float, converged: bool, unrefined: bool
    ) -> float | None:
        """The model's multiplier, or a shift just above the pole if that may be higher."""
        bracket, error = self._bracket, _tuning.UNREFINED_MULTIPLIER_ERROR
        if unrefined:  # then the multiplier is too high, and factors there would certify nothing
            multiplier -= max(min(error * multiplier, (multiplier - bracket.pole) / 2), 0.0)
        if multiplier >= bracket.definite:
            return multiplier
        pole = leftmost(lanczos)
        side_unknown = unrefined and multiplier < pole.lower * (1 + error)
        is_usable = pole.lower > 0 and not side_unknown and not self._has_eigenvector
        if not (is_usable and self._model_finds_pole(lanczos, multiplier)) or (
            # If no probe has looked for an eigenvector that c misses, look briefly now.
            not self._first_shift.probes and finds_pole_above(self._problem, multiplier)
        ):
            return self._shift_above_pole(shift, multiplier, lanczos)
        record_ritz_pair(self._problem, bracket, shift, lanczos)
        self._pole_uncertainty = pole.upper - pole.lower
        above_pole = min(pole.upper, (pole.lower + shift) / 2)
        return multiplier if converged else max(multiplier, above_pole)

    def _shift_above_pole(
        self, shift: float, multiplier: float, lanczos: Lanczos | None
    ) -> float | None:
        """Find the pole by a second process. Returns the multiplier or, if higher, the pole."""
        problem, bracket = self._problem, self._bracket
        start = starting_vector(problem, bracket, not self._has_eigenvector)
        self._has_eigenvector = True
        if (found := find_pole(problem, bracket, start, multiplier, lanczos)) is None:
            return multiplier
        pair, multiplier = found
        self._pole_uncertainty = pair.pole.upper - pair.pole.lower
        above_pole = record_eigenpair(problem, bracket, shift, pair)
        if above_pole < (failed := bracket.largest_failed):
            # A failed shift shows that the estimate is low. Step up in proportion to its error.
            step = _tuning.STEP_AFTER_FAILURE * (failed - pair.pole.lower)
            above_pole = min(failed + step, (failed + shift) / 2)
        if self._is_at_pole(shift):
            self._try_hard_case(*solve_at_shift(problem, bracket, shift), shift)
        return max(multiplier, above_pole)

    def _is_at_pole(self, shift: float) -> bool:
        bracket = self._bracket
        return self._has_eigenvector and bracket.pole > 0 and bracket.is_at_pole(shift)

    def _try_hard_case(self, x: Vector, y: Vector, norm: float, shift: float) -> bool:
        """Offer the hard-case step, if x(shift) is short of the target. True if it is accurate."""
        problem = self._problem
        if problem.target.excess(norm, shift) > 0:
            return False
        # The step comes from an unrefined solve, whose error one Newton step can remove.
        point = hard_case_step(problem, x, y, shift)
        return offer_refined(problem, self._candidates, point, 1, _tuning.HARD_CASE_NEWTON_RESIDUAL)
