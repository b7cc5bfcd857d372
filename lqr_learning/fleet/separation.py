"""The `separation` section: how far apart the robots stay."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from lqr_learning.fleet.document import Document
from lqr_learning.fleet.setting import POSITIVE, build_section, setting
from lqr_learning.fleet.signals import State

if TYPE_CHECKING:
    from lqr_learning.fleet.fleet import Agent, Fleet


@dataclass(frozen=True)
class Separation:
    """What each controller's guard keeps to.

    `places` has the states that say where each robot is: x and y, and z if all of them have one.
    """

    distance: float = setting(POSITIVE, None, 'Robots stay this far apart, centre to centre.', 'm')
    among: str = setting(
        {'enum': ['edges', 'all']},
        'edges',
        "Whose places a guard hears: those that `edges` allows, or every robot's.",
    )
    places: Mapping[str, tuple[State, ...]] = field(default_factory=dict)

    def watched_by(self, agent: Agent) -> tuple[str, ...]:
        """Return the other robots whose places an agent's guard hears."""
        if self.among == 'edges':
            return agent.hears
        return tuple(name for name in self.places if name != agent.name)

    def only_watched(self, fleet: Fleet, agent: Agent) -> list[Agent]:
        """Return the robots that only an agent's guard hears, cut down to their places."""
        found = []
        for name in set(self.watched_by(agent)).difference(agent.hears):
            states = tuple(replace(state, setpoint_topic=None) for state in self.places[name])
            found.append(replace(fleet.agent(name), states=states, base=None, listed=()))
        return sorted(found, key=lambda other: other.x.start)

    def closest_places(self) -> tuple[float, str, str] | None:
        """Return the least distance between setpoints that one goal moves alike, and whose."""
        groups: dict[object, list[str]] = {}
        for name, place in self.places.items():
            if not any(state.disturbance for state in place):
                goal = tuple((state.setpoint_topic, state.setpoint_field) for state in place)
                groups.setdefault(goal, []).append(name)
        pairs = []
        for names in groups.values():
            points = np.array([[state.setpoint for state in self.places[j]] for j in names])
            for i in range(1, len(names)):
                apart = np.linalg.norm(points[:i] - points[i], axis=1)
                pairs.append((float(apart.min()), names[apart.argmin()], names[i]))
        return min(pairs, default=None)


def read_separation(document: Document, agents: Sequence[Agent]) -> Separation | None:
    """Return the section, if there is one, after checking that the fleet can keep to it."""
    if 'separation' not in document.data:
        return None
    places = {agent.name: _place_of(document, agent) for agent in agents}
    axes = min(map(len, places.values()))
    separation = replace(
        build_section(Separation, document.data['separation']),
        places={name: place[:axes] for name, place in places.items()},
    )
    if len(agents) > 1 and not any(separation.watched_by(a) for a in agents if a.inputs):
        message = 'no controller hears another robot. Give `edges`, or `among: all`.'
        raise document.error(['separation'], message)
    if (closest := separation.closest_places()) and closest[0] < separation.distance:
        raise document.error(
            ['separation', 'distance'],
            f'the places of {closest[1]} and {closest[2]} are {closest[0]:.3g} m apart, closer '
            f'than the {separation.distance:g} m that they are to keep. Move their setpoints '
            'apart, or lower the distance.',
        )
    for agent in agents:
        _check_commands(document, agent)
    return separation


def _place_of(document: Document, agent: Agent) -> tuple[State, ...]:
    measured = {s.name: s for s in agent.states if not s.derivative_of}
    names = agent.base.pose[:2] if agent.base else ('x', 'y', 'z')
    place = tuple(measured[name] for name in names if name in measured)
    if not set(names[:2]) <= set(measured) or any(state.angle for state in place):
        raise document.error(
            ['separation'],
            f'{agent.name} has no place to keep apart. Give it a `base`, or measured positions '
            'named x and y (and z) in a frame that all the robots share.',
        )
    return place


def _check_commands(document: Document, agent: Agent) -> None:
    """Refuse commands with which a robot would not stop, or would take unknown time to."""
    for index, signal in enumerate(agent.inputs):
        where = 'agents', agent.name, 'inputs', index
        if agent.base and signal.name not in agent.base.drive:
            continue
        if signal.holds:
            message = f'with `safe: hold` on {signal.label} a stopped robot would drive on.'
            raise document.error((*where, 'safe'), f'{message} `separation` rules that out.')
        if signal.rate_limit and not np.abs(signal.limits or np.inf).max() < 1e300:
            raise document.error(
                (*where, 'rate_limit'),
                f'`separation` must know how long {signal.label} takes to brake. Give it `limits`.',
            )
