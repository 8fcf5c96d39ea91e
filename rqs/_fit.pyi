from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Vector = NDArray[np.float64]
_Tolerances = tuple[float, float, float, bool]

ACCEPTABLE_RATIO: float
POOR_RATIO: float
GOOD_RATIO: float
LONGEST_STEP: float
FLAT_SHARE: float
MOST_RESIDUAL_NOISE: float
STEADY_STEPS: int
DOMAIN_ERRORS: tuple[type[Exception], ...]
LOSSES: dict[str, int]
CUSTOM_LOSS: int
SCHEMES: dict[str, int]
GIVEN_JACOBIAN: int

def decrease_ratio(actual: float, predicted: float, slope: float) -> float: ...
def updated_radius(radius: float, step: Any, ratio: float) -> float: ...
def equivalent_weight(p: float, radius: float, step: Any) -> float: ...
def updated_weight(p: float, sigma: float, step: Any, ratio: float) -> float: ...
def loss_caution(before: float, cost: float) -> float: ...
def robust_cost(loss: int, f_scale: float, r: _Vector, rho: _Vector | None) -> float: ...
def robust_model(
    loss: int, f_scale: float, caution: float, r: _Vector, rho: _Vector | None
) -> tuple[_Vector, _Vector]: ...
def best_single_promise(
    gradient: _Vector, columns: _Vector, x: _Vector, start: _Vector
) -> float: ...
def is_stationary(promise: float, cost: float, noise: float) -> bool: ...
def is_root(
    cost: float, first_cost: float, magnitude: float, gtol: float, stalled: bool
) -> bool: ...
def is_near_bound(x: float, start: float, bound: float) -> bool: ...
def is_short_step(step: _Vector, x: _Vector, start: _Vector, xtol: float) -> bool: ...
def met_tolerance(
    tolerances: _Tolerances,
    cost: float,
    promise: float,
    gradient: float,
    short: bool,
    exhausted: bool,
) -> int | None: ...
def probe_line(
    change_at: Callable[[float], float], column: float, longest: float, cost: float, noise: float
) -> bool: ...

class DenseFit:
    def __init__(
        self,
        x0: _Vector,
        lower: _Vector | None,
        upper: _Vector | None,
        m: int,
        tolerances: _Tolerances,
        cubic: bool,
        max_nfev: float,
        scheme: int,
        loss: int,
        f_scale: float,
        precision: float,
        x_scale: _Vector | None,
        diff_step: _Vector | None,
    ) -> None: ...
    def run(
        self,
        first: _Vector,
        fun: Callable[[_Vector], Any],
        checked: Callable[[Any], _Vector],
        jacobian: Callable[[_Vector], _Vector],
        loss: Callable[[_Vector], _Vector],
        mapped: Callable[..., Any] | None,
        observe: Callable[[], bool] | None,
    ) -> bool: ...
    def point(self) -> tuple[_Vector, float, _Vector, _Vector, list[int]]: ...
    def counts(self) -> tuple[int, int]: ...
    def outcome(self) -> tuple[int, bool]: ...

MOST_VARIABLES: int

def compiled_curve(capsule: Any, x: Any, *params: float) -> Any: ...

class CurveFits:
    finished: int
    def __init__(
        self, batch: Any, results: Any, settings: Any, absolute_sigma: bool, fewest_points: int
    ) -> None: ...
    def run_single(self, model: Any, x: Any, precision_of: Any) -> None: ...
    def adopt(
        self,
        model: Any,
        x: Any,
        popt: Any,
        r: Any,
        J: Any,
        row_weights: Any,
        cost: float,
        status: int,
        nfev: int,
        njev: int,
    ) -> None: ...
    def run_compiled(self, capsule: Any, x: Any, seconds: float) -> None: ...
    def start_lock_step(self, slots: int, given: bool) -> None: ...
    def requests(self) -> tuple[Any, Any]: ...
    def answer(self, values: Any, jacobians: Any) -> None: ...
