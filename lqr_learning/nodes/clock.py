"""The loop's time: the wall clock's or, under `use_sim_time`, that of /clock. Needs no rclpy."""

from __future__ import annotations

import math
import statistics
import time
from collections import deque

# A state stamped up to this many seconds after the last /clock has merely overtaken the next one.
OVERTAKING = 0.25
# The speed of /clock is the median over this many of its steps.
STEPS = 15
# A message sent over this many seconds from a /clock was timed by another machine's clock.
SAME_MACHINE = 1.0
# Stamps this many seconds from the node's clock defeat the usual command timeout of a driver.
FAR_APART = 0.5
# A jump back is reported for this many seconds.
REMEMBERED = 5.0


class LoopClock:
    """`now` never runs back: a jump back of /clock takes no time.

    Until the first /clock it is the wall clock's, so that states go stale even if none ever comes.
    """

    def __init__(self, simulated: bool) -> None:
        self.simulated = simulated
        self.is_following = False
        self._published = self._latest = self._sent = 0
        self._offset = 0.0
        self._steps: deque[tuple[int, int]] = deque(maxlen=STEPS)
        self._speed, self._longest_step = 1.0, math.inf
        self._checked = 0
        self._jumped = -math.inf

    def now(self, wall: float) -> float:
        """Return the loop's time in seconds, given the monotonic wall clock's."""
        return self._latest * 1e-9 + self._offset if self.is_following else wall

    def stamp(self) -> int:
        """Return the stamp for a message, in nanoseconds."""
        return self._latest if self.simulated else time.time_ns()

    def on_wall(self, deadline: float) -> float:
        """Return when to wake for a loop time. Under /clock, only messages bring that nearer."""
        if not self.is_following:
            return deadline
        return -math.inf if deadline <= self.now(0.0) else math.inf

    def follow(self, published: int, sent: int, wall: float) -> None:
        """Take in a message of /clock, and the system time at which it was sent."""
        if not self.is_following or published < self._published:
            self._offset, self._latest = self.now(wall) - published * 1e-9, published
            self._jumped = wall if self.is_following else self._jumped
        elif published > self._published and sent > self._sent:
            self._steps.append((published - self._published, sent - self._sent))
            self._speed = statistics.median(step / took for step, took in self._steps)
            self._longest_step = max(self._steps)[0]
        self.is_following, self._published, self._sent = True, published, sent
        self._latest = max(self._latest, published)

    def witness(self, stamp: int) -> None:
        """Take in a state's stamp, so that no answer is stamped before its state."""
        if self.is_following and self._latest < stamp <= self._published + OVERTAKING * 1e9:
            self._latest = stamp

    def when(self, sent: int) -> int:
        """Return the stamp for the system time at which a message was sent, between two ticks."""
        if not self.is_following:
            return sent
        since = sent - self._sent
        if abs(since) > SAME_MACHINE * 1e9:
            return self._latest
        return self._published + round(min(self._speed * since, self._longest_step))

    def age(self, stamp: int) -> float:
        """Return how many seconds old a stamp is by this clock, or 0 if that is not known."""
        known = stamp and self.simulated == self.is_following
        return (self.stamp() - stamp) * 1e-9 if known else 0.0

    def problems(self, wall: float) -> list[str]:
        """Return what is wrong with the clock."""
        if self.simulated and not self.is_following:
            return ['`use_sim_time` is set, but nothing is published on /clock']
        before, self._checked = self._checked, self.stamp()
        if self._checked < before:
            self._jumped = wall
        return ['the clock jumped back'] if wall - self._jumped < REMEMBERED else []

    def mismatch(self, topic: str, stamp: int, age: float) -> str | None:
        """Return a warning if a stamp that came `age` seconds ago is far from this clock."""
        lead = (stamp - self.stamp()) * 1e-9 + age
        if not stamp or abs(lead) < FAR_APART or self.simulated != self.is_following:
            return None
        remedy = 'unset' if self.simulated else 'in a simulator set'
        return (
            f'the stamps on {topic} are far {"ahead of" if lead > 0 else "behind"} the clock that '
            f'stamps the commands, which defeats a timeout in the driver. Synchronize the clocks, '
            f'or {remedy} `use_sim_time`'
        )
