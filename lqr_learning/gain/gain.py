"""A distributed law: u_i = trim_i − Σ_j blocks[j] · (x_j − setpoint_j), or one with memory."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, finite_array
from lqr_learning.errors import InputError, listing, suggest
from lqr_learning.fleet import Agent, Base, Fleet
from lqr_learning.fleet.live_settings import LiveSettings
from lqr_learning.fleet.sums import terms_of
from lqr_learning.gain.goals import Goals
from lqr_learning.gain.guard import Guard
from lqr_learning.gain.memory import Memory, checked_memory
from lqr_learning.matrices import block_diag

# The sections of a fleet file that a controller needs.
WIRING = ('version', 'namespace', 'agents', 'edges', 'control', 'separation', 'live')


@dataclass(frozen=True, eq=False)
class Fallback:
    """A law on the agent's own states, checked for when any of the `silent` agents are.

    It is a `block` beside a static gain, and a `memory` beside a law with memory.
    """

    block: Array | None
    silent: tuple[str, ...]
    memory: Memory | None = None
    goals: Goals | None = None


@dataclass(frozen=True, eq=False)
class AgentGain:
    """One agent's part of the law. `blocks[j]` is (its inputs) × (agent j's states).

    An agent with `memory` has no blocks. With a `base`, its memory reads each position as the
    distance forward and to the left of its setpoint, by this agent's heading. A setpoint that is
    further away than `pursuit` is taken to be only that far, so that it is approached gently.
    A `guard` is what it takes to keep the fleet's `separation`.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    setpoint: Array
    trim: Array
    blocks: Mapping[str, Array]
    fallback: Fallback | None = None
    memory: Memory | None = None
    base: Base | None = None
    goals: Goals | None = None
    pursuit: float | None = None
    guard: Guard | None = None

    @property
    def uses(self) -> tuple[str, ...]:
        """The agents that it has a block for, or whose states its memory reads."""
        reads = self.memory.reads if self.memory else ()
        return tuple(dict.fromkeys([*self.blocks, *(agent for agent, _ in reads)]))

    @property
    def needs(self) -> tuple[str, ...]:
        """Those of `uses` whose states count: all but the ones with a block of zeros."""
        return tuple(j for j in self.uses if j not in self.blocks or self.blocks[j].any())


@dataclass(frozen=True, eq=False)
class Gain:
    """The content of a gain file.

    `centralized` is the learned continuous-time K*. `fleet` is the part of the fleet file that a
    controller needs. A gain cut down to one agent holds the others' setpoints in `neighbours`.
    `coast` is for how many seconds the law can go on without a sample. A gain that has one also
    keeps its memory running while a neighbour is silent.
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
    coast: float | None = None

    def __post_init__(self) -> None:
        if self.has_memory and not self.rate:
            raise InputError('control.rate: a law with memory needs the rate that it runs at.')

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
        setpoint: object = None,
    ) -> Gain:
        """Split the m×n gain of u = trim − K(x − setpoint) into the blocks of the fleet's graph.

        The rate, the delay and the setpoint are the fleet's unless given. K may have columns for
        the `sum_of` states too.
        """
        matrix = finite_array(K, 'K')
        if any(agent.sums for agent in fleet.agents) and matrix.shape != (fleet.m, fleet.n):
            terms = block_diag(*(terms_of(a.listed, a.states) for a in fleet.agents))
            matrix = finite_array(K, 'K', (fleet.m, len(terms))) @ terms
        matrix = finite_array(matrix, 'K', (fleet.m, fleet.n))
        for i, j in np.argwhere((matrix != 0) & ~fleet.gain_mask())[:1]:
            raise InputError(
                f'K: {fleet.inputs[i].label} uses {fleet.states[j].label}, but no edge allows that.'
            )
        agents = _without_feedback(fleet, trim, setpoint)
        for agent in fleet.agents:
            used = sorted(map(fleet.agent, (agent.name, *agent.hears)), key=lambda a: a.x.start)
            blocks = {other.name: matrix[agent.u, other.x] for other in used if agent.inputs}
            agents[agent.name] = replace(agents[agent.name], blocks=blocks)
        return cls._of(fleet, agents, method, rate, delay)

    @classmethod
    def from_memories(
        cls,
        fleet: Fleet,
        memories: Mapping[str, Memory],
        *,
        trim: object = None,
        method: str = 'manual',
        rate: float | None = None,
        delay: float | None = None,
        setpoint: object = None,
    ) -> Gain:
        """Gather the laws with memory of all the agents that have inputs.

        The rate, the delay and the setpoint are the fleet's unless given.
        """
        commanding = [agent.name for agent in fleet.agents if agent.inputs]
        if set(memories) != set(commanding):
            raise InputError(
                f'memories: expected one for each of {listing(commanding)}, which have inputs, '
                f'found {listing(memories) or "none"}.'
            )
        agents = _without_feedback(fleet, trim, setpoint)
        for name in commanding:
            inputs = len(agents[name].inputs)
            memory = checked_memory(vars(memories[name]), inputs, f'memories.{name}')
            agents[name] = replace(agents[name], memory=memory)
        gain = cls._of(fleet, agents, method, rate, delay)
        gain.require_fit(fleet)
        return gain

    @classmethod
    def _of(
        cls,
        fleet: Fleet,
        agents: Mapping[str, AgentGain],
        method: str,
        rate: float | None,
        delay: float | None,
    ) -> Gain:
        rate = fleet.control.rate if rate is None else rate
        delay = fleet.control.delay if delay is None else delay
        declared = {key: fleet.declared[key] for key in WIRING if key in fleet.declared}
        return cls(law_id(agents), method, rate, delay, agents, fleet=declared)

    @property
    def has_memory(self) -> bool:
        """Whether this is a law with memory, and not a static gain."""
        return any(agent.memory for agent in self.agents.values())

    @property
    def bases(self) -> dict[str, Base]:
        """The agents whose law turns with their heading."""
        return {name: agent.base for name, agent in self.agents.items() if agent.base}

    @property
    def pursuit(self) -> float | None:
        """The least `pursuit` of any base, if one has any."""
        return min((agent.pursuit for agent in self.agents.values() if agent.pursuit), default=None)

    def pursuing(self, distance: float) -> Gain:
        """Return the gain with that `pursuit` for every base."""
        agents = {k: replace(a, pursuit=distance) if a.base else a for k, a in self.agents.items()}
        return replace(self, id=law_id(agents), agents=agents)

    @property
    def delay_margin(self) -> float | None:
        """The further delay in seconds that the loop can bear, if the evidence gives it."""
        margins = self.evidence.get('margins')
        delay = margins.get('delay') if isinstance(margins, Mapping) else None
        return float(delay) if isinstance(delay, int | float) else None

    def grace(self, live: LiveSettings) -> float:
        """Return the age in seconds up to which a law coasts on the last good sample."""
        if not (self.coast and self.rate):
            return 0.0
        # A sample of the very last period counts, whatever its jitter and the round-off.
        return min(self.coast + 0.5 / self.rate, live.longest_coast(self.rate) * (1 + 1e-6))

    @property
    def K(self) -> Array:
        """The m×n matrix of u = trim − K(x − setpoint), zero off the graph."""
        if self.bases:
            raise InputError(
                'The law of a `base` turns with its heading, so no matrix K describes it. Run it '
                'with `lqr_learning.Law`.'
            )
        if self.has_memory:
            raise InputError(
                'This is a law with memory, which no matrix K describes. Run it with '
                '`lqr_learning.Law`, or ask for a static gain with `control: {law: static}`.'
            )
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
        """Raise an error if the law uses an agent that this gain does not describe."""
        absent = {j for agent in self.agents.values() for j in agent.uses} - set(self.agents)
        if absent:
            what = 'has readings of' if self.has_memory else 'has blocks for'
            raise InputError(f'The gain {what} {listing(sorted(absent))} but no entry.')

    def for_agent(self, name: str) -> Gain:
        """Cut the gain down to what one agent's controller needs. The id stays."""
        own = self.agents[name]
        others = [other for other in own.uses if other != name]
        neighbours = {j: self.agents[j].setpoint for j in others if j in self.agents}
        evidence = {k: self.evidence[k] for k in ('verdict', 'margins') if k in self.evidence}
        return replace(
            self,
            agents={name: own},
            centralized=None,
            evidence=evidence,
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
            if entry.base and not entry.base.has_geometry_of(agent.base):
                raise InputError(
                    f'{place}.base: the gain was learned for another `base` than the fleet has. '
                    'Learn again, or give the fleet file that it was learned with.'
                )
            for other, block in entry.blocks.items():
                if other != name and other not in agent.hears:
                    raise InputError(f'{place}.blocks.{other}: no edge lets {name} use {other}.')
                size = len(fleet.agent(other).states)
                finite_array(block, f'{place}.blocks.{other}', (len(agent.inputs), size))
            if entry.memory:
                _require_readable(entry.memory, agent, fleet, f'{place}.memory.reads')
            if entry.fallback and entry.fallback.memory:
                alone, where = replace(agent, hears=()), f'{place}.fallback.memory.reads'
                _require_readable(entry.fallback.memory, alone, fleet, where)
            for other in self.neighbours.keys() & entry.uses:
                size = len(fleet.agent(other).states)
                finite_array(self.neighbours[other], f'{source}: neighbours.{other}', (size,))
        absent = [name for name in known if name not in self.agents]
        if whole and absent:
            raise InputError(f'{source}: agents: there is no entry for {listing(absent)}.')


def _without_feedback(fleet: Fleet, trim: object, setpoint: object) -> dict[str, AgentGain]:
    u = np.zeros(fleet.m) if trim is None else finite_array(trim, 'trim', (fleet.m,))
    x = fleet.setpoint if setpoint is None else finite_array(setpoint, 'setpoint', (fleet.n,))
    return {
        agent.name: AgentGain(
            states=tuple(state.name for state in agent.states),
            inputs=tuple(signal.name for signal in agent.inputs),
            setpoint=x[agent.x],
            trim=u[agent.u],
            blocks={},
        )
        for agent in fleet.agents
    }


def _require_readable(memory: Memory, agent: Agent, fleet: Fleet, place: str) -> None:
    for other, name in memory.reads:
        if other != agent.name and other not in agent.hears:
            raise InputError(f'{place}: no edge lets {agent.name} use {other} here.')
        measured = [state.name for state in fleet.agent(other).states if not state.derivative_of]
        if name not in measured:
            hint = suggest(name, measured, 'measured states')
            raise InputError(f'{place}: {other} has no measured state {name!r}. {hint}')


def law_id(agents: Mapping[str, AgentGain]) -> str:
    """Return a short digest that changes whenever the law does."""
    digest = hashlib.sha256()
    for name, agent in agents.items():
        digest.update(repr((name, agent.states, agent.inputs, list(agent.blocks))).encode())
        for array in agent.setpoint, agent.trim, *agent.blocks.values():
            digest.update(array.tobytes())
        if agent.memory:
            digest.update(repr((agent.memory.reads, float(agent.memory.fade))).encode())
            for array in agent.memory.arrays.values():
                digest.update(array.tobytes())
            if agent.memory.predict is not None:
                digest.update(agent.memory.predict.tobytes())
        if agent.goals:
            digest.update(b''.join(M.tobytes() for M in agent.goals.matrices.values()))
        if agent.base:
            digest.update(repr((agent.base.pose, agent.base.drive, agent.base.reach)).encode())
        if agent.pursuit:
            digest.update(repr(float(agent.pursuit)).encode())
        if agent.guard:
            digest.update(repr(agent.guard.as_data()).encode())
    return digest.hexdigest()[:12]
