"""What a linear solver must do."""

import abc

from .._core import Layout, Shifted
from .._input import Options
from .._runtime import Vector
from ._costs import Costs
from ._structure import Structure


class BackendError(Exception):
    """The library failed, which says nothing about the matrix."""


class Backend(abc.ABC):
    """Factorizes symmetric matrices of one pattern. The constructor analyses that pattern.

    It records the true fill in the `Structure` as soon as the library has found it. A library's
    own errors become `BackendError` or `MemoryError`.
    """

    entries = 0  # in the last factors

    def __init__(self, K: Shifted, structure: Structure, options: Options) -> None:
        self.structure, self.options = structure, options
        self.prepare(K)
        self.analyse()

    @staticmethod
    @abc.abstractmethod
    def costs(structure: Structure) -> Costs:
        """In the unit of the cost model."""

    @staticmethod
    def suits(structure: Structure) -> bool:
        """Whether it beats the solvers that are listed after it."""
        return False

    @staticmethod
    def is_fallback(structure: Structure) -> bool:
        """Whether it is worth a try when a faster solver has failed or is missing."""
        return False

    @staticmethod
    def column_counts(layout: Layout) -> Vector:
        """The entries in each column of the factor, from an analysis alone, if it offers one."""
        raise NotImplementedError

    def prepare(self, K: Shifted) -> None:
        self.layout = Layout(K)

    def analyse(self) -> None:  # noqa: B027 (some libraries analyse as they first factorize)
        pass

    def assemble(self, K: Shifted) -> None:
        self.values = self.layout.fill(K)

    @abc.abstractmethod
    def factorize(self) -> int:
        """Factorize the assembled matrix, and count its negative eigenvalues.

        Returns -1 if the matrix is singular, or if Cholesky's method finds it indefinite.
        """

    def growth(self) -> Vector:
        """The diagonal of |L||D||L'|, which bounds the rounding of factors without pivoting."""
        raise NotImplementedError

    @abc.abstractmethod
    def solve(self, b: Vector) -> Vector:
        """Solve with the last factors. May overwrite b."""
