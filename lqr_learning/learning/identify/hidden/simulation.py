"""Simulation of held-out data from the inputs alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.fleet import Fleet
from lqr_learning.learning.identify.hidden.bootstrap import FOLDS, Bootstrap
from lqr_learning.learning.identify.hidden.filtering import fft_length, free_response
from lqr_learning.learning.identify.hidden.grid import SHORTEST_STRETCH, Grid
from lqr_learning.learning.model import Prediction

WORTH_JUDGING = 0.04  # Share of the rows from which an unbroken stretch is simulated too.
UNSTEADY, SHORT = 60, 40  # The stretches of a plant that needs feedback, and their fewest rows.
FOLLOWS = 0.6  # The error beside the motion, up to which a simulation follows the data.
MOST_GROWTH = 8.0  # Of an unstable plant over one simulated stretch, as a power of e.


def held_out_prediction(
    fleet: Fleet, blocks: Sequence[Bootstrap]
) -> tuple[dict[int, float], Prediction, bool]:
    """Return each output's error beside its spread, and the simulation that has those errors.

    Also return whether that shows the plant to be stable, by following it for long with no help.
    """
    grid, fits, n = blocks[0].fit.grid, [block.fit for block in blocks], fleet.n
    growth = max(fit.growth for fit in fits)
    alone = all(grid.are_disturbances(fit.block.causes) for fit in fits)
    rows = _stretches(grid, growth, steady := alone and growth < -FOLDS / len(grid.t))
    measured = grid.x[rows]
    simulated, errors = measured.copy(), dict[int, float]()
    for block in blocks:
        outputs = block.fit.block.outputs
        simulated[:, :, outputs] = _simulated(block, rows)
        miss = np.sqrt(np.square(simulated - measured)[:, :, outputs].mean(axis=(0, 1)))
        errors.update(zip(outputs.tolist(), miss / block.fit.y.std(axis=1), strict=True))
    measured, simulated = (x * grid.scale[:n] + grid.centre[:n] for x in (measured, simulated))
    for target, source in fleet.derivatives.items():
        for x in measured, simulated:
            with np.errstate(invalid='ignore'):
                x[:, :, target] = np.gradient(x[:, :, source], grid.period, axis=1)
    follows = steady and growth * rows.shape[1] < -1 and max(errors.values()) < FOLLOWS
    return errors, Prediction.of_stretches(grid.t[rows], measured, simulated), follows


def _stretches(grid: Grid, growth: float, steady: bool) -> Indices:
    """Return stretches of equal length, as long as a plant that grows so much a row allows.

    Unless the plant was `steady` by itself, disturbances soon take it away from any simulation.
    """
    length = len(grid.t) // FOLDS if steady else max(len(grid.t) // UNSTEADY, SHORT)
    lengths = np.diff(grid.bounds)[:, 0]
    shortest = lengths[lengths >= min(WORTH_JUDGING * len(grid.t), grid.span)].min()
    length = min(length, shortest, max(int(MOST_GROWTH / max(growth, 1e-9)), SHORTEST_STRETCH))
    starts = [k for first, end in grid.bounds for k in range(first, end - length + 1, length)]
    return np.asarray(np.add.outer(starts, np.arange(length)))


def _simulated(bootstrap: Bootstrap, rows: Indices) -> Array:
    """Simulate each stretch with a fit that left it out, from the start that suits it best."""
    fit, count = bootstrap.fit, rows.shape[1]
    outputs, length = [], fft_length(2 * count)
    for fold in np.array_split(rows, min(FOLDS, len(rows))):
        L, B = np.hsplit(bootstrap.without(slice(fold[0, 0], fold[-1, -1] + 1)), [len(fit.C)])
        with np.errstate(all='ignore'):
            free = free_response(fit.A + L @ fit.C, fit.C, count)
        y = fit.y[:, fold].transpose(1, 2, 0)
        if not np.abs(free).max() < 1e10:
            outputs.append(np.full(y.shape, np.inf))
            continue
        free = np.pad(free, ((0, count - len(free)), (0, 0), (0, 0)))
        impulse = np.fft.rfft(np.pad(free @ (fit.B + B), ((1, 0), (0, 0), (0, 0))), length, 0)
        drives = np.fft.rfft(fit.drives[:, fold], length)
        forced = np.fft.irfft(np.einsum('fpd,dsf->sfp', impulse, drives), length, 1)[:, :count]
        shapes = free.reshape(-1, fit.order)
        shapes = shapes / np.linalg.norm(shapes, axis=0).clip(1e-300)
        start = np.linalg.lstsq(shapes, (y - forced).reshape(len(y), -1).T, rcond=None)[0]
        outputs.append(forced + (shapes @ start).T.reshape(y.shape))
    return np.concatenate(outputs)
