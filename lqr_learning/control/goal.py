"""A setpoint that moves: its latest shift, and how fast that changes."""

from __future__ import annotations

import math
from collections import deque

# The rate is the median of this many slopes, so that a jump, even in two parts, has no effect.
SLOPES = 5
# Seconds. Changes that lie further apart are steps from one resting place to the next. A goal
# that is sent once a second still moves.
LONGEST = 1.25
# A goal has stopped when it is silent for this many of its intervals, or repeats itself after one.
SILENT, REPEATED = 2.5, 0.99


class Goal:
    """The shift of one state's setpoint, which goes on at its `rate` between messages."""

    def __init__(self, angle: bool) -> None:
        self._angle = angle
        self.value, self._changed, self._stamp = 0.0, -math.inf, 0
        self._stop()

    def _stop(self) -> None:
        self.rate = 0.0
        self._slopes = deque([0.0] * SLOPES, SLOPES)
        self._intervals = deque([0.0], SLOPES)

    def take(self, value: float, stamp: int, now: float) -> None:
        """Take in a message. `stamp` is in nanoseconds, or 0 if there is none."""
        waited, change = now - self._changed, value - self.value
        if not change:
            if self.rate and waited >= REPEATED * max(self._intervals):
                self._stop()
            return
        stamped = (stamp - self._stamp) * 1e-9
        elapsed = stamped if self._stamp and 0 < stamped <= LONGEST else waited
        self.value, self._changed, self._stamp = value, now, stamp
        if waited > LONGEST:
            self._stop()
        elif elapsed > 0:
            self._slopes.append(
                (math.remainder(change, math.tau) if self._angle else change) / elapsed
            )
            self._intervals.append(elapsed)
            self.rate = sorted(self._slopes)[SLOPES // 2]

    def at(self, now: float) -> float:
        """Return the shift at a local time, and note if the goal has fallen silent by then."""
        if self.rate and now - self._changed > SILENT * max(self._intervals):
            self._stop()
        return self.value + self.rate * (now - self._changed) if self.rate else self.value
