"""Stacks of problems: checks their shapes, and selects one member or a slice of members."""

from typing import Any, NamedTuple

import numpy as np

from .._runtime import Vector
from ._matrices import is_operator, is_single, numbers
from ._options import regularization, trust_region


def is_stack(H: Any) -> bool:
    if type(H) is np.ndarray:
        return H.ndim == 3
    dimensions = 0
    while isinstance(H, list | tuple) and H:
        H, dimensions = H[0], dimensions + 1
    return bool(dimensions + getattr(H, "ndim", 0) == 3)


class Part(NamedTuple):
    """An argument that all members share, or that has a leading axis if `each`. Not yet checked."""

    array: Any
    each: bool = False

    def member(self, index: int) -> Any:
        return self.array[index] if self.each else self.array

    def run(self, members: slice) -> Any:
        """These members, in double precision. A slice at a time keeps the copies small."""
        if self.array is None:
            return None
        return np.ascontiguousarray(self.array[members] if self.each else self.array, float)


def _array(name: str, data: Any, copy: bool) -> Any:
    if type(data) is np.ndarray and data.dtype.kind in "biuf" and data.itemsize <= 8:
        return data.copy() if copy else data
    if is_operator(data):
        raise TypeError(f"in a stack, {name} must be an array, not a LinearOperator or a function")
    array = numbers(name, data)
    return array.astype(np.float32) if is_single(getattr(data, "dtype", None)) else array


class Stacked:
    """k matrices H, or J if `fitting`, with M and A. They are copied only if `copy`."""

    def __init__(self, H: Any, M: Any, A: Any, fitting: bool, copy: bool) -> None:
        name, self.fitting = "J" if fitting else "H", fitting
        self.H = Part(_array(name, H, copy), True)
        self.count, self.rows, self.n = shape = self.H.array.shape
        if not (self.rows and self.n and (fitting or self.rows == self.n)):
            kind = "not be empty" if fitting else "be square, of order 1 or more"
            raise ValueError(f"each {name} of a stack must {kind}, but the shape is {shape}")
        self.M = self.A = Part(None)
        self.m, n = 0, self.n
        if M is not None:
            self.M = self.part("M", _array("M", M, copy), (n, n), (n,))
        if A is not None:
            A = np.atleast_2d(_array("A", A, copy))
            self.m = A.shape[-2]
            self.A = self.part("A", A, (self.m, n))

    def part(self, name: str, data: Any, shape: tuple[int, ...], *others: tuple[int, ...]) -> Part:
        """`shape` is that of one member. An argument that all share may also have the `others`."""
        array, each = _array(name, data, False), (self.count, *shape)
        if array.shape != each and array.shape not in (shape, *others):
            wanted = " or ".join(map(str, (*others, shape)))
            raise ValueError(
                f"{name} has shape {array.shape}, but this stack needs {each}, or {wanted} for all"
            )
        return Part(array, array.shape == each)

    def gradients(self, c: Any) -> Part:
        return self.part("r" if self.fitting else "c", c, (self.rows,))

    def right_sides(self, b: Any) -> Part:
        if b is not None and self.A.array is None:
            raise ValueError("b was given without A")
        return Part(None) if b is None else self.part("b", np.atleast_1d(b), (self.m,))

    def constants(self, f: Any) -> Any:
        f = self.part("f", f, ()).array
        if not np.isfinite(f).all():
            where = f"member {np.argmin(np.isfinite(f))} of the stack: " * f.ndim
            raise ValueError(f"{where}f must be finite")
        return f

    def scalars(self, values: tuple[Any, ...]) -> Vector:
        """p, sigma and the radius of each member, from (p, sigma) or (radius,)."""
        regularized = len(values) == 2
        check: Any = regularization if regularized else trust_region
        parts = [
            self.part(name, value, ()).array
            for name, value in zip(
                ("p", "sigma") if regularized else ("radius",), values, strict=True
            )
        ]
        table = np.zeros((self.count, 3))
        given = table[:, :2] if regularized else table[:, 2:]
        for column, part in enumerate(parts):
            given[:, column] = part
        if not any(part.ndim for part in parts):
            check(*values)
        elif not (
            good := ((given > [2, 0] if regularized else given >= 0) & (given < np.inf))
        ).all():
            index = int(np.argmin(good.all(axis=1)))
            try:
                check(*given[index])
            except ValueError as error:
                raise in_member(index, error) from None
        return table


def in_member(index: int, error: Exception) -> Exception:
    return type(error)(f"member {index} of the stack: {error}")
