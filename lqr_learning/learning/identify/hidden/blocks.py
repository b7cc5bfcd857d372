"""Which signals are fitted together."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from lqr_learning.arrays import Indices
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.learning.identify.hidden.arx import Arx
from lqr_learning.learning.identify.hidden.grid import Block, places
from lqr_learning.learning.identify.windowed.identify import WindowedFit

MOST_TOGETHER = 24  # Signals in one block, beyond which a fleet is fitted agent by agent.
MOST_INFERRED = 4  # Agents taken to move one, in a large fleet with no `couplings`.
SLIGHT = 0.02  # An effect under this share of the strongest one on the same agent is left out.


def blocks_of(plant: WindowedFit) -> list[Block]:
    """Return one block for a small fleet in which any agent may move any, or else one for each."""
    fleet, outputs = plant.fleet, plant.survey.structure.outputs
    sensed = np.ones(fleet.n, dtype=bool)
    sensed[list(fleet.derivatives)] = False
    index, inputs = np.arange(fleet.n), np.arange(fleet.m)

    agent_of = _owners(fleet.agents, 'states')

    def block(own: Sequence[Agent], near: Sequence[Agent]) -> Block:
        fitted = places([index[a.x][outputs[a.x]] for a in own])
        causes = np.setdiff1d(places([index[a.x][sensed[a.x]] for a in near]), fitted)
        owner = int(agent_of[own[0].x.start])
        return Block(fitted, places([inputs[a.u] for a in near]), causes, owner)

    fewest = min(len(agent.affected_by or ()) for agent in fleet.agents)
    everyone = fleet.agents[0].affected_by is None or fewest + 1 == len(fleet.agents)
    # One model of all the terms of a conserved sum would have a state too few.
    if everyone and sensed.sum() + fleet.m <= MOST_TOGETHER and not plant.conserved.size:
        return [block(fleet.agents, fleet.agents)]
    found, owners = [], np.append(agent_of, _owners(fleet.agents, 'inputs'))
    for agent in fleet.agents:
        names = [*(agent.affected_by or ()), *plant.added.get(agent.name, ())]
        near = _strongest(plant, agent, owners) if everyone else list(map(fleet.agent, names))
        if outputs[agent.x].any():
            found.append(block([agent], [agent, *near]))
    return found


def _owners(agents: Sequence[Agent], signals: str) -> Indices:
    """Return the index of the agent of each of the fleet's states, or inputs."""
    return np.repeat(np.arange(len(agents)), [len(getattr(agent, signals)) for agent in agents])


def _strongest(plant: WindowedFit, agent: Agent, owners: Indices) -> list[Agent]:
    """Return the agents that move this one most, by the fit of the measured states."""
    fleet = plant.fleet
    scaled = plant.fit.theta[agent.x, :-1] * plant.scale / plant.scale[agent.x, None]
    effects = np.square(scaled).sum(axis=0)
    sizes = np.bincount(owners, effects)
    order = np.argsort(-sizes)[: MOST_INFERRED + 1]
    return [fleet.agents[k] for k in order if sizes[k] > SLIGHT**2 * sizes.max()]


def acting_inputs(arx: Arx, fleet: Fleet) -> Indices:
    """Return a block's inputs, less those that act only through a neighbour's measured states.

    Given those too, a fit would spend hidden states on a second copy of the neighbour.
    """
    block, outputs = arx.block, np.arange(arx.p)
    near = {fleet.states[k].agent for k in block.causes} - {fleet.agents[block.owner].name}
    effects = [arx.evidence(np.array([arx.p + k]), outputs) for k in range(len(block.inputs))]
    own = np.array([fleet.inputs[k].agent not in near for k in block.inputs], dtype=bool)
    kept = own | (np.array(effects) > np.log(arx.rows))  # Schwarz's price for each coefficient.
    return block.inputs[kept] if kept.any() else block.inputs


def independent_blocks(arx: Arx, fleet: Fleet) -> list[Block]:
    """Split a block into groups of outputs and inputs that have no effect on each other.

    Each output starts with the input that moves it most, and each input with the output that it
    moves most. Two groups are joined while there is a real effect between them.
    """
    block, p, m = arx.block, arx.p, len(arx.block.inputs)
    single = np.arange(p + m)[:, None]
    effects = np.array([[arx.evidence(u, y) for y in single[:p]] for u in single[p:]])
    group = np.arange(p + m)
    strongest_inputs = zip(effects.argmax(axis=0), range(p), strict=True)
    for u, y in [*enumerate(effects.argmax(axis=1)), *strongest_inputs]:
        group[group == group[p + u]] = group[y]
    while True:
        members = [np.flatnonzero(group == name) for name in dict.fromkeys(group)]
        pairs = [(arx.evidence(a, b[b < p]), a[0], b[0]) for a, b in permutations(members, 2)]
        strongest, a, b = max(pairs, default=(0.0, 0, 0))
        if strongest < np.log(arx.rows) / 2:  # Half of Schwarz's price for each coefficient.
            break
        group[group == group[a]] = group[b]
    agent_of = _owners(fleet.agents, 'states')
    return [
        Block(outputs, block.inputs[own[own >= p] - p], block.causes, int(agent_of[outputs[0]]))
        for own in members
        for outputs in [block.outputs[own[own < p]]]
    ]
