"""Simulation of held-out data from the inputs alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.learning.identification.hidden.filtering import fft_length, free_response
from lqr_learning.learning.identification.hidden.grid import SHORTEST_STRETCH, Grid
from lqr_learning.learning.identification.hidden.scatter import Scatter

FOLDS = 4
WORTH_JUDGING = 0.04  # Share of the rows from which an unbroken stretch is simulated too.
UNSTEADY, SHORT = 60, 40  # The stretches of a plant that needs feedback, and their fewest rows.
MOST_GROWTH = 8.0  # Of an unstable plant over one simulated stretch, as a power of e.


@dataclass(frozen=True, eq=False)
class Simulation:
    """The `rows` of the grid and the simulated outputs there, stretch by stretch.

    `error` is each output's, beside its spread in the recording.
    """

    rows: Indices
    outputs: Array
    error: Array

    @property
    def score(self) -> float:
        """The geometric mean of the errors."""
        return float(np.exp(np.log(self.error + 1e-300).mean()))


def stretches(grid: Grid, growth: float, steady: bool) -> Indices:
    """Return stretches of equal length, as long as a plant that grows so much a row allows.

    Unless the plant was `steady` by itself, disturbances soon take it away from any simulation.
    """
    length = len(grid.t) // FOLDS if steady else max(len(grid.t) // UNSTEADY, SHORT)
    lengths = np.diff(grid.bounds)[:, 0]
    shortest = lengths[lengths >= min(WORTH_JUDGING * len(grid.t), grid.span)].min()
    length = min(length, shortest, max(int(MOST_GROWTH / max(growth, 1e-9)), SHORTEST_STRETCH))
    starts = [k for first, end in grid.bounds for k in range(first, end - length + 1, length)]
    return np.asarray(np.add.outer(starts, np.arange(length)))


def held_out_simulation(scatter: Scatter, rows: Indices) -> Simulation:
    """Simulate each stretch with a fit that left it out, from the start that suits it best."""
    fit, count = scatter.fit, rows.shape[1]
    outputs, length = [], fft_length(2 * count)
    for fold in np.array_split(rows, min(FOLDS, len(rows))):
        L, B = np.hsplit(scatter.without(slice(fold[0, 0], fold[-1, -1] + 1)), [len(fit.C)])
        with np.errstate(all='ignore'):
            free = free_response(fit.A + L @ fit.C, fit.C, count)
        y = fit.y[:, fold].transpose(1, 2, 0)
        if not np.abs(free).max() < 1e10:
            outputs.append(np.full(y.shape, np.inf))
            continue
        free = np.pad(free, ((0, count - len(free)), (0, 0), (0, 0)))
        impulse = np.fft.rfft(
            np.roll(np.pad(free @ (fit.B + B), ((0, 1), (0, 0), (0, 0))), 1, 0), length, 0
        )
        drives = np.fft.rfft(fit.drives[:, fold], length)
        forced = np.fft.irfft(np.einsum('fpd,dsf->sfp', impulse, drives), length, 1)[:, :count]
        shapes = free.reshape(-1, fit.order)
        shapes = shapes / np.linalg.norm(shapes, axis=0).clip(1e-300)
        start = np.linalg.lstsq(shapes, (y - forced).reshape(len(y), -1).T, rcond=None)[0]
        outputs.append(forced + (shapes @ start).T.reshape(y.shape))
    simulated = np.concatenate(outputs)
    miss = simulated - fit.y[:, rows].transpose(1, 2, 0)
    return Simulation(
        rows, simulated, np.sqrt(np.square(miss).mean(axis=(0, 1))) / fit.y.std(axis=1)
    )
