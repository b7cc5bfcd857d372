"""The control law as a C header, with a step function for each agent."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lqr_learning.arrays import Array
from lqr_learning.errors import InputError
from lqr_learning.fleet import Input, State
from lqr_learning.gain import guard, signals
from lqr_learning.gain.export import c_text
from lqr_learning.gain.gain import AgentGain, Gain, law_id
from lqr_learning.gain.goals import Goals
from lqr_learning.gain.memory import Memory
from lqr_learning.gain.planes import planes_read
from lqr_learning.gain.signals import ends, guarded_fleet, live_settings_of, signals_of


@dataclass(frozen=True, eq=False)
class _Agent:
    """An agent as the template sees it. `c` is its name in identifiers."""

    name: str
    c: str
    states: tuple[State, ...]
    inputs: tuple[Input, ...]
    gain: AgentGain

    @property
    def derivatives(self) -> list[tuple[int, int]]:
        """The places of each `derivative_of` state and of the state that it derives from."""
        names = [state.name for state in self.states]
        return [
            (k, names.index(state.derivative_of))
            for k, state in enumerate(self.states)
            if state.derivative_of
        ]

    @property
    def pose(self) -> list[int]:
        """The places of a base's x, y and heading."""
        return (
            [self.gain.states.index(name) for name in self.gain.base.pose] if self.gain.base else []
        )

    @property
    def drive(self) -> list[int]:
        """The places of a base's drive among the inputs."""
        return (
            [self.gain.inputs.index(name) for name in self.gain.base.drive]
            if self.gain.base
            else []
        )

    def out_of_bounds(self, prefix: str) -> Iterator[str]:
        """Yield a condition in C for each way in which its states can leave their bounds."""
        for k, state in enumerate(self.states):
            value, setpoint = f'x_{self.c}[{k}]', c_text.number(state.setpoint)
            if state.angle:
                value = f'{setpoint} + {prefix}_wrap({value} - {setpoint})'
            for sign, bound in zip('<>', ends(state.bounds), strict=True):
                if math.isfinite(bound):
                    yield f'{value} {sign} {c_text.number(bound)}'


class _Reading(NamedTuple):
    """A state that a memory reads, and its place among those of its agent."""

    agent: _Agent
    place: int
    state: State


def c_header(gain: Gain, prefix: str = 'lqr') -> str:
    """Return a header for C99 or C++ whose functions compute what the Python controller does."""
    import jinja2

    if not re.fullmatch('[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*', prefix):
        raise InputError(
            f'prefix: {prefix!r} cannot start a name in C. Begin with a letter, and use only '
            'letters, digits and single underscores between them.'
        )
    states, inputs = signals_of(gain)
    names = c_text.identifiers(gain.agents)
    agents = {
        name: _Agent(name, names[name], states[name], inputs[name], entry)
        for name, entry in gain.agents.items()
    }

    def terms(blocks: Mapping[str, Array], row: int) -> Iterator[str]:
        for name, block in blocks.items():
            for k, entry in enumerate(block[row]):
                if entry:
                    sign = '-' if entry > 0 else '+'
                    yield f'{sign} {c_text.number(abs(entry))} * e_{names[name]}[{k}]'

    def neighbours(agent: _Agent) -> list[_Agent]:
        return [a for a in agents.values() if a.name in agent.gain.uses and a is not agent]

    fleet = guarded_fleet(gain)
    separation = fleet and fleet.separation

    def watched(agent: _Agent) -> list[_Agent]:
        names = separation.watched_by(fleet.agent(agent.name)) if fleet and separation else ()
        return [agents[name] for name in names]

    def place_of(agent: _Agent) -> list[int]:
        place = separation.places[agent.name] if separation else ()
        return [agent.gain.states.index(state.name) for state in place]

    def readings(memory: Memory | Goals) -> list[_Reading]:
        places = [(agents[j], agents[j].gain.states.index(state)) for j, state in memory.reads]
        return [_Reading(agent, k, agent.states[k]) for agent, k in places]

    def goal_terms(goals: Goals | None, row: int) -> Iterator[str]:
        for column, (agent, k, state) in enumerate(readings(goals) if goals else ()):
            assert goals
            shift = f'goals->shift_{agent.c}[{k}]'
            if entry := goals.shift[row, column]:
                yield f'+ {c_text.number(entry)} * ' + (
                    f'{prefix}_wrap({shift})' if state.angle else shift
                )
            if entry := goals.rate[row, column]:
                yield f'+ {c_text.number(entry)} * goals->rate_{agent.c}[{k}]'
            if goals.acceleration is not None and (entry := goals.acceleration[row, column]):
                yield f'+ {c_text.number(entry)} * more->acceleration_{agent.c}[{k}]'

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        comment=c_text.comment, string=c_text.string, number=c_text.number, array=c_text.array
    )
    return environment.get_template('c_header.h.j2').render(
        p=prefix,
        P=prefix.upper(),
        gain=gain,
        digest=law_id(gain.agents).upper(),
        agents=agents.values(),
        neighbours=neighbours,
        fleet=fleet,
        guarding=guard,
        watched=watched,
        place_of=place_of,
        terms=terms,
        readings=readings,
        goal_terms=goal_terms,
        planes=lambda agent, memory: planes_read(agent.name, memory.reads, gain.bases),
        absurd=signals.ABSURD,
        shared=signals,
        grace=math.floor(gain.grace(live_settings_of(gain)) * (gain.rate or 0.0)),
        oldest=signals.oldest_sample(gain),
        ends=ends,
        finite=math.isfinite,
    )
