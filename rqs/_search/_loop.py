"""The search for the multiplier lambda of the global minimiser.

Let x(lambda) solve (H + lambda M) x + A'y + c = 0, Ax = 0. The search seeks the lambda >= pole at
which |x(lambda)| meets the target, or in the hard case the pole itself. Each iteration factorizes
H + shift M once. The outline is that of Moré and Sorensen, SIAM J. Sci. Stat. Comput. 4 (1983),
with a `SecularModel` in the place of their Newton step. doc/mathematics.rst numbers the same steps.
"""

import math
from collections.abc import Callable
from typing import Protocol

from .._core import Point
from .._linear import BackendError
from .._problem import Problem
from .._runtime import Status, Stop, agree, stalled, too_large
from ._bracket import Bracket
from ._candidates import Candidates

MAX_ITERATIONS = 300  # bisection alone closes any bracket of doubles in fewer


class SecularModel(Protocol):
    """A model of x(lambda).

    Each method may offer points to `Candidates` and tighten the `Bracket`. It returns its proposal
    for the next shift, or None to leave the choice to the bracket.
    """

    def first_shift(self) -> float | None:
        """Before any new factorization."""

    def after_definite(self, shift: float) -> float | None:
        """H + shift M is definite, and its factors are ready for solves."""

    def after_indefinite(self, shift: float) -> float | None:
        """The factorization failed, so the shift is taken to lie below the pole."""

    def after_inconclusive(self, shift: float) -> float:
        """A shift that came from earlier factors failed in a formulation that proves nothing by it.

        To propose the same shift again makes the pencil move on to its next formulation.
        """


def search(
    problem: Problem,
    model: SecularModel,
    bracket: Bracket,
    candidates: Candidates,
    report: Callable[[float, bool], None] | None,
) -> Point:
    """The certified global minimiser. Raises `Stop` if it cannot be found."""
    # Step 1: the first shift, which `_models/_first_shift.py` chooses.
    proposal = _consult(problem, bracket, model.first_shift)
    # Step 2: stop at a certified point.
    while (answer := candidates.certified()) is None:
        if problem.target.norm(bracket.lower) == math.inf:
            raise too_large()

        # Step 3: certify an accurate point if there is one, or else safeguard the proposal.
        shift = candidates.certifying_shift()
        # If that is likely to fail, factors at a higher shift may refute the point for less.
        doubtful = max(bracket.largest_inconclusive, bracket.likely_pole)
        postponed = shift is not None and shift <= doubtful < (proposal or 0)
        if shift is None or postponed or not bracket.is_worth_trying(shift):
            bracket.apply_norm_bounds()
            shift = bracket.safeguard(proposal)

        # Step 4: if the bracket has closed, relax the tolerances, or else reopen it once.
        if shift is None:
            if (answer := candidates.within_rounding()) is not None:
                break
            _reopen(problem, bracket)
            proposal = 2 * candidates.lowest.multiplier if candidates.lowest else None
            continue

        # Step 5: factorize.
        definite = _factorize(problem, shift)
        bracket.record_factorization(shift, definite)

        # Step 6: let the model offer points and propose the next shift.
        if definite is None and problem.work.history:
            proposal = model.after_inconclusive(shift)
        elif candidates.certified() is None:
            step = model.after_definite if definite else model.after_indefinite
            proposal = _consult(problem, bracket, step, shift)
        if report:
            report(shift, bool(definite))
    return answer


def _factorize(problem: Problem, shift: float) -> bool | None:
    """Whether H + shift M is definite, or None if that stays open. Raises at a limit on work."""
    work, options = problem.work, problem.options
    if work.nit >= MAX_ITERATIONS:
        raise _too_many("Rescale the problem")
    if 0 <= options.factorizations() <= work.factorizations:
        raise _too_many("Raise max_factorizations or maxiter")
    work.iterated()
    agree(options.comm, shift)
    return problem.pencil.factorize(shift)


def _too_many(advice: str) -> Stop:
    return Stop(Status.ITERATION_LIMIT, f"Too many factorizations were needed. {advice}.")


def _consult(
    problem: Problem, bracket: Bracket, step: Callable[..., float | None], *shift: float
) -> float | None:
    """Run a method of the model. If it overflows or a solve fails, the search goes on."""
    try:
        proposal = step(*shift)
    except ArithmeticError:
        problem.memory.drop_space()
        return None
    except BackendError:
        problem.memory.drop_space()
        inertia_in_doubt = problem.pencil.discard_factors()
        if not problem.pencil.fall_back():
            return None
        if inertia_in_doubt:
            _start_afresh(problem, bracket)
            return None
        bracket.allow_retries()
        return shift[0] if shift else None
    return proposal if proposal is not None and 0 <= proposal < math.inf else None


def _reopen(problem: Problem, bracket: Bracket) -> None:
    """The bracket has closed on no answer, so rounding has spoilt a bound. Allowed once."""
    if bracket.was_reopened:
        raise stalled()
    bracket.reopen()
    # The accuracy of a KKT factorization depends on its scaling and pivots, so try another.
    if problem.m and problem.pencil.fall_back():
        _start_afresh(problem, bracket)


def _start_afresh(problem: Problem, bracket: Bracket) -> None:
    """Forget all that the factorizations so far have shown."""
    problem.pencil.reset()
    problem.memory.drop_space()
    bracket.reset()
