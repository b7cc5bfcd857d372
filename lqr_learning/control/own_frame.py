"""The law of a mobile base, which sees every position in the base's own frame.

Positions in the plane are complex numbers here, so that a turn is a product.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.control.feedback import Moment, Observer, Term
from lqr_learning.control.sensors import Sensors, wrap
from lqr_learning.gain import Memory
from lqr_learning.gain.planes import Plane


class OwnFrame(Observer):
    """Runs a `Memory` whose positions are distances forward and to the left.

    The memory's model moves by odometry. Whatever else changes a position's error, be it a turn of
    the frame or a move of the goal, is taken as a shift of its setpoint. So the estimates of speeds
    and loads turn with the robot, as the speeds and loads themselves do. A position that
    is further than `pursuit` from its setpoint is taken to be only that far.
    """

    def __init__(
        self,
        sensors: Sensors,
        terms: Sequence[Term],
        trim: Array,
        memory: Memory,
        agent: str,
        planes: Sequence[Plane],
        pursuit: float | None = None,
    ) -> None:
        self._pursuit = pursuit
        self._planes, self._pose = planes, sensors.poses.get(agent)
        self._before: Sequence[float] = ()
        super().__init__(sensors, terms, trim, memory)

    def _heading(self, x: Sequence[float]) -> float:
        return x[self._pose.heading] if self._pose else 0.0

    def _point(self, plane: Plane, x: Sequence[float]) -> complex:
        if pose := self._sensors.poses.get(plane.agent):
            return pose.point(x)
        return complex(x[self._terms[plane.x][0]], x[self._terms[plane.y][0]])

    def _turned(self, values: list[float], heading: float) -> list[float]:
        back = cmath.rect(1.0, -heading)
        for _, i, j in self._planes:
            own = complex(values[i], values[j]) * back
            values[i], values[j] = own.real, own.imag
        return values

    def _errors(self, x: Sequence[float]) -> list[float]:
        errors = super()._errors(x)
        for agent, i, j in self._planes:
            if pose := self._sensors.poses.get(agent):
                ahead = pose.ahead(x)
                errors[i] += ahead.real
                errors[j] += ahead.imag
            if self._pursuit and (far := math.hypot(errors[i], errors[j]) / self._pursuit) > 1:
                errors[i], errors[j] = errors[i] / far, errors[j] / far
        return self._turned(errors, self._heading(x))

    def _shifts(self) -> list[float]:
        shifts = super()._shifts()
        for _, i, j in self._planes:
            shifts[i] = shifts[j] = 0.0
        return shifts

    def _of_terms(self, vector: Sequence[float]) -> list[float]:
        return self._turned(super()._of_terms(vector), self._heading(self._sensors.x))

    def _travel(self, before: Sequence[float], after: Sequence[float]) -> list[complex]:
        """Return how far each position went between two samples, in the frame halfway."""
        heading = self._heading(before)
        back = cmath.rect(1.0, -heading - wrap(self._heading(after) - heading) / 2)
        return [(self._point(p, after) - self._point(p, before)) * back for p in self._planes]

    def _moved(self, e: Array, shift: list[float]) -> Array | None:
        moved, before, self._before = super()._moved(e, shift), self._before, self._sensors.x.copy()
        if not self._running:
            return moved
        moved = np.zeros(len(e)) if moved is None else moved
        for (_, i, j), went in zip(self._planes, self._travel(before, self._before), strict=True):
            moved[i], moved[j] = went.real - e[i] + self._seen[i], went.imag - e[j] + self._seen[j]
        return moved

    def _missing(self) -> list[int]:
        """A position in the own frame is missing with any part of the pose that it comes from."""
        gaps = set(super()._missing())
        for agent, i, j in self._planes:
            pose = self._sensors.poses.get(agent)
            if i in gaps or j in gaps or (pose and pose.heading in self._sensors.missing):
                gaps |= {i, j}
        return sorted(gaps)

    def _errors_over(self, past: Sequence[Moment]) -> Array:
        errors, self._before = super()._errors_over(past), past[-1].x
        for k in range(len(past) - 1, 0, -1):
            travel = self._travel(past[k - 1].x, past[k].x)
            for (_, i, j), went in zip(self._planes, travel, strict=True):
                errors[k - 1, [i, j]] = errors[k, i] - went.real, errors[k, j] - went.imag
        return errors
