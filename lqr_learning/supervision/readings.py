"""The whole fleet's latest states, as the learner hears them."""

from __future__ import annotations

import math
from typing import Any

from lqr_learning.control.sensors import Sensors, Source
from lqr_learning.fleet import Fleet
from lqr_learning.recordings.fields import by_topic
from lqr_learning.supervision.options import Options


class Readings:
    """Feeds the `sensors` from the messages of each topic in `sources`."""

    def __init__(self, fleet: Fleet, options: Options) -> None:
        self._live = not options.lock_step
        rate, timeout = options.rate_of(fleet), options.timeout_of(fleet)
        self.sensors = Sensors(fleet.agents, rate, timeout, screened=self._live)
        self.sources: dict[str, list[Source]] = {}
        for source in self.sensors.sources:
            self.sources.setdefault(source.topic, []).append(source)
        self._commanded = dict.fromkeys(by_topic(s.as_applied for s in fleet.inputs), -math.inf)

    def update(self, topic: str, message: Any, now: float) -> None:
        """Take in a message of any topic."""
        if topic in self._commanded:
            self._commanded[topic] = now
        for source in self.sources.get(topic, ()):
            self.sensors.update(source, source.read(message), source.stamp_of(message), now)

    def faults(self, now: float) -> list[str]:
        """Return why states cannot be used. In lock-step every sample is waited for."""
        agents = self.sensors.places if self._live else ()
        return list(filter(None, (self.sensors.fault(agent, now) for agent in agents)))

    def doubts(self, now: float) -> list[str]:
        """Return the faults, and whatever else keeps the errors from showing what a gain does."""
        if not self._live:
            return []
        sensors = self.sensors
        obstacles = filter(None, (sensors.obstacle(agent, now) for agent in sensors.places))
        silent = [topic for topic, then in self._commanded.items() if now - then > sensors.timeout]
        return [*obstacles, *(f'no command is heard on {topic}' for topic in silent)]
