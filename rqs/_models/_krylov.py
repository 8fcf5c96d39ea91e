"""The default method: a Lanczos model of x(lambda) gets the most out of each factorization.

With definite factors at a shift, B = (H + shift M)^-1 M and b = x(shift),

    x(lambda) = (I + (lambda - shift) B)^-1 b        for every lambda,

so a few Lanczos steps on B give the answer, or a multiplier just below it for the next shift.
"""

import math

from .._core import Lanczos
from .._linear import GOOD_SHIFT, SOLVES_AFTER
from .._problem import Model, Problem, is_cheap
from .._runtime import Vector
from .._search import Bracket, Verdict
from ._forward import Forward
from ._lanczos import Fit, capacity, converge
from ._moves import eigenvector_guess, polish, record_eigenvector, shifted_minimizer, slide
from ._pole import Estimate, find_pole, is_refuted, probe, recall

_OFF_POLE = 1e-3  # Gershgorin's shift may be the pole itself, so go this far beyond it
_FIRST_PROBE, _SECOND_PROBE = 0.15, 0.6  # parts of the cost of a factorization and its solves
_UNSEEN = 1e-8  # part of a probe's resolution down to which the multiplier is thought to lie
_HIDDEN = 8.0  # how far below that resolution curvature lies that a probe has missed
_MOST_POLISH = 5
_NEARLY = 1e-12
_ROUGH_MODEL, _ROUGH_SHIFT = 1e-8, 1e-5
_REFUTED = 10.0


class Krylov:
    def __init__(self, problem: Problem, bracket: Bracket, verdict: Verdict) -> None:
        self._problem, self._bracket, self._verdict = problem, bracket, verdict
        self._pencil, self._memory = problem.pencil, problem.memory
        self._first_estimate, self._had_factors, self._missed, self._probes = True, False, False, 0

    def begin(self) -> float | None:
        problem, pencil, memory = self._problem, self._pencil, self._memory
        # Factors that served the last solve serve this one; a mere certificate does not.
        if pencil.shift is not None and memory.shift == pencil.shift:
            if memory.model is None:
                return self.improve(pencil.shift)
            return self._use_factors(pencil.shift, memory.model)
        proposal = self._without_factors() if is_cheap(problem.M, problem.system.A) else None
        if self._verdict.answer() or self._verdict.certifying_shift():
            return proposal
        self._bracket.estimate()
        if not problem.c.any():
            self._verdict.offer(problem.origin())
        return self._first_shift(proposal)

    def _without_factors(self) -> float | None:
        memory, forward = self._memory, Forward(self._problem, self._bracket, self._verdict)
        if memory.model is None or memory.shift is not None:
            memory.changed_factors(None)
            if space := forward.start():
                memory.built(Model(space))
        return None if memory.model is None else forward.run(memory.model.space)

    def _first_shift(self, proposal: float | None) -> float | None:
        problem, bracket = self._problem, self._bracket
        if (guess := problem.options.initial_multiplier) is not None:
            return max(guess, 0.0)
        guess = recall(problem, bracket) if proposal is None else proposal
        if guess is not None:
            # The diagonal of H may have refuted it already.
            return self.failed(bracket.pole) if guess < bracket.pole else max(guess, 0.0)
        sure = max(bracket.lower, bracket.definite * (1 + _OFF_POLE))
        diagonal = problem.pencil.H.entries <= problem.n  # then Gershgorin's bound is sharp
        if diagonal and problem.m and 0 < sure < bracket.upper < math.inf:
            return math.sqrt(sure) * math.sqrt(bracket.upper)
        if diagonal or bracket.definite <= 2 * bracket.lower:
            return sure if 0 < sure < math.inf else None
        pole, above = self._probe(_FIRST_PROBE)
        if pole <= 0 < above < sure:
            # No negative curvature shows. If there is any, it may be of any smaller size.
            above = math.sqrt(above * max(bracket.lower, _UNSEEN * above))
        return min(max(above, bracket.lower), sure) or None

    def _probe(self, share: float) -> Estimate:
        costs, self._probes = self._pencil.costs(), 1
        return probe(self._problem, self._bracket, share * (costs.new_factors + costs.finish))

    def failed(self, shift: float) -> float | None:
        """Curvature was missed. Unless factors have shown more already, look harder for it."""
        problem, self._missed = self._problem, self._had_factors
        if self._probes > 1 or self._had_factors:
            return None
        pole, above = self._probe(_SECOND_PROBE)
        self._probes = 2
        if pole <= 0 < shift < above:
            above = max(math.sqrt(above) * math.sqrt(shift), above / _HIDDEN)
        if problem.m or not problem.M.is_diagonal:
            return max(above, 4 * shift) or None
        return max(above, 2 * shift - pole) if above > shift else None

    def improve(self, shift: float) -> float | None:
        problem, memory = self._problem, self._memory
        memory.changed_factors(shift)
        x, y, norm = shifted_minimizer(problem, shift)
        long = self._bracket.record_norm(shift, norm)
        if norm == math.inf:
            return None
        if norm == 0 and self._verdict.offer(problem.origin(y)) and self._verdict.answer():
            return None
        if not long and self._is_at_pole(shift) and self._finish_hard_case(x, y, shift):
            return None
        if norm == 0:
            return self._clear_pole(shift, 0.0, None)
        memory.built(model := Model(self._space(x, shift), y))
        return self._use_factors(shift, model)

    def _space(self, start: Vector, shift: float) -> Lanczos:
        problem = self._problem
        return Lanczos(self._pencil.apply_inverse, problem.M, start, capacity(problem), shift)

    def _costs(self) -> tuple[float, float]:
        """The cost of a step, and that of a new factorization in steps."""
        costs = self._pencil.costs()
        step = costs.inverse_step(self._problem.M)
        return step, costs.new_factors / step

    def _use_factors(self, shift: float, model: Model) -> float | None:
        problem, bracket, space = self._problem, self._bracket, model.space
        step_cost, factorization = self._costs()
        # Where steps are dear, a second process costs as much as the failure that it may prevent.
        # Then this one must find the pole too, until a failure shows that c has missed it.
        alone = self._pencil.costs().has_dear_steps(problem.M) and not self._missed
        self._had_factors = True

        def give_up(fit: Fit, taken: int, left: float) -> bool:
            # Without a certificate, one more factorization is needed in any case.
            certified = fit.multiplier >= bracket.definite or fit.multiplier == 0
            # Few solves follow a good shift, and estimates of the steps left run low.
            after = 1 if certified and fit.error <= GOOD_SHIFT else SOLVES_AFTER
            budget = after + factorization * certified
            most = SOLVES_AFTER + factorization * (2 if alone and not certified else 1)
            unclear = alone and not certified and space.leftmost(True)[1] > fit.multiplier
            patient = taken < most and (fit.error > GOOD_SHIFT or unclear)
            return taken > SOLVES_AFTER + factorization + most or (left > budget and not patient)

        # A rough model is right only near its shift, and is not worth more digits than it has.
        rough = self._pencil.is_rough
        goal = max(problem.stop_normal, _ROUGH_MODEL) if rough else problem.stop_normal
        for _ in range(2):
            fit = converge(space, problem.target, goal, step_cost, give_up)
            if (
                not fit.error <= goal
                or self._offer(space.combine(), model.y, fit.multiplier)
                or rough
            ):
                break
            goal = fit.error / 1000
        if fit.norm == math.inf or self._verdict.answer():
            return None
        multiplier = fit.multiplier
        if rough:  # it errs to the right, where factors would prove nothing
            multiplier -= max(min(_ROUGH_SHIFT * multiplier, (multiplier - bracket.pole) / 2), 0.0)
        if multiplier >= bracket.definite:
            return multiplier
        found = Estimate(*space.leftmost(True))
        if alone and found.pole > 0 and self._first_estimate:
            if self._probes or not is_refuted(problem, multiplier):
                safe = min(found.above, (found.pole + shift) / 2)
                return multiplier if fit.error <= goal else max(multiplier, safe)
        return self._clear_pole(shift, multiplier, space)

    def _offer(self, x: Vector, y: Vector, multiplier: float) -> bool:
        """True if x is accurate, or polishing makes it so. That also finds its y."""
        point = self._problem.evaluate(x, y, multiplier)
        for step in range(_MOST_POLISH):
            if self._verdict.offer(point):
                return True
            before, point = point, polish(self._problem, point)
            if step and not point.optimality < before.optimality / 30:
                break
        return self._verdict.offer(point)

    def _is_at_pole(self, shift: float) -> bool:
        bracket = self._bracket
        return bracket.is_at_pole(shift) and bracket.pole > 0 and not self._first_estimate

    def _finish_hard_case(self, x: Vector, y: Vector, shift: float) -> bool:
        problem, u = self._problem, self._memory.eigenvector
        point = slide(problem, x, y, shift, u)
        if self._verdict.offer(point) or not point.optimality < _NEARLY:
            return point.error <= problem.stop_normal
        # The step along the eigenvector comes from an unrefined solve, whose errors may show.
        return self._verdict.offer(polish(problem, point))

    def _clear_pole(self, shift: float, multiplier: float, space: Lanczos | None) -> float | None:
        """The next shift: the multiplier, or just above the pole if c has missed that."""
        problem, bracket = self._problem, self._bracket
        guess = eigenvector_guess(problem, bracket, self._first_estimate)
        self._first_estimate = False
        found = find_pole(problem, bracket, guess, multiplier, space)
        if found is None:
            return multiplier
        u, (pole, above), multiplier = found
        above = record_eigenvector(problem, bracket, u, pole, above)
        if above < (failed := bracket.failed):
            # A failure has refuted the estimate. The size of its error is the best guide.
            above = min(failed + _REFUTED * (failed - pole), (failed + shift) / 2)
        if self._is_at_pole(shift):
            x, y, norm = shifted_minimizer(problem, shift)
            if not bracket.record_norm(shift, norm):
                self._finish_hard_case(x, y, shift)
        return max(multiplier, above)
