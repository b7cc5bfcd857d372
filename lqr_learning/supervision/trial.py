"""A learned gain's time on trial: when it is watched, and when it is not to blame."""

from __future__ import annotations

import math

from lqr_learning.control.order import Choice
from lqr_learning.control.sensors import Sensors
from lqr_learning.fleet import Fleet
from lqr_learning.supervision.attempt import Result
from lqr_learning.supervision.watch import PERSISTENCE, Watch


class Trial:
    """Watches the gain of one `choice`, from the loop time `start` on.

    A bad sample is passed over. After a longer interruption the `watch` starts afresh, since the
    gain was not acting. `complaint` is why the gain failed.
    """

    def __init__(
        self, fleet: Fleet, sensors: Sensors, result: Result, choice: Choice, start: float
    ) -> None:
        self.choice = choice
        self.watch: Watch | None = None
        self.complaint: str | None = None
        self._fleet, self._sensors, self._result, self._start = fleet, sensors, result, start
        self._gain = result.outcome.require_gain()
        self._interrupted = math.inf

    @property
    def passed(self) -> bool:
        """The fleet has behaved as predicted for long enough."""
        return self.complaint is None and self.watch is not None and self.watch.is_over

    def observe(self, acting: bool, now: float) -> None:
        """Take a look. The gain is `acting` if it runs everywhere, on states that are sound."""
        model, typical, rate = self._result.outcome.model, self._result.typical, self._gain.rate
        assert model is not None and typical is not None and rate  # noqa: PT018
        if not acting:
            self._interrupted = min(self._interrupted, now)
            if now - self._interrupted > PERSISTENCE / rate:
                self.watch = None
        elif now > self._start:
            self._interrupted = math.inf
            if self.watch is None:
                self.watch = Watch(self._fleet, model, self._gain, typical, self._sensors, now)
            self.complaint = self.watch.complaint(now)
