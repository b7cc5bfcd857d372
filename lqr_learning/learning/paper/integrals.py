"""The quadratic integrals δxx, Ix and Ixu over windows of a recording, compressed by one QR.

Each interval between two samples counts as x̄ = (xₖ + xₖ₊₁)/2 and the mean ū of the held input. As
xᵀPx changes by exactly 2x̄ᵀP(xₖ₊₁ − xₖ) over it, the paper's equation then holds with no residual
for a plant within (hλ)²/12 of the real one, however sharply the input changes at the samples.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.recordings.recording import Recording, Stream

CHUNK = 2_000_000  # Numbers to hold at once, besides the triangular factor.
SAME_TIME = 1e-9


@dataclass(frozen=True, eq=False)
class Integrals:
    """δxx, Ix and Ixu with their rows rotated together, which changes no least-squares answer.

    [Ix Ixu δxx] is upper triangular. Whatever a constant drift could explain is taken out. Columns
    of Ix and δxx follow `np.triu_indices(n)`; column a·m + b of Ixu is ∫xₐu_b. `moments` is
    ∫zzᵀ over all windows for z = (x, u, 1), and `window` is their usual length in seconds.
    """

    n: int
    m: int
    Ix: Array
    Ixu: Array
    dxx: Array
    moments: Array
    windows: int
    window: float

    @property
    def unknowns(self) -> int:
        """The rank that [Ix Ixu] must have."""
        return unknowns(self.n, self.m)

    @property
    def misfit(self) -> float:
        """The largest share of a column of δxx that no linear plant explains."""
        whole, rest = (np.linalg.norm(M, axis=0) for M in (self.dxx, self.dxx[self.unknowns :]))
        return float((rest / np.where(whole > 0, whole, 1)).max())


def unknowns(n: int, m: int) -> int:
    """Return the number of entries in ν(P) and K."""
    return n * (n + 1) // 2 + m * n


def triangular_factor(M: Array) -> Array:
    """Return the R of M = QR."""
    return np.asarray(np.linalg.qr(M, mode='r'))


class Samples:
    """A recording on one time grid, about the setpoint, with inputs acting `lag` seconds late.

    The grid is that of the state with the most samples.
    """

    def __init__(self, recording: Recording, setpoint: Array, lag: float) -> None:
        self._recording, self._setpoint, self._lag = recording, setpoint, lag
        self._t = max((stream.t for stream in recording.states), key=len)
        start, end = recording.segments.T
        first = np.searchsorted(self._t, start + max(lag, 0) - SAME_TIME, 'left')
        last = np.searchsorted(self._t, end + min(lag, 0) + SAME_TIME, 'right') - 1
        self._first, self._last = first[first < last], last[first < last]
        self.intervals = int((self._last - self._first).sum())
        self.seconds = float((self._t[self._last] - self._t[self._first]).sum())

    def integrate(self, length: int) -> Integrals:
        """Integrate over windows of `length` intervals. A segment's last window may be shorter."""
        n, m = self._recording.n, self._recording.m
        p, columns = n * (n + 1) // 2, n + unknowns(n, m) + n * (n + 1) // 2
        length = min(length, int((self._last - self._first).max()))
        rows: list[Array] = []
        pending = windows = 0
        moments: Array = np.zeros((n + m + 1,) * 2)
        a, b = np.triu_indices(n)
        for samples in self._windows(length, max(1, CHUNK // (length * len(moments) + columns))):
            x, gram = self._products(samples)
            cross = gram[:, :n, n:-1].reshape(len(x), -1)
            change = x[:, -1, a] * x[:, -1, b] - x[:, 0, a] * x[:, 0, b]
            rows.append(np.hstack([gram[:, :n, -1], gram[:, a, b], cross, change]))
            moments = moments + gram.sum(axis=0)
            pending, windows = pending + len(x), windows + len(x)
            if pending > max(4 * columns, CHUNK // columns):
                rows, pending = [triangular_factor(np.vstack(rows))], 0
        rows.append(np.zeros((max(0, columns - windows), columns)))
        factor = triangular_factor(np.vstack(rows))[n:, n:]  # Less the drift's columns, ∫x.
        Ix, Ixu, dxx = np.hsplit(factor, [p, p + m * n])
        window = length * self.seconds / self.intervals
        return Integrals(n, m, Ix, Ixu, dxx, moments, windows, window)

    def _windows(self, length: int, most: int) -> Iterator[Indices]:
        """Yield rows of sample numbers. A short window repeats its last sample."""
        starts = [np.arange(a, b, length) for a, b in zip(self._first, self._last, strict=True)]
        start, end = np.concatenate(starts), np.repeat(self._last, [len(s) for s in starts])
        for k in range(0, len(start), most):
            some = slice(k, k + most)
            yield np.minimum(start[some, None] + np.arange(length + 1), end[some, None])

    def _products(self, samples: Indices) -> tuple[Array, Array]:
        """Return each window's states and its ∫zzᵀ."""
        t = self._t[samples]
        h = np.diff(t)[..., None]
        n, m = self._recording.n, self._recording.m
        x = (self._recording.x_at(t.ravel()) - self._setpoint).reshape(*t.shape, n)
        z = np.ones((*h.shape[:2], n + m + 1))
        z[..., :n] = (x[:, :-1] + x[:, 1:]) / 2
        for stream in self._recording.inputs:
            z[..., n + stream.columns] = _held_means(stream, t - self._lag)
        return x, (z * h).transpose(0, 2, 1) @ z


def _held_means(stream: Stream, t: Array) -> Array:
    """Return the mean of held inputs between neighbouring times in each row of `t`."""
    first = (np.searchsorted(stream.t, t[:, :-1] + SAME_TIME, 'right') - 1).clip(0)
    last = (np.searchsorted(stream.t, t[:, 1:] - SAME_TIME, 'right') - 1).clip(0)
    means: Array = stream.values[first]
    row, k = np.nonzero(last > first)  # Intervals within which the input changes.
    if len(row):
        near = slice(first.min(), last.max() + 1)
        times, values = stream.t[near], stream.values[near]
        area = np.zeros_like(values)
        area[1:] = np.cumsum(values[:-1] * np.diff(times)[:, None], axis=0)
        ends = (first[row, k] - near.start, t[row, k]), (last[row, k] - near.start, t[row, k + 1])
        before, after = (area[i] + values[i] * (end - times[i])[:, None] for i, end in ends)
        means[row, k] = (after - before) / (t[row, k + 1] - t[row, k])[:, None]
    return means
