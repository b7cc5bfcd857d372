"""Sensor glitches: lone samples far from both neighbours, which least squares would believe."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.recordings.recording import Recording, Stream, add_derivatives

FAR = 12.0  # Times the signal's usual step, taken as the 95th percentile.
LARGE = 0.3  # Of the signal's typical spread, so that an encoder's flicker is left alone.
RETURNS = 0.3  # The most that the two neighbours differ, beside the jump.


def without_glitches(recording: Recording, derivatives: Mapping[int, int]) -> Recording:
    """Replace each glitch by the line between its neighbours, and count them in `dropped`."""
    measured = [stream for stream in recording.states if stream.columns[0] not in derivatives]
    mended = [_mended(stream, recording.segments) for stream in measured]
    streams, count = tuple(stream for stream, _ in mended), sum(count for _, count in mended)
    if not count:
        return recording
    dropped = {**recording.dropped, 'sensor glitches': count}
    return add_derivatives(replace(recording, states=streams, dropped=dropped), derivatives)


def _mended(stream: Stream, segments: Array) -> tuple[Stream, int]:
    t, x = stream.t, stream.values
    if len(t) < 50:
        return stream, 0
    some = np.linspace(0, len(t) - 2, min(len(t) - 1, 500)).astype(int)
    usual = np.quantile(np.abs(x[some + 1] - x[some]), 0.95, axis=0)
    spread = np.ptp(np.quantile(x[some], [0.1, 0.9], axis=0), axis=0) / 2
    limit = np.where(spread > 0, np.maximum(FAR * usual, LARGE * spread), np.inf)
    steps = np.diff(x, axis=0)
    jumps = np.abs(steps, out=steps) > limit
    k, column = np.nonzero(jumps[:-1] & jumps[1:])
    before, glitch, after = x[k, column], x[k + 1, column], x[k + 2, column]
    lone = np.abs(after - before) < RETURNS * np.abs(glitch - before)
    # The jump into a new episode is no glitch.
    lone &= np.searchsorted(segments[:, 0], t[k], 'right') > np.searchsorted(
        segments[:, 1], t[k + 2]
    )
    if not lone.any():
        return stream, 0
    share, mended = (t[k + 1] - t[k]) / (t[k + 2] - t[k]), x.copy()
    mended[k + 1, column] = np.where(lone, before + share * (after - before), glitch)
    return replace(stream, values=mended), int(lone.sum())
