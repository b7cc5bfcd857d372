"""Tapered windows: the summary of a recording that the default method learns from.

Integrating ẋ = Ax + Bu against a taper φ that vanishes at both ends gives −∫φ′x = A∫φx + B∫φu,
in which no derivative and no single noisy sample appears. Each stream is integrated on its own
sample times, with states linear and inputs constant between samples.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.recordings.recording import Recording, Stream

OVERLAP = 3
AT_ONCE = 100_000  # Samples that are gathered for one product, so that they stay in the cache.


@dataclass(frozen=True, eq=False)
class Windows:
    """For each window, the tapered means Y of ẋ, X of x and U of the input `lag` earlier."""

    starts: Array
    length: float
    lag: float
    Y: Array
    X: Array
    U: Array

    @property
    def Z(self) -> Array:
        """The regressors [X U]."""
        return np.hstack([self.X, self.U])

    @property
    def independent(self) -> float:
        """About how many of them carry independent noise."""
        return independent(self.starts, self.length)

    def lagged(self, recording: Recording, lag: float) -> Windows:
        """Return the same windows with another lag."""
        U = held_means(recording.inputs, self.starts - lag, self.length)
        return replace(self, lag=lag, U=U)


def independent(starts: Array, length: float) -> float:
    """Return about how many windows carry independent noise: a taper is half its length wide."""
    return min(len(starts), 1) + float(np.minimum(np.diff(starts) / (length / 2), 1).sum())


def sample_period(stream: Stream) -> float:
    """Return a stream's usual time between samples, unmoved by jitter, losses and gaps."""
    steps = np.diff(stream.t)
    if not len(steps):
        return np.inf
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    return float(steps[(steps > usual / 2) & (steps < usual * 1.5)].mean())


def place(segments: Array, length: float, before: float, after: float, most: int) -> Array:
    """Return the starts of overlapping windows that keep clear of the segments' ends.

    `before` and `after` are the seconds left free. Past `most` windows, an even selection is made.
    """
    first = segments[:, 0] + before
    room = segments[:, 1] - after - length - first
    fits = room > -1e-6 * length
    first, room = first[fits], room[fits].clip(0)
    counts = np.ceil(room / (length / OVERLAP) - 1e-3).astype(int) + 1
    ends = np.cumsum(counts)
    total = int(counts.sum())
    chosen = np.arange(min(total, most))
    if total > most:
        # An irrational offset keeps the selection from locking on to a periodic signal.
        chosen = np.unique(((chosen + chosen * 0.6180339887 % 1) * total / most).astype(int))
    segment = np.searchsorted(ends, chosen, 'right')
    rank = chosen - (ends - counts)[segment]
    return np.asarray(first[segment] + room[segment] * rank / np.maximum(counts[segment] - 1, 1))


def integrate(recording: Recording, starts: Array, length: float, lag: float) -> Windows:
    """Integrate a recording over the given windows."""
    Y, X = np.empty((2, len(starts), recording.n))
    for stream in recording.states:
        sums = _sums(*state_weights(stream.t, starts, length), stream.values)
        Y[:, stream.columns], X[:, stream.columns] = sums.swapaxes(0, 1)
    return Windows(starts, length, lag, Y, X, held_means(recording.inputs, starts - lag, length))


def held_means(streams: tuple[Stream, ...], starts: Array, length: float) -> Array:
    """Return the tapered means of signals that are held between their samples."""
    means = np.empty((len(starts), sum(len(stream.columns) for stream in streams)))
    for stream in streams:
        edges = np.concatenate([[-np.inf], stream.t[1:], [np.inf]])
        index = _touched(edges, starts, starts + length)
        share = _shares(edges[index], starts, length)[:, None]
        index = index.clip(0, len(stream.t) - 1)
        means[:, stream.columns] = _sums(index, share, stream.values)[:, 0]
    return means


def state_weights(
    t: Array, starts: Array, length: float, since: float = 0.0
) -> tuple[Indices, Array]:
    """Return the samples that each window touches, and their weights in Y and in X.

    The weights are windows × 2 × samples. With `since`, they give the change from a window that is
    so many seconds earlier.
    """
    index = _touched(t, starts - since, starts + length)
    share = _shares(t[index], starts, length)
    if since:
        share -= _shares(t[index], starts - since, length)
    density = share / np.diff(t)[np.minimum(index, len(t) - 2)]
    slope, mean = np.roll(density, 1) - density, (np.roll(share, 1) + share) / 2
    return index, np.stack([slope, mean], axis=1)


def _touched(t: Array, starts: Array, ends: Array) -> Indices:
    """Return a row of samples for each stretch. A short row repeats its last one."""
    first = (np.searchsorted(t, starts, 'right') - 1).clip(0, len(t) - 2)
    last = np.searchsorted(t, ends, 'left').clip(first + 1, len(t) - 1)
    steps = np.arange((last - first).max(initial=1) + 1)
    return np.asarray(np.minimum(first[:, None] + steps, last[:, None]))


def _shares(times: Array, starts: Array, length: float) -> Array:
    """Return ∫φ from each time in a window's row to the next."""
    phase = ((times - starts[:, None]) / length).clip(0, 1)
    reached = phase - np.sin(2 * np.pi * phase) / (2 * np.pi)
    return np.asarray(np.diff(reached, append=reached[:, -1:]))


def _sums(index: Indices, weights: Array, values: Array) -> Array:
    """Return each window's weighted sums of its samples."""
    sums, values = np.empty((*weights.shape[:2], values.shape[1])), np.ascontiguousarray(values)
    rows = AT_ONCE // (index.shape[1] * values.shape[1]) + 1
    for first in range(0, len(index), rows):
        some = slice(first, first + rows)
        np.matmul(weights[some], values.take(index[some], axis=0), out=sums[some])
    return sums
