"""A model's frequency response beside that of the high-order ARX models.

Those assume no order. So their distance from the model shows what the model misses, and their
standard error shows where the data says little.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.learning.identify.hidden.arx import Arx
from lqr_learning.learning.model import Estimate, Spectrum
from lqr_learning.learning.systems import Patch, SampledPlant, Timing

SIGMAS = 3.0  # Standard errors that the doubt stands for.
MATERIAL = 0.1  # Share of the response by which a model must miss to be contradicted.
PER_DECADE = 25


@dataclass(frozen=True, eq=False)
class Reference:
    """The ARX models of a patch's blocks, which take the patch's inputs `lags` seconds late."""

    patch: Patch
    arxs: tuple[Arx, ...]
    lags: Array


class Comparison:
    """One patch at the frequencies `omega`, up to the highest of a loop with that `period`.

    The model's response is G, in scaled units. The ARX models are M·y = N·u + noise·ε, with ε white
    and of size one. Their response is G + `miss`, give or take `doubt`. `sampled` marks the
    frequencies that the data's rate covers, and `known` where it shows each input's effect.
    """

    def __init__(self, estimate: Estimate, reference: Reference, period: float) -> None:
        self.reference, patch, arxs = reference, reference.patch, reference.arxs
        self._outputs = outputs = np.concatenate([arx.block.outputs for arx in arxs])
        self._units = estimate.scale[outputs, None] / estimate.scale[len(estimate.model.noise) :]
        self.seen, self.step = np.searchsorted(patch.states, outputs), arxs[0].grid.period
        part = patch.estimate(estimate)
        A, B = part.model.scaled(part.scale)
        self.omega = _frequencies(part.rates, arxs[0].grid.span * self.step, period)
        self.sampled = self.omega * self.step <= np.pi * (1 + 1e-6)
        z, self.late = np.exp(1j * self.omega * self.step), part.model.lags - reference.lags
        self.G = SampledPlant(A, B, Timing(self.step, self.late.clip(0))).response(z)[:, self.seen]

        p, m = self.G.shape[1:]
        ends = np.cumsum([arx.p for arx in arxs])
        self.starts = np.append(0, ends[:-1])
        predicted, self.noise = np.zeros((len(z), p, p + m), complex), np.zeros((p, p))
        self._roots = []
        for arx, own in zip(arxs, map(slice, self.starts, ends), strict=True):
            bank, signals = arx.bank.response(z), _signals(arx, outputs, patch.inputs, z)
            theta = arx.theta.reshape(len(bank), arx.signals, arx.p)
            predicted[:, own] = np.einsum('kf,ksp->fps', bank, theta) @ signals
            root = np.tensordot(bank.T, arx.root.reshape(len(bank), arx.signals, -1), 1)
            self._roots.append(root.swapaxes(1, 2) @ signals)
            self.noise[own, own] = np.linalg.cholesky(arx.covariance)
        self.M, self.N = np.eye(p) - predicted[:, :, :p], predicted[:, :, p:]
        self.disturbed = np.linalg.solve(self.M, np.broadcast_to(self.noise, self.M.shape))
        self.miss = np.linalg.solve(self.M, self.N) - self.G
        self.graph = np.concatenate([self.G, np.broadcast_to(np.eye(m), (len(z), m, m))], axis=1)
        by_block = np.add.reduceat(np.abs(self.disturbed) ** 2, self.starts, axis=2)
        self.doubt = SIGMAS * np.sqrt(by_block @ self.variances(self.graph))
        self.known = (by_input(self.doubt) < by_input(self.G + self.miss)) & self.sampled[:, None]

    def variances(self, signals: Any) -> Array:
        """Return the variance of each block's equation, for each column of [y; u] in `signals`."""
        return np.stack([(np.abs(root @ signals) ** 2).sum(axis=1) for root in self._roots], axis=1)

    @property
    def band(self) -> tuple[float, float] | None:
        """The lowest and highest frequency, in Hz, at which the data shows every input's effect."""
        known = self.omega[self.known.all(axis=1)] / (2 * np.pi)
        return (float(known[0]), float(known[-1])) if len(known) else None

    @property
    def contradicted(self) -> bool:
        """Whether the model misses the data clearly and materially at some frequency."""
        allowed = by_input(self.doubt) + MATERIAL * by_input(self.G)
        return bool(np.any((by_input(self.miss) > allowed) & self.known))

    def spectrum(self) -> Spectrum:
        """Return the responses in the user's units, up to the data's highest frequency."""
        inputs, some = self.reference.patch.inputs, self.sampled
        model, flexible, doubt = (
            np.abs(G[some]) * self._units[:, inputs]
            for G in (self.G, self.G + self.miss, self.doubt)
        )
        frequency = self.omega[some] / (2 * np.pi)
        return Spectrum(frequency, self._outputs, inputs, model, flexible, doubt, self.band)


def by_input(G: Any) -> Array:
    """Return the size of each input's column, at each frequency."""
    return np.asarray(np.linalg.norm(G, axis=1))


def _frequencies(poles: Any, span: float, period: float) -> Array:
    """Return ω from one cycle in a recorded stretch to the loop's highest, with resonances."""
    highest = np.pi / period
    lowest = min(2 * np.pi / span, highest / 4)
    grid = np.geomspace(lowest, highest, int(PER_DECADE * np.log10(highest / lowest)) + 2)
    # Just beside a resonance, since the response of an undamped one is infinite.
    rings = 1.001 * poles.imag[poles.imag > 3 * np.abs(poles.real)]
    return np.unique(np.append(grid, rings[(rings > lowest) & (rings < highest)]))


def _signals(arx: Arx, outputs: Indices, inputs: Indices, z: Any) -> Any:
    """Return the matrices that take a patch's [y; u] to an ARX model's signals."""
    block = arx.block
    places = np.append(outputs, -1 - inputs)
    own = np.concatenate([block.outputs, -1 - block.inputs, block.causes])
    signals = np.zeros((len(z), 1, 1), complex) + (own[:, None] == places)
    signals[:, arx.signals - len(block.causes) :] *= (1 + z[:, None, None]) / 2
    return signals
