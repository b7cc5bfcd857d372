"""A fleet with mobile bases, seen by their odometry.

The distances that a base has gone forward and to the left are linear in its commands at any
heading. They take the places of x and y, and the result is a fleet like any other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.errors import InputError, listing
from lqr_learning.fleet import Agent, Fleet, State
from lqr_learning.gain.planes import planes_read
from lqr_learning.learning.transforms.bases.strides import Path, Strides
from lqr_learning.recordings.recording import Recording, Stream

# By default, moving the point sideways counts as this many times the speed forward. With the weight
# of 1 that other inputs have, the last centimetres would take half a minute.
SIDEWAYS = 2.0


class Odometry:
    """The `fleet` and the `recording` to learn from, for the fleet that the user `declared`.

    `kept` has the places in the declared x of the fleet's states. It leaves out the heading of a
    differential drive, which is free, and rates of change that are in the fixed frame.
    """

    def __init__(self, declared: Fleet, recording: Recording) -> None:
        self.declared, self._recorded = declared, recording
        self.bases = {agent.name: agent.base for agent in declared.agents if agent.base}
        self.kept: Indices = np.flatnonzero([self._is_kept(state) for state in declared.states])

    def _is_kept(self, state: State) -> bool:
        base = self.bases.get(state.agent)
        if base is None:
            return True
        free = () if base.holonomic else base.pose[2:]
        return state.name not in free and state.derivative_of not in (*base.pose[:2], *free)

    def kept_of(self, agent: Agent) -> list[int]:
        """Return the places among a declared agent's states of those that are kept."""
        return [k for k, state in enumerate(agent.states) if self._is_kept(state)]

    def pose_of(self, agent: Agent) -> list[int]:
        """Return the places in the declared x of a base's x, y and heading."""
        names = [state.name for state in agent.states]
        return [agent.x.start + names.index(name) for name in self.bases[agent.name].pose]

    @cached_property
    def strides(self) -> dict[str, Strides]:
        """Each base's recorded motion, beside its commands."""
        found, recorded = {}, self._recorded
        for name, base in self.bases.items():
            agent = self.declared.agent(name)
            pose = (_samples(recorded.states, k) for k in self.pose_of(agent))
            (t, x), (t_y, y), (t_heading, heading) = pose
            heading = np.interp(t, t_heading, np.unwrap(heading))
            path = Path(t, x + 1j * np.interp(t, t_y, y), heading)
            places = {signal.name: k for k, signal in enumerate(agent.inputs, agent.u.start)}
            drive = [_samples(recorded.inputs, places[command]) for command in base.drive]
            found[name] = Strides(path, drive, recorded.segments)
        return found

    @cached_property
    def _streams(self) -> dict[str, Stream]:
        """Each base's distances and unwrapped heading, at the times at which its x was sampled."""
        found = {}
        for name, base in self.bases.items():
            pose = self.pose_of(self.declared.agent(name))
            t, position, heading = self.strides[name].path
            # A wind turns in the base's frame, and would pass for an effect of the turn.
            point = position - self.strides[name].wind() * t + base.reach * np.exp(1j * heading)
            steps = np.diff(point) * np.exp(-0.5j * (heading[1:] + heading[:-1]))
            gone = np.append(0, np.cumsum(steps))
            values = np.column_stack([gone.real, gone.imag, heading])
            # No place and no heading is special, so the data may as well lie about the setpoints.
            values += self.declared.setpoint[pose] - values.mean(axis=0)
            found[name] = Stream(np.array(pose), t, values)
        return found

    @cached_property
    def recording(self) -> Recording:
        """The recording, with odometry for each pose."""
        poses = np.concatenate([stream.columns for stream in self._streams.values()])
        others = np.setdiff1d(self.kept, poses)
        streams = []
        for source, wanted in (self._recorded.states, others), (self._streams.values(), self.kept):
            for stream in source:
                if (used := np.isin(stream.columns, wanted)).any():
                    columns = np.searchsorted(self.kept, stream.columns[used])
                    streams.append(Stream(columns, stream.t, stream.values[:, used]))
        notes = self._recorded.notes
        derived = [state for state in self.declared.states if state.derivative_of]
        if unused := [state.label for state in derived if not self._is_kept(state)]:
            notes += (
                f'{listing(unused)} and their weights are not used: the law of a base estimates '
                'the speeds that it needs in its own frame.',
            )
        return replace(self._recorded, states=_joined(streams), notes=notes)

    @cached_property
    def fleet(self) -> Fleet:
        """The fleet on odometry. Nothing moves a base but itself, unless `couplings` says so."""
        agents, n, names = [], 0, [agent.name for agent in self.declared.agents]
        for agent in self.declared.agents:
            states = tuple(filter(self._is_kept, agent.states))
            others = () if agent.base else tuple(name for name in names if name != agent.name)
            coupled = others if agent.affected_by is None else agent.affected_by
            x = slice(n, n := n + len(states))
            agents.append(replace(agent, states=states, x=x, affected_by=coupled))
        Q, W = (self._at_any_heading(weight) for weight in (self.declared.Q, self.declared.W))
        for key, weight in ('Q', Q), ('disturbance', W):
            if not weight.any():
                raise InputError(
                    f'cost.{key}: the heading of a differential drive is free, so an entry for '
                    'another state must be positive.'
                )
        return replace(self.declared, agents=tuple(agents), Q=Q, R=self._input_weights(), W=W)

    def _input_weights(self) -> Array:
        """Return R. Where the user gave none, that of a turn is by how far it moves the point."""
        R = self.declared.R.copy()
        if 'R' not in self.declared.declared.get('cost', {}):
            for k, signal in enumerate(self.declared.inputs):
                base = self.bases.get(signal.agent)
                if base and not base.holonomic and signal.name == base.drive[1]:
                    R[k, k] = (SIDEWAYS * base.point) ** 2
        return R

    def _at_any_heading(self, weight: Array) -> Array:
        """Return a weight's mean over the headings, which is its mean over four quarter turns."""
        states = [(state.agent, state.name) for state in self.declared.states]
        quarter = np.eye(len(states))
        for reader in {base.pose: name for name, base in self.bases.items()}.values():
            for _, x, y in planes_read(reader, states, self.bases):
                quarter[np.ix_([x, y], [x, y])] = [[0, -1], [1, 0]]
        turned = [weight]
        for _ in range(3):
            turned.append(quarter.T @ turned[-1] @ quarter)
        return np.asarray(np.mean(turned, axis=0)[np.ix_(self.kept, self.kept)])


def _samples(streams: Sequence[Stream], column: int) -> tuple[Array, Array]:
    stream = next(stream for stream in streams if column in stream.columns)
    return stream.t, stream.values[:, list(stream.columns).index(column)]


def _joined(streams: list[Stream]) -> tuple[Stream, ...]:
    """Return one stream for all the signals that share their times."""
    by_times: dict[bytes, list[Stream]] = {}
    for stream in streams:
        by_times.setdefault(stream.t.tobytes(), []).append(stream)
    joined = []
    for same in by_times.values():
        columns = np.concatenate([stream.columns for stream in same])
        order = np.argsort(columns)
        values = np.hstack([stream.values for stream in same])
        joined.append(Stream(columns[order], same[0].t, values[:, order]))
    return tuple(joined)
