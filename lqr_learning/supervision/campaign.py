"""One spell of collecting: its data, when to try learning from it, and when it is enough."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

from lqr_learning.control.protocol import MAX_BOOST
from lqr_learning.control.sensors import Sensors
from lqr_learning.errors import Cause
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.recordings.collector import Collector
from lqr_learning.supervision.attempt import Attempt, Result
from lqr_learning.supervision.options import Options

# In periods: when to look first for an early gain, and the default least and most probing.
FIRST_LOOK, LEAST, MOST = 40, 600, 6000
# Each attempt has this many times the data of the one before.
GROWTH, URGENT_GROWTH = 1.5, 1.05
# A runaway: this many fits have poles within this factor, and the error has grown this many times.
AGREEING, AGREEMENT, RUNAWAY = 2, 1.2, 5.0
# Data that nobody asked for is learned from once it has paused for this many seconds.
QUIET = 1.5
# The distances from goals that move are kept for this many periods.
ERRORS = 2000
# More of the same data does not cure these, so twice in a row ends the campaign.
LASTING = (Cause.GRAPH, Cause.LOOP_TOO_SLOW, Cause.NOT_STABILIZABLE)


class Campaign:
    """Keeps at most `live.max_samples` messages of each topic. `seconds` is the time collected."""

    def __init__(self, fleet: Fleet, options: Options, earlier: Campaign | None = None) -> None:
        self.data: Collector = (
            earlier.data.emptied() if earlier else Collector(fleet, fleet.live.max_samples)
        )
        self.seconds = 0.0
        self.boost = 1.0
        self.untried = False
        self._fleet, self._method, self._rate = fleet, options.method, options.rate_of(fleet)
        self._tried = 0.0
        self._poles: deque[float] = deque(maxlen=AGREEING)
        self._forgotten = False
        self._latest = 0.0
        self._cause: Cause | None = None
        self._errors: deque[list[float]] = deque(maxlen=ERRORS)
        self._noted = -math.inf

    def add(self, topic: str, message: Any, receive_ns: int, now: float) -> None:
        """Keep a message."""
        self.data.add(topic, message, receive_ns)
        self._latest, self.untried = now, True

    def note_errors(self, sensors: Sensors, now: float) -> None:
        """Keep the distances from the goals, once a period. The recording has no goals in it."""
        if sensors.goals and now - self._noted >= self._period():
            self._errors.append(sensors.errors())
            self._noted = now

    def silent_topics(self) -> list[str]:
        """Return the topics that nothing has arrived on."""
        return [topic for topic, count in self.data.counts.items() if not count]

    def is_quiet(self, now: float) -> bool:
        """Tell whether the data has paused."""
        return now - self._latest >= max(QUIET, self._fleet.live.stale_after(self._rate))

    def span(self) -> tuple[float, float]:
        """Return the least and the most seconds to probe for."""
        live = self._fleet.live
        least = live.min_duration or LEAST * self._period()
        most = live.max_duration or max(MOST * self._period(), 2 * least)
        return min(least, most), most

    def attempt(self, rival: Gain | None, catch: bool, urgent: bool) -> Attempt | None:
        """Return an attempt if one is due while probing.

        With `catch` there are early ones, and with `urgent` they come thick and fast.
        """
        least, most = self.span()
        due = max(self._tried * (URGENT_GROWTH if urgent else GROWTH), FIRST_LOOK * self._period())
        if self._tried < least:
            due = min(due, least) if catch else least
        if not self.seconds or self.seconds < min(due, most) * (1 - 1e-9):
            return None
        enough, last = (self.seconds >= limit * (1 - 1e-9) for limit in (least, most))
        early = not last and (urgent or not enough)
        return self._snapshot(None if early else rival, early, last)

    def passive_attempt(self, rival: Gain | None, now: float) -> Attempt | None:
        """Return an attempt if one is due on data that is only overheard, such as a bag's."""
        if not self.untried or self.silent_topics():
            return None
        if not self.is_quiet(now) and self.seconds < self._tried + self.span()[1]:
            return None
        return self._snapshot(rival, False, True)

    def is_enough(self, attempt: Attempt, result: Result) -> bool:
        """Tell whether probing can end with this result."""
        if attempt.early:
            return False
        refusal, before = result.outcome.refusal, self._cause
        self._cause = refusal.cause if refusal else None
        if refusal:
            lasting = refusal.cause is before and before in LASTING and self.boost == 1
            return attempt.last or lasting
        return attempt.last or result.spread <= self._fleet.live.tolerance

    def keep_pace(self, result: Result) -> None:
        """Raise the probe faster than the fleet runs away, so that its effect gains on it.

        A poor fit can show any pole, and a stable fleet's error grows when it starts from rest.
        So the fleet counts as running away only if successive fits agree on an unstable pole, and
        only by as much as both that pole and the data show.
        """
        self._poles.append(result.pole)
        pole = min(self._poles)
        if len(self._poles) < AGREEING or max(self._poles) > AGREEMENT * pole:
            return
        predicted = math.exp(min(pole * self._tried, 50.0))
        if (runaway := min(result.growth, predicted)) > RUNAWAY:
            self.boost = min(max(self.boost, runaway**2), MAX_BOOST)

    def forget_runaway(self) -> bool:
        """Drop the data so far, once: far from its setpoint a real fleet is not linear."""
        if self._forgotten:
            return False
        self.data, self._forgotten = self.data.emptied(), True
        self._rate = 1 / self._period()
        return True

    def _snapshot(self, rival: Gain | None, early: bool, last: bool) -> Attempt:
        self._tried, self.untried = self.seconds, False
        data = self.data.snapshot()
        return Attempt(self._fleet, data, self._method, rival, early, last, list(self._errors))

    def _period(self) -> float:
        if self._rate:
            return 1 / self._rate
        return self.seconds / max(*self.data.counts.values(), 0, 1)
