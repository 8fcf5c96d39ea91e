"""Steps within bounds: the model is minimised on one face of the box after another.

After Lin and Moré (SIAM J. Optim. 9, 1999). Projected searches lead from each face to the next, so
any number of bounds can change at once, and the step gains at least what Cauchy's does.
"""

import math

import numpy as np

from ._arrays import Mask, Vector
from ._model import Limit, Model, Step
from ._region import Region, clip
from ._rough import dot, norm
from ._steps import Leftmost, Steps

_MOST_FACES = 20  # for one step; the next goes on from there
_MOST_HALVINGS = 30
_SUFFICIENT = 0.01  # of the decrease that the slope promises
_FACE_TOL = 0.1  # while the face still changes, a closer solve on it is wasted


def within(region: Region, model: Model, inexact: bool, most: int | None) -> Steps:
    if region.lower is None:
        return Steps(model, inexact, most)
    return BoxedSteps(model, inexact, most, region)


class BoxedSteps(Steps):
    """Every step s keeps ``lo <= s <= hi``, the distances from x to its bounds."""

    def __init__(self, model: Model, inexact: bool, most: int | None, box: Region) -> None:
        super().__init__(model, inexact, most)
        self._box = box

    def move(self, x: Vector, H: object, g: Vector, accuracy: float) -> None:
        super().move(x, H, g, accuracy)
        self._lo, self._hi = self._box.lower - x, self._box.upper - x
        self._first = self._unpressed(np.zeros(len(x)), g)
        self._escape: Vector | None = None
        self._whole = False  # whether the last step met no new bound

    def step(self, limit: Limit) -> Step:
        model, free = self.model, self._first
        if not free.any():
            return Step(np.zeros(len(free)), 0.0, 0.0, 0.0, 0.0, False, True)
        rough = self._rough(limit, free, None, model.g, self._accuracy and _FACE_TOL)
        first = rough or self._exact(limit, _unless_all(free), model.c)
        self._whole = self._holds(first.x) and (first.exact or first.held)
        if self._whole:
            return first
        # From here on a weight acts as the radius that it led to.
        radius = first.norm if limit.sigma and first.held else limit.radius
        if limit.sigma and not first.held:
            radius = min(radius, 2 * first.norm)
        with np.errstate(all="ignore"):
            return self._across_faces(first, radius)

    def corrected(self, step: Step, term: Vector) -> Vector | None:
        bent = self._corrected(step, term, _unless_all(self._first)) if self._whole else None
        return bent if bent is not None and self._holds(bent) else None

    def leftmost(self) -> Leftmost:
        """Variables that rest on a bound without pressing on it may move one way only.

        The exact test is then NP-hard. Those that the eigenvector needs outside are held in turn.
        """
        free = self._first
        lo, hi = np.where(self._lo < 0, -math.inf, 0.0), np.where(self._hi > 0, math.inf, 0.0)
        for _ in range(_MOST_FACES):
            if not free.any():
                break
            found = self._leftmost(_unless_all(free))
            if not found.obj < 0:
                return found
            sides = [clip(sign * found.x, lo, hi) for sign in (1, -1)]
            values = [self.model.curvature(side) / 2 for side in sides]
            if min(values) < 0:
                self._escape = sides[int(np.argmin(values))]
                return Leftmost(self._escape, min(values))
            held = (found.x != 0) & (max(sides, key=norm) == 0)
            if not held.any():
                break
            free = free & ~held
        return Leftmost(np.zeros(len(free)), 0.0)

    def _across_faces(self, last: Step, radius: float) -> Step:
        model, metric = self.model, self.model.metric
        s, value, met = self._best_start(last.x, radius)
        enough = self._accuracy * norm(model.g * self._first)
        free, solved = self._first, False
        for _ in range(_MOST_FACES):
            gradient = model.g + model.times(s)
            pull = gradient + last.multiplier * metric.times(s) if last.held else gradient
            unpressed = self._unpressed(s, pull)
            settled = not met and not (unpressed & ~free).any()
            solved = (settled and (last.exact or last.held)) or norm(pull * unpressed) <= enough
            if solved:
                break
            # Bounds are let go only at the minimiser on a face, or they would be met again at once.
            free = (self._lo < s) & (s < self._hi) if met and last.exact else unpressed
            tol = min(enough / norm(pull * unpressed), _FACE_TOL) if settled else _FACE_TOL
            last = self._face_step(s, gradient, free, radius, self._accuracy and tol)
            moved, change, met = self._search(s, gradient, last.x - s)
            if not change < 0:
                moved, change, met = self._cauchy(s, gradient, radius)
                if not change < 0:
                    break
                met = True
            s, value = moved, value + change
        if (length := metric.norm(s)) > radius * (1 + 1e-8):
            s, length = s * (radius / length), radius  # a projection can lengthen s in a full M
        held = last.held or not solved
        return Step(s, length, model.value(s), dot(model.g, s), last.multiplier, held, False)

    def _best_start(self, target: Vector, radius: float) -> tuple[Vector, float, bool]:
        zero, g = np.zeros(len(target)), self.model.g
        starts = [self._search(zero, g, target)]
        if starts[0][2]:
            starts.append(self._cauchy(zero, g, radius))
            if self._escape is not None:
                reach = radius / self.model.metric.norm(self._escape)
                starts.append(self._search(zero, g, reach * self._escape))
        s, value, _ = min(starts, key=lambda start: start[1])
        return s, value, starts[0][2]

    def _face_step(
        self, s: Vector, gradient: Vector, free: Mask, radius: float, tol: float
    ) -> Step:
        """A step that agrees with s in the held variables. Its `obj` and `slope` mean nothing."""
        held = s * ~free
        used = self.model.metric.norm(held) / radius
        if not (free.any() and used < 1):
            return Step(s, 0.0, 0.0, 0.0, 0.0, used >= 1, True)
        if rough := self._rough(Limit(radius), free, s, gradient, tol):
            pull = -dot(rough.x * free, self.model.g + self.model.times(rough.x))
            weight = dot(rough.x * free, self.model.metric.times(rough.x))
            return rough._replace(
                multiplier=max(pull / weight, 0.0) if rough.held and weight else 0.0
            )
        rest = Limit(radius * math.sqrt(1 - used * used))
        step = self._exact(rest, _unless_all(free), self.model.c + self.model.matrix @ held)
        return step._replace(x=step.x + held)

    def _cauchy(self, s: Vector, gradient: Vector, radius: float) -> tuple[Vector, float, bool]:
        """A projected search down the gradient, in the scales of M's diagonal."""
        metric = self.model.metric
        d = -gradient * self._unpressed(s, gradient)
        if metric.M is not None:
            d = d / (metric.M.diagonal() if metric.diagonal is None else metric.diagonal)
        if not 0 < (length := metric.norm(d)) < math.inf:
            return s, 0.0, False
        d = d / length
        along, size = dot(metric.times(s), d), metric.norm(s)
        reach = math.sqrt(max(along * along + (radius - size) * (radius + size), 0.0)) - along
        if (curvature := self.model.curvature(d)) > 0:
            reach = min(reach, -dot(gradient, d) / curvature)
        return self._search(s, gradient, reach * d)

    def _search(self, s: Vector, gradient: Vector, d: Vector) -> tuple[Vector, float, bool]:
        """Backtrack along the projection of s + t d, but not behind its first corner.

        Returns the point, the change in the model, and whether s + d is outside the box.
        """
        wall = np.where(d > 0, self._hi, self._lo)
        corners = np.where(d != 0, (wall - s) / d, math.inf)
        nearest, t = float(corners.min()), 1.0
        for _ in range(_MOST_HALVINGS):
            moved = np.where(corners <= t, wall, clip(s + t * d, self._lo, self._hi))
            slope = dot(gradient, moved - s)
            change = slope + self.model.curvature(moved - s) / 2
            if change < min(_SUFFICIENT * slope, 0.0):
                return moved, change, nearest < 1
            if t <= nearest:
                break
            t = max(t / 2, nearest)
        return s, 0.0, nearest < 1

    def _unpressed(self, s: Vector, gradient: Vector) -> Mask:
        """The variables that the gradient does not press against a bound on which they lie."""
        low, high = s <= self._lo, s >= self._hi
        return np.asarray(~((low & (high | (gradient > 0))) | (high & (gradient < 0))))

    def _holds(self, s: Vector) -> bool:
        return bool(((self._lo <= s) & (s <= self._hi)).all())


def _unless_all(free: Mask) -> Mask | None:
    return None if free.all() else free
