"""Reports on a fit as `scipy.optimize.least_squares` does."""

from typing import Any

import scipy.sparse as sp
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import aslinearoperator

from .._arrays import is_operator
from .._contracts import Ending, Iterate, Reason, Snapshot
from .._evaluation._losses import Loss
from .._evaluation._residuals import Residuals, weighted
from .._region import Region
from .._vectors import largest, norm
from ._callback import Listener

_ENDINGS = {
    Reason.STOPPED: (-2, "Stopped because `callback` raised `StopIteration`."),
    Reason.LIMIT: (0, "The maximum number of function evaluations is exceeded."),
    Reason.GTOL: (1, "`gtol` termination condition is satisfied."),
    Reason.FTOL: (2, "`ftol` termination condition is satisfied."),
    Reason.XTOL: (3, "`xtol` termination condition is satisfied."),
    Reason.FTOL_XTOL: (4, "Both `ftol` and `xtol` termination conditions are satisfied."),
    Reason.STALLED: (
        -3,
        "No step makes progress, yet no tolerance is met. The Jacobian may be wrong, or the "
        "residuals noisy, not smooth, or not finite close by.",
    ),
}


class FitReport:
    """What is printed, what the callback is told, and the result.

    As in SciPy, an iteration ends when a step is accepted.
    """

    def __init__(self, residuals: Residuals, verbose: int, listener: Listener | None) -> None:
        self._residuals, self._verbose, self._listener = residuals, verbose, listener
        self._first: Iterate | None = None
        self._last: Iterate | None = None
        self._nit = 0

    def iteration(self, state: Snapshot) -> Ending | None:
        point, last = state.iterate, self._last
        if last is not None and point.x is last.x:
            return None
        self._first, self._last = self._first or point, point
        self._nit += last is not None
        if self._verbose == 2:
            self._print(point, last)
        if self._listener is None or last is None:
            return None
        fields = OptimizeResult(x=point.x.copy(), fun=point.H.given_r.copy(), cost=point.f)
        fields.update(optimality=largest(point.projected), nit=self._nit, nfev=self._residuals.nfev)
        return Ending(Reason.STOPPED) if self._listener(fields) else None

    def result(
        self, ending: Ending, state: Snapshot, region: Region, loss: Loss, spmatrix: bool
    ) -> OptimizeResult:
        point, residuals = state.iterate, self._residuals
        if self._first is None:
            raise ValueError(f"The fit cannot start from x0. {ending.detail}")
        status, message = _ENDINGS.get(ending.reason) or (-3, ending.detail)
        J, r = point.H.given_J, point.H.given_r
        if is_operator(J):
            J = J.given
            if not loss.linear:  # of SciPy's own classes, so that a pickle names nothing private
                J = aslinearoperator(sp.diags_array(loss.weigh(r)[0])) @ aslinearoperator(J)
        elif not loss.linear:
            J = weighted(J, loss.weigh(r)[0])
        if (spmatrix or residuals.gives_spmatrix) and sp.issparse(J):
            J = sp.csr_matrix(J)  # for which * is the matrix product
        fields: dict[str, Any] = {"active_mask": (0 * point.x).astype(int)}
        fields.update(region.fields(point.x, point.g))
        result = OptimizeResult(message=message, success=status > 0, status=status, fun=r)
        result.update(x=point.x, cost=point.f, jac=J, grad=point.g, **fields)
        result.update(optimality=largest(point.projected), nfev=residuals.nfev, njev=residuals.njev)
        if self._verbose:
            print(
                f"{message}\nFunction evaluations {result.nfev}, initial cost {self._first.f:.4e}, "
                f"final cost {point.f:.4e}, first-order optimality {result.optimality:.2e}."
            )
        return result

    def _print(self, point: Iterate, last: Iterate | None) -> None:
        if last is None:
            titles = "Iteration", "Total nfev", "Cost", "Cost reduction", "Step norm", "Optimality"
            print("".join(f"{title:>15}" for title in titles))
            change = 30 * " "
        else:
            change = f"{last.f - point.f:15.2e}{norm(point.x - last.x):15.2e}"
        counts = f"{self._nit:15d}{self._residuals.nfev:15d}"
        print(f"{counts}{point.f:15.4e}{change}{largest(point.projected):15.2e}", flush=True)
