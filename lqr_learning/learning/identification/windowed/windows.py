"""Tapered windows: the summary of a recording that the default method learns from.

Integrating ẋ = Ax + Bu against a taper φ that vanishes at both ends gives −∫φ′x = A∫φx + B∫φu,
in which no derivative and no single noisy sample appears. Each stream is integrated on its own
sample times, with states linear and inputs constant between samples.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lqr_learning.arrays import Array, Indices
from lqr_learning.recordings.recording import Recording, Stream

OVERLAP = 3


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
        slope, mean = state_weights(stream.t, starts, length)
        Y[:, stream.columns], X[:, stream.columns] = slope @ stream.values, mean @ stream.values
    return Windows(starts, length, lag, Y, X, held_means(recording.inputs, starts - lag, length))


def held_means(streams: tuple[Stream, ...], starts: Array, length: float) -> Array:
    """Return the tapered means of signals that are held between their samples."""
    means = np.empty((len(starts), sum(len(stream.columns) for stream in streams)))
    for stream in streams:
        edges = np.concatenate([[-np.inf], stream.t[1:], [np.inf]])
        index, pointers, share = _shares(edges, starts, length)
        index = np.minimum(index, len(stream.t) - 1)
        weights = sparse.csr_matrix((share, index, pointers), (len(starts), len(stream.t)))
        means[:, stream.columns] = weights @ stream.values
    return means


def state_weights(
    t: Array, starts: Array, length: float
) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Return the matrices that take a state's samples to its rows of Y and of X."""
    index, pointers, share = _shares(t, starts, length)
    density = share / np.diff(t)[np.minimum(index, len(t) - 2)]
    shape = len(starts), len(t)
    return (
        sparse.csr_matrix((np.roll(density, 1) - density, index, pointers), shape),
        sparse.csr_matrix(((np.roll(share, 1) + share) / 2, index, pointers), shape),
    )


def _shares(t: Array, starts: Array, length: float) -> tuple[Indices, Indices, Array]:
    """Return, row by row, the samples that a window touches and ∫φ from each to the next."""
    first = (np.searchsorted(t, starts, 'right') - 1).clip(0, len(t) - 2)
    last = np.searchsorted(t, starts + length, 'left').clip(first + 1, len(t) - 1)
    counts = last - first + 1
    pointers = np.concatenate([[0], np.cumsum(counts)])
    index = np.arange(pointers[-1]) + np.repeat(first - pointers[:-1], counts)
    phase = ((t[index] - np.repeat(starts, counts)) / length).clip(0, 1)
    share = np.diff(phase - np.sin(2 * np.pi * phase) / (2 * np.pi), append=0.0)
    share[pointers[1:] - 1] = 0
    return index, pointers, share
