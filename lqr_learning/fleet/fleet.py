"""A validated fleet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.errors import InputError, suggest
from lqr_learning.fleet.base import Base
from lqr_learning.fleet.design_settings import ControlSettings, LearningSettings
from lqr_learning.fleet.entries import Entries, FullMatrix
from lqr_learning.fleet.live_settings import LiveSettings
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.fleet.separation import Separation
from lqr_learning.fleet.signals import Input, State


@dataclass(frozen=True)
class Agent:
    """One machine: its signals, their places in x and u, and its neighbours.

    `hears` lists the other agents whose states it may use, in fleet order. `affected_by` lists the
    other agents that act on it physically, or is None where that is unknown. Where it has `sum_of`
    states, which are no entries of x, `listed` has those too, in the order of the fleet file.
    """

    name: str
    states: tuple[State, ...]
    inputs: tuple[Input, ...]
    x: slice
    u: slice
    hears: tuple[str, ...]
    affected_by: tuple[str, ...] | None
    base: Base | None = None
    listed: tuple[State, ...] = ()

    @property
    def sums(self) -> tuple[State, ...]:
        """The `sum_of` states."""
        return tuple(state for state in self.listed if state.sum_of)


@dataclass(frozen=True, eq=False)
class Fleet:
    """Everything in a fleet file but the simulated plant.

    `declared` is the document as written, less `simulation`; `path` is its file, if it had one.
    `namespace` is empty, or absolute with no slash at its end, such as `/cell_a`.
    """

    agents: tuple[Agent, ...]
    Q: Array
    R: Array
    W: Array
    control: ControlSettings
    learning: LearningSettings
    recording: RecordingSettings
    live: LiveSettings
    declared: Mapping[str, Any]
    path: Path | None = None
    namespace: str = ''
    separation: Separation | None = None

    @cached_property
    def _by_name(self) -> dict[str, Agent]:
        return {agent.name: agent for agent in self.agents}

    def agent(self, name: str) -> Agent:
        """Return the agent of that name."""
        if name not in self._by_name:
            place = f'{self.path}: ' if self.path else ''
            hint = suggest(name, self._by_name, 'agents')
            raise InputError(f'{place}there is no agent {name!r}. {hint}')
        return self._by_name[name]

    @cached_property
    def states(self) -> tuple[State, ...]:
        """The entries of x."""
        return tuple(state for agent in self.agents for state in agent.states)

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        """The entries of u."""
        return tuple(signal for agent in self.agents for signal in agent.inputs)

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.states)

    @property
    def m(self) -> int:
        """The number of inputs."""
        return len(self.inputs)

    @property
    def setpoint(self) -> Array:
        """The value to hold x at."""
        return np.array([state.setpoint for state in self.states])

    @cached_property
    def derivatives(self) -> dict[int, int]:
        """For each `derivative_of` state's index in x, the index of the state it derives from."""
        index = {(state.agent, state.name): i for i, state in enumerate(self.states)}
        return {
            i: index[state.agent, state.derivative_of]
            for i, state in enumerate(self.states)
            if state.derivative_of is not None
        }

    @property
    def has_integral(self) -> bool:
        """Whether any state or sum has `integral`."""
        return any(s.integral for agent in self.agents for s in (*agent.states, *agent.sums))

    @property
    def wants_memory(self) -> bool:
        """Whether only a law with memory will do."""
        return self.has_integral or self.control.law == 'dynamic'

    def entries(self, weight: str) -> Entries:
        """Return 'Q', 'R' or 'W' without forming the full matrix."""
        stored = vars(self)[weight]
        return stored if isinstance(stored, Entries) else Entries.of(stored)

    def gain_mask(self) -> Mask:
        """Return which entries of the m×n gain the graph allows."""
        mask = np.zeros((self.m, self.n), dtype=bool)
        for agent in self.agents:
            for name in (agent.name, *agent.hears):
                mask[agent.u, self._by_name[name].x] = True
        return mask


# The loader gives the weights as `Entries`, and each is filled in only if it is read.
for _weight in 'Q', 'R', 'W':
    setattr(Fleet, _weight, FullMatrix(_weight))
