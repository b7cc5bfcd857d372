"""The timing of a stream of samples, and the count of a law's periods along it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

Values = Sequence[float | None]

# The usual interval is the median of this many, so that three late samples do not move it.
INTERVALS = 7
# A step between stamps of more than this many usual intervals has skipped a sample.
SKIPPED = 1.7
# Stamps closer than this share of the usual interval would magnify a rate of change too much.
CROWDED = 0.25
# Stamps that run this many times slower than the local clock are a counter, not a time.
COUNTER = 1000
# How far, in periods, a sample may be early or late and still be the one for its period.
JITTER = 0.75


class Stream:
    """The messages of one topic that carry the same signals.

    `time` is the sampler's own: it moves by the stamps where they can be believed, and else by the
    times of arrival. `received` is local, and `since` is when the last silence ended.
    """

    def __init__(self, period: float | None, timeout: float) -> None:
        self.values: Values = ()
        self.stamp = self.count = self.lost = 0
        self.received = self.since = self.jumped_back = -math.inf
        self.time, self.usual = 0.0, period or 0.0
        self._period, self._timeout = period, timeout
        self._intervals = deque([period] * INTERVALS if period else [], INTERVALS)
        self._behind, self._silence = 0, 0.0

    @property
    def mean(self) -> float:
        """The mean of the last intervals between samples."""
        return sum(self._intervals) / INTERVALS

    def objection(self, values: Values, stamp: int) -> str | None:
        """Return why a message is no new sample, if its stamp shows that."""
        if stamp > self.stamp or not stamp:
            return None
        if stamp == self.stamp:
            return 'a message was repeated with its stamp' if values == self.values else None
        if (self.stamp - stamp) * 1e-9 > self._timeout or 0 < self._behind < stamp:
            return None  # The publisher's clock was set back, and goes on from there.
        self._behind = stamp
        return 'a message came after a newer one'

    def take(self, values: Values, stamp: int, now: float) -> None:
        """Move on to the next sample."""
        waited, timeout = now - self.received, self._timeout
        step = (stamp - self.stamp) * 1e-9 if stamp and self.stamp else 0.0
        self.values, self.stamp, self.received, self._behind = values, stamp, now, 0
        self.count += 1
        if step < -timeout:
            self.jumped_back = now
        silence, self._silence = self._silence, waited if timeout < waited < math.inf else 0.0
        if silence and self._silence:
            # One silence is a gap. Two with a single sample between them are the stream's pace.
            self.usual = min(silence, waited)
            self._intervals.extend([self.usual] * INTERVALS)
        if waited > timeout or self.count == 1:
            self.since = now
            return
        stamped = waited / COUNTER < step <= timeout
        if stamped and step > SKIPPED * self.usual > 0 and self.count > INTERVALS:
            self.lost += round(step / self.usual) - 1
        interval = step if stamped else waited
        self.time += interval
        self._intervals.append(interval)
        self.usual = sorted(self._intervals)[len(self._intervals) // 2]

    def is_crowded(self, step: float) -> bool:
        """Tell whether two stamps are too close to take a rate of change from."""
        period = self._period or math.inf
        if step >= JITTER * period:
            return False
        # Where most samples come in bursts, the median is as short as the step, but not the mean.
        return step < CROWDED * max(self.usual, min(self.mean, period))


class Metronome:
    """Counts the periods of a law along a stream, whose samples may be faster or slower."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._stream: Stream | None = None
        self._seen = self._since = self._phase = 0.0

    def count(self, stream: Stream) -> int:
        """Return how many periods have begun since the last call: one, if a silence has ended."""
        elapsed, self._seen = (stream.time - self._seen) * self._rate, stream.time
        if stream is not self._stream or stream.since != self._since:
            self._stream, self._since, self._phase = stream, stream.since, 0.0
            return 1
        self._phase += elapsed
        if not elapsed or self._phase < 1 - JITTER * min(elapsed, 1.0):
            return 0
        periods = max(1, math.floor(self._phase + 1 - JITTER))
        self._phase -= periods
        return periods
