"""Steps within bounds: the model is minimised on one face of the box after another.

After Lin and Moré (SIAM J. Optim. 9, 1999). Projected searches lead from each face to the next, so
any number of bounds can change at once, and the step gains at least what Cauchy's does.
"""

import math

import numpy as np

from ._arrays import Mask, Vector
from ._model import Limit, Model, Step
from ._projections import Room
from ._region import Region
from ._rough import dot, norm
from ._steps import Leftmost, Steps

_MOST_FACES = 20  # in one search; the next step goes on from there
_SLIGHT = 1e-3  # an entry of an eigenvector, against the largest, that may be mere error
_WARY_STEPS, _WARY_SHARE = 3, 0.9  # see `shun`
_FACE_TOL = 0.1  # while the face still changes, a closer solve on it is wasted


def within(region: Region, model: Model, inexact: bool, most: int | None) -> Steps:
    if region.lower is None:
        return Steps(model, inexact, most)
    return BoxedSteps(model, inexact, most, region)


class BoxedSteps(Steps):
    def __init__(self, model: Model, inexact: bool, most: int | None, box: Region) -> None:
        super().__init__(model, inexact, most)
        self._box, self._wary = box, np.zeros(len(box.lower), int)

    def move(self, x: Vector, H: object, g: Vector, accuracy: float) -> None:
        super().move(x, H, g, accuracy)
        self._x, self._wary = x, np.maximum(self._wary - 1, 0)
        self._make_room()
        self._first = (self._box.projected(x, g) == g) & (self._box.lower < self._box.upper)
        self._escape: Vector | None = None  # a direction of negative curvature into the box
        self._whole = False  # whether the last step stayed on the first face

    def step(self, limit: Limit) -> Step:
        model, free = self.model, self._first
        if not free.any():
            return Step(np.zeros(len(free)), 0.0, 0.0, 0.0, 0.0, False, True)
        rough = self._rough(limit, free, None, model.g, self._accuracy and _FACE_TOL)
        first = rough or self._exact(limit, free, model.c)
        self._whole = self._room.holds(first.x) and (first.exact or first.held)
        if self._whole:
            return first
        radius = limit.radius
        if limit.sigma:  # from here on a weight acts as the radius that it led to
            radius = min(radius, first.norm if first.held else 2 * first.norm)
        with np.errstate(all="ignore"):
            return self._across_faces(first, radius)

    def corrected(self, step: Step, term: Vector) -> Vector | None:
        bent = self._corrected(step, term, self._first) if self._whole else None
        return bent if bent is not None and self._room.holds(bent) else None

    def shun(self, step: Step) -> bool:
        """Many a function is singular on a bound. A radius small enough to keep one variable off
        it would hold back all the rest, so instead the next steps stop just short of it.
        """
        met = ~self._room.inside(step.x) & (step.x != 0) & (self._wary == 0)
        self._wary[met] = _WARY_STEPS
        self._make_room()
        return bool(met.any())

    def _make_room(self) -> None:
        share = np.where(self._wary, _WARY_SHARE, 1.0)
        lo, hi = share * (self._box.lower - self._x), share * (self._box.upper - self._x)
        self._room = Room(self.model, lo, hi)

    def leftmost(self) -> Leftmost:
        """Variables that rest on a bound without pressing on it may move one way only.

        The exact test is then NP-hard. Those that the eigenvector needs outside are held in turn.
        """
        free = self._first
        for _ in range(_MOST_FACES):
            if not free.any():
                break
            found = self._leftmost(free)
            if not found.obj < 0:
                return found
            sides = [self._room.inward(sign * found.x) for sign in (1, -1)]
            values = [self.model.curvature(side) / 2 for side in sides]
            if min(values) < 0:
                self._escape = sides[int(np.argmin(values))]
                return Leftmost(self._escape, min(values))
            lost = abs(found.x) * (max(sides, key=norm) == 0)
            free = free & (lost <= _SLIGHT * lost.max())
        return Leftmost(np.zeros(len(free)), 0.0)

    def _across_faces(self, last: Step, radius: float) -> Step:
        model, metric, room = self.model, self.model.metric, self._room
        free, solved = self._first, False
        enough = self._accuracy * norm(model.g * free)
        move = room.search(np.zeros(len(free)), model.g, last.x)
        if not move.whole:
            others = [room.downhill(np.zeros(len(free)), model.g, radius)]
            if self._escape is not None:
                reach = radius / metric.norm(self._escape)
                others.append(room.search(np.zeros(len(free)), model.g, reach * self._escape))
            move = min(move, *others, key=lambda move: move.change)._replace(whole=False)
        for _ in range(_MOST_FACES):
            s = move.s
            gradient = model.g + model.times(s)
            pull = gradient + last.multiplier * metric.times(s) if last.held else gradient
            unpressed = room.unpressed(s, pull)
            settled, left = move.whole and not (unpressed & ~free).any(), norm(pull * unpressed)
            if solved := left <= enough or (settled and (last.exact or last.held)):
                break
            # An exact step would drive bounds that were let go too early straight back.
            free = room.inside(s) if last.exact and not move.whole else unpressed
            tol = min(enough / left, _FACE_TOL) if settled else _FACE_TOL
            last = self._face_step(s, gradient, free, radius, self._accuracy and tol)
            move = room.search(s, gradient, last.x - s)
            if not move.change < 0:
                move = room.downhill(s, gradient, radius)._replace(whole=False)
                if solved := not move.change < 0:
                    break
        s = move.s
        if (length := metric.norm(s)) > radius * (1 + 1e-8):
            s, length = s * (radius / length), radius  # a projection can lengthen s in a full M
        held = last.held or not solved or bool(self._wary[~room.inside(s)].any())
        return Step(s, length, model.value(s), dot(model.g, s), last.multiplier, held, last.exact)

    def _face_step(
        self, s: Vector, gradient: Vector, free: Mask, radius: float, tol: float
    ) -> Step:
        """A step that agrees with s in the held variables. Its `obj` and `slope` mean nothing."""
        model, held = self.model, s * ~free
        used = model.metric.norm(held) / radius
        if not (free.any() and used < 1):
            return Step(s, 0.0, 0.0, 0.0, 0.0, used >= 1, True)
        if rough := self._rough(Limit(radius), free, s, gradient, tol):
            if not rough.held:
                return rough
            moved = rough.x * free
            pull = -dot(moved, model.g + model.times(rough.x))
            weight = dot(moved, model.metric.times(moved))
            return rough._replace(multiplier=pull / weight if min(pull, weight) > 0 else 0.0)
        rest = Limit(radius * math.sqrt(1 - used * used))
        step = self._exact(rest, free, model.c + model.matrix @ held)
        return step._replace(x=step.x + held)
