"""A setpoint that moves: its latest shift, and how fast that changes."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from itertools import accumulate
from operator import mul
from statistics import fmean

# The rate is the median of this many slopes, so that a jump, even in two parts, has no effect.
SLOPES = 5
# Seconds. Changes that lie further apart are steps from one resting place to the next. A goal
# that is sent once a second still moves.
LONGEST = 1.25
# A goal has stopped when it is silent for this many of its intervals, or repeats itself after one.
SILENT, REPEATED = 2.5, 0.99
# Seconds. A goal does not go on for longer than this past the time that its next message was due.
OVERDUE = 0.1
# Messages are one bunch within this share of the pause before them, or within these seconds.
BUNCH, TOGETHER = 0.25, 0.005
# The acceleration is the trend of this many slopes, as far as it stands out by so many standard
# errors. Jitter, a jump and a sudden start all scatter too much about any trend for that.
TREND, CLEARLY = 8, 6.0


class Goal:
    """The shift of one state's setpoint, which goes on at its `rate` between messages.

    Where messages can be `bunched` on their way, each bunch counts as one message, and the stream
    may end without a word.
    """

    def __init__(self, angle: bool, bunched: bool = False) -> None:
        self._angle, self._bunched = angle, bunched
        # The change and the seconds of the last slope, and the seconds left of its bunch.
        self._change = self._room = 0.0
        # For how many more changes a value counts as having been repeated lately.
        self._repeating = 0
        self.value, self._changed, self._stamp = 0.0, -math.inf, 0
        self._stop()

    def _stop(self) -> None:
        self.rate = self.acceleration = self._elapsed = 0.0
        self._trend: deque[tuple[float, float]] = deque(maxlen=TREND)
        self._slopes = deque([0.0] * SLOPES, SLOPES)
        self._intervals = deque([0.0], SLOPES)

    def take(self, value: float, stamp: int, now: float) -> None:
        """Take in a message. `stamp` is in nanoseconds, or 0 if there is none."""
        waited, change = now - self._changed, value - self.value
        if not change:
            # An early repeat ends a stream, unless its sender is one that repeats on the move.
            ends = self._bunched and not self._repeating and waited > TOGETHER
            if self.rate and (ends or waited >= REPEATED * max(self._intervals)):
                self._stop()
            self._repeating = SLOPES
            return
        self._repeating = max(self._repeating - 1, 0)
        stamped = (stamp - self._stamp) * 1e-9
        elapsed = stamped if self._stamp and 0 < stamped <= LONGEST else waited
        self.value, self._changed, self._stamp = value, now, stamp
        change = math.remainder(change, math.tau) if self._angle else change
        if waited > LONGEST:
            self._stop()
            self._room = TOGETHER
        elif self._bunched and min(elapsed, waited) < self._room:
            self._room -= min(elapsed, waited)
            if self._elapsed:
                self._slopes.pop()
                self._intervals.pop()
                self._trend.pop()
                self._add_slope(self._change + change, self._elapsed + elapsed)
        elif elapsed > 0:
            self._room = max(BUNCH * waited, TOGETHER)
            self._add_slope(change, elapsed)

    def at(self, now: float) -> tuple[float, float]:
        """Return the shift and its rate at a local time, and note if it is silent by then."""
        waited, interval = now - self._changed, max(self._intervals)
        if self.rate and waited > SILENT * interval:
            self._stop()
        if not self.rate or waited > interval + OVERDUE:
            return self.value, 0.0
        return self.value + self.rate * min(waited, self._reach()), self.rate

    def _reach(self) -> float:
        """Return for how many seconds the goal goes on: a slow stream by its last step at most.

        That is the least with which a steady stream is followed without lag, since its end shows
        only when the next message fails to come.
        """
        return max(self._change / self.rate, 2 * OVERDUE) if self._bunched else math.inf

    def _add_slope(self, change: float, elapsed: float) -> None:
        self._change, self._elapsed = change, elapsed
        self._slopes.append(change / elapsed)
        self._intervals.append(elapsed)
        self.rate = sorted(self._slopes)[SLOPES // 2]
        self._trend.append((change / elapsed, elapsed))
        self.acceleration = _clear_trend(self._trend) if len(self._trend) == TREND else 0.0


def _clear_trend(slopes: Sequence[tuple[float, float]]) -> float:
    """Fit a line to slopes that each last some seconds. Return its own, less what may be chance."""
    ends = list(accumulate(span for _, span in slopes))
    times = [end - span / 2 for end, (_, span) in zip(ends, slopes, strict=True)]
    middle, mean = fmean(times), fmean(slope for slope, _ in slopes)
    t, v = [time - middle for time in times], [slope - mean for slope, _ in slopes]
    spread, product = sum(map(mul, t, t)), sum(map(mul, t, v))
    explained = product**2 / spread
    chance = CLEARLY**2 * (sum(map(mul, v, v)) - explained) / (len(t) - 2)
    return product / spread * (1 - chance / explained) if explained > max(chance, 0) else 0.0
