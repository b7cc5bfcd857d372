"""Each agent's law in words, for where its matrices would say little."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress
from statistics import median_low

import numpy as np

from lqr_learning.errors import listing
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.gain import AgentGain, Gain, Memory
from lqr_learning.units import count, number

MOST_NAMED = 6
AT_ONE = 1e-6  # A pole this near to 1 is an integrator, to within rounding.


@dataclass(frozen=True)
class AgentLaw:
    """What one agent runs. `facts` has the same topics for every agent of a fleet."""

    name: str
    facts: dict[str, str]


def kind_of_law(gain: Gain) -> str:
    """Return what to call a gain."""
    if gain.bases:
        return 'law for mobile bases'
    return 'law with memory' if gain.has_memory else 'gain'


def agent_laws(fleet: Fleet, gain: Gain, most: int) -> list[AgentLaw]:
    """Describe the agents that have inputs; in a large fleet, those with the largest laws."""
    acting = [agent for agent in fleet.agents if agent.inputs]
    largest = sorted(acting, key=lambda a: _size(gain.agents[a.name]), reverse=True)[:most]
    largest.sort(key=lambda agent: agent.u.start)
    return [AgentLaw(agent.name, _facts(fleet, gain, agent)) for agent in largest]


def spread_of_laws(gain: Gain, shown: int) -> str:
    """Return a sentence on all the laws if only some are `shown`, and otherwise nothing."""
    sizes = [_size(law) for law in gain.agents.values() if law.inputs]
    if len(sizes) <= shown:
        return ''
    memory, reads = zip(*sizes, strict=True)
    keeps = f'keeps {_range(memory, "state")} and ' if gain.has_memory else ''
    return (
        f'Shown are the {shown} largest of {len(sizes):,} laws. Each {keeps}reads '
        f'{_range(reads, "signal")}.'
    )


def _range(sizes: tuple[int, ...], noun: str) -> str:
    most = count(max(sizes), noun)
    if min(sizes) == max(sizes):
        return most
    return f'{min(sizes):,} to {most} (median {median_low(sizes):,})'


def _size(law: AgentGain) -> tuple[int, int]:
    """Return the number of states that a law keeps, and of those that it reads."""
    if law.memory:
        return law.memory.size, len(law.memory.reads)
    return 0, sum(law.blocks[name].shape[1] for name in law.needs)


def _facts(fleet: Fleet, gain: Gain, agent: Agent) -> dict[str, str]:
    law = gain.agents[agent.name]
    if law.memory:
        facts = {
            'Memory': count(law.memory.size, 'state') if law.memory.size else 'none',
            'Reads': listing((f'{name}.{state}' for name, state in law.memory.reads), MOST_NAMED),
            'Integral': listing(_held(fleet, agent, law.memory), MOST_NAMED) or 'none',
        }
    else:
        labels = (state.label for name in law.needs for state in fleet.agent(name).states)
        facts = {'Reads': listing(labels, MOST_NAMED) or 'nothing'}
    trims = zip(law.inputs, law.trim, strict=True)
    facts['Trim'] = listing((f'{name} = {number(trim, 4)}' for name, trim in trims), MOST_NAMED)
    if len(fleet.agents) > 1:
        facts['Fallback'] = _fallback(agent.name, law)
    return facts


def _held(fleet: Fleet, agent: Agent, memory: Memory) -> list[str]:
    """Return the states with `integral` that an integrator of this law sums.

    A neighbour's are left out if it has enough inputs to hold them itself.
    """
    poles, left = np.linalg.eig((memory.A - memory.E @ memory.C).T)
    sums = np.abs(left[:, np.abs(poles - 1) < AT_ONE].T @ (memory.B - memory.E @ memory.D))
    asking: set[tuple[str, str]] = set()
    for owner in map(fleet.agent, {name for name, _ in memory.reads}):
        held = [(owner.name, state.name) for state in owner.states if state.integral]
        if owner is agent or len(held) > len(owner.inputs):
            asking.update(held)
    summed = list(compress(memory.reads, sums.any(axis=0)))
    own = {name for owner, name in summed if owner == agent.name}
    totals = [s.label for s in agent.sums if s.integral and own & dict(s.sum_of or ()).keys()]
    return ['.'.join(read) for read in summed if read in asking] + totals


def _fallback(name: str, law: AgentGain) -> str:
    """Say what the agent does when a neighbour goes silent."""
    needed = [other for other in law.needs if other != name]
    if not needed:
        return 'needs no neighbour'
    covered = [other for other in needed if law.fallback and other in law.fallback.silent]
    if not covered:
        return 'the safe command'
    memory = law.fallback and law.fallback.memory
    size = f' with {count(memory.size, "state")}' if memory and memory.size else ''
    text = f'a law{size} on its own signals'
    if others := [other for other in needed if other not in covered]:
        text += f', but the safe command without {listing(others, MOST_NAMED)}'
    return text
