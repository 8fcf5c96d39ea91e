"""GALAHAD's Python interface: ``from rqs.galahad import rqs`` for ``from galahad import rqs``.

Indices start at 0. Each thread has a problem of its own, and must call `initialize` itself.

Examples
--------
>>> from rqs.galahad import rqs
>>> options = rqs.initialize()
>>> rqs.load(2, "diagonal", 2, None, None, None, options)
>>> rqs.solve_problem(2, 2.0, 1.0, 0.0, [1.0, 1.0], 2, [1.0, 3.0]).round(6)
array([-0.5 , -0.25])
>>> rqs.information()["status"]
0
>>> rqs.terminate()
"""

import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._control import Control
from ._data import Data, Operand, Request
from ._dictionaries import as_dictionary, default_options, with_options
from ._inform import Code, Inform
from ._output import write_error
from ._storage import SMT, Pattern, size

__all__ = ["information", "initialize", "load", "load_a", "load_m", "solve_problem", "terminate"]

_thread = threading.local()


class _Problem:
    """What the calls of one thread share."""

    def __init__(self) -> None:
        self.control, self.inform = Control(method="auto"), Inform()
        self.data = Data(base=0, allow_p_2=True)
        self.patterns: dict[str, Pattern] = {}

    def order(self, n: Any = None) -> int:
        """The order of H, which `n` must equal if it is given."""
        if "H" not in self.patterns:
            raise RuntimeError("call load first")
        if n is not None and size("n", n, 1) != self.patterns["H"].m:
            raise ValueError(f"n is {n}, but load was given {self.patterns['H'].m}")
        return self.patterns["H"].m

    def load(self, name: str, S: SMT, n: int) -> None:
        self.data._clear()
        # If the pattern is refused, nothing stays loaded: the problem would not be the one meant.
        others, self.patterns = self.patterns, {}
        self.patterns = others | {name: Pattern(name, S, n, base=0, either_triangle=True)}

    def operands(self, given: dict[str, tuple[Any, Any]]) -> dict[str, Operand]:
        """The loaded matrices, given the number of entries and the values of each."""
        operands = {}
        for name, (count, values) in given.items():
            if name in self.patterns:
                operands[name] = _operand(name, self.patterns[name], count, values)
            elif values is not None and np.size(values):
                message = f"{name}_val is not used, since load_{name.lower()} was not called"
                warnings.warn(message, RuntimeWarning, stacklevel=3)
        return operands


def _operand(name: str, pattern: Pattern, count: Any, values: Any) -> Operand:
    if pattern.scheme == "coordinate" and count not in (None, pattern.count):
        raise ValueError(f"{name}_ne is {count}, but {pattern.count} entries were loaded")
    return Operand(lambda: pattern, values)


def _current() -> _Problem:
    problem: _Problem | None = getattr(_thread, "problem", None)
    if problem is None:
        raise RuntimeError("call initialize first, in this thread")
    return problem


def initialize() -> dict[str, Any]:
    """Start a new problem in this thread.

    Returns
    -------
    dict
        The default options: the attributes of `rqs.galahad.Control`, with ``"sls_options"`` and
        ``"ir_options"``. Add ``"method": "taylor"`` for GALAHAD's method.
    """
    _thread.problem = _Problem()
    return default_options()


def load(
    n: int,
    H_type: str,
    H_ne: int,
    H_row: ArrayLike | None,
    H_col: ArrayLike | None,
    H_ptr: ArrayLike | None,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Set the options and the pattern of H, and drop any M and A.

    Parameters
    ----------
    n : int
        The number of unknowns.
    H_type : str
        "dense", "coordinate", "sparse_by_rows", "diagonal", "scaled_identity", "identity" or
        "zero".
    H_ne, H_row, H_col, H_ptr
        The lower triangle, as in `rqs.galahad.SMT` but from 0. None where the scheme needs none.
    options : dict, optional
        Any of those from `initialize`.
    """
    problem = _current()
    problem.patterns = {}
    control = with_options(problem.control, options)
    problem.load("H", SMT(H_type, row=H_row, col=H_col, ptr=H_ptr, ne=H_ne), size("n", n, 1))
    if control.max_factorizations == 0:  # no limit, as in GALAHAD's Python module
        control.max_factorizations = -1
    problem.control = control


def load_m(
    n: int,
    M_type: str,
    M_ne: int,
    M_row: ArrayLike | None,
    M_col: ArrayLike | None,
    M_ptr: ArrayLike | None,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Set the pattern of M, which must be strictly diagonally dominant.

    Parameters
    ----------
    n, M_type, M_ne, M_row, M_col, M_ptr
        As for H in `load`.
    options : dict, optional
        Not read. Give options to `load`.
    """
    problem = _current()
    problem.load("M", SMT(M_type, row=M_row, col=M_col, ptr=M_ptr, ne=M_ne), problem.order(n))


def load_a(
    m: int,
    A_type: str,
    A_ne: int,
    A_row: ArrayLike | None,
    A_col: ArrayLike | None,
    A_ptr: ArrayLike | None,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Set the pattern of A.

    Parameters
    ----------
    m : int
        The number of constraints.
    A_type : {"dense", "coordinate", "sparse_by_rows"}
        The storage scheme.
    A_ne, A_row, A_col, A_ptr
        As for H in `load`, but the whole matrix.
    options : dict, optional
        Not read. Give options to `load`.
    """
    problem = _current()
    problem.load("A", SMT(A_type, row=A_row, col=A_col, ptr=A_ptr, ne=A_ne, m=m), problem.order())


def solve_problem(
    n: int,
    power: float,
    weight: float,
    f: float,
    g: ArrayLike,
    H_ne: int,
    H_val: ArrayLike | None,
    M_ne: int | None = None,
    M_val: ArrayLike | None = None,
    m: int | None = None,
    A_ne: int | None = None,
    A_val: ArrayLike | None = None,
) -> NDArray[np.float64] | tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Minimise ``x'Hx/2 + g'x + f + (weight/power) ||x||_M^power`` subject to ``Ax = 0``.

    Parameters
    ----------
    n : int
        As for `load`.
    power, weight, f : float
        The order (at least 2) and weight (positive) of the regularisation, and the constant.
    g : array_like, shape (n,)
        The gradient at 0.
    H_ne, H_val
        The number of entries of H, and their values in the order of the pattern.
    M_ne, M_val : optional
        The same for M, after `load_m`.
    m, A_ne, A_val : optional
        The number of rows of A, and the same for A, after `load_a`.

    Returns
    -------
    x : ndarray, shape (n,)
        The global minimiser, if the status in `information` is 0.
    y : ndarray, shape (m,)
        The multipliers of the constraints. Returned only after `load_a`.

    Raises
    ------
    ValueError
        For bad input, which is status -3.

    Warns
    -----
    RuntimeWarning
        For any other status but 0.
    """
    problem = _current()
    # Should this call raise, information() must not tell of an earlier success.
    problem.inform = Inform(int(Code.BAD_INPUT))
    n, A = problem.order(n), problem.patterns.get("A")
    if A is not None and m not in (None, A.m):
        raise ValueError(f"m is {m}, but load_a was given {A.m}")
    operands = problem.operands({"H": (H_ne, H_val), "M": (M_ne, M_val), "A": (A_ne, A_val)})
    request = Request(n, power, weight, f, g, operands)
    result, problem.inform = problem.data._run(request, problem.control)
    if problem.inform.status:
        _complain(problem.inform, problem.control)
    if result is None:
        return np.zeros(n) if A is None else (np.zeros(n), np.zeros(A.m))
    return result.x if A is None else (result.x, result.y)


def _complain(inform: Inform, control: Control) -> None:
    message = f"status {inform.status}: {inform.message}"
    if control.print_level > 0:
        write_error(control, message)
    if inform.status == Code.BAD_INPUT:
        raise ValueError(inform.message)
    warnings.warn(message, RuntimeWarning, stacklevel=3)


def information() -> dict[str, Any]:
    """Report on the last solve of this thread.

    Returns
    -------
    dict
        GALAHAD's keys, with the meanings of `rqs.galahad.Inform`.
    """
    return as_dictionary(_current().inform)


def terminate() -> None:
    """Free the problem of this thread."""
    _current()
    _thread.problem = None
