"""Reports on a fit as `scipy.optimize.least_squares` does."""

from typing import Any, NamedTuple

import scipy.sparse as sp
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import aslinearoperator

from .._arrays import Vector, is_operator
from .._contracts import Ending, Reason
from .._evaluation._losses import Loss
from .._evaluation._residuals import weighted
from .._vectors import norm
from ._callback import Listener

_ENDINGS = {
    Reason.STOPPED: (-2, "Stopped because `callback` raised `StopIteration`."),
    Reason.LIMIT: (0, "The maximum number of function evaluations is exceeded."),
    Reason.GTOL: (1, "`gtol` termination condition is satisfied."),
    Reason.FTOL: (2, "`ftol` termination condition is satisfied."),
    Reason.XTOL: (3, "`xtol` termination condition is satisfied."),
    Reason.FTOL_XTOL: (4, "Both `ftol` and `xtol` termination conditions are satisfied."),
    Reason.STALLED: (-3, "No step makes progress, yet no tolerance is met."),
}
_CAUSES = "The Jacobian may be wrong, or the residuals noisy, not smooth, or not finite close by."


class FitPoint(NamedTuple):
    """An iterate of either loop. r and J are not weighted by the loss."""

    x: Vector
    cost: float
    r: Vector
    J: Any
    g: Vector
    optimality: float
    nfev: int
    njev: int


class FitReport:
    """What is printed, what the callback is told, and the result.

    As in SciPy, an iteration ends when a step is accepted.
    """

    def __init__(self, loss: Loss, verbose: int, listener: Listener | None) -> None:
        self._loss, self._verbose, self._listener = loss, verbose, listener
        self.is_watching = bool(verbose or listener)
        self._first_cost = 0.0
        self._last: FitPoint | None = None
        self._nit = 0

    def iteration(self, point: FitPoint) -> bool:
        """Takes the start, and then each accepted point. Returns whether to stop."""
        last, self._last = self._last, point
        if last is None:
            self._first_cost = point.cost
        self._nit += last is not None
        if self._verbose == 2:
            self._print(point, last)
        if self._listener is None or last is None:
            return False
        fields = OptimizeResult(x=point.x.copy(), fun=point.r.copy(), cost=point.cost)
        fields.update(optimality=point.optimality, nit=self._nit, nfev=point.nfev)
        return self._listener(fields)

    def result(self, ending: Ending, point: FitPoint, fields: dict[str, Any]) -> OptimizeResult:
        """`fields` are those that describe the constraints."""
        status, message = _ENDINGS.get(ending.reason, (-3, ""))
        detail = ending.detail or (_CAUSES if ending.reason is Reason.STALLED else "")
        message = f"{message} {detail}".strip()
        result = OptimizeResult(message=message, success=status > 0, status=status, fun=point.r)
        result.update(x=point.x, cost=point.cost, jac=self._jacobian(point), grad=point.g)
        result.update(fields, optimality=point.optimality, nfev=point.nfev, njev=point.njev)
        if self._verbose:
            print(
                f"{message}\nFunction evaluations {point.nfev}, initial cost "
                f"{self._first_cost:.4e}, final cost {point.cost:.4e}, first-order optimality "
                f"{point.optimality:.2e}."
            )
        return result

    def _jacobian(self, point: FitPoint) -> Any:
        J = point.J.given if is_operator(point.J) else point.J
        if self._loss.linear:
            return J
        weights = self._loss.weigh(point.r)[0]
        if is_operator(J):  # of SciPy's own classes, so that a pickle names nothing private
            return aslinearoperator(sp.diags_array(weights)) @ aslinearoperator(J)
        return weighted(J, weights)

    def _print(self, point: FitPoint, last: FitPoint | None) -> None:
        if last is None:
            titles = "Iteration", "Total nfev", "Cost", "Cost reduction", "Step norm", "Optimality"
            print("".join(f"{title:>15}" for title in titles))
            change = 30 * " "
        else:
            change = f"{last.cost - point.cost:15.2e}{norm(point.x - last.x):15.2e}"
        counts = f"{self._nit:15d}{point.nfev:15d}"
        print(f"{counts}{point.cost:15.4e}{change}{point.optimality:15.2e}", flush=True)
