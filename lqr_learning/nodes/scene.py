"""Where a fleet's agents and their places are, and what mode each is in. Needs no rclpy."""

from __future__ import annotations

import math
from dataclasses import dataclass

from lqr_learning.control.protocol import Status, seats_of
from lqr_learning.control.sensors import Sensors
from lqr_learning.errors import InputError
from lqr_learning.fleet import Agent, Fleet

# A controller that has not reported for this many seconds has no known mode.
SILENCE = 3.0
UNKNOWN = 'unheard'

Position = tuple[float, float, float]


@dataclass(frozen=True)
class Figure:
    """One agent as it is drawn. It has no `place` until its goal has been heard."""

    position: Position
    place: Position | None
    heading: float | None
    mode: str


class Scene:
    """Follows the agents that have a position, by their `sensors` and controllers' reports."""

    def __init__(self, fleet: Fleet) -> None:
        self.agents = [agent for agent in fleet.agents if _axes(agent)]
        if not self.agents:
            raise InputError(
                f'{fleet.path}: no agent has a position to draw. That takes a `base`, or a state '
                'named x or read from a field that ends in position.x or translation.x.'
            )
        rate = fleet.control.rate
        self.sensors = Sensors(self.agents, rate, fleet.live.stale_after(rate))
        self._axes = {agent.name: _axes(agent) for agent in self.agents}
        self._seats = {agent.name: seats_of(agent) for agent in self.agents}
        self._reports: dict[str, tuple[str, float]] = {}

    def hear(self, status: Status, wall: float) -> None:
        """Take in a controller's report, unless it is of another fleet."""
        if status.seats & self._seats.get(status.agent, frozenset()):
            self._reports[status.agent] = status.mode, wall

    def figures(self, now: float, wall: float) -> dict[str, Figure]:
        """Return the agents whose states are fresh."""
        sensors, figures = self.sensors, {}
        places = [
            s.setpoint + shift for s, shift in zip(sensors.states, sensors.shift, strict=True)
        ]
        for agent in self.agents:
            if sensors.fault(agent.name, now):
                continue
            index = {sensors.states[k].name: k for k in sensors.places[agent.name]}
            axes = [index.get(self._axes[agent.name].get(axis, '')) for axis in 'xyz']
            mode, heard = self._reports.get(agent.name, (UNKNOWN, -math.inf))
            figures[agent.name] = Figure(
                _pick(sensors.x, axes),
                None if sensors.obstacle(agent.name, now) else _pick(places, axes),
                sensors.x[index[agent.base.pose[2]]] if agent.base else None,
                mode if wall - heard < SILENCE else UNKNOWN if agent.inputs else 'no inputs',
            )
        return figures


def _axes(agent: Agent) -> dict[str, str]:
    """Return the name of the state along each of the axes x, y and z that the agent has."""
    axes = {state.name: state.name for state in agent.states if state.name in ('x', 'y', 'z')}
    for axis in 'xyz':
        for state in agent.states:
            if (state.field or '').endswith((f'position.{axis}', f'translation.{axis}')):
                axes.setdefault(axis, state.name)
    if agent.base:
        axes['x'], axes['y'] = agent.base.pose[:2]
    return axes if 'x' in axes else {}


def _pick(values: list[float], axes: list[int | None]) -> Position:
    x, y, z = (0.0 if k is None else float(values[k]) for k in axes)
    return x, y, z
