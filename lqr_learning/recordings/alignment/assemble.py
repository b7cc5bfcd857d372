"""From the tracks of one file, or of one live run, to a `Recording`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.errors import Cause, InputError, Refusal, listing
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.recordings.alignment.clocks import align_clocks
from lqr_learning.recordings.alignment.commands import follow_commands
from lqr_learning.recordings.alignment.laps import (
    cut_into_laps,
    drop_replays,
    drop_stray_times,
    lay_end_to_end,
)
from lqr_learning.recordings.alignment.spacing import (
    MOST_LOST_IN_A_ROW,
    distinct,
    longest_silence,
    lost_in,
    period_of,
)
from lqr_learning.recordings.alignment.stretches import (
    blackouts,
    common,
    fenced,
    one_for_each_time,
    share_times,
    sort_by_time,
    stretches,
    unwrap,
)
from lqr_learning.recordings.alignment.track import Ledger, Track, split_by_presence
from lqr_learning.recordings.faults.heading import heading_notes
from lqr_learning.recordings.faults.motion import without_false_motion
from lqr_learning.recordings.faults.sensors import without_bad_samples
from lqr_learning.recordings.recording import Recording, Stream, add_derivatives


def assemble(
    fleet: Fleet,
    tracks: list[Track],
    source: str,
    ledger: Ledger,
    episode_starts: Indices | None = None,
    angles: frozenset[int] = frozenset(),
) -> Recording:
    """Align the tracks, emptying the list to free its memory.

    `episode_starts` are places in the tracks' `order`. `angles` are states that wrap although the
    fleet file does not say so.
    """
    _keep_usable(fleet, tracks, source, ledger)
    cut_into_laps(tracks, np.empty(0, dtype=int) if episode_starts is None else episode_starts)
    if tracks[0].received is not None:
        align_clocks(fleet, tracks, ledger)
    drop_replays(tracks, ledger)
    walls = lay_end_to_end(tracks)
    if late := sum(map(sort_by_time, tracks)):
        ledger.note(f'Samples that came out of order and were sorted: {late}.')
    tracks[:] = without_bad_samples(fleet, tracks, walls, angles, source, ledger)
    resets = [one_for_each_time(track, source, ledger) for track in tracks]
    spans = [f'{track.name} from {track.t[0]:.6g} to {track.t[-1]:.6g} s' for track in tracks]
    states = [Stream(k.columns, k.t, k.values) for k in tracks if not k.is_input]
    inputs = [Stream(k.columns, k.t, k.values) for k in tracks if k.is_input]
    tracks.clear()
    states, inputs = share_times(states), share_times(inputs)

    limits = [fleet.recording.gap or longest_silence(np.diff(stream.t)) for stream in states]
    fences = distinct(walls, *resets, blackouts(states, limits))
    covers = _follow_states(fleet, states, limits, fences, angles, source, ledger)
    covers += _follow_inputs(fleet, inputs, states, fences, ledger)
    segments = common(covers)
    ledger.drop('where another signal is missing', sum(_outside(s, segments) for s in states))
    recording = _trim(fleet, Recording(tuple(states), tuple(inputs), segments), source)
    recording = without_false_motion(fleet, recording, angles, ledger)
    ledger.notes += heading_notes(fleet)
    if fleet.derivatives and len(recording.segments):
        recording = add_derivatives(recording, fleet.derivatives)
    if not len(recording.segments):
        raise Refusal(
            Cause.TOO_SHORT,
            f'{source}: there is no stretch of time in which every signal is known: '
            f'{listing(dict.fromkeys(spans), 6)}. Record all of them together, for longer.'
            + ''.join(f' {note}' for note in ledger.notes),
        )
    return replace(
        recording, sources=(source,), dropped=dict(ledger.dropped), notes=tuple(ledger.notes)
    )


def _keep_usable(fleet: Fleet, tracks: list[Track], source: str, ledger: Ledger) -> None:
    for _ in range(len(tracks)):
        whole = tracks.pop(0)
        finite = np.isfinite(whole.values)
        if not finite.all():
            ledger.drop('not a finite number', (~finite).any(axis=1).sum())
        for track in split_by_presence(whole, finite):
            if not len(track.t):
                signals = fleet.inputs if track.is_input else fleet.states
                labels = listing(signals[column].label for column in track.columns)
                raise InputError(f'{source}: there is no finite value of {labels} in {track.name}.')
            tracks.append(drop_stray_times(track, ledger))


def _follow_states(
    fleet: Fleet,
    states: list[Stream],
    limits: list[float],
    fences: Array,
    angles: frozenset[int],
    source: str,
    ledger: Ledger,
) -> list[Array]:
    """Unwrap the angles in place, and return the stretches that each stream covers."""
    setpoints = {k: s.setpoint for k, s in enumerate(fleet.states) if s.angle or k in angles}
    covers, lost = [], 0
    for index, (stream, limit) in enumerate(zip(states, limits, strict=True)):
        steps = np.diff(stream.t)
        broken = (steps > limit) | fenced(stream.t, fences)
        covers.append(stretches(stream.t, broken))
        if len(steps):
            missing = lost_in(steps, period_of(steps))[~broken]
            lost += int(missing[missing <= MOST_LOST_IN_A_ROW].sum())
        for k, column in enumerate(stream.columns):
            if column in setpoints:
                jumps = np.abs(np.diff(stream.values[:, k]))[~broken]
                if ((jumps > 330) & (jumps < 360.5)).any():
                    raise InputError(
                        f'{source}: {fleet.states[column].label} jumps by about 360, so it seems '
                        'to be in degrees. An `angle` must be in radians.'
                    )
        states[index] = unwrap(stream, broken, setpoints)
    if lost:
        ledger.note(f'State samples that are missing and were bridged: {lost}.')
    return covers


def _follow_inputs(
    fleet: Fleet, inputs: list[Stream], states: list[Stream], fences: Array, ledger: Ledger
) -> list[Array]:
    """Fill in lost commands in place, and return the stretches that each stream covers."""
    agents = [{fleet.states[column].agent for column in stream.columns} for stream in states]
    covers, held, estimated = [], [], 0
    for index, stream in enumerate(inputs):
        agent = fleet.inputs[stream.columns[0]].agent
        own = [state for state, names in zip(states, agents, strict=True) if agent in names]
        commands = follow_commands(stream, fences, own, fleet.recording)
        inputs[index] = commands.stream
        covers.append(commands.cover)
        estimated += commands.estimated
        if commands.on_change and fleet.recording.commands == 'auto':
            held += [fleet.inputs[column].label for column in stream.columns]
    if held:
        ledger.note(
            f'The commands for {listing(held)} seem to be sent on change, so each is held until '
            'the next. If some were lost instead, set `recording.commands: periodic`.'
        )
    if estimated:
        ledger.note(
            f'Periodic commands that are missing and were estimated from their neighbours: '
            f'{estimated}. If they never reached the robot, set `recording.commands: held`.'
        )
    return covers


def _outside(stream: Stream, segments: Array) -> int:
    """Count the samples that no segment uses."""
    first = np.searchsorted(stream.t, segments[:, 0], 'right') - 1
    last = np.searchsorted(stream.t, segments[:, 1])
    first[1:] = np.maximum(first[1:], last[:-1] + 1)
    return len(stream.t) - int((last - first + 1).sum())


def _trim(fleet: Fleet, recording: Recording, source: str) -> Recording:
    """Keep the part between `recording.start` and `recording.end`."""
    start, end = fleet.recording.start, fleet.recording.end
    if (start is None and end is None) or not len(recording.segments):
        return recording
    segments = common([recording.segments, np.array([[start or 0, end or np.inf]])])
    if not len(segments):
        raise InputError(
            f'{source}: `recording.start` and `end` leave nothing. The data runs from '
            f'{recording.segments[0, 0]:.6g} to {recording.segments[-1, 1]:.6g} s after the first '
            'sample.'
        )

    def crop(stream: Stream) -> Stream:
        first = np.searchsorted(stream.t, segments[0, 0], 'right') - 1
        rows = slice(first, np.searchsorted(stream.t, segments[-1, 1]) + 1)
        return Stream(stream.columns, stream.t[rows], stream.values[rows])

    return Recording(
        tuple(map(crop, recording.states)), tuple(map(crop, recording.inputs)), segments
    )
