"""Runs a simulation in short stretches, and lets the supervisor decide only between them.

Every decision then falls on a fixed stamp, however busy the machine is.
"""

from __future__ import annotations

import math
from typing import Any

from lqr_learning.recordings.fields import stamp_ns
from lqr_learning.supervision.attempt import Attempt, Result
from lqr_learning.supervision.options import Options
from lqr_learning.supervision.phases import Phase
from lqr_learning.supervision.supervisor import Supervisor

# The periods in a stretch, and in one of a fleet that nothing holds.
STRIDE, SHORT_STRIDE = 25, 5
# With no resets the plant runs on for this many seconds while a gain is learned and switched to.
THINKING = 0.3


class Conductor:
    """The simulators may send `granted` samples in all, and stop resetting at sample `release`."""

    def __init__(self, supervisor: Supervisor, options: Options) -> None:
        assert options.rate
        self.granted, self.release = 0, -1
        self._supervisor, self._rate, self._resets = supervisor, options.rate, options.resets
        self.topics = list({**supervisor.readings.sources, **supervisor.campaign.data.topics})
        self._counts = dict.fromkeys(self.topics, 0)
        self._missing = 0
        self._attempt: Attempt | None = None
        self._result: Result | None = None
        self._result_due = 0

    @property
    def now(self) -> float:
        """The simulated seconds at the end of the stretch, without the gaps between episodes."""
        return self.granted / self._rate

    @property
    def paused(self) -> bool:
        """Every message of the stretch has arrived."""
        return self._missing <= 0

    @property
    def has_result(self) -> bool:
        """An attempt has ended, and its result waits for its stamp."""
        return self._result is not None

    @property
    def finished(self) -> bool:
        """The supervisor has nothing more to do."""
        ends = Phase.DEPLOYED, Phase.REFUSED, Phase.ROLLED_BACK
        return self.paused and self._supervisor.phase in ends

    def receive(self, topic: str, message: Any) -> None:
        """Take in a message."""
        stamp = stamp_ns(message)
        self._supervisor.receive(topic, message, stamp, stamp * 1e-9, self.now)
        self._counts[topic] += 1
        self._missing -= 1

    def on_result(self, attempt: Attempt, result: Result) -> None:
        """Hold a result until its stamp has come."""
        self._result = result

    def behind(self) -> list[str]:
        """Return the topics that have sent least, if the stretch is not complete."""
        least = min(self._counts.values())
        return [topic for topic, count in self._counts.items() if count == least < self.granted]

    def step(self) -> bool:
        """Let the supervisor act if the stretch is complete. Return whether another may start."""
        supervisor = self._supervisor
        if not self.paused:
            return False
        self._tick()
        if self._attempt is not None and self.granted >= self._result_due:
            if self._result is None:
                return False
            supervisor.on_result(self._attempt, self._result)
            self._attempt = self._result = None
            self._tick()
        running = supervisor.probe or supervisor.phase is Phase.WATCHING
        if not running or not self._all_in_step():
            return False
        stride = STRIDE if self._resets or supervisor.switch.choice.in_force else SHORT_STRIDE
        if self._attempt is not None:
            stride = min(stride, self._result_due - self.granted)
        if supervisor.phase is Phase.WATCHING and self.release < 0:
            self.release, stride = self.granted, 1
        self.granted += stride
        self._missing += stride * len(self._counts)
        return stride > 0

    def _all_in_step(self) -> bool:
        supervisor = self._supervisor
        confirmed = supervisor.roster.all_confirm(supervisor.membership.order, supervisor.probe)
        return confirmed and supervisor.switch.offer is None

    def _tick(self) -> None:
        supervisor = self._supervisor
        supervisor.tick(self.now, self.now)
        if supervisor.attempt is not self._attempt:
            self._attempt, self._result = supervisor.attempt, None
            thinking = 0 if self._resets else math.ceil(THINKING * self._rate)
            self._result_due = self.granted + thinking
