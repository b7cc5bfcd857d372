"""A bound on the model's error at each frequency, and the loop's room for that error.

By the small-gain theorem the loop holds if that error, times what the loop passes from the outputs
to the commands, stays under one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.learning.identify.comparison import SIGMAS, Comparison, by_input
from lqr_learning.learning.systems import Controller, SampledPlant

# Above the band that the recording covers, the plant is taken to respond at most this many times
# as strongly as at the band's edge. It falls off as the model does, but no faster than 1/ω.
UNSEEN = 2.0
WELL_KNOWN = 0.5  # The doubt counts from the widest band in which it is under this share.
ALIASES = 4.0  # A peak within this factor of the data's highest frequency may be an alias.
# An ARX model smooths a lightly damped resonance that the test barely reached. Above the last
# frequency at which the doubt is under a CLEAR share, or near its least, one may peak ever
# higher, up to SHARP times.
SHARP, CLEAR = 4.0, 0.15
HIGH_GAIN = 3.0


@dataclass(frozen=True)
class Risk:
    """The largest loop gain of the model's error, and its frequency in Hz.

    `misfit` says that most of it is the distance between the models, not their uncertainty.
    """

    size: float
    frequency: float
    misfit: bool


class ErrorBound:
    """The bound for one comparison, given that patch of the model as the loop samples it.

    A `wary` bound allows for a sharp resonance where the test fades out.
    """

    def __init__(self, data: Comparison, plant: SampledPlant, wary: bool) -> None:
        self._data, omega, period = data, data.omega, plant.timing.period
        self._z = np.exp(1j * omega * period)
        self._looped = plant.response(self._z)[:, data.seen]
        later = plant.timing.delays - data.late + (period - data.step) / 2
        self._shift = np.exp(-1j * np.outer(omega, later))[:, :, None]
        shares = (by_input(data.doubt) / (by_input(data.G) + 1e-300)).max(axis=1)
        shares = np.where(data.sampled, shares, np.inf)
        self._slow = np.arange(len(omega)) < _widest_run(shares < WELL_KNOWN)
        clear = omega[shares <= max(CLEAR, 2 * shares.min())].max(initial=omega[0])
        self._hiding = (omega / clear).clip(1, SHARP if wary else 1)
        self._found = by_input(data.G + data.miss)
        self._factors = self._above_the_band()

    def _above_the_band(self) -> Array:
        """Return the most that each input's response may be off there, beside the model's."""
        data, omega, size = self._data, self._data.omega, by_input(self._looped) + 1e-300
        off = by_input(data.miss) + self._hiding[:, None] * by_input(data.doubt)
        factors, aliased = np.where(data.sampled[:, None], off / size, 1e100), self._aliased()
        unseen = np.zeros(len(size), dtype=bool)
        for j in np.flatnonzero(data.known.any(axis=0)):
            edge = np.flatnonzero(data.known[:, j])[-1]
            above, unseen[edge + 1 :] = slice(edge + 1, None), True
            falling = (size[above, j] / size[edge, j]).clip(omega[edge] / omega[above], 1)
            most = UNSEEN * max(size[edge, j], self._found[edge, j]) * falling * self._hiding[above]
            most = np.where(data.sampled[above], most, np.maximum(most, aliased[j]))
            factors[above, j] = np.minimum(factors[above, j], 1 + most / size[above, j])
        return np.where(unseen[:, None], factors, 1e100).clip(max=1e100)

    def _aliased(self) -> Array:
        """Return the most that a resonance may respond beyond the data's rate, by its alias."""
        data = self._data
        found = np.where(data.known, self._found, np.nan)
        high = data.omega >= data.omega[data.sampled][-1] / ALIASES
        peaks = (found > UNSEEN * np.fmin.accumulate(found)) & high[:, None]
        return np.asarray(UNSEEN * np.where(peaks, found, 0.0).max(axis=0))

    def _scatter(self, signals: Any) -> tuple[Array, Array]:
        """Return the standard error of a loop that takes ε to `signals`, and its bound."""
        variances = self._data.variances(signals)
        together = np.sqrt(_radius(np.add.reduceat(variances, self._data.starts, axis=2)))
        # Many loops together scatter less, beside their size, than the largest one does alone.
        return together, together + (SIGMAS - 1) * np.sqrt(variances.max(axis=(1, 2)))

    def risk(self, law: Controller, factor: float = 1.0) -> Risk:
        """Return how near the model's error could take a law that is stable on the model."""
        data = self._data
        K = factor * data.reference.patch.law(law).response(self._z)[:, :, data.seen]
        passed = np.linalg.solve(np.eye(K.shape[1]) + K @ self._looped, K) * self._shift
        miss = _towards_instability(np.linalg.eigvals(passed @ data.miss))
        error, bound = self._scatter(data.graph @ passed @ data.disturbed)
        # Near a pole on the edge of stability the response is far off for a small error in the
        # plant's equation, which high gain makes harmless. There the equation's error counts.
        late = K * self._shift
        y = np.linalg.solve(data.M + data.N @ late, np.broadcast_to(data.noise, data.M.shape))
        closed = self._scatter(np.concatenate([y, -late @ y], axis=1))[0]
        relief = np.minimum(closed / (error + 1e-300), 1)
        # That needs a model which has the pole too, unlike one that has missed a resonance.
        missed = (self._found > UNSEEN * by_input(data.G)).any(axis=1)
        relief[missed & (_radius(K @ self._looped) < HIGH_GAIN)] = 1
        # Below the band the bootstrap speaks for the doubt, and only a sure miss counts here.
        sizes = np.where(self._slow, miss - bound, miss + self._hiding * bound) * relief
        sizes = np.minimum(
            np.where(data.sampled, sizes, np.inf),
            _radius(np.abs(passed @ self._looped) * self._factors[:, None]),
        )
        k = int(sizes.argmax())
        misfit = bool(data.known[k].all() and miss[k] > bound[k])
        return Risk(float(sizes[k]), float(data.omega[k] / (2 * np.pi)), misfit)


def _towards_instability(gains: Any) -> Array:
    """Return how much of the way from 0 to −1 a known error takes the loop, at each frequency.

    A large one counts whichever way it points, since it may turn between two frequencies.
    """
    nearest = (-gains.real / (np.abs(gains) ** 2 + 1e-300)).clip(0, 1)
    return np.asarray(np.maximum(1 - np.abs(1 + nearest * gains), np.abs(gains) / 2).max(axis=1))


def _widest_run(marks: Mask) -> int:
    """Return where the longest run of marks begins, or 0 if there is none."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
    return int(edges[np.diff(edges).argmax(), 0]) if len(edges) else 0


def _radius(matrices: Any) -> Array:
    return np.asarray(np.abs(np.linalg.eigvals(matrices)).max(axis=1))
