"""Make a patch into a small fleet of its own, with its recording and its part of a law."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.fleet.entries import Entries
from lqr_learning.gain import AgentGain, Gain, Memory
from lqr_learning.gain.memory import SHAPES
from lqr_learning.learning.transforms.patches.cover import Tile
from lqr_learning.recordings.recording import Recording, Stream


@dataclass(frozen=True, eq=False)
class Cut:
    """A patch as a fleet. `states` and `inputs` are the places of its signals in the whole one.

    The `halo`'s states are disturbances: causes in the fit, and at their setpoints in the design.
    """

    fleet: Fleet
    recording: Recording
    core: tuple[str, ...]
    halo: frozenset[str]
    states: Indices
    inputs: Indices
    gain: Gain | None


def cut(
    fleet: Fleet,
    recording: Recording,
    tile: Tile,
    driving: Collection[tuple[str, str]] = (),
    gain: Gain | None = None,
) -> Cut:
    """Return a patch. The halo keeps only the inputs that are `driving` a member directly."""
    members = {fleet.agents[k].name for k in tile.members}
    agents: list[Agent] = []
    states: list[int] = []
    inputs: list[int] = []
    for k in sorted((*tile.members, *tile.halo)):
        whole = fleet.agents[k]
        if whole.name in members:
            own = replace(whole, hears=tuple(name for name in whole.hears if name in members))
        else:
            own = _as_a_cause(whole, any((name, whole.name) in driving for name in members))
        n, m = len(states), len(inputs)
        states += range(whole.x.start, whole.x.stop)
        inputs += range(whole.u.start, whole.u.start + len(own.inputs))
        agents.append(replace(own, x=slice(n, len(states)), u=slice(m, len(inputs))))
    x, u = np.array(states), np.array(inputs)
    inside = np.array([agent.name in members for agent in agents for _ in agent.states])
    controlled = np.array([not state.disturbance for agent in agents for state in agent.states])
    Q, W = _weight(fleet.entries('Q'), x, controlled), _weight(fleet.entries('W'), x, inside)
    R = fleet.entries('R').block(u)
    small = replace(fleet, agents=tuple(agents), Q=Q, R=R, W=W, declared={})
    streams = _streams(recording.states, x), _streams(recording.inputs, u)
    data = Recording(*streams, recording.segments)
    core = tuple(fleet.agents[k].name for k in tile.core)
    halo = frozenset(fleet.agents[k].name for k in tile.halo)
    return Cut(small, data, core, halo, x, u, gain and _part_of(gain, agents, members))


def _as_a_cause(agent: Agent, with_inputs: bool) -> Agent:
    states = tuple(replace(state, disturbance=True, integral=False) for state in agent.states)
    inputs = agent.inputs if with_inputs else ()
    return replace(agent, states=states, inputs=inputs, hears=(), affected_by=())


def _weight(whole: Entries, places: Indices, kept: Array) -> Array:
    """Return a patch's part of a weight. A patch that has none gets the fleet's least."""
    block = whole.block(places) * np.outer(kept, kept)
    return block if block.any() else np.diag(kept * whole.values[whole.values > 0].min())


def _streams(streams: Sequence[Stream], places: Indices) -> tuple[Stream, ...]:
    found, wanted = [], set(places.tolist())
    for stream in streams:
        if some := [k for k, column in enumerate(stream.columns.tolist()) if column in wanted]:
            columns = np.searchsorted(places, stream.columns[some])
            found.append(Stream(columns, stream.t, stream.values.take(some, axis=1)))
    return tuple(found)


def _part_of(gain: Gain, agents: Sequence[Agent], members: Collection[str]) -> Gain:
    """Return the members' laws as they act while everyone else is at the setpoint."""

    def part(agent: Agent) -> AgentGain:
        own, m = gain.agents[agent.name], len(agent.inputs)
        heard = members if agent.name in members else ()
        blocks = {name: block for name, block in own.blocks.items() if name in heard}
        memory = _reading(own.memory, heard) if own.memory and m else None
        return AgentGain(
            own.states, own.inputs[:m], own.setpoint, own.trim[:m], blocks, None, memory
        )

    parts = {agent.name: part(agent) for agent in agents}
    return Gain(gain.id, gain.method, gain.rate, gain.delay, parts)


def _reading(memory: Memory, heard: Collection[str]) -> Memory:
    kept = [k for k, (name, _) in enumerate(memory.reads) if name in heard]
    arrays = {
        name: array[..., kept] if SHAPES[name].endswith('p') else array
        for name, array in memory.arrays.items()
    }
    return Memory(reads=tuple(memory.reads[k] for k in kept), fade=memory.fade, **arrays)
