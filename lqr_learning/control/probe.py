"""The probing signal: random levels held for short and long times, the same in every run."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Input

BLOCK = 256
# For how many periods a level holds, and its weight in the sum.
SCALES = ((2, 0.6), (8, 0.6), (32, 0.6), (128, 0.3))
# The time constant of each of a raised probe's two filters, in periods, and what they take away.
SMOOTHING, LOSS = 5, 1.5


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


class LiveProbe:
    """The probe as a controller applies it, raised on request while a fleet runs away.

    A raised probe is smooth. A step that acts a little off its stamp is an error in the data as
    large as the step, so raising the steps would raise the noise with the signal.
    """

    def __init__(self, inputs: Sequence[Input]) -> None:
        self._probe = Probe(inputs)
        self._inputs = [(signal.amplitude, _most_boost(signal)) for signal in inputs]
        self._filters = [[0.0, 0.0] for _ in inputs]
        self._step = 0.0

    def advance(self, periods: float, boost: float) -> list[float]:
        """Return the next values, at most `boost` times the amplitudes, and move on."""
        steps, values = self._probe.at(round(self._step)), []
        self._step += periods
        share, boost = periods / (SMOOTHING + periods), max(boost, 1.0)
        for step, (size, most), stages in zip(steps, self._inputs, self._filters, strict=True):
            stages[0] += share * (step - stages[0])
            stages[1] += share * (stages[0] - stages[1])
            smooth = min(max(LOSS * stages[1], -size), size)
            values.append(step / boost + (min(boost, most) - 1 / boost) * smooth)
        return values


def _most_boost(signal: Input) -> float:
    """Return how far the probe may be raised: not at all if the user gave its size."""
    if signal.probe is not None:
        return 1.0
    low, high = signal.limits or (-math.inf, math.inf)
    return (high - low) / 2 / signal.amplitude
