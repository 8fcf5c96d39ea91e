"""H, M and A as the search needs them, with what has been learnt about them."""

from .. import _core
from .._core import Matrix
from .._input import Given, Options, to_scipy
from .._linear import BackendError
from .._pencil import BasePencil, EqualityRows, FitPencil, Pencil, Spectrum
from .._runtime import Stop, Vector
from ._constraints import Constraints
from ._inverse_metric import InverseMetric
from ._memory import Memory
from ._metric import Metric, require_norm


class System:
    """Built whole or not at all, so that a failed update leaves the old one as it was."""

    M: Matrix
    constraints: Constraints | None
    rows: EqualityRows | None
    H: Matrix | None  # for least squares, J'J without the full rows of J
    pencil: BasePencil | None  # an operator has no entries to factorize
    spectrum: Spectrum
    memory: Memory

    def __init__(self, given: Given, options: Options, old: "System | None") -> None:
        self.given, self.n = given, given.n
        self.trouble: Stop | None = None  # numerical, so it is a status of the next solve
        self._metric: Metric | InverseMetric | None = None
        old = old if old and old.n == self.n else None
        self._read_M(old)
        self._read_A(old)
        rows = self.constraints.rows if self.constraints else None
        self.m = rows.A.shape[0] if rows else 0
        self.rows = rows if self.m else None
        self.A = self.rows.A if self.rows else None
        same = old and (self.M, self.constraints) == (old.M, old.constraints)
        if same and old and given.Minv is None:
            self._metric = old._metric
        if same and old and given.H is not None and _core.same_matrix(given.H, old.given.H):
            self.pencil, self.spectrum, self.memory = old.pencil, old.spectrum, old.memory
        else:
            self.pencil = self._new_pencil(options, old.pencil if old else None)
            self.spectrum = self.pencil.spectrum if self.pencil else Spectrum(None, self.M, self.m)
            self.memory = old.memory.changed_matrices() if old else Memory()
        self.H = self.pencil.H if self.pencil else None

    def _new_pencil(self, options: Options, old: BasePencil | None) -> BasePencil | None:
        if (H := self.given.H) is None:
            return None
        if self.given.fitting:
            return FitPencil(_core.as_sparse(H), self.M, self.rows, options, old)
        pencil = Pencil(H, self.M, self.rows, options)
        if isinstance(old, Pencil):
            pencil.inherit(old)
        return pencil

    def _read_M(self, old: "System | None") -> None:
        if old and _core.same_matrix(self.given.M, old.given.M):
            self.M = old.M
        else:
            self.M = self.given.M or Matrix(self.n, self.n)
            require_norm(self.M)

    def _read_A(self, old: "System | None") -> None:
        self.constraints = None
        if old and _core.same_matrix(self.given.A, old.given.A):
            self.constraints, self.trouble = old.constraints, old.trouble
        elif self.given.A:
            try:
                self.constraints = Constraints(_core.as_sparse(self.given.A), self.given.dependent)
            except Stop as stop:
                self.trouble = stop

    def forget(self) -> None:
        """Drop whatever an interruption or a fork may have left half made."""
        self._metric = None
        self.memory.interrupted()
        if self.pencil:
            self.pencil.reset()

    @property
    def metric(self) -> Metric | InverseMetric:
        if self._metric is None:
            Minv = self.given.Minv
            self._metric = InverseMetric(Minv, self.rows) if Minv else Metric(self.M, self.rows)
        return self._metric

    def nearest(self, b: Vector) -> tuple[Vector, Vector]:
        """The x of least M-norm with Ax = b in the independent rows, and y with Mx + A'y = 0."""
        if self.trouble:
            raise Stop(self.trouble.status, self.trouble.message)
        assert self.constraints is not None
        h = self.constraints.right_side(b)
        try:
            x, y = self.metric.nearest(h)
        except BackendError:
            # The rows may contradict each other. The independent ones cannot.
            if (combination := self.constraints.rows.combination()) is None:
                raise
            metric = Metric(self.M, self.constraints.rows.independent())
            x, y = metric.nearest(combination.times(h))
            y = combination.transposed_times(y)
        return x, self.constraints.multipliers(y)

    def has_freedom(self) -> bool:
        """Whether Ax = 0 has a solution besides 0."""
        return self.m < self.n

    def negligible_shift(self, x: Vector) -> float:
        """A shift of H that, at the default tolerance, costs x'Hx no more than its rounding."""
        if self.H is None:
            return 1e-3 * self.spectrum.H_norm / self.spectrum.M_max
        size = abs(x) / self.M.norm(x)
        return 1e-3 * float(size @ (abs(to_scipy(self.H)) @ size))

    def times(self, x: Vector) -> Vector:
        """Hx, for a matrix H or J."""
        assert self.given.H is not None
        product = self.given.H.times(x)
        return self.given.H.transposed_times(product) if self.given.fitting else product
