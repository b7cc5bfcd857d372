"""A gain on its way to one controller, and the digest of the numbers by which a gain is known."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lqr_learning.control.order import GainRef, Order
from lqr_learning.control.protocol import PROTOCOL, seats_of
from lqr_learning.control.releases import learners_mark, summary
from lqr_learning.errors import InputError
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.gain import AgentGain, Gain, dump_gain, parse_gain

# So many other controllers keep a copy of each agent's part, for a spare that takes its place.
KEEPERS = 3


@dataclass(frozen=True)
class Parcel:
    """A message of a gain topic. `ref` names the whole gain that this one is cut from.

    `seats` are those that a learner addressed it to, or None if it is anyone else's, or was edited.
    `copies` has the messages for some other agents, by name.
    """

    gain: Gain
    ref: GainRef
    seats: frozenset[str] | None
    copies: Mapping[str, str] = field(default_factory=dict)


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
        'part': [part.id, _core_of(part)],
    }
    order = {**summary(Order()), 'for': learners_mark(part)}
    return json.dumps({**json.loads(text), 'order': order, 'parcel': label})


def wards_of(fleet: Fleet) -> dict[str, list[str]]:
    """Return whose parts each controller keeps copies of. Neighbours come before others."""
    names = [agent.name for agent in fleet.agents if agent.inputs]
    near: dict[str, list[str]] = {agent.name: list(agent.hears) for agent in fleet.agents}
    for agent in fleet.agents:
        for other in agent.hears:
            near[other].append(agent.name)
    wards: dict[str, list[str]] = {name: [] for name in names}
    for k, name in enumerate(names):
        linked = set(near[name])
        others = sorted(names[k + 1 :] + names[:k], key=lambda other: other not in linked)
        for keeper in others[:KEEPERS]:
            wards[keeper].append(name)
    return wards


def with_copies(text: str, copies: Mapping[str, str]) -> str:
    """Return one agent's message with those of some others inside, in place of any that it had."""
    data = json.loads(text)
    data['parcel']['copies'] = dict(copies)
    return json.dumps(data)


def pack_with_copies(gain: Gain, ref: GainRef, fleet: Fleet, name: str, wards: list[str]) -> str:
    """Return an agent's message, with copies of those for its `wards`."""
    copies = {j: pack(gain, ref, fleet.agent(j)) for j in wards if j in gain.agents}
    return with_copies(pack(gain, ref, fleet.agent(name)), copies)


def unpack(text: str) -> Parcel:
    """Validate a message of a gain topic, or raise InputError."""
    gain, data = parse_gain(text), json.loads(text)
    ref, label, order = ref_of(gain), data.get('parcel'), data.get('order')
    if isinstance(label, dict) and label.get('protocol') == PROTOCOL:
        if label.get('part') != [gain.id, _core_of(gain)]:
            return Parcel(gain, ref, None)
        whole, seats = label.get('whole'), label.get('seats')
        if not isinstance(whole, str) or not whole.isalnum() or not isinstance(seats, list):
            raise InputError('gain: parcel: this is not the label of a learner.')
        copies = label.get('copies', {})
        if not isinstance(copies, dict) or not all(isinstance(c, str) for c in copies.values()):
            raise InputError('gain: parcel: copies: expected the texts of gains.')
        return Parcel(gain, GainRef(whole, gain.id), frozenset(map(str, seats)), copies)
    if isinstance(order, dict) and order.get('for') == learners_mark(gain):
        raise InputError('gain: it is from a learner of another release. Run one release on all.')
    return Parcel(gain, ref, None)


def _core_of(part: Gain) -> str:
    """Return the digest of a part without its keys for coasting, which a node may not know."""

    def plain(law: Any) -> Any:
        return law and replace(law, memory=law.memory and replace(law.memory, predict=None))

    agents = {
        name: replace(plain(a), fallback=plain(a.fallback)) for name, a in part.agents.items()
    }
    return ref_of(replace(part, agents=agents, coast=None)).numbers
