"""The procedures of the Fortran package."""

import dataclasses
from functools import partial
from operator import length_hint
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import Status
from ._control import Control
from ._data import Data, Operand, Request
from ._inform import Code, Inform
from ._output import write_error
from ._storage import SMT, Pattern


def initialize(dtype: DTypeLike = np.float64) -> tuple[Data, Control, Inform]:
    """Make the private data, the default controls and an empty report.

    Parameters
    ----------
    dtype : {numpy.float64, numpy.float32}
        The precision of the data and of x, which sets the default tolerances and bounds.

    Returns
    -------
    data : Data
    control : Control
    inform : Inform

    Raises
    ------
    ValueError
        For any other precision.
    """
    precision: Any = np.dtype(dtype)
    if precision not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, not {precision}")
    huge, tolerance = float(np.finfo(precision).max), float(np.finfo(precision).eps) ** 0.75
    control = Control(lower=-huge, upper=huge, stop_normal=tolerance, stop_hard=tolerance)
    return Data(precision), control, Inform()


def solve(
    n: int,
    p: float,
    sigma: float,
    f: float,
    C: ArrayLike,
    H: SMT,
    data: Data,
    control: Control,
    inform: Inform,
    M: SMT | None = None,
    A: SMT | None = None,
) -> NDArray[np.floating]:
    """Minimise ``x'Hx/2 + C'x + f + (sigma/p) ||x||_M^p`` subject to ``Ax = 0``.

    Parameters
    ----------
    n : int
        The number of unknowns, positive.
    p, sigma, f : float
        The order (greater than 2) and weight (positive) of the regularisation, and the constant.
    C : array_like, shape (n,)
        The gradient at 0.
    H : SMT
        The lower triangle of the Hessian.
    data, control, inform
        From `initialize`. Every attribute of `inform` is overwritten.
    M : SMT, optional
        The lower triangle of a strictly diagonally dominant matrix. The default is the identity.
    A : SMT, optional
        The constraints.

    Returns
    -------
    ndarray, shape (n,)
        The global minimiser if ``inform.status`` is 0. Otherwise the lowest feasible point found,
        or zeros, and a message is written on ``control.error``.

    Examples
    --------
    >>> from rqs.galahad import SMT, initialize, solve, terminate
    >>> data, control, inform = initialize()
    >>> H = SMT(type="COORDINATE", row=[1, 2], col=[1, 2], val=[-1.0, 1.0])
    >>> x = solve(2, 3.0, 1.0, 0.0, [0.0, 1.0], H, data, control, inform)
    >>> inform.status, round(inform.obj_regularized, 6), inform.hard_case
    (0, -0.416667, True)
    >>> terminate(data, control, inform)
    """
    given = {"H": H} | {name: S for name, S in (("M", M), ("A", A)) if S is not None}
    operands = {
        name: Operand(partial(_pattern, name, S, n), getattr(S, "val", None))
        for name, S in given.items()
    }
    result, outcome = data._run(Request(n, p, sigma, f, C, operands), control)
    if outcome.status == Code.UNKNOWN_SOLVER:
        outcome.status = int(Status.ANALYSIS_FAILED)  # the manual has no status for this
    for field in dataclasses.fields(Inform):
        setattr(inform, field.name, getattr(outcome, field.name))
    if inform.status:
        culprit = f" Not allocated: {inform.bad_alloc}." if inform.bad_alloc else ""
        write_error(control, f"RQS_solve: status {inform.status}: {inform.message}{culprit}")
    # The length is taken from C, since n may be the argument that was refused.
    return np.zeros(length_hint(C), data._dtype) if result is None else result.x


def _pattern(name: str, S: Any, n: int) -> Pattern:
    if not isinstance(S, SMT):
        raise TypeError(f"{name} must be an SMT, not {type(S).__name__}")
    return Pattern(name, S, int(n), base=1)


def terminate(data: Data, control: Control, inform: Inform) -> None:
    """Free the matrices and factors that `data` holds.

    Parameters
    ----------
    data, control, inform
        As for `solve`. Of `inform`, only `status` is set: to 0, since this cannot fail.
    """
    data._clear()
    inform.status = 0
