"""The probing signal: random levels held for short and long times, the same in every run."""

from __future__ import annotations

import zlib
from collections.abc import Sequence

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Input

BLOCK = 256
# For how many periods a level holds, and its weight in the sum.
SCALES = ((2, 0.6), (8, 0.6), (32, 0.6), (128, 0.3))


class Probe:
    """A broadband signal within ± each input's amplitude, independent between inputs.

    Every level is followed by its negative, so that an integrator does not wander off.
    """

    def __init__(self, inputs: Sequence[Input], seed: int = 0) -> None:
        self._seeds = [(seed, zlib.crc32(signal.label.encode())) for signal in inputs]
        self._amplitudes = np.array([signal.amplitude for signal in inputs])
        self._index = -1
        self._rows: list[list[float]] = []

    def at(self, step: int) -> list[float]:
        """Return the values for one period."""
        index, row = divmod(step, BLOCK)
        if index != self._index:
            self._index, self._rows = index, self._blocks(index, 1).tolist()
        return self._rows[row]

    def first(self, steps: int) -> Array:
        """Return the values for the first periods, as steps × inputs."""
        return self._blocks(0, -(-steps // BLOCK))[:steps]

    def _blocks(self, first: int, count: int) -> Array:
        pairs = [BLOCK // (2 * hold) for hold, _ in SCALES]
        signal = np.zeros((count, BLOCK, len(self._seeds)))
        for column, seed in enumerate(self._seeds):
            bits = np.random.PCG64(list(seed))
            bits.advance(first * sum(pairs))
            levels = np.random.Generator(bits).uniform(-1, 1, (count, sum(pairs)))
            parts = np.split(levels, np.cumsum(pairs)[:-1], axis=1)
            for (hold, weight), part in zip(SCALES, parts, strict=True):
                signal[:, :, column] += weight * np.kron(part, np.repeat([1, -1], hold))
        scaled: Array = signal.reshape(count * BLOCK, -1).clip(-1, 1) * self._amplitudes
        return scaled
