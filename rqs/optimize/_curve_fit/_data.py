"""The data of one fit or of a stack: checked once, and converted one batch at a time."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from ._tuning import BATCH_BYTES

_NAN_POLICIES = None, "raise", "omit"
_MAY_HOLD_MASKS = list, tuple, np.ma.MaskedArray


class Batch(NamedTuple):
    """Members as the kernels take them: C-ordered, with one row for each or one for all."""

    y: np.ndarray
    weights: np.ndarray | None  # 1 / sigma, and 0 at a missing point
    factors: np.ndarray | None  # Cholesky's, of a covariance; a missing point has a unit row
    p0: np.ndarray
    lower: np.ndarray | None
    upper: np.ndarray | None
    missing: np.ndarray | None  # the points that are masked or omitted

    def member(self, index: int) -> "Batch":
        """The arrays of one member, without the axis of members."""
        ranks = [2 if name == "factors" else 1 for name in self._fields]
        arrays: list[Any] = [
            array if array is None or array.ndim == rank else array[index]
            for array, rank in zip(self, ranks, strict=True)
        ]
        return Batch(*arrays)


class Data:
    """`ydata` has the shape ``(*shape, m)``. Its values may stay on disk, in any real type."""

    def __init__(self, xdata: Any, ydata: Any, check_finite: Any, nan_policy: Any) -> None:
        if nan_policy not in _NAN_POLICIES:
            if nan_policy == "propagate":
                raise ValueError("`nan_policy='propagate'` is not supported by this function.")
            raise ValueError("nan_policy must be one of {None, 'raise', 'omit'}")
        y = _real("ydata", ydata)
        if not y.size:
            raise ValueError("`ydata` must not be empty!")
        self.y = y if y.ndim else y.reshape(1)
        self.shape, self.m = self.y.shape[:-1], self.y.shape[-1]
        self.x = xdata
        if isinstance(xdata, list | tuple | np.ndarray):
            self.x = _real("xdata", xdata).astype(float, copy=False)
        self.omit = nan_policy == "omit"
        self._masks: list[np.ndarray] = []  # each broadcasts to the shape of y
        self._nan_x: np.ndarray | None = None
        self._sigma: np.ndarray | None = None
        self._covariance = False
        self.leave_out(_mask(ydata))
        if (mask := _mask(xdata)) is not None:
            self.leave_out(self._points_of(mask, "masked values"))
        if check_finite or (check_finite is None and nan_policy is None):
            self._require(np.isfinite, "array must not contain infs or NaNs")
        elif nan_policy == "raise":
            self._require(lambda values: values == values, "The input contains nan values")
        elif self.omit and (isinstance(self.x, np.ndarray) or hasattr(self.x, "isna")):
            nan = np.isnan(self.x) if isinstance(self.x, np.ndarray) else self.x.isna().T
            self._nan_x = self._points_of(np.asarray(nan), "NaN")

    def leave_out(self, mask: np.ndarray | None) -> None:
        if mask is not None:
            self._masks.append(mask)

    def repeat(self, m: int) -> None:
        """Let one value of `ydata` stand for m points."""
        self.y, self.m = np.broadcast_to(self.y, m), m

    def read_sigma(self, sigma: Any) -> None:
        array, shape, m = _real("sigma", sigma), self.shape, self.m
        if array.size == 1:
            self._sigma = array.reshape(1)
        elif array.shape == (m, m) != self.y.shape or array.shape == (*shape, m, m):
            self._sigma, self._covariance = array, True
        elif _broadcasts(array.shape, self.y.shape):
            self._sigma = array
        else:
            each = f", or {(*shape, 1)}, {self.y.shape} or {(*shape, m, m)} for one each"
            raise ValueError(
                f"`sigma` has incorrect shape {array.shape}. It must be a number, or have the "
                f"shape ({m},) or {(m, m)}{each if shape else ''}"
            )
        if (mask := _mask(sigma)) is not None:
            if self._covariance:
                raise ValueError("`sigma` as a covariance matrix must have no masked values")
            self.leave_out(mask.reshape(self._sigma.shape))

    def batch_length(self, n: int) -> int:
        square = self.m**2 if self._has_own_factors() else 0
        return max(1, BATCH_BYTES // (8 * (2 * self.m + n * (n + 4) + 2 * square)))

    def rows(self, array: np.ndarray, members: range | None, core: int = 1) -> np.ndarray:
        """The part of an array that belongs to these members, or all of it if they share it."""
        if array.ndim <= core or members is None:
            return array
        whole = np.broadcast_to(array, self.shape + array.shape[-core:])
        if len(self.shape) == 1 or whole.flags.c_contiguous:
            return whole.reshape(-1, *array.shape[-core:])[members.start : members.stop]
        return whole[np.unravel_index(np.arange(members.start, members.stop), self.shape)]

    def omitted(self, y: np.ndarray) -> np.ndarray | None:
        """The points that `nan_policy` removes, if there are any."""
        if not self.omit:
            return None
        nan = np.isnan(y) if self._nan_x is None else np.isnan(y) | self._nan_x
        return nan if nan.any() else None

    def batch(self, start: "Start", members: range | None = None) -> Batch:
        """`members` index the flattened stack. None stands for a fit that is not in a stack."""
        y = np.ascontiguousarray(self.rows(self.y, members), float)
        missing = self.omitted(y)
        for mask in self._masks:
            rows = np.broadcast_to(self.rows(mask, members), y.shape)
            missing = rows if missing is None else missing | rows
        weights = factors = None
        if self._sigma is not None and self._covariance:
            factors = self._factors(self.rows(self._sigma, members, 2), missing, members)
        elif self._sigma is not None:
            with np.errstate(all="ignore"):
                weights = np.ones(self.m) / self.rows(self._sigma, members)
        if missing is not None:
            weights = np.where(missing, 0.0, 1.0 if weights is None else weights)
        p0, lower, upper = (
            None if part is None else np.ascontiguousarray(self.rows(part, members))
            for part in start
        )
        assert p0 is not None
        weights = None if weights is None else np.ascontiguousarray(weights, float)
        missing = None if missing is None else np.ascontiguousarray(missing)
        return Batch(y, weights, factors, p0, lower, upper, missing)

    def name(self, member: int) -> str:
        return str(list(map(int, np.unravel_index(member, self.shape))))

    def _has_own_factors(self) -> bool:
        if self._sigma is None or not self._covariance:
            return False
        return self.omit or bool(self._masks) or self._sigma.ndim > 2

    def _factors(self, sigma: np.ndarray, missing: np.ndarray | None, members: Any) -> np.ndarray:
        sigma = sigma.astype(float, copy=False)
        if missing is not None and missing.ndim == 1:
            # To the last bit as if the caller had removed those points.
            factor, kept = np.eye(self.m), np.ix_(~missing, ~missing)
            factor[kept] = self._factors(sigma[kept], None, members)
            return factor
        if missing is not None:
            sigma = np.where(missing[..., None] | missing[..., None, :], np.eye(self.m), sigma)
        if (factors := _cholesky(sigma)) is not None:
            return factors
        if sigma.ndim == 2:
            raise ValueError("`sigma` must be positive definite.")
        bad = next(k for k, matrix in enumerate(sigma) if _cholesky(matrix) is None)
        raise ValueError(
            f"`sigma` must be positive definite. That of {self.name(members[bad])} is not."
        )

    def _points_of(self, marked: np.ndarray, what: str) -> np.ndarray | None:
        """The points at which any predictor is marked."""
        if not marked.any():
            return None
        if marked.shape[-1:] != (self.m,):
            raise ValueError(
                f"`xdata` holds {what}, so its last axis must run over the {self.m} points; "
                f"but it has the shape {marked.shape}"
            )
        return np.asarray(marked.reshape(-1, self.m).any(axis=0))

    def _require(self, test: Any, complaint: str) -> None:
        """Masked points need not pass the test."""
        if isinstance(self.x, np.ndarray) and not (good := test(self.x)).all():
            shared = [mask for mask in self._masks if mask.shape == self.x.shape[-1:]]
            if not np.any([good, *np.broadcast_arrays(good, *shared)[1:]], axis=0).all():
                raise ValueError(f"{complaint}: see `xdata`. nan_policy='omit' leaves out NaN.")
        count, length = math.prod(self.shape), self.batch_length(0)
        for first in range(0, count, length):
            members = range(first, min(first + length, count)) if self.shape else None
            good = test(self.rows(self.y, members))
            for mask in self._masks:
                good |= self.rows(mask, members)
            if not good.all():
                where = self.name(first + good.all(axis=-1).argmin()) if self.shape else ""
                raise ValueError(
                    f"{complaint}: see `ydata{where}`. nan_policy='omit' leaves out NaN."
                )


class Start(NamedTuple):
    """Each array has the shape (n,), or broadcasts to one row for each member."""

    p0: np.ndarray
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None


def read_p0(p0: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = _real("p0", p0).astype(float, copy=False)
    if (mask := _mask(p0)) is not None:
        array = np.where(mask, np.nan, array)
    if array.ndim != 1 and not (shape and array.ndim):
        array = array.ravel()
    if not array.size or (shape and not _broadcasts(array.shape[:-1], shape)):
        each = f", or {(*shape, 'n')} for one each".replace("'", "") if shape else ""
        raise ValueError(f"`p0` has shape {array.shape}. For n parameters it must be (n,){each}")
    if array.ndim == 1 and not np.isfinite(array).all():
        raise ValueError(f"`p0` holds NaN or inf: {array}")
    return array


def read_start(p0: np.ndarray | None, n: int, bounds: Any, data: Data) -> Start:
    if isinstance(bounds, Bounds):
        bounds = bounds.lb, bounds.ub
    elif not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError("`bounds` must be a Bounds, or a pair (lower, upper)")
    lower, upper = bounds
    if type(lower) is type(upper) is float and lower == -upper == -math.inf:
        return Start(np.ones(n) if p0 is None else p0)
    lower, upper = _side("lower", lower, n, data.shape), _side("upper", upper, n, data.shape)
    _check(
        (lower <= upper) & (lower < math.inf) & (upper > -math.inf),
        data,
        "Each lower bound must be at most its upper bound, and neither NaN",
    )
    if p0 is None:
        # SciPy's choice: the middle of an interval, 1 inside a single bound, and otherwise 1.
        with np.errstate(invalid="ignore"):
            p0 = np.where(np.isfinite(upper), upper - 1, 1.0)
            inside = np.where(np.isfinite(upper), lower / 2 + upper / 2, lower + 1)
            p0 = np.where(np.isfinite(lower), inside, p0)
    _check(~((p0 < lower) | (p0 > upper)), data, "Initial guess is outside of provided bounds")
    if (lower == -math.inf).all() and (upper == math.inf).all():
        return Start(p0)
    return Start(p0, lower, upper)


def _side(name: str, value: Any, n: int, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype == object:  # None is no bound
        absent = -math.inf if name == "lower" else math.inf
        array = np.reshape([absent if item is None else item for item in array.flat], array.shape)
    array = _real("bounds", array).astype(float, copy=False)
    if not _broadcasts(array.shape, (*shape, n)):
        each = f", or {(*shape, n)} for one each" if shape else ""
        raise ValueError(
            f"the {name} side of `bounds` has shape {array.shape}. It must be a number, or have "
            f"the shape ({n},){each}"
        )
    return np.broadcast_to(array, (*array.shape[:-1], n))


def _check(good: np.ndarray, data: Data, complaint: str) -> None:
    if not good.all():
        if good.ndim > 1:
            good = np.broadcast_to(good, data.shape + good.shape[-1:])
        member, parameter = divmod(int(good.argmin()), good.shape[-1])
        whose = f" of the member {data.name(member)}" if good.ndim > 1 else ""
        raise ValueError(f"{complaint}: see parameter {parameter}{whose}")


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(size in (1, wanted) for size, wanted in pairs)


def _real(name: str, value: Any) -> np.ndarray:
    """An array of real numbers, which is not a copy if it can be a view."""
    array = np.asarray(value)
    if array.dtype.kind == "c":
        raise TypeError(f"`{name}` must be real. Give real and imaginary parts as separate points")
    if array.dtype.kind in "biuf":
        return array
    if hasattr(value, "isna"):  # pandas' own missing value has no float
        return np.asarray(value.to_numpy(float, na_value=np.nan))
    return np.asarray(value, float)


def _mask(value: Any) -> np.ndarray | None:
    if isinstance(value, list | tuple):  # NumPy drops the masks of its items
        if not any(issubclass(kind, _MAY_HOLD_MASKS) for kind in set(map(type, value))):
            return None
        masks = [_mask(item) for item in value]
        blank = np.zeros(np.shape(value[0]), bool)
        if all(mask is None for mask in masks):
            return None
        return np.array([blank if mask is None else mask for mask in masks])
    if type(value) is np.ndarray or not np.ma.is_masked(value):
        return None
    return np.ma.getmaskarray(value)


def _cholesky(matrix: np.ndarray) -> np.ndarray | None:
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    return np.ascontiguousarray(factor) if np.isfinite(factor).all() else None
