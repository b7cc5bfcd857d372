"""Where a controller gets its fleet from: a fleet file, a gain file, or both."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from lqr_learning.errors import InputError, listing, suggest
from lqr_learning.fleet import Fleet, State, load_fleet, parse_fleet
from lqr_learning.gain import Gain, load_gain
from lqr_learning.gain.guard import require_guard
from lqr_learning.recordings.fields import JOINT_STATE, by_topic, on_default_topics, type_of

Location = str | os.PathLike[str]


def load_wiring(
    fleet: Location | None, gain: Location | None, agents: Sequence[str]
) -> tuple[Fleet, Gain | None]:
    """Return the fleet, and the gain if one is named, checked for the given agents' controllers."""
    first = load_gain(os.path.expanduser(gain)) if gain else None
    if fleet:
        wiring = load_fleet(fleet)
    elif first:
        wiring = parse_fleet(first.fleet or _implied_fleet(first), f'{gain}: fleet')
    else:
        raise InputError('A controller needs the parameter `fleet`, or `gain`, or both.')
    for name in agents:
        if not wiring.agent(name).inputs:
            raise InputError(f'The agent {name!r} has no inputs, so it needs no controller.')
        if first and name not in first.agents:
            hint = suggest(name, first.agents, 'agents in it')
            raise InputError(f'{gain}: the gain has no entry for {name!r}. {hint}')
    for topic, signals in by_topic(wiring.inputs).items():
        sharing = list(dict.fromkeys(signal.agent for signal in signals))
        if len(sharing) > 1 and set(sharing) & set(agents) and type_of(signals) != JOINT_STATE:
            raise InputError(
                f'{fleet or gain}: {listing(sharing)} all command {topic}, so each would '
                'overwrite the others. Give each a topic of its own, or make them one agent.'
            )
    if first:
        first.require_fit(wiring, str(gain))
        for name in agents:
            require_guard(first.agents[name].guard, wiring, name)
    return wiring, first


def _implied_fleet(gain: Gain) -> dict[str, Any]:
    """Return the fleet on the default topics that has a gain's signals and graph."""
    gain.require_whole()
    return {
        'version': 1,
        'agents': {
            name: {
                'states': [
                    {'name': state, 'setpoint': float(setpoint)}
                    for state, setpoint in zip(entry.states, entry.setpoint, strict=True)
                ],
                'inputs': list(entry.inputs),
                'base': entry.base and asdict(entry.base),
            }
            for name, entry in gain.agents.items()
        },
        'edges': [
            {'from': other, 'to': name}
            for name, entry in gain.agents.items()
            for other in entry.uses
        ],
    }


def simulated_wiring(fleet: Fleet) -> Fleet:
    """Return the fleet with every signal on the default topics, as the simulators publish them.

    A simulation thus never commands the topics of the real robots.
    """

    def moved(state: State) -> State:
        topic = f'{state.agent}/setpoint' if state.setpoint_topic else None
        return replace(state, setpoint_topic=topic, setpoint_field=None, setpoint_frame=None)

    agents = [replace(agent, states=tuple(map(moved, agent.states))) for agent in fleet.agents]
    return on_default_topics(replace(fleet, agents=tuple(agents)))
