"""Which samples of a source cannot be true, judged by their values."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from lqr_learning.control.stream import Stream, Values
from lqr_learning.fleet import State
from lqr_learning.gain.signals import ABSURD

# A sample this many times larger than all before it, and than 1, is taken for a corrupted number
# until such samples have come for a timeout.
SPIKE = 1e4
# A step this many times the largest of late is a jump. The largest is forgotten by this factor.
JUMP, FORGETTING = 4.0, 0.95
# A sample within this share of a jump from the old value has come back to it.
RETURN = 0.25
# In usual intervals: the old values keep their beat within the first, and have ended by the second.
ON_BEAT, ENDED = 1.5, 2.5
# After this many returns, each within a timeout of the last, no publisher is believed.
RETURNS = 3


class Screen:
    """Holds back a spike, and the samples of a second publisher of the same signal.

    Values alone cannot tell a second publisher from a real jump, so a jump is doubted only while
    `publishers` counts more of them than other joints account for. It is believed once the old
    values have ended. If they go on instead, the signal is `disputed` until that local time.
    """

    def __init__(
        self, signals: Sequence[State], timeout: float, note: Callable[[str, float], None]
    ) -> None:
        self.publishers: Callable[[], int] = lambda: 1
        self.disputed = -math.inf
        self._signals, self._timeout, self._note = signals, timeout, note
        self._angles = [signal.angle for signal in signals]
        self._largest = max(1.0, math.hypot(*(signal.setpoint for signal in signals)))
        self._spiked = math.inf
        self._last = [math.nan] * len(signals)
        self._steps = [0.0] * len(signals)
        self._suspect: tuple[int, float] | None = None
        self._returns, self._returned = 0, -math.inf
        self._lacks: dict[tuple[str, ...], list[bool]] = {}

    def note_joints(self, names: Sequence[str], lacks: list[bool]) -> None:
        """Learn that a publisher sends these joints, and which of the signals it thus lacks."""
        key = tuple(names)
        if key not in self._lacks and len(self._lacks) < self.publishers():
            self._lacks[key] = lacks

    def is_contested(self, index: int) -> bool:
        """Tell whether more than one publisher may be sending a signal."""
        return self.publishers() - sum(lacks[index] for lacks in self._lacks.values()) > 1

    def dispute(self, why: str, now: float) -> None:
        """Believe no publisher for a timeout."""
        self.disputed = now + self._timeout
        self._note(why, now)

    def passes(self, values: Values, stream: Stream, now: float) -> bool:
        """Tell whether to take a sample in. One that is not finite passes, to become a gap."""
        size = math.hypot(*filter(None, values))
        if not size < ABSURD:
            return True
        waited = now - stream.received
        running = waited <= self._timeout
        spike = stream.count > 0 and size > SPIKE * self._largest
        self._spiked = min(self._spiked, now) if spike else math.inf
        if spike and now - self._spiked <= self._timeout:
            self._note('a sample was far larger than all before it', now)
            return False
        steps = [
            0.0 if new is None else abs(math.remainder(new - old, math.tau) if angle else new - old)
            for new, old, angle in zip(values, self._last, self._angles, strict=True)
        ]
        if running and self._is_doubted(values, steps, waited, stream.usual, now):
            return False
        self._largest, self._suspect = max(self._largest, size), None
        for k, value in enumerate(values):
            if value is not None:
                self._last[k] = value
                self._steps[k] = max(FORGETTING * self._steps[k], steps[k]) if running else 0.0
        return True

    def _is_doubted(
        self, values: Values, steps: list[float], waited: float, usual: float, now: float
    ) -> bool:
        if self._suspect is None:
            jumps = [(step, k) for k, step in enumerate(steps) if step > JUMP * self._steps[k]]
            if not jumps or not self.is_contested(max(jumps)[1]):
                return False
            self._suspect = max(jumps)[::-1]
            return True
        k, jump = self._suspect
        if values[k] is None or steps[k] >= RETURN * jump:
            return waited <= ENDED * usual
        if waited <= ON_BEAT * usual:
            self._returns = self._returns + 1 if now - self._returned <= self._timeout else 1
            self._returned = now
            self._note(f'a second publisher sends {self._signals[k].label}', now)
            if self._returns >= RETURNS:
                self.disputed = now + self._timeout
        return False
