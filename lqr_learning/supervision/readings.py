"""The whole fleet's latest states, as the learner hears them."""

from __future__ import annotations

from typing import Any

from lqr_learning.control.sensors import Sensors, Source
from lqr_learning.fleet import Fleet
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

    def update(self, topic: str, message: Any, now: float) -> None:
        """Take in a message of any topic."""
        for source in self.sources.get(topic, ()):
            self.sensors.update(source, source.read(message), source.stamp_of(message), now)

    def faults(self, now: float) -> list[str]:
        """Return why states cannot be used. In lock-step every sample is waited for."""
        agents = self.sensors.places if self._live else ()
        return list(filter(None, (self.sensors.fault(agent, now) for agent in agents)))
