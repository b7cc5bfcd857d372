"""Linear filters over a whole recording at once, whatever state each stretch starts in.

The stretches are laid end to end and filtered as one periodic signal, by the FFT. What one stretch
leaves to the next is just another unknown start, and `Starts` removes them all.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices

FADED = 1e-10
SLOWEST = 1 / 20  # Of a stretch: the slowest filter of a bank. Slower ones fit the unknown start.


@dataclass(frozen=True, eq=False)
class Bank:
    """Filters in a chain, each of which passes on an all-pass copy of what it is given."""

    poles: Array

    @classmethod
    def of(cls, delays: int, ratio: float, span: int, most: int) -> Bank:
        """Return at most `most` filters for stretches of `span` rows: delays, then slower lags."""
        rows = SLOWEST * span
        times = 2 * ratio ** np.arange(int(np.log(max(rows / 2, 1)) / np.log(ratio)) + 1)
        return cls(np.append(np.zeros(delays), np.exp(-1 / times[times <= rows]))[:most])

    def response(self, z: Any) -> Any:
        """Return each filter's response at each z."""
        a = self.poles[:, None]
        passed = np.cumprod((1 - a * z) / (z - a), axis=0)
        return np.sqrt(1 - a**2) / (z - a) * np.vstack([np.ones(len(z)), passed])[:-1]

    def filtered(self, signals: Array) -> Array:
        """Return every filter's view of every signal, as (filters · signals) × rows."""
        rows = signals.shape[1]
        length = fft_length(rows)
        z = np.exp(2j * np.pi * np.arange(length // 2 + 1) / length)
        views = np.fft.irfft(self.response(z)[:, None] * np.fft.rfft(signals, length), length)
        return views.reshape(-1, length)[:, :rows]

    @cached_property
    def matrices(self) -> tuple[Array, Array]:
        """The F and g of φ ← Fφ + g·signal."""
        size = len(self.poles)
        step, given = np.zeros((size, size + 1)), np.eye(size + 1)[-1]
        for k, a in enumerate(self.poles):
            own, b = np.eye(size + 1)[k], np.sqrt(1 - a**2)
            step[k], given = a * own + b * given, b * own - a * given
        return step[:, :-1], step[:, -1]


def free_response(F: Array, C: Array, most: int) -> Array:
    """Return C, CF, CF², … as one array, ending after `most` or once they have faded."""
    rows, power = C[None], F
    while len(rows) < most and np.abs(power).max() > FADED:
        rows, power = np.concatenate([rows, rows @ power]), power @ power
    return rows[:most]


def fft_length(rows: int) -> int:
    """Return a length of at least `rows` that the FFT is quick on."""
    return min(odd << ((rows - 1) // odd).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27))


def periodic_response(F: Array, free: Array, length: int) -> Any:
    """Return C(zI − F)⁻¹ at the FFT's frequencies, which are last, from the `free_response`."""
    if len(free) == length:
        free = free @ np.linalg.inv(np.eye(len(F)) - np.linalg.matrix_power(F, length))
    delay = np.exp(-2j * np.pi * np.arange(length // 2 + 1) / length)
    return np.fft.rfft(free.transpose(1, 2, 0), length) * delay


class Starts:
    """The free responses from the start of each stretch, which no fit can be held to."""

    def __init__(self, free: Array, bounds: Indices) -> None:
        self._bases = []
        lengths = np.minimum(np.diff(bounds)[:, 0], len(free))
        for length in np.unique(lengths):
            shapes = free[:length].transpose(2, 1, 0).reshape(free.shape[2], -1)
            rows = np.linalg.inv(triangular(shapes)).T @ shapes
            self._bases.append((bounds[lengths == length, 0], length, rows))

    def clear(self, signals: Array) -> Array:
        """Remove from signals (any × outputs × rows), in place, what those responses explain."""
        for starts, length, rows in self._bases:
            for start in starts:
                part = signals[:, :, start : start + length]
                part -= (part.reshape(len(part), -1) @ rows.T @ rows).reshape(part.shape)
        return signals


def triangular(columns: Array) -> Array:
    """Return the R of the QR factorization of `columns`.T, with a trace of ridge."""
    gram = columns @ columns.T
    norms = np.sqrt(np.diag(gram)).clip(1e-150)
    gram /= np.outer(norms, norms)
    first = np.linalg.cholesky(gram + 1e-12 * np.eye(len(gram)))
    if np.diag(first).min() > 1e-3:
        return np.asarray(first.T * norms)
    # Cholesky squares the condition, so what it leaves of that takes a second pass.
    back = np.linalg.inv(first)
    better = back @ (columns / norms[:, None])
    second = np.linalg.cholesky(better @ better.T + 1e-22 * back @ back.T)
    return np.asarray((first @ second).T * norms)
