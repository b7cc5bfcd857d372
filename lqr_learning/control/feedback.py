"""From the latest states to one agent's command before its limits, with or without memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.control.sensors import Sensors, wrap
from lqr_learning.gain import Memory

# A state's place in `Sensors.x`, its setpoint, and whether it is an angle.
Term = tuple[int, float, bool]


class Moment(NamedTuple):
    """The states at a local time, and the command that was sent for them."""

    time: float
    x: list[float]
    sent: list[float]


class Feedback:
    """u = trim − K·e, which is the law with no memory: all its steps but `command` do nothing.

    `fade` is the share of a step in the command that is left a period after a change of law.
    """

    fade = 0.0

    def __init__(self, sensors: Sensors, terms: Sequence[Term], trim: Array, K: Array) -> None:
        self._sensors, self._terms = sensors, terms
        self._trim: list[float] = trim.tolist()
        self._rows: list[list[float]] = K.tolist()
        self._goals: Array | None = None

    def feed_forward(self, shift: Array, rate: Array) -> None:
        """From now on, add these matrices times the setpoints' shifts and rates to the command."""
        self._goals = np.hstack([shift, rate])

    def command(self) -> list[float]:
        """Return u for the latest states, which must be finite."""
        errors = self._errors(self._sensors.x)
        return self._with_goals(
            [u - sum(map(mul, row, errors)) for u, row in zip(self._trim, self._rows, strict=True)]
        )

    def begin(self, past: Sequence[Moment]) -> None:
        """Forget everything, and learn from the given periods instead."""

    def observe(self, periods: int, held: list[float]) -> None:
        """Take in the latest states, so many periods after the last, with `held` sent meanwhile."""

    def advance(self, sent: list[float]) -> None:
        """End the period, given the command that was really sent."""

    def pause(self) -> None:
        """Note a gap in the states."""

    def _errors(self, x: Sequence[float]) -> list[float]:
        shift = self._sensors.shift
        return [
            wrap(x[k] - setpoint - shift[k]) if angle else x[k] - setpoint - shift[k]
            for k, setpoint, angle in self._terms
        ]

    def _shifts(self) -> list[float]:
        shift = self._sensors.shift
        return [wrap(shift[k]) if angle else shift[k] for k, _, angle in self._terms]

    def _speeds(self) -> list[float]:
        return [self._sensors.speed[k] for k, _, _ in self._terms]

    def _with_goals(self, u: list[float]) -> list[float]:
        if self._goals is not None and self._sensors.goals:
            u = (u + self._goals.dot(self._shifts() + self._speeds())).tolist()
        return u


class Observer(Feedback):
    """Runs the equations of a `Memory`."""

    def __init__(
        self, sensors: Sensors, terms: Sequence[Term], trim: Array, memory: Memory
    ) -> None:
        super().__init__(sensors, terms, trim, memory.D)
        self.fade, self._memory, self._plain_trim = memory.fade, memory, trim
        self._angles = [i for i, (_, _, angle) in enumerate(terms) if angle]
        self.begin(())

    def command(self) -> list[float]:
        """Return u for the states that `observe` took in."""
        memory = self._memory
        u = self._base - memory.C.dot(self._z) - memory.D.dot(self._e)
        return self._with_goals(u.tolist())

    def begin(self, past: Sequence[Moment]) -> None:
        """Start from the rest that fits the mean of the past, and run through the past from there.

        The mean gives the slow entries of z, such as a load, and the run gives the quick ones.
        """
        memory = self._memory
        self._z: Array = np.zeros(memory.size)
        self._e: Array = np.zeros(len(self._terms))
        self._base: Array = self._plain_trim
        self._shift: list[float] | None = None
        self._running = False
        if past:
            self._move(self._shifts())
            errors = self._errors_over(past) - memory.rest
            excess = np.array([moment.sent for moment in past]) - self._base
            drive = errors @ memory.B.T + excess @ memory.E.T
            self._z = np.linalg.solve(np.eye(memory.size) - memory.A, drive.mean(axis=0))
            for row in drive:
                self._z = memory.A.dot(self._z) + row
            self._e, self._running = errors[-1], True

    def observe(self, periods: int, held: list[float]) -> None:
        """Take in the latest states. Those of periods that had no sample are interpolated."""
        memory = self._memory
        e = np.array(self._errors(self._sensors.x)) - memory.rest
        shift = self._shifts()
        moved = self._moved(e, shift)
        if self._running and periods > 1:
            slope = (e - self._e + (0 if moved is None else moved)) / periods
            for _ in range(periods - 1):
                self._e = self._e + slope
                self.advance(held)
        if moved is not None:
            self._z = self._z + memory.shift.dot(moved)
        if shift != self._shift:
            self._move(shift)
        if not self._running:
            self._z, self._running = memory.start.dot(e) + memory.keep.dot(self._z), True
        self._e = e

    def advance(self, sent: list[float]) -> None:
        """End the period, given the command that was really sent."""
        memory = self._memory
        self._z = memory.A.dot(self._z) + memory.B.dot(self._e) + memory.E.dot(sent - self._base)

    def pause(self) -> None:
        """Note a gap in the states."""
        self._running = False

    def _errors_over(self, past: Sequence[Moment]) -> Array:
        return np.array([self._errors(moment.x) for moment in past])

    def _moved(self, e: Array, shift: list[float]) -> Array | None:
        """Return how far the setpoints have moved since the last sample, or None if not at all."""
        moved = np.subtract(shift, self._shift) if self._shift not in (None, shift) else None
        for i in self._angles if self._running else ():
            # An error that wraps is the same motion about a setpoint one turn away.
            if turns := round((e[i] - self._e[i] + (0 if moved is None else moved[i])) / math.tau):
                moved = np.zeros(len(e)) if moved is None else moved
                moved[i] -= turns * math.tau
        return moved

    def _move(self, shift: list[float]) -> None:
        self._shift, self._base = shift, self._plain_trim + self._memory.feedforward.dot(shift)
