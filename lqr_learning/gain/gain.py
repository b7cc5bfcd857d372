"""A distributed gain: u_i = trim_i − Σ_j blocks[j] · (x_j − setpoint_j)."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, finite_array
from lqr_learning.errors import InputError, listing
from lqr_learning.fleet import Fleet
from lqr_learning.gain.memory import Memory


@dataclass(frozen=True, eq=False)
class Fallback:
    """A law on the agent's own states, checked for when any of the `silent` agents are.

    It is a `block` beside a static gain, and a `memory` beside a law with memory.
    """

    block: Array | None
    silent: tuple[str, ...]
    memory: Memory | None = None


@dataclass(frozen=True, eq=False)
class AgentGain:
    """One agent's part of the law. `blocks[j]` is (its inputs) × (agent j's states).

    An agent with `memory` has no blocks.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    setpoint: Array
    trim: Array
    blocks: Mapping[str, Array]
    fallback: Fallback | None = None
    memory: Memory | None = None


@dataclass(frozen=True, eq=False)
class Gain:
    """The content of a gain file.

    `centralized` is the learned continuous-time K*. `fleet` is the part of the fleet file that a
    controller needs. A gain cut down to one agent holds the others' setpoints in `neighbours`.
    """

    id: str
    method: str
    rate: float | None
    delay: float | None
    agents: Mapping[str, AgentGain]
    centralized: Array | None = None
    evidence: Mapping[str, Any] = field(default_factory=dict)
    fleet: Mapping[str, Any] | None = None
    neighbours: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def from_matrix(
        cls,
        fleet: Fleet,
        K: object,
        *,
        trim: object = None,
        method: str = 'manual',
        rate: float | None = None,
        delay: float | None = None,
    ) -> Gain:
        """Split the m×n gain of u = trim − K(x − setpoint) into the blocks of the fleet's graph."""
        matrix = finite_array(K, 'K', (fleet.m, fleet.n))
        offset = np.zeros(fleet.m) if trim is None else finite_array(trim, 'trim', (fleet.m,))
        for i, j in np.argwhere((matrix != 0) & ~fleet.gain_mask())[:1]:
            raise InputError(
                f'K: {fleet.inputs[i].label} uses {fleet.states[j].label}, but no edge allows that.'
            )
        setpoint = fleet.setpoint
        agents = {}
        for agent in fleet.agents:
            used = sorted(map(fleet.agent, (agent.name, *agent.hears)), key=lambda a: a.x.start)
            agents[agent.name] = AgentGain(
                states=tuple(state.name for state in agent.states),
                inputs=tuple(signal.name for signal in agent.inputs),
                setpoint=setpoint[agent.x],
                trim=offset[agent.u],
                blocks={other.name: matrix[agent.u, other.x] for other in used if agent.inputs},
            )
        rate = fleet.control.rate if rate is None else rate
        delay = fleet.control.delay if delay is None else delay
        wiring = ('version', 'agents', 'edges', 'control', 'live')
        declared = {key: fleet.declared[key] for key in wiring if key in fleet.declared}
        return cls(law_id(agents), method, rate, delay, agents, fleet=declared)

    @property
    def K(self) -> Array:
        """The m×n matrix of u = trim − K(x − setpoint), zero off the graph."""
        self.require_whole()
        return np.vstack(
            [
                np.hstack(
                    [
                        agent.blocks.get(name, np.zeros((len(agent.inputs), len(other.states))))
                        for name, other in self.agents.items()
                    ]
                )
                for agent in self.agents.values()
            ]
        )

    @property
    def setpoint(self) -> Array:
        """The n values that the law holds x at."""
        return np.concatenate([agent.setpoint for agent in self.agents.values()])

    @property
    def trim(self) -> Array:
        """The m inputs that hold x at the setpoint."""
        return np.concatenate([agent.trim for agent in self.agents.values()])

    def require_whole(self) -> None:
        """Raise an error if a block refers to an agent that this gain does not describe."""
        absent = {j for agent in self.agents.values() for j in agent.blocks} - set(self.agents)
        if absent:
            raise InputError(f'The gain has blocks for {listing(sorted(absent))} but no entry.')

    def for_agent(self, name: str) -> Gain:
        """Cut the gain down to what one agent's controller needs. The id stays."""
        own = self.agents[name]
        others = [other for other in own.blocks if other != name]
        neighbours = {j: self.agents[j].setpoint for j in others if j in self.agents}
        return replace(
            self,
            agents={name: own},
            centralized=None,
            evidence={key: self.evidence[key] for key in ['verdict'] if key in self.evidence},
            fleet=None,
            neighbours={**self.neighbours, **neighbours},
        )

    def require_fit(self, fleet: Fleet, source: str = 'gain', whole: bool = False) -> None:
        """Raise an error unless every agent here has the fleet's signals and stays on its graph.

        With `whole`, every agent of the fleet must be here too.
        """
        known = [agent.name for agent in fleet.agents]
        for name, entry in self.agents.items():
            place = f'{source}: agents.{name}'
            if name not in known:
                raise InputError(f'{place}: the gain is for another fleet than {listing(known)}.')
            agent = fleet.agent(name)
            for key, signals in ('states', agent.states), ('inputs', agent.inputs):
                expected = tuple(signal.name for signal in signals)
                if getattr(entry, key) != expected:
                    raise InputError(
                        f'{place}.{key}: the gain is for another fleet: it has '
                        f'[{listing(getattr(entry, key))}] and the fleet [{listing(expected)}].'
                    )
            for other, block in entry.blocks.items():
                if other != name and other not in agent.hears:
                    raise InputError(f'{place}.blocks.{other}: no edge lets {name} use {other}.')
                size = len(fleet.agent(other).states)
                finite_array(block, f'{place}.blocks.{other}', (len(agent.inputs), size))
                if other in self.neighbours:
                    finite_array(self.neighbours[other], f'{source}: neighbours.{other}', (size,))
        absent = [name for name in known if name not in self.agents]
        if whole and absent:
            raise InputError(f'{source}: agents: there is no entry for {listing(absent)}.')


def law_id(agents: Mapping[str, AgentGain]) -> str:
    """Return a short digest that changes whenever the law does."""
    digest = hashlib.sha256()
    for name, agent in agents.items():
        digest.update(repr((name, agent.states, agent.inputs, list(agent.blocks))).encode())
        for array in agent.setpoint, agent.trim, *agent.blocks.values():
            digest.update(array.tobytes())
    return digest.hexdigest()[:12]
