"""The default method: a Lanczos model of x(lambda) gets the most out of each factorization.

With definite factors at a shift, B = (H + shift M)^-1 M and b = x(shift),

    x(lambda) = (I + (lambda - shift) B)^-1 b        for every lambda,

so a few Lanczos steps on B give the answer, or a multiplier just below it for the next shift.
"""

import math

from .._core import Lanczos
from .._linear import GOOD_SHIFT, SOLVES_AFTER
from .._problem import KrylovSpace, Problem, is_cheap
from .._runtime import Vector
from .._search import Bracket, Candidates
from ._first_shift import FirstShift
from ._gltr import GLTR
from ._lanczos import ReducedSolution, capacity, converge
from ._moves import (
    eigenvector_guess,
    newton_step,
    record_eigenvector,
    shifted_minimizer,
    step_to_target,
)
from ._pole import find_pole, is_refuted, pole_from_failure

_MOST_POLISH, _GAIN = 5, 30.0  # Newton steps, and the factor that each must gain
_NEARLY = 1e-12  # residual below which only the errors of one solve spoil a point
_ROUGH_MODEL = 1e-8  # error to which a model from rough solves is worth taking
_ROUGH_SHIFT = 1e-5  # how far such a model may overestimate the multiplier
_REFUTED = 10.0  # times the error that a failure has shown, for how far beyond it to go
_RETRY = 4.0  # the same, times the doubt of an estimate, if the failure proved nothing


class KrylovModel:
    def __init__(self, problem: Problem, bracket: Bracket, candidates: Candidates) -> None:
        self._problem, self._bracket, self._candidates = problem, bracket, candidates
        self._pencil, self._memory = problem.pencil, problem.memory
        self._start, self._first_estimate, self._had_factors = (
            FirstShift(problem, bracket),
            True,
            False,
        )
        self._missed = False  # whether a shift that factors had suggested has failed
        self._doubt = 0.0  # of the last estimate of the pole

    def begin(self) -> float | None:
        problem, pencil, memory = self._problem, self._pencil, self._memory
        # Factors that served the last solve serve this one; a mere certificate does not.
        if pencil.shift is not None and memory.shift == pencil.shift:
            if memory.model is None:
                return self.improve(pencil.shift)
            return self._use_factors(pencil.shift, memory.model)
        proposal = self._without_factors() if is_cheap(problem.M, problem.system.A) else None
        if self._candidates.answer() or self._candidates.certifying_shift():
            return proposal
        self._bracket.estimate()
        if not problem.c.any():
            self._candidates.offer(problem.origin())
        return self._start.first_shift(proposal)

    def _without_factors(self) -> float | None:
        memory, forward = self._memory, GLTR(self._problem, self._bracket, self._candidates)
        if memory.model is None or memory.shift is not None:
            memory.changed_factors(None)
            if space := forward.start():
                memory.built(KrylovSpace(space))
        return None if memory.model is None else forward.run(memory.model.space)

    def failed(self, shift: float) -> float | None:
        self._missed = self._had_factors
        if self._pencil.inertia_off_by_one and (found := pole_from_failure(self._problem, shift)):
            self._first_estimate = False
            return record_eigenvector(self._problem, self._bracket, shift, found[0], *found[1])
        return None if self._had_factors else self._start.after_failure(shift)

    def unproved(self, shift: float) -> float:
        """If the pole was only roughly known, that is the likelier cause, and the cheaper."""
        doubt, self._doubt = self._doubt, 0.0
        if self._missed or not doubt > GOOD_SHIFT * shift:
            return shift
        self._missed = True
        return min(shift + _RETRY * doubt, (shift + self._bracket.definite) / 2)

    def improve(self, shift: float) -> float | None:
        problem, memory = self._problem, self._memory
        memory.changed_factors(shift)
        x, y, norm = shifted_minimizer(problem, shift)
        long = self._bracket.record_norm(shift, norm)
        if norm == math.inf:
            return None
        if norm == 0 and self._candidates.offer(problem.origin(y)) and self._candidates.answer():
            return None
        if not long and self._is_at_pole(shift) and self._finish_hard_case(x, y, shift):
            return None
        if norm == 0:
            return self._clear_pole(shift, 0.0, None)
        memory.built(model := KrylovSpace(self._space(x, shift), y))
        return self._use_factors(shift, model)

    def _space(self, start: Vector, shift: float) -> Lanczos:
        problem = self._problem
        return Lanczos(self._pencil.apply_inverse, problem.M, start, capacity(problem), shift)

    def _is_alone(self) -> bool:
        """Whether the model of x(lambda) must find the pole too.

        Where steps are dear, a second process costs as much as the failure that it may prevent.
        """
        return self._pencil.costs().has_dear_steps(self._problem.M) and not self._missed

    def _converge(self, space: Lanczos, goal: float) -> ReducedSolution:
        """Until the goal is met, or new factors are cheaper than more steps."""
        costs, alone = self._pencil.costs(), self._is_alone()
        step = costs.inverse_step(self._problem.M)
        factorization = costs.new_factors / step

        def give_up(fit: ReducedSolution, taken: int, left: float) -> bool:
            # Without a certificate, one more factorization is needed in any case.
            certified = fit.multiplier >= self._bracket.definite or fit.multiplier == 0
            # Few solves follow a good shift, and estimates of the steps left run low.
            after = 1 if certified and fit.error <= GOOD_SHIFT else SOLVES_AFTER
            budget = after + factorization * certified
            most = SOLVES_AFTER + factorization * (2 if alone and not certified else 1)
            unclear = alone and not certified and space.leftmost(True)[1] > fit.multiplier
            patient = taken < most and (fit.error > GOOD_SHIFT or unclear)
            return taken > SOLVES_AFTER + factorization + most or (left > budget and not patient)

        return converge(space, self._problem.target, goal, step, give_up)

    def _use_factors(self, shift: float, model: KrylovSpace) -> float | None:
        problem, bracket, space = self._problem, self._bracket, model.space
        rough, self._had_factors = self._pencil.is_unrefined, True
        goal = max(problem.stop_normal, _ROUGH_MODEL) if rough else problem.stop_normal
        for _ in range(1 if rough else 2):
            fit = self._converge(space, goal)
            if not fit.error <= goal or self._offer(space.combine(), model.y, fit.multiplier):
                break
            goal = goal if rough else fit.error / 1000
        if self._candidates.answer():
            return None
        if fit.norm == math.inf:  # right at the pole, refined solves vary too much for a model
            return fit.multiplier if fit.multiplier > shift else None
        multiplier = fit.multiplier
        if rough:  # it errs to the right, where factors would prove nothing
            multiplier -= max(min(_ROUGH_SHIFT * multiplier, (multiplier - bracket.pole) / 2), 0.0)
        if multiplier >= bracket.definite:
            return multiplier
        pole, above = space.leftmost(True)
        # A rough model cannot tell on which side of a near pole its multiplier lies.
        blurred = rough and multiplier < pole * (1 + _ROUGH_SHIFT)
        trusted = self._is_alone() and pole > 0 and self._first_estimate and not blurred
        if trusted and (self._start.has_probed or not is_refuted(problem, multiplier)):
            safe, self._doubt = min(above, (pole + shift) / 2), above - pole
            return multiplier if fit.error <= goal else max(multiplier, safe)
        return self._clear_pole(shift, multiplier, space)

    def _offer(self, x: Vector, y: Vector, multiplier: float) -> bool:
        """True if x is accurate, or polishing makes it so. That also finds its y."""
        point = self._problem.evaluate(x, y, multiplier)
        for step in range(_MOST_POLISH):
            if self._candidates.offer(point):
                return True
            before, point = point, newton_step(self._problem, point)
            if step and not point.optimality < before.optimality / _GAIN:
                break
        return self._candidates.offer(point)

    def _is_at_pole(self, shift: float) -> bool:
        bracket = self._bracket
        return bracket.is_at_pole(shift) and bracket.pole > 0 and not self._first_estimate

    def _finish_hard_case(self, x: Vector, y: Vector, shift: float) -> bool:
        problem, u = self._problem, self._memory.eigenvector
        point = step_to_target(problem, x, y, shift, u)
        if self._candidates.offer(point) or not point.optimality < _NEARLY:
            return point.error <= problem.stop_normal
        # The step along the eigenvector comes from an unrefined solve, whose errors may show.
        return self._candidates.offer(newton_step(problem, point))

    def _clear_pole(self, shift: float, multiplier: float, space: Lanczos | None) -> float | None:
        """The next shift: the multiplier, or just above the pole if c has missed that."""
        problem, bracket = self._problem, self._bracket
        guess = eigenvector_guess(problem, bracket, self._first_estimate)
        self._first_estimate = False
        found = find_pole(problem, bracket, guess, multiplier, space)
        if found is None:
            return multiplier
        u, (pole, above), multiplier = found
        self._doubt = above - pole
        above = record_eigenvector(problem, bracket, shift, u, pole, above)
        if above < (failed := bracket.failed):
            # A failure has refuted the estimate. The size of its error is the best guide.
            above = min(failed + _REFUTED * (failed - pole), (failed + shift) / 2)
        if self._is_at_pole(shift):
            x, y, norm = shifted_minimizer(problem, shift)
            if not bracket.record_norm(shift, norm):
                self._finish_hard_case(x, y, shift)
        return max(multiplier, above)
