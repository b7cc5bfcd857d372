"""Find where time starts over, and lay the laps end to end on one axis.

A step back in time is a late or repeated message if the samples after it fill holes. It starts a
lap if they cover the same time a second time: a reset, a looped playback, a clock that was set.
"""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.recordings.alignment.spacing import distinct, longest_silence, period_of
from lqr_learning.recordings.alignment.track import Ledger, Times, Track

CLOCK_STEP_NS = 250_000_000

_LOOK_AHEAD = 50
_ARRIVAL_SKEW = 25


def drop_stray_times(track: Track, ledger: Ledger) -> Track:
    """Leave out lone samples whose time lies far from both neighbours, which agree."""
    t = track.t
    if len(t) < 5:
        return track
    steps = np.diff(t)
    far = 1000 * period_of(steps)
    if not far or max(steps.max(), -steps.min()) < far:
        return track
    stray = np.zeros(len(t), dtype=bool)
    stray[1:-1] = np.abs(steps[1:]) / 1000 > np.maximum(np.abs(t[2:] - t[:-2]), far / 1000)
    stray[0] = abs(steps[0]) > far > abs(steps[1]) and not track.is_input
    stray[-1] = abs(steps[-1]) > far > abs(steps[-2]) and not track.is_input
    ledger.drop('with a stray time', stray.sum())
    return track.rows(~stray)


def restarts(t: Times, known: Indices | None = None) -> Indices:
    """Return the rows at which time starts over, other than the `known` starts of episodes."""
    steps = np.diff(t)
    starts = np.zeros(1, dtype=int) if known is None else np.append(0, known)
    steps[starts[(starts > 0) & (starts < len(t))] - 1] = 0
    back = np.flatnonzero(steps < 0) + 1
    found: list[int] = []
    if not len(back) or len(back) > len(t) / 3:
        return np.array(found, dtype=int)
    period = period_of(steps) or 1.0
    back = back[back < len(t) - 2]
    for row in back[np.maximum(t[back + 1], t[back + 2]) <= t[back - 1]]:
        ahead = t[row : row + _LOOK_AHEAD]
        new = distinct(ahead[np.logical_and.accumulate(ahead <= t[row - 1])])
        reach = int(2 * (t[row - 1] - new[0]) / period) + _LOOK_AHEAD
        episode = int(starts[np.searchsorted(starts, row) - 1])
        before = t[max(episode, *found[-1:], int(row) - reach) : row]
        old = distinct(before[(before >= new[0]) & (before <= new[-1])])
        # Sorted, since late messages lengthen the steps in the order of arrival.
        room = (new[-1] - new[0]) / (period_of(np.diff(np.sort(before))) or period) + 1
        twice = len(old) >= 2 and len(old) + len(new) >= 1.25 * room + 1
        if twice or new[-1] < before.min() - _LOOK_AHEAD * period:
            found.append(int(row))
    return np.array(found, dtype=int)


def cut_into_laps(tracks: list[Track], episode_starts: Indices) -> None:
    """Set each track's `cuts`, so that lap k is the same part of the recording in all of them."""
    own: list[Indices] = []
    for k, track in enumerate(tracks):
        known = np.searchsorted(track.order, episode_starts)
        own.append(own[-1] if k and track.t is tracks[k - 1].t else restarts(track.t, known))
    counts = {len(rows) for rows, track in zip(own, tracks, strict=True) if track.stamped}
    boundaries = distinct(episode_starts, _lone_clock_steps(tracks))
    in_step = len(counts) == 1 and not len(boundaries)
    for track, rows in sorted(zip(tracks, own, strict=True), key=lambda p: -len(p[1])):
        if in_step and len(boundaries):
            break
        known = np.searchsorted(track.order, boundaries)
        skew = 0 if track.received is None and len(episode_starts) else _ARRIVAL_SKEW
        fresh = rows[np.abs(_nearest(known, rows) - rows) > skew] if len(known) else rows
        boundaries = distinct(boundaries, track.order[fresh])
    for track, rows in zip(tracks, own, strict=True):
        cuts: Indices = np.searchsorted(track.order, boundaries)
        if len(rows) == len(cuts):
            cuts = rows
        elif len(rows) and len(cuts):
            nearest = np.searchsorted(cuts, _nearest(cuts, rows))
            cuts[nearest] = rows
        track.cuts = np.concatenate([[0], np.sort(cuts), [len(track.t)]]).astype(int)


def _nearest(known: Indices, rows: Indices) -> Indices:
    right = np.searchsorted(known, rows).clip(0, len(known) - 1)
    left = (right - 1).clip(0)
    nearer_left = rows - known[left] < np.abs(known[right] - rows)
    return np.asarray(np.where(nearer_left, known[left], known[right]))


def _lone_clock_steps(tracks: list[Track]) -> Indices:
    """Return the arrivals at which one topic's stamps leap ahead while another's carry on."""
    states = [k for k in tracks if k.received is not None and k.stamped and not k.is_input]
    found = []
    for track, other in zip(states, states[1:] + states[:1], strict=True):
        assert track.received is not None
        steps = np.diff(track.t)
        leaps = np.flatnonzero(steps - np.diff(track.received) > CLOCK_STEP_NS)
        if other is track or not len(leaps):
            continue
        leaps = leaps[steps[leaps] > max(longest_silence(steps), 2 * CLOCK_STEP_NS)]
        others = np.diff(other.t)
        for row in leaps:
            k = int(np.searchsorted(other.order, track.order[row]))
            same = np.searchsorted(other.t, track.t[row] + steps[row] // 2) - 1
            near = others[max(k - _ARRIVAL_SKEW, 0) : k + _ARRIVAL_SKEW]
            shared = 0 <= same < len(others) and others[same] > steps[row] / 2
            if 0 < k < len(others) and not shared and near.max() < steps[row] / 2:
                found.append(track.order[row + 1])
    return np.array(found, dtype=int)


def drop_replays(tracks: list[Track], ledger: Ledger) -> None:
    """Join each lap that plays the one before it again, keeping what it adds.

    The same data twice would pass for twice the evidence.
    """
    k = 1
    while k < len(tracks[0].cuts) - 1:
        if not _is_replay(tracks, k):
            k += 1
            continue
        for index, track in enumerate(tracks):
            old, new = track.t[track.lap(k - 1)], track.t[track.lap(k)]
            keep = np.ones(len(track.t), dtype=bool)
            if len(old):
                keep[track.lap(k)] = (new < old.min()) | (new > old.max())
            ledger.drop('played again', (~keep).sum())
            tracks[index] = track.rows(keep)
            tracks[index].cuts = np.delete(tracks[index].cuts, k)


def _is_replay(tracks: list[Track], k: int) -> bool:
    shared = 0
    for track in tracks:
        old, new = track.lap(k - 1), track.lap(k)
        if old.start == old.stop:
            continue
        rows = np.argsort(track.t[old], kind='stable')
        twins = rows[np.searchsorted(track.t[old][rows], track.t[new]).clip(max=len(rows) - 1)]
        same = np.flatnonzero(track.t[old][twins] == track.t[new])
        for some in same[:2], same:
            if not np.array_equal(track.values[old][twins[some]], track.values[new][some]):
                return False
        shared = max(shared, 0 if track.is_input else len(same))
    return shared >= 2


def lay_end_to_end(tracks: list[Track]) -> Array:
    """Turn each `t` into seconds from the first state, and return the times between laps.

    A lap keeps its own times unless they reach back into the lap before it.
    """
    tick = 1e-9 if tracks[0].received is not None else 1.0
    laps = len(tracks[0].cuts) - 1
    first, last = np.zeros((2, laps), dtype=tracks[0].t.dtype)
    seen = np.zeros(laps, dtype=bool)
    for track in tracks:
        used = np.flatnonzero(np.diff(track.cuts))
        for bound, pick in (first, np.minimum), (last, np.maximum):
            own = pick.reduceat(track.t, track.cuts[used])
            bound[used] = np.where(seen[used], pick(bound[used], own), own)
        seen[used] = True
    states = [track for track in tracks if not track.is_input]
    opening = min(int(np.flatnonzero(track.cuts)[0]) - 1 for track in states)
    origin = min(k.t[k.lap(opening)].min() for k in states if k.cuts[opening + 1])
    room = max(period_of(np.diff(track.t)) for track in states) * tick or 1.0

    origins, offsets = np.full(laps, origin), np.zeros(laps)
    walls, offset, end = [], 0.0, None
    for k in np.flatnonzero(seen):
        start = (first[k] - origin) * tick + offset
        if end is not None:
            if not end < start < end + 1e7 * room:
                origin, offset, start = first[k], end + room, end + room
            walls.append((end + start) / 2)
        origins[k], offsets[k] = origin, offset
        end = (last[k] - origin) * tick + offset
    for track in tracks:
        sizes = np.diff(track.cuts)
        track.t = (track.t - np.repeat(origins, sizes)) * tick + np.repeat(offsets, sizes)
        track.received, track.order = None, np.empty(0, dtype=int)
    return np.array(walls)
