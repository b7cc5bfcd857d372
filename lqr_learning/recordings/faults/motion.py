"""Mend or cut out motion that the plant and its commands did not make.

This comes once the segments are known and the angles are unwrapped.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.recordings.alignment.stretches import common
from lqr_learning.recordings.alignment.track import Ledger
from lqr_learning.recordings.faults.jumps import find_glitches, find_resets
from lqr_learning.recordings.faults.overrides import find_overrides
from lqr_learning.recordings.faults.trace import (
    FEWEST,
    Findings,
    Trace,
    commands_by_agent,
    moments,
    spans,
)
from lqr_learning.recordings.recording import Recording, Stream

# Fewer samples than this between two jumps are a burst of glitches, and are cut out with them.
BURST = 10
# The regression of an agent with more signals than this would cost as much as the fit itself.
MOST_SIGNALS = 40


def without_false_motion(
    fleet: Fleet, recording: Recording, angles: frozenset[int], ledger: Ledger
) -> Recording:
    """Return the recording with glitches interpolated, and resets and overrides cut out."""
    if not len(recording.segments):
        return recording
    screen = _Screen(fleet, recording, angles, ledger)
    with np.errstate(all='ignore'):
        states = tuple(screen.mend(stream) for stream in recording.states)
        screen.cut_overrides(states)
    screen.findings.report(ledger)
    return replace(recording, states=states, segments=screen.segments)


class _Screen:
    def __init__(
        self, fleet: Fleet, recording: Recording, angles: frozenset[int], ledger: Ledger
    ) -> None:
        self.segments, self.findings = recording.segments, Findings()
        self._fleet, self._ledger, self._whole = fleet, ledger, recording.segments
        self._commands, self._angles = commands_by_agent(fleet, recording.inputs), angles

    def mend(self, stream: Stream) -> Stream:
        """Return a stream with its glitches interpolated, and cut the segments at its resets."""
        t, values = stream.t, stream.values
        if len(t) < FEWEST:
            return stream
        segment, resets = _segment_of(t, self._whole), set[int]()
        joined = (segment[1:] == segment[:-1]) & (segment[1:] >= 0)
        for k, column in enumerate(stream.columns):
            state, x = self._fleet.states[column], np.ascontiguousarray(stream.values[:, k])
            trace = Trace(t, x, joined, self._commands.get(state.agent, []))
            rows, mended = find_glitches(trace)
            if len(rows):
                values = values.copy() if values is stream.values else values
                values[rows, k] = mended
                trace = replace(trace, x=values[:, k])
                self._ledger.drop('sensor glitches', len(rows))
            if not state.disturbance and len(steps := find_resets(trace)):
                resets.update(steps.tolist())
                self.findings.add('jumped', _explain(state.label, t, x, steps))
        if resets:
            rows = np.array(sorted(resets))
            apart = np.diff(rows) > BURST
            first, last = rows[np.append(True, apart)], rows[np.append(apart, True)]
            self._cut(np.column_stack([t[first], t[last + 1]]))
            self._ledger.drop('jumps of a state', len(rows))
        return replace(stream, values=values)

    def cut_overrides(self, states: tuple[Stream, ...]) -> None:
        """Cut out the stretches in which an agent did not get its logged commands."""
        homes = {int(c): (stream, k) for stream in states for k, c in enumerate(stream.columns)}
        segments: dict[Stream, Indices] = {}
        cuts = []
        for agent in self._fleet.agents:
            own = [c for c in range(agent.x.start, agent.x.stop) if c in homes]
            commands = self._commands.get(agent.name)
            if not commands or len(own) + len(commands) > MOST_SIGNALS:
                continue
            slowest = min((homes[c][0] for c in own), key=lambda stream: len(stream.t))
            if slowest not in segments:
                segments[slowest] = _segment_of(slowest.t, self.segments)
            t, x = slowest.t, np.empty((len(slowest.t), len(own)), order='F')
            for place, (stream, k) in enumerate(homes[c] for c in own):
                values = stream.values[:, k]
                x[:, place] = values if stream is slowest else np.interp(t, stream.t, values)
            angles = np.array([self._is_angle(c) for c in own])
            if found := find_overrides(
                t, x, segments[slowest], commands, angles, len(self._fleet.agents)
            ):
                cuts += found
                rows = np.searchsorted(t, found)
                self._ledger.drop('while the commands were overridden', np.diff(rows).sum())
                self.findings.add(
                    'did not follow their commands',
                    f'{agent.name} did not follow its logged commands {spans(found)}, as when a '
                    'joystick or a safety stop overrides them. That was left out. Record the '
                    'topic that the robot itself listens to.',
                )
        for cut in cuts:
            self._cut(np.array([cut]))

    def _is_angle(self, column: int) -> bool:
        state = self._fleet.states[column]
        base = self._fleet.agent(state.agent).base
        return state.angle or column in self._angles or bool(base and state.name == base.pose[2])

    def _cut(self, stretches: Array) -> None:
        """Take stretches, which are in order and apart, out of the segments."""
        rest = np.concatenate([[-np.inf], stretches.ravel(), [np.inf]]).reshape(-1, 2)
        self.segments = common([self.segments, rest])


def _segment_of(t: Array, segments: Array) -> Indices:
    """Return the number of the segment that each time lies in, or −1."""
    number = np.searchsorted(segments[:, 0], t, 'right') - 1
    return np.where(t <= np.append(segments[:, 1], -np.inf)[number], number, -1)


def _explain(label: str, t: Array, x: Array, resets: Indices) -> str:
    fact = f'{label} jumped {moments(t[resets + 1].tolist())}'
    if np.allclose(np.abs(x[resets + 1] - x[resets]), 2 * np.pi, rtol=0.1):
        return f'{fact}, by a whole turn. If it is an angle, set `angle: true`.'
    return (
        f'{fact}, first from {x[resets[0]]:.4g} to {x[resets[0] + 1]:.4g}, as when odometry is '
        'reset. Nothing was learned across a jump. If the zero of the sensor moved and the plant '
        'depends on it, use one side alone, with `recording.start` or `recording.end`.'
    )
