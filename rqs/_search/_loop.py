"""The search for the multiplier: one loop for both problems, every method and every back end."""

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
    """Offers points to the candidates, tightens the bracket, and proposes the next shift."""

    def begin(self) -> float | None:
        """Do what can be done before any new factorization."""

    def failed(self, shift: float) -> float | None:
        """Do what can be done once a factorization at the shift has failed."""

    def unproved(self, shift: float) -> float:
        """An inexact formulation failed at a shift from earlier factors. The same asks the next."""

    def improve(self, shift: float) -> float | None:
        """Do what can be done with definite factors at the shift."""


def search(
    problem: Problem,
    model: SecularModel,
    bracket: Bracket,
    candidates: Candidates,
    report: Callable[[float, bool], None] | None,
) -> Point:
    """The certified global minimiser. Raises `Stop` if it cannot be found."""
    pencil, work, options = problem.pencil, problem.work, problem.options
    proposal = _guarded(problem, bracket, model.begin)
    while (answer := candidates.answer()) is None:
        if problem.target.norm(bracket.lower) == math.inf:
            raise too_large()
        shift = bracket.untried(candidates.certifying_shift()) or bracket.next_shift(proposal)
        if shift is None:
            if (answer := candidates.last_resort()) is not None:
                break
            if bracket.reopen():
                proposal = 2 * candidates.lowest.multiplier if candidates.lowest else None
                continue
            raise stalled()
        if 0 <= options.factorizations() <= work.factorizations or work.nit >= MAX_ITERATIONS:
            raise _limit(work.nit)
        work.iterated()
        if options.comm is not None:
            agree(options.comm, shift)
        definite = pencil.factorize(shift)
        bracket.record_factorization(shift, definite)
        proposal = None
        if definite is None and work.history:
            proposal = model.unproved(shift)
        elif candidates.answer() is None:
            proposal = _guarded(
                problem, bracket, model.improve if definite else model.failed, shift
            )
        if report:
            report(shift, bool(definite))
    return answer


def _guarded(
    problem: Problem, bracket: Bracket, step: Callable[..., float | None], *shift: float
) -> float | None:
    """A model's proposal, or none if its arithmetic or the linear solver broke down."""
    try:
        proposal = step(*shift)
    except (ArithmeticError, BackendError) as error:
        problem.memory.broke_down()
        if isinstance(error, BackendError):
            doubted = problem.pencil.discard_factors()
            if problem.pencil.fall_back():
                bracket.restart(doubted)
                return shift[0] if shift and not doubted else None
        return None
    return proposal if proposal is not None and 0 <= proposal < math.inf else None


def _limit(iterations: int) -> Stop:
    advice = (
        "Rescale the problem"
        if iterations >= MAX_ITERATIONS
        else "Raise max_factorizations or maxiter"
    )
    return Stop(Status.ITERATION_LIMIT, f"Too many factorizations were needed. {advice}.")
