"""The latest states of some agents: their values, their age, and the derived ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from lqr_learning.fleet import Agent, State
from lqr_learning.recordings.fields import FieldReader, by_topic
from lqr_learning.recordings.paths import Named


@dataclass(eq=False)
class Source:
    """One agent's states, or the shifts of their setpoints, on one topic.

    `received` is the local time by which all of them had last arrived, and `stamp` is in
    nanoseconds, or 0 where messages have none. `lost` counts the samples that the stamps skipped.
    """

    agent: str
    topic: str
    signals: list[State]
    places: list[int]
    is_setpoint: bool = False
    received: float = -math.inf
    stamp: int = 0
    finite: bool = True
    count: int = 0
    lost: int = 0
    jumped_back: float = -math.inf
    _usual_step: float = 0.0
    _arrivals: dict[int, tuple[float, int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.reader = FieldReader(self.signals)

    def read(self, message: Any) -> Sequence[float | None]:
        """Return the signals in a message, with None for a joint that it does not name."""
        values = self.reader.read(message)
        if not math.isnan(sum(values)):
            return values
        return [
            None if any(_absent(step, message) for step in path.steps) else value
            for value, path in zip(values, self.reader.paths, strict=True)
        ]

    def note_step(self, step: float, now: float, timeout: float) -> None:
        """Count what the step from one stamp to the next reveals."""
        if step < -timeout:
            self.jumped_back = now
        elif 0 < step < timeout:
            usual = self._usual_step or step
            if step > 1.7 * usual and self.count > 50:
                self.lost += round(step / usual) - 1
            self._usual_step = usual + (min(step, 2 * usual) - usual) / 8

    def complaint(self, message: Any, now: float, timeout: float) -> str | None:
        """Return what is wrong with the topic beyond silence, given its last message."""
        if now - self.jumped_back < 5:
            return f'the stamps on {self.topic} jumped back'
        healthy = self.finite and (now - self.received <= timeout or self.is_setpoint)
        if healthy or message is None or not self.reader.paths:
            return None
        for k, value in enumerate(self.reader.read(message)):
            if not math.isfinite(value):
                why = self.reader.why_missing(k, message)
                return f'{self.signals[k].label} is not in the last message on {self.topic}. {why}'
        return None


def _absent(step: object, message: Any) -> bool:
    return isinstance(step, Named) and step.name not in getattr(message, step.names)


def wrap(angle: float) -> float:
    """Return the same angle within ±π."""
    return angle if -math.pi <= angle <= math.pi else (angle + math.pi) % math.tau - math.pi


class Sensors:
    """Holds x of the given agents as one list, in their order.

    `shift` is what each `setpoint_topic` last said. `timeout` is the age at which a state is stale.
    """

    def __init__(self, agents: Sequence[Agent], rate: float | None, timeout: float) -> None:
        self.states = [state for agent in agents for state in agent.states]
        self.x = [0.0] * len(self.states)
        self.shift = [0.0] * len(self.states)
        self.timeout = timeout
        self.sources: list[Source] = []
        self.places: dict[str, list[int]] = {}
        self._of_agent: dict[str, list[Source]] = {}
        self._period = 1 / rate if rate else None
        place = {state.label: k for k, state in enumerate(self.states)}
        self._derived = {
            place[f'{state.agent}.{state.derivative_of}']: k
            for k, state in enumerate(self.states)
            if state.derivative_of
        }
        for agent in agents:
            moving = [
                replace(s, topic=s.setpoint_topic, field=s.setpoint_field, type=None)
                for s in agent.states
                if s.setpoint_topic
            ]
            shifts = [replace(state, derivative_of=None) for state in moving]
            sources = [
                Source(agent.name, topic, signals, [place[s.label] for s in signals], is_setpoint)
                for is_setpoint, states in ((False, agent.states), (True, shifts))
                for topic, signals in by_topic(states).items()
            ]
            self.sources += sources
            self._of_agent[agent.name] = [source for source in sources if not source.is_setpoint]
            self.places[agent.name] = [place[state.label] for state in agent.states]

    def update(
        self, source: Source, values: Sequence[float | None], stamp: int, now: float
    ) -> None:
        """Take in a message. None stands for a signal that this message does not carry."""
        source.count += 1
        if source.is_setpoint:
            for k, value in zip(source.places, values, strict=True):
                if value is not None and math.isfinite(value):
                    self.shift[k] = float(value)
            source.received = now
            return
        x, arrivals = self.x, source._arrivals
        for k, value in zip(source.places, values, strict=True):
            if value is not None:
                if k in self._derived:
                    self._differentiate(k, value, arrivals.get(k), stamp, now)
                x[k], arrivals[k] = value, (now, stamp)
        if None not in values:
            source.received = now
        elif len(arrivals) == len(values):
            source.received = min(arrivals.values())[0]
        source.finite = math.isfinite(sum([x[k] for k in source.places]))
        if stamp and source.stamp:
            source.note_step((stamp - source.stamp) * 1e-9, now, self.timeout)
        source.stamp = stamp

    def _differentiate(
        self, k: int, value: float, last: tuple[float, int] | None, stamp: int, now: float
    ) -> None:
        """Run v ← a·v + (1 − a)·Δx/Δt, starting from rest after a gap."""
        target, change = self._derived[k], value - self.x[k]
        if last is None or now - last[0] > self.timeout or not math.isfinite(change):
            self.x[target] = 0.0
            return
        elapsed = (stamp - last[1]) * 1e-9
        if not 0 < elapsed <= self.timeout:
            # Messages that were sent evenly can arrive in a burst.
            elapsed = max(now - last[0], (self._period or 1e-3) / 2)
        lag = self.states[target].filter or 0.0
        change = wrap(change) if self.states[k].angle else change
        self.x[target] = (lag * self.x[target] + change) / (lag + elapsed)

    def fault(self, agent: str, now: float) -> str | None:
        """Return why the agent's state cannot be used, or None if it can."""
        for source in self._of_agent[agent]:
            if now - source.received > self.timeout:
                return f'{agent} is silent on {source.topic}'
            if not source.finite:
                return f'{agent} is not finite on {source.topic}'
        return None

    def near_setpoint(self, k: int) -> float:
        """Return a finite state's value; for an angle, the turn nearest to its setpoint."""
        state = self.states[k]
        return state.setpoint + wrap(self.x[k] - state.setpoint) if state.angle else self.x[k]

    def errors(self) -> list[float]:
        """Return every state's distance from its setpoint, as the fleet file and topics give it."""
        errors = []
        for state, value, shift in zip(self.states, self.x, self.shift, strict=True):
            error = value - state.setpoint - shift
            errors.append(wrap(error) if state.angle else error)
        return errors
