"""A bound on the model's error at each frequency, and the loop's room for that error.

The flexible model assumes no order, so its distance from the model shows what the model misses, and
its standard error shows where the data says little. By the small-gain theorem the loop holds if
that error, times what the loop passes from the outputs to the commands, stays under one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.learning.design.filters import Filter
from lqr_learning.learning.design.loop import SampledPlant, Timing
from lqr_learning.learning.design.problem import Patch, Problem
from lqr_learning.learning.identification.hidden.arx import Arx
from lqr_learning.learning.model import Model, Spectrum

SIGMAS = 3.0  # Standard errors that the bound allows for.
# Above the band that the recording covers, the plant is taken to respond at most this many times
# as strongly as at the band's edge. It falls off as the model does, but no faster than 1/ω.
UNSEEN = 2.0
WELL_KNOWN = 0.5  # The bound applies from the widest band in which the doubt is under this share.
ALIASES = 4.0  # A peak within this factor of the data's highest frequency may be an alias.
# The flexible model smooths a lightly damped resonance that the test barely reached. Above the last
# frequency at which the doubt is under a CLEAR share, or near its least, one may peak ever
# higher, up to SHARP times.
SHARP, CLEAR = 4.0, 0.15
HIGH_GAIN = 3.0
MATERIAL = 0.1  # Share of the response by which a model must miss to be contradicted.
PER_DECADE = 25


@dataclass(frozen=True)
class Risk:
    """The largest loop gain of the model's error, and its frequency in Hz.

    `misfit` says that most of it is the distance between the models, not their uncertainty.
    """

    size: float
    frequency: float
    misfit: bool


class ErrorBound:
    """One patch of a model against the flexible models of its blocks, in scaled units.

    A `wary` bound allows for a sharp resonance where the test fades out.
    """

    def __init__(
        self, problem: Problem, model: Model, patch: Patch, arxs: Sequence[Arx], wary: bool
    ) -> None:
        self._problem, self._model, self._patch = problem, model, patch
        self._outputs = outputs = np.concatenate([arx.block.outputs for arx in arxs])
        self._seen = np.searchsorted(patch.states, outputs)
        grid, self._plant = arxs[0].grid, problem.sampled(model, patch=patch)
        self._omega = omega = _frequencies(self._plant, grid.span * grid.period)
        self._sampled = omega * grid.period <= np.pi * (1 + 1e-6)
        z, late = np.exp(1j * omega * grid.period), model.lag - arxs[0].lag
        timing = Timing(grid.period, max(late, 0.0))
        self._G = SampledPlant(self._plant.A, self._plant.B, timing).response(z)[:, self._seen]
        self._looped = self._plant.response(np.exp(1j * omega / problem.rate))[:, self._seen]
        held = (1 / problem.rate - grid.period) / 2
        self._shift = np.exp(-1j * omega * (self._plant.timing.delay - late + held))[:, None, None]

        p, m = self._G.shape[1:]
        ends = np.cumsum([arx.p for arx in arxs])
        self._starts = np.append(0, ends[:-1])
        predicted, self._noise = np.zeros((len(z), p, p + m), complex), np.zeros((p, p))
        self._roots = []
        for arx, own in zip(arxs, map(slice, self._starts, ends), strict=True):
            bank, signals = arx.bank.response(z), _signals(arx, outputs, patch.inputs, z)
            theta = arx.theta.reshape(len(bank), arx.signals, arx.p)
            predicted[:, own] = np.einsum('kf,ksp->fps', bank, theta) @ signals
            root = np.tensordot(bank.T, arx.root.reshape(len(bank), arx.signals, -1), 1)
            self._roots.append(root.swapaxes(1, 2) @ signals)
            self._noise[own, own] = np.linalg.cholesky(arx.covariance)
        # The flexible model is M·y = N·u + noise·ε, with ε white and of size one.
        self._M, self._N = np.eye(p) - predicted[:, :, :p], predicted[:, :, p:]
        self._disturbed = np.linalg.solve(self._M, np.broadcast_to(self._noise, self._M.shape))
        self._miss = np.linalg.solve(self._M, self._N) - self._G
        self._graph = np.concatenate([self._G, np.broadcast_to(np.eye(m), (len(z), m, m))], axis=1)
        by_block = np.add.reduceat(np.abs(self._disturbed) ** 2, self._starts, axis=2)
        self._doubt = SIGMAS * np.sqrt(by_block @ self._variances(self._graph))
        self._known = (_norm(self._doubt) < _norm(self._G + self._miss)) & self._sampled[:, None]
        self._lowest = _widest_run(
            (_norm(self._doubt) < WELL_KNOWN * _norm(self._G)).all(axis=1) & self._sampled
        )
        shares = np.where(
            self._sampled, (_norm(self._doubt) / (_norm(self._G) + 1e-300)).max(axis=1), np.inf
        )
        clear = omega[shares <= max(CLEAR, 2 * shares.min())].max(initial=omega[0])
        self._hiding = (omega / clear).clip(1, SHARP if wary else 1)

    def _variances(self, signals: Any) -> Array:
        """Return the variance of each block's equation, for each column of [y; u] in `signals`."""
        return np.stack([(np.abs(root @ signals) ** 2).sum(axis=1) for root in self._roots], axis=1)

    def _scatter(self, signals: Any) -> tuple[Array, Array]:
        """Return the standard error of a loop that takes ε to `signals`, and its bound."""
        variances = self._variances(signals)
        together = np.sqrt(_radius(np.add.reduceat(variances, self._starts, axis=2)))
        # Many loops together scatter less, beside their size, than the largest one does alone.
        return together, together + (SIGMAS - 1) * np.sqrt(variances.max(axis=(1, 2)))

    @property
    def band(self) -> tuple[float, float] | None:
        """The lowest and highest frequency, in Hz, at which the data shows every input's effect."""
        known = self._omega[self._known.all(axis=1)] / (2 * np.pi)
        return (float(known[0]), float(known[-1])) if len(known) else None

    @property
    def contradicted(self) -> bool:
        """Whether the model misses the data clearly and materially at some frequency."""
        allowed = _norm(self._doubt) + MATERIAL * _norm(self._G)
        return bool(np.any((_norm(self._miss) > allowed) & self._known))

    @cached_property
    def _factors(self) -> Array:
        """The most that each input's response may be off, beside the model's, above its band."""
        size, found = _norm(self._looped) + 1e-300, _norm(self._G + self._miss)
        off = _norm(self._miss) + self._hiding[:, None] * _norm(self._doubt)
        factors = np.where(self._sampled[:, None], off / size, 1e100)
        unseen = np.zeros(len(size), dtype=bool)
        for j in np.flatnonzero(self._known.any(axis=0)):
            edge = np.flatnonzero(self._known[:, j])[-1]
            above, unseen[edge + 1 :] = slice(edge + 1, None), True
            falling = (size[above, j] / size[edge, j]).clip(
                self._omega[edge] / self._omega[above], 1
            )
            most = UNSEEN * max(size[edge, j], found[edge, j]) * falling * self._hiding[above]
            most = np.where(self._sampled[above], most, np.maximum(most, self._aliased[j]))
            factors[above, j] = np.minimum(factors[above, j], 1 + most / size[above, j])
        return np.where(unseen[:, None], factors, 1e100).clip(max=1e100)

    @cached_property
    def _aliased(self) -> Array:
        """The most that a resonance may respond beyond the data's rate, going by its alias."""
        found = np.where(self._known, _norm(self._G + self._miss), np.nan)
        high = self._omega >= self._omega[self._sampled][-1] / ALIASES
        peaks = (found > UNSEEN * np.fmin.accumulate(found)) & high[:, None]
        return np.asarray(UNSEEN * np.where(peaks, found, 0.0).max(axis=0))

    def risk(self, law: Filter, factor: float = 1.0) -> Risk:
        """Return how near the model's error could take a law that is stable on the model."""
        K = factor * self._patch.cut(law).response(np.exp(1j * self._omega / self._problem.rate))
        K = K[:, :, self._seen]
        passed = np.linalg.solve(np.eye(K.shape[1]) + K @ self._looped, K) * self._shift
        miss = _towards_instability(np.linalg.eigvals(passed @ self._miss))
        error, bound = self._scatter(self._graph @ passed @ self._disturbed)
        # Near a pole on the edge of stability the response is far off for a small error in the
        # plant's equation, which high gain makes harmless. There the equation's error counts.
        y = np.linalg.solve(
            self._M + self._N @ K * self._shift, np.broadcast_to(self._noise, self._M.shape)
        )
        closed = self._scatter(np.concatenate([y, -K @ y * self._shift], axis=1))[0]
        relief = np.minimum(closed / (error + 1e-300), 1)
        # That needs a model which has the pole too, unlike one that has missed a resonance.
        missed = (_norm(self._G + self._miss) > UNSEEN * _norm(self._G)).any(axis=1)
        relief[missed & (_radius(K @ self._looped) < HIGH_GAIN)] = 1
        sizes = (miss + self._hiding * bound) * relief
        sizes = np.minimum(
            np.where(self._sampled, sizes, np.inf),
            _radius(np.abs(passed @ self._looped) * self._factors[:, None]),
        )
        # Below the band, the refits and the rivals speak for the model.
        sizes[: self._lowest] = 0
        k = int(sizes.argmax())
        misfit = bool(self._known[k].all() and miss[k] > bound[k])
        return Risk(float(sizes[k]), float(self._omega[k] / (2 * np.pi)), misfit)

    def spectrum(self) -> Spectrum:
        """Return the responses in the user's units, up to the data's highest frequency."""
        problem, inputs, some = self._problem, self._patch.inputs, self._sampled
        units = problem.x_scale[self._outputs, None] / problem.u_scale[inputs]
        model, flexible, doubt = (
            np.abs(G[some]) * units for G in (self._G, self._G + self._miss, self._doubt)
        )
        frequency = self._omega[some] / (2 * np.pi)
        return Spectrum(frequency, self._outputs, inputs, model, flexible, doubt, self.band)


def _frequencies(plant: SampledPlant, span: float) -> Array:
    """Return ω from one cycle in a recorded stretch to the loop's highest, with resonances."""
    highest = np.pi / plant.timing.period
    lowest = min(2 * np.pi / span, highest / 4)
    grid = np.geomspace(lowest, highest, int(PER_DECADE * np.log10(highest / lowest)) + 2)
    poles = np.linalg.eigvals(plant.A)
    # Just beside a resonance, since the response of an undamped one is infinite.
    rings = 1.001 * poles.imag[poles.imag > 3 * np.abs(poles.real)]
    return np.unique(np.append(grid, rings[(rings > lowest) & (rings < highest)]))


def _signals(arx: Arx, outputs: Indices, inputs: Indices, z: Any) -> Any:
    """Return the matrices that take a patch's [y; u] to a flexible model's signals."""
    block = arx.block
    places = np.append(outputs, -1 - inputs)
    own = np.concatenate([block.outputs, -1 - block.inputs, block.causes])
    signals = np.zeros((len(z), 1, 1), complex) + (own[:, None] == places)
    signals[:, arx.signals - len(block.causes) :] *= (1 + z[:, None, None]) / 2
    return signals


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


def _norm(G: Any) -> Array:
    """Return the size of each input's column."""
    return np.asarray(np.linalg.norm(G, axis=1))


def _radius(matrices: Any) -> Array:
    return np.asarray(np.abs(np.linalg.eigvals(matrices)).max(axis=1))
