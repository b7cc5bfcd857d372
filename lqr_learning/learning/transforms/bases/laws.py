"""Between a law on odometry and the gain that a fleet with bases runs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import InputError
from lqr_learning.fleet import Agent
from lqr_learning.gain import Gain, Memory
from lqr_learning.gain.gain import law_id
from lqr_learning.gain.planes import planes_read
from lqr_learning.gain.static import as_memory
from lqr_learning.learning.transforms.bases.odometry import Odometry


def for_bases(odometry: Odometry, gain: Gain) -> Gain:
    """Return a law on odometry, static or not, as one with memory for the declared fleet."""
    assert gain.rate
    fleet, agents = odometry.fleet, {}
    for agent, declared in zip(fleet.agents, odometry.declared.agents, strict=True):
        entry = gain.agents[agent.name]
        memory, spare = entry.memory, entry.fallback
        if entry.blocks:
            used = {name: entry.blocks[name] for name in entry.needs}
            memory = as_memory(fleet, used or entry.blocks, gain.rate)
        if spare and spare.block is not None:
            own = as_memory(fleet, {agent.name: spare.block}, gain.rate)
            spare = replace(spare, block=None, memory=own)
        if spare and spare.memory:
            spare = replace(spare, memory=_anywhere(odometry, agent, spare.memory))
        driven = [bool(agent.base and s.name in agent.base.drive) for s in agent.inputs]
        agents[agent.name] = replace(
            entry,
            states=tuple(state.name for state in declared.states),
            setpoint=_declared_setpoint(odometry, declared, entry.setpoint),
            trim=np.where(driven, 0.0, entry.trim),
            blocks={},
            memory=memory and _anywhere(odometry, agent, memory),
            fallback=spare,
            base=agent.base,
        )
    return replace(gain, id=law_id(agents), agents=agents, centralized=None)


def _declared_setpoint(odometry: Odometry, agent: Agent, setpoint: Array) -> Array:
    whole = odometry.declared.setpoint[agent.x]
    whole[odometry.kept_of(agent)] = setpoint
    return whole


def _anywhere(odometry: Odometry, agent: Agent, memory: Memory) -> Memory:
    """Take out what a fit's noise makes of the geometry: a base can rest at any pose, for free."""
    bases = odometry.bases
    posed = np.array([j in bases and name in bases[j].pose for j, name in memory.reads])
    for _, x, y in planes_read(agent.name, memory.reads, odometry.bases):
        posed[[x, y]] = True
    steady = np.linalg.solve(np.eye(memory.size) - memory.A, memory.B)
    return replace(
        memory,
        rest=np.where(posed, 0.0, memory.rest),
        feedforward=np.where(posed, 0.0, memory.feedforward),
        shift=np.where(posed, -steady, memory.shift),
    )


def for_odometry(odometry: Odometry, gain: Gain) -> Gain:
    """Return the gain of a fleet with bases as a law on their odometry."""
    agents = {}
    known = {(state.agent, state.name) for state in odometry.fleet.states}
    for agent, declared in zip(odometry.fleet.agents, odometry.declared.agents, strict=True):
        entry = gain.agents[agent.name]
        for other, name in entry.memory.reads if entry.memory else ():
            if (other, name) not in known:
                raise InputError(
                    f'agents.{agent.name}.memory.reads: {other}.{name} is the heading of a '
                    'differential drive, which is free.'
                )
        agents[agent.name] = replace(
            entry,
            states=tuple(state.name for state in agent.states),
            setpoint=entry.setpoint[odometry.kept_of(declared)],
        )
    return replace(gain, agents=agents)
