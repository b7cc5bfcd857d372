"""From the latest states to one agent's command before its limits, with or without memory."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.control.sensors import Sensors, wrap
from lqr_learning.gain import Memory
from lqr_learning.gain.goals import Goals

# A state's place in `Sensors.x`, its setpoint, and whether it is an angle.
Term = tuple[int, float, bool]


class Moment(NamedTuple):
    """The states at a local time, and the command that was sent for them."""

    time: float
    x: list[float]
    sent: list[float]


def known_or(values: Sequence[float], others: Sequence[float]) -> list[float]:
    """Return the values, with the others in place of those that are NaN."""
    return [o if math.isnan(value) else value for value, o in zip(values, others, strict=True)]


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

    def feed_forward(self, goals: Goals, reads: Sequence[tuple[str, str]]) -> None:
        """From now on, add the terms for moving setpoints. `reads` names the terms' states."""
        self._goals = np.hstack(goals.over(reads))

    def command(self) -> list[float]:
        """Return u for the latest states, which must be finite."""
        errors = self._errors(self._sensors.x)
        return self._with_goals(
            [u - sum(map(mul, row, errors)) for u, row in zip(self._trim, self._rows, strict=True)]
        )

    def begin(self, past: Sequence[Moment], absent: Collection[str] = ()) -> None:
        """Forget everything, and learn from the given periods instead."""

    def observe(self, periods: int, held: list[float], absent: Collection[str] = ()) -> None:
        """Take in the latest states, so many periods after the last, with `held` sent meanwhile.

        The `absent` agents are taken to rest at their setpoints.
        """

    def amend(self, applied: Sequence[float]) -> None:
        """Learn what acted in place of the last command. NaN stands for what was sent."""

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

    def _of_terms(self, vector: Sequence[float]) -> list[float]:
        return [vector[k] for k, _, _ in self._terms]

    def _with_goals(self, u: list[float]) -> list[float]:
        if self._goals is not None and self._sensors.goals:
            speeds, more = map(self._of_terms, (self._sensors.speed, self._sensors.acceleration))
            u = (u + self._goals.dot(self._shifts() + speeds + more)).tolist()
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

    def begin(self, past: Sequence[Moment], absent: Collection[str] = ()) -> None:
        """Start from the rest that fits the mean of the past, and run through the past from there.

        The mean gives the slow entries of z, such as a load, and the run gives the quick ones.
        """
        memory = self._memory
        self._z: Array = np.zeros(memory.size)
        self._e: Array = np.zeros(len(self._terms))
        # The last errors as x gave them, which differ from `_e` while the law coasts.
        self._seen = self._e
        self._absent = self._places_of(absent)
        self._sent: Sequence[float] = ()
        self._base: Array = self._plain_trim
        self._shift: list[float] | None = None
        self._running = False
        if past:
            self._move(self._shifts())
            errors = self._errors_over(past) - memory.rest
            errors[:, self._absent] = 0.0
            excess = np.array([moment.sent for moment in past]) - self._base
            drive = errors @ memory.B.T + excess @ memory.E.T
            self._z = np.linalg.solve(np.eye(memory.size) - memory.A, drive.mean(axis=0))
            for row in drive:
                self._z = memory.A.dot(self._z) + row
            self._e = self._seen = errors[-1]
            self._sent, self._running = past[-1].sent, True

    def observe(self, periods: int, held: list[float], absent: Collection[str] = ()) -> None:
        """Take in the latest states. Those of periods that had no sample are interpolated."""
        memory = self._memory
        e = np.array(self._errors(self._sensors.x)) - memory.rest
        shift, away = self._shifts(), self._places_of(absent) if absent else []
        if away:
            e[away] = 0.0
        moved, self._seen = self._moved(e, shift), e
        if self._running and self._sensors.missing:
            e = self._predicted(e, moved, away)
        if self._running and (away or self._absent):
            moved = self._place_anew(sorted({*away, *self._absent}), e, moved, shift)
        self._absent = away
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
        self._sent = sent

    def amend(self, applied: Sequence[float]) -> None:
        """Learn what acted in place of the last command. NaN stands for what was sent."""
        if self._running and self._sent:
            acted = known_or(applied, self._sent)
            self._z, self._sent = (
                self._z + self._memory.E.dot(np.subtract(acted, self._sent)),
                acted,
            )

    def pause(self) -> None:
        """Note a gap in the states."""
        self._running = False

    def _places_of(self, agents: Collection[str]) -> list[int]:
        return [i for i, (agent, _) in enumerate(self._memory.reads) if agent in agents]

    def _missing(self) -> list[int]:
        return [i for i, (k, _, _) in enumerate(self._terms) if k in self._sensors.missing]

    def _predicted(self, e: Array, moved: Array | None, away: list[int]) -> Array:
        """Return the errors with the observer's own prediction for those that are missing."""
        if self._memory.predict is None:
            return e
        expected = self._memory.predict.dot(np.concatenate([self._z, self._e]))
        gaps, e = [i for i in self._missing() if i not in away], e.copy()
        e[gaps] = (expected if moved is None else expected - moved)[gaps]
        return e

    def _place_anew(
        self, places: list[int], e: Array, moved: Array | None, shift: list[float]
    ) -> Array:
        """Move the estimates of agents that come or go to their new errors, as if from rest.

        The rest of z, and so the load, stays. Return how far the setpoints have moved.
        """
        moved, jump = np.zeros(len(e)) if moved is None else moved, np.zeros(len(e))
        moved[places] = np.subtract(shift, self._shift or shift)[places]
        jump[places] = (e - self._e + moved)[places]
        self._z, self._e = self._z + self._memory.start.dot(jump), self._e + jump
        return moved

    def _errors_over(self, past: Sequence[Moment]) -> Array:
        return np.array([self._errors(moment.x) for moment in past])

    def _moved(self, e: Array, shift: list[float]) -> Array | None:
        """Return how far the setpoints have moved since the last sample, or None if not at all."""
        moved = np.subtract(shift, self._shift) if self._shift not in (None, shift) else None
        for i in self._angles if self._running else ():
            # An error that wraps is the same motion about a setpoint one turn away.
            change = e[i] - self._seen[i] + (0 if moved is None else moved[i])
            if turns := round(change / math.tau):
                moved = np.zeros(len(e)) if moved is None else moved
                moved[i] -= turns * math.tau
        return moved

    def _move(self, shift: list[float]) -> None:
        self._shift, self._base = shift, self._plain_trim + self._memory.feedforward.dot(shift)
