"""What a silence between two commands means, and so for how long each command is known to hold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.recordings.alignment.spacing import longest_silence, lost_in, period_of
from lqr_learning.recordings.alignment.stretches import fenced, stretches
from lqr_learning.recordings.recording import Stream


@dataclass(frozen=True, eq=False)
class Commands:
    """A stream of commands, the stretches in which they are known, and how many were estimated."""

    stream: Stream
    cover: Array
    on_change: bool
    estimated: int = 0


def follow_commands(
    stream: Stream, fences: Array, own_states: list[Stream], settings: RecordingSettings
) -> Commands:
    """Hold commands that are sent on change. In periodic ones, find the gaps and fill the holes."""
    steps = np.diff(stream.t)
    broken = fenced(stream.t, fences)
    period = period_of(steps[~broken])
    with_states = any(np.array_equal(stream.t, state.t) for state in own_states)
    on_change = not with_states and (
        settings.commands == 'held'
        or not period
        or (settings.commands == 'auto' and _sent_on_change(stream, broken, period))
    )
    if not on_change:
        broken |= steps > (settings.gap or longest_silence(steps))
    cover = stretches(stream.t, broken)
    next_fence = np.append(fences, np.inf)[np.searchsorted(fences, cover[:, 1])]
    until = np.minimum(next_fence, np.append(cover[1:, 0], np.inf))
    cover[:, 1] = until if on_change else np.minimum(until, cover[:, 1] + 1.001 * period)
    if on_change or not period or settings.commands == 'held':
        return Commands(stream, cover, on_change)
    lost = np.where(broken, 0, lost_in(steps, period))
    if not lost.any() or (settings.commands == 'auto' and _loop_skipped(stream, lost, own_states)):
        return Commands(stream, cover, False)
    return Commands(_fill(stream, lost, ~broken & (lost == 0)), cover, False, int(lost.sum()))


def _sent_on_change(stream: Stream, broken: Mask, period: float) -> bool:
    """Tell by uneven timing, or by values that come back often yet never twice in a row."""
    steps = np.diff(stream.t)
    repeats = (~broken & (steps > period / 2) & ~np.diff(stream.values, axis=0).any(axis=1)).any()
    on_time = ~broken & (np.abs(steps - period) < period / (2 if repeats else 4))
    if on_time.sum() < max(10, 0.7 * (~broken).sum()):
        return True
    if repeats:
        return False
    levels = max(len(np.unique(column)) for column in stream.values[:5000, :8].T)
    return levels < 0.8 * min(len(stream.t), 5000)


def _loop_skipped(stream: Stream, lost: Indices, own_states: list[Stream]) -> bool:
    """Tell whether commands are missing just where a state is: then none was computed or sent."""
    holes = np.flatnonzero(lost)
    for state in own_states:
        steps = np.diff(state.t)
        if not (period := period_of(steps)):
            continue
        missing = np.append(0, np.cumsum(lost_in(steps, period) > 0))
        first = np.searchsorted(state.t, stream.t[holes] - period / 2).clip(0, len(steps))
        last = np.searchsorted(state.t, stream.t[holes + 1] + period / 2, 'right') - 1
        if np.mean(missing[last.clip(0)] > missing[first]) > 0.8:
            return True
    return False


def _fill(stream: Stream, lost: Indices, whole: Mask) -> Stream:
    """Put in each lost command's expected value, given the commands on either side.

    Holding the last one would be an error that correlates with the regressor, and shrink the
    fitted B by about the share lost. An expected value's error does not. How much the neighbours
    say is learned from the commands that arrived: all for a smooth signal, nothing for white noise.
    """
    t, u = stream.t, stream.values
    mean = u.mean(axis=0)
    middle = np.flatnonzero(whole[:-1] & whole[1:]) + 1
    between = (u[middle - 1] + u[middle + 1]) / 2 - mean
    with np.errstate(all='ignore'):  # A command may be constant, or corrupt and huge.
        slope = (between * (u[middle] - mean)).sum(axis=0) / (between**2).sum(axis=0)
    trust = np.nan_to_num(slope).clip(0, 1)

    rows = np.repeat(np.arange(len(lost)), lost)
    place = np.arange(len(rows)) - np.repeat(np.cumsum(lost) - lost, lost) + 1
    share = place / (lost[rows] + 1)
    line = u[rows] + share[:, None] * (u[rows + 1] - u[rows])
    expected = np.where(
        (u[rows] == u[rows + 1]) & (trust > 0.5), line, mean + trust * (line - mean)
    )
    times = t[rows] + share * (t[rows + 1] - t[rows])
    return Stream(
        stream.columns, np.insert(t, rows + 1, times), np.insert(u, rows + 1, expected, 0)
    )
