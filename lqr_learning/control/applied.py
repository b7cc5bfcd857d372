"""What the `applied_topic`s of one agent's inputs report, held between their messages."""

from __future__ import annotations

import math
from collections.abc import Sequence

from lqr_learning.control.regulator import Regulator
from lqr_learning.fleet import Agent
from lqr_learning.gain.signals import ABSURD
from lqr_learning.recordings.fields import by_topic

# A topic that is slower than the loop is silent after this many of its own intervals.
SILENT = 2.5


class Applied:
    """Turns reports that come at any time into one `regulator.take_applied` a period.

    `topics` has the places of the inputs on each topic. Where a topic is silent, the commands are
    taken to have acted. A base's multiplexer falls silent when it is locked, so a base whose topic
    has been heard before is taken to stand on its safe command.
    """

    def __init__(self, agent: Agent, regulator: Regulator, timeout: float) -> None:
        places = {s.as_applied: k for k, s in enumerate(agent.inputs) if s.applied_topic}
        self.signals = by_topic(places)
        self.topics = {topic: [places[s] for s in group] for topic, group in self.signals.items()}
        self._regulator, self._timeout = regulator, timeout
        self._drive = [bool(agent.base and s.name in agent.base.drive) for s in agent.inputs]
        self._values = [math.nan] * len(agent.inputs)
        self._heard = [-math.inf] * len(agent.inputs)
        self._intervals = [[0.0, 0.0] for _ in agent.inputs]
        self._asked = -math.inf
        self._holding = {k for k, signal in enumerate(agent.inputs) if signal.holds}
        # A valve stays where it was put, so its report counts once however old it is.
        self._unread: set[int] = set()

    def hear(self, topic: str, values: Sequence[float], now: float) -> None:
        """Take in a message. The echo of a command says nothing new, however late it is."""
        for k, value in zip(self.topics[topic], values, strict=True):
            if abs(value) < ABSURD:
                waited = now - self._heard[k] if self._heard[k] > -math.inf else 0.0
                self._values[k], self._heard[k] = self._regulator.judge(k, value), now
                self._intervals[k] = [self._intervals[k][1], waited]
                self._unread |= self._holding & {k}

    def is_complete(self, now: float) -> bool:
        """Tell whether every input is being reported."""
        return not any(self._is_silent(k, now) for k in range(len(self._values)))

    def deliver(self, now: float) -> None:
        """Tell the regulator what has acted since its last command."""
        regulator, values = self._regulator, list(self._values)
        if not self._is_commanding(now):
            self._asked = now
        for k, heard in enumerate(self._heard):
            if heard > -math.inf and self._is_silent(k, now) and k not in self._unread:
                locked = self._drive[k] and now - self._asked > self._timeout
                values[k] = regulator.safe[k] if locked else math.nan
        self._unread.clear()
        regulator.take_applied(values)

    def problems(self, now: float) -> list[str]:
        """Return which topics are silent though commands are sent, or who else drives."""
        if not self._is_commanding(now):
            return []
        silent = [
            f'nothing on {topic} says what was applied'
            for topic, places in self.topics.items()
            if any(self._is_silent(k, now) for k in places) and now - self._asked > self._timeout
        ]
        if silent or not self._regulator.takeover.is_on:
            return silent
        return [f'the commands are overridden, as {" and ".join(self.topics)} shows']

    def alterations(self, now: float) -> list[str]:
        """Return on which topics the commands come back altered, with nobody else driving."""
        echoes = self._regulator.takeover.echoes
        return [
            f'the commands are altered on their way to {topic}, as by a gain, a bias or a dead '
            'band, so the law passes that report over'
            for topic, places in self.topics.items()
            if self._is_commanding(now)
            and any(echoes[k].is_altered and not self._is_silent(k, now) for k in places)
        ]

    def _is_commanding(self, now: float) -> bool:
        return self._regulator.mode != 'released' and now - self._regulator.sent <= self._timeout

    def _is_silent(self, k: int, now: float) -> bool:
        return now - self._heard[k] > max(self._timeout, SILENT * min(self._intervals[k]))
