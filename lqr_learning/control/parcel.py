"""A gain on its way to one controller, and the digest of the numbers by which a gain is known."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.control.order import GainRef, Order
from lqr_learning.control.protocol import PROTOCOL, seats_of
from lqr_learning.control.releases import learners_mark, summary
from lqr_learning.errors import InputError
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.gain import AgentGain, Gain, dump_gain, parse_gain


@dataclass(frozen=True)
class Parcel:
    """A message of a gain topic. `ref` names the whole gain that this one is cut from.

    `seats` are those that a learner addressed it to, or None if it is anyone else's, or was edited.
    """

    gain: Gain
    ref: GainRef
    seats: frozenset[str] | None


def ref_of(gain: Gain) -> GainRef:
    """Return the gain's id with a digest of everything in it that a controller acts on."""
    bare = replace(gain, id='', method='', centralized=None, evidence={}, fleet=None)
    text = json.dumps(json.loads(dump_gain(bare), parse_int=float), sort_keys=True)
    return GainRef(hashlib.sha256(text.encode()).hexdigest()[:16], gain.id)


def completed(gain: Gain, fleet: Fleet) -> Gain:
    """Return the gain in the fleet's order, with an entry for each agent that has no inputs."""
    agents = {}
    for agent in fleet.agents:
        if agent.name in gain.agents:
            agents[agent.name] = gain.agents[agent.name]
        elif not agent.inputs:
            setpoint = gain.neighbours.get(agent.name, fleet.setpoint[agent.x])
            names = tuple(state.name for state in agent.states)
            agents[agent.name] = AgentGain(names, (), setpoint, np.zeros(0), {})
    neighbours = {name: x for name, x in gain.neighbours.items() if name not in agents}
    return replace(gain, agents=agents, neighbours=neighbours)


def pack(gain: Gain, ref: GainRef, agent: Agent) -> str:
    """Return the gain file cut down to one agent. It carries no order: only bulletins do."""
    text = dump_gain(gain.for_agent(agent.name))
    part = parse_gain(text)
    label = {
        'protocol': PROTOCOL,
        'seats': sorted(seats_of(agent)),
        'whole': ref.numbers,
        'part': [part.id, ref_of(part).numbers],
    }
    order = {**summary(Order()), 'for': learners_mark(part)}
    return json.dumps({**json.loads(text), 'order': order, 'parcel': label})


def unpack(text: str) -> Parcel:
    """Validate a message of a gain topic, or raise InputError."""
    gain, data = parse_gain(text), json.loads(text)
    ref, label, order = ref_of(gain), data.get('parcel'), data.get('order')
    if isinstance(label, dict) and label.get('protocol') == PROTOCOL:
        if label.get('part') != [gain.id, ref.numbers]:
            return Parcel(gain, ref, None)
        whole, seats = label.get('whole'), label.get('seats')
        if not isinstance(whole, str) or not whole.isalnum() or not isinstance(seats, list):
            raise InputError('gain: parcel: this is not the label of a learner.')
        return Parcel(gain, GainRef(whole, gain.id), frozenset(map(str, seats)))
    if isinstance(order, dict) and order.get('for') == learners_mark(gain):
        raise InputError('gain: it is from a learner of another release. Run one release on all.')
    return Parcel(gain, ref, None)
