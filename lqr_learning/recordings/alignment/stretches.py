"""Put each track in order, and find the stretches of time that all signals cover."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.errors import InputError
from lqr_learning.recordings.alignment.spacing import period_of
from lqr_learning.recordings.alignment.track import Ledger, Track
from lqr_learning.recordings.recording import Stream


def sort_by_time(track: Track) -> int:
    """Sort a track, and return how many of its samples came late."""
    late = int(np.count_nonzero(np.diff(track.t) < 0))
    if late:
        rows = np.argsort(track.t, kind='stable')
        track.t, track.values = track.t[rows], track.values[rows]
    return late


def one_for_each_time(track: Track, source: str, ledger: Ledger) -> Array:
    """Keep one sample for each time of a sorted track. Return the times just after resets.

    A reset shows as two far-apart states at one time: an episode's last and the next one's first.
    """
    steps = np.diff(track.t)
    if (steps > 0).all():
        return np.empty(0)
    same = np.flatnonzero(steps == 0)
    change = np.abs(track.values[same + 1] - track.values[same])
    differ = change.any(axis=1)
    if differ.sum() > max(len(steps) / 2, 10):
        raise InputError(
            f'{source}: {differ.sum()} of the {len(track.t)} samples of {track.name} have the same '
            'time as another, but other values. Save the times with more digits, or, if two nodes '
            'publish it, stop one.'
        )
    ledger.drop('repeated', (~differ).sum())
    ledger.drop('at the same time as another', differ.sum())
    keep = np.ones(len(track.t), dtype=bool)
    keep[same if track.is_input else same + 1] = False
    times = track.t[same]
    track.t, track.values = track.t[keep], track.values[keep]
    if track.is_input or not differ.any() or len(track.t) < 3:
        return np.empty(0)
    usual = np.percentile(np.abs(np.diff(track.values, axis=0)), 90, axis=0)
    jumps = ((change > 5 * usual) & (usual > 0)).any(axis=1)
    return np.asarray(times[jumps] + period_of(steps) / 2)


def share_times(streams: list[Stream]) -> list[Stream]:
    """Return one stream for each set of sample times, emptying the list to free its memory."""
    groups: dict[tuple[int, float, float], list[list[Stream]]] = {}
    while streams:
        stream = streams.pop(0)
        alike = groups.setdefault((len(stream.t), stream.t[0], stream.t[-1]), [])
        group = next((g for g in alike if np.array_equal(g[0].t, stream.t)), None)
        if group is None:
            alike.append([stream])
        else:
            group.append(Stream(stream.columns, group[0].t, stream.values))
    merged = []
    for group in (group for alike in groups.values() for group in alike):
        if len(group) == 1:
            merged.append(group[0])
            continue
        columns = np.sort(np.concatenate([stream.columns for stream in group]))
        merged.append(Stream(columns, group[0].t, np.empty((len(group[0].t), len(columns)))))
        while group:
            stream = group.pop()
            merged[-1].values[:, np.searchsorted(columns, stream.columns)] = stream.values
    return sorted(merged, key=lambda stream: int(stream.columns[0]))


def blackouts(states: list[Stream], limits: list[float]) -> Array:
    """Return the middle of each gap in which no state at all was sampled.

    The fleet may have been reset there, so no slower signal and no command reaches across.
    """
    t = states[int(np.argmin(limits))].t
    steps = np.diff(t)
    rows = np.flatnonzero(steps > min(limits))
    middle, reach = t[rows] + steps[rows] / 2, steps[rows] / 4
    empty = np.ones(len(rows), dtype=bool)
    for stream in states:
        empty &= np.searchsorted(stream.t, middle - reach) == np.searchsorted(
            stream.t, middle + reach
        )
    return np.asarray(middle[empty])


def fenced(t: Array, fences: Array) -> Mask:
    """Return which steps cross a fence, a time that no signal may be carried over."""
    return np.diff(np.searchsorted(fences, t)) > 0


def stretches(t: Array, broken: Mask) -> Array:
    """Return a row (start, end) for each run of samples between broken steps."""
    rows = np.flatnonzero(broken)
    return np.column_stack([t[np.append(0, rows + 1)], t[np.append(rows, len(t) - 1)]])


def common(covers: list[Array]) -> Array:
    """Return the stretches that lie in every cover. The stretches of one cover do not overlap."""
    edges = np.concatenate([cover[cover[:, 0] < cover[:, 1]] for cover in covers])
    times = np.concatenate([edges[:, 1], edges[:, 0]])
    rows = np.argsort(times, kind='stable')
    depth = np.cumsum(np.repeat([-1, 1], len(edges))[rows])
    full = np.flatnonzero(depth == len(covers))
    return np.column_stack([times[rows[full]], times[rows[full + 1]]])


def unwrap(stream: Stream, broken: Mask, setpoints: dict[int, float]) -> Stream:
    """Unwrap the angles that `setpoints` lists, and turn each stretch to within π of them."""
    places = [k for k, column in enumerate(stream.columns) if column in setpoints]
    if not places:
        return stream
    values = stream.values.copy()
    starts = np.append(0, np.flatnonzero(broken) + 1)
    sizes = np.diff(np.append(starts, len(values)))
    for k in places:
        turns = np.append(0, -np.cumsum(np.rint(np.diff(values[:, k]) / (2 * np.pi))))
        mean = np.add.reduceat(values[:, k] + 2 * np.pi * turns, starts) / sizes
        turns -= np.repeat(np.rint((mean - setpoints[stream.columns[k]]) / (2 * np.pi)), sizes)
        values[:, k] += 2 * np.pi * turns
    return Stream(stream.columns, stream.t, values)
