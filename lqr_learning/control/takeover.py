"""Tell the echo of a law's own commands from the commands of someone who has taken over."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

from lqr_learning.fleet import Input
from lqr_learning.gain.signals import CREEP, ECHO, FINE, HAND_BACK, SINGLE

# After a pause the command must not leap by all the change that it has saved up, but by this many
# periods' worth at most.
SAVED_UP = 2


class Takeover:
    """Judges what was applied against the last `echo` commands, each input by itself.

    A takeover begins with a value outside their range, so that an actuator that lags or rounds is
    none. It lasts until what is applied has followed the commands for `ECHO` periods.
    """

    def __init__(self, inputs: Sequence[Input], echo: int = ECHO) -> None:
        self.sent: deque[Sequence[float]] = deque(maxlen=echo)
        self._rounding = [signal.rounding for signal in inputs]
        self._left, self._fine = [0] * len(inputs), [0] * len(inputs)
        self._echoed, self._largest = [0.0] * len(inputs), [0.0] * len(inputs)

    @property
    def is_on(self) -> bool:
        """Someone else drives at least one input."""
        return any(self._left)

    def is_own(self, k: int, value: float) -> bool:
        """Tell whether a value of one input comes from the recent commands."""
        recent = [u[k] for u in self.sent]
        if any(abs(value - old) <= SINGLE * abs(old) for old in recent):
            self._fine[k] += 0 < abs(value - self._echoed[k]) < self._rounding[k]
            self._echoed[k] = value
            return True
        if self._left[k] or not recent:
            return False
        return min(recent) - self._room(k) <= value <= max(recent) + self._room(k)

    def steps(self, applied: Sequence[float], last: Sequence[float]) -> list[float]:
        """End a period. Return how far someone else has moved each input from the last command."""
        steps = []
        for k, (new, old) in enumerate(zip(applied, last, strict=True)):
            moved = not (math.isnan(new) or self.is_own(k, new)) and abs(new - old) > self._room(k)
            self._left[k] = ECHO if moved else max(self._left[k] - 1, 0)
            steps.append(new - old if moved else 0.0)
        return steps

    def note_step(self, u: Sequence[float], last: Sequence[float]) -> None:
        """Take in a step that the law has made of its own accord."""
        for k, largest in enumerate(self._largest):
            if (step := abs(u[k] - last[k])) > largest:
                self._largest[k] = step

    def faded(
        self, offset: Sequence[float], way: Sequence[float], fade: float, periods: int
    ) -> list[float]:
        """Return what is left of the way back to a law with its own `fade` after some periods.

        `way` is the last command less the law's new one. The command stays between the two.
        """
        (most, usual, least), rest = HAND_BACK, []
        for k, (left, now) in enumerate(zip(offset, way, strict=True)):
            ahead, largest = now * math.copysign(1.0, left), self._largest[k]
            size = min(abs(left), max(ahead, 0.0))
            gentle = usual * size
            if largest > CREEP * self._rounding[k]:
                gentle = min(max(self._rounding[k], least * size), gentle)
            pace = min(max(largest / 2, gentle), min(most, 1 - fade) * size)
            size -= max(pace, CREEP * self._rounding[k]) * min(periods, SAVED_UP)
            rest.append(math.copysign(max(size, 0.0), left))
        return rest

    def _room(self, k: int) -> float:
        return 0.0 if self._fine[k] >= FINE else self._rounding[k]
