"""From a recording to the models of any order that it supports, block by block."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.identify.hidden.arx import Arx, arx_models, dead_times, most_filters
from lqr_learning.learning.identify.hidden.blocks import (
    acting_inputs,
    blocks_of,
    independent_blocks,
)
from lqr_learning.learning.identify.hidden.grid import Block, Grid
from lqr_learning.learning.identify.hidden.ranking import Ranked, ranked
from lqr_learning.learning.identify.hidden.realization import Assembly
from lqr_learning.learning.identify.hidden.simulation import held_out_prediction
from lqr_learning.learning.identify.windowed.identify import WindowedFit
from lqr_learning.learning.model import Estimate, Prediction

FEWEST_FILTERS = 2
SHARING = 16  # Blocks, beyond which they share the samples, so that work grows as the fleet does.
FEW_BLOCKS = 4  # Up to here each has dead times of its own. More share those of a sample of them.
EARLY = 2  # Rows before the dead time from which an ARX model looks for an input's effect.


@dataclass(frozen=True, eq=False)
class Fits:
    """The `estimates` that explain the data about equally well, the best first.

    Squares and cubes explain the share `curvature` of the best one's residual. `error` is that of
    its `prediction`, for each measured state, beside the state's spread. `is_stable` says that this
    simulation shows the plant to be stable.
    """

    estimates: tuple[Estimate, ...]
    curvature: float
    error: dict[int, float]
    prediction: Prediction
    is_stable: bool


class Sampled:
    """The recording on an even grid, for a loop with that `period`, and split into `blocks`."""

    def __init__(self, plant: WindowedFit, period: float) -> None:
        self.plant, self._period, self.blocks = plant, period, blocks_of(plant)
        self._grids: dict[int, Grid] = {}
        self._arxs: dict[tuple[Block, bytes], list[Arx]] = {}

    def grid(self, skip: float = 0.0) -> Grid:
        """Return the grid whose stretches each leave out their first seconds."""
        survey = self.plant.survey
        rows = int(np.ceil(max(skip, 0) / survey.finest - 1e-3))
        if rows not in self._grids:
            counts = [len(block.outputs) for block in self.blocks]
            widest, window = max(*counts, sum(counts) // SHARING), self.plant.fit.windows.length
            self._grids[rows] = Grid(survey, widest, window, self._period, rows * survey.finest)
        return self._grids[rows]

    def arxs(self, block: Block, lags: Array) -> list[Arx]:
        """Return a block's ARX models for the fleet's dead times. Too little data gives none."""
        grid, key = self.grid(lags.max()), (block, lags.tobytes())
        if key not in self._arxs:
            enough = len(grid.t) and most_filters(grid, block) >= FEWEST_FILTERS
            self._arxs[key] = arx_models(grid, block, lags[block.inputs]) if enough else []
        return self._arxs[key]

    def sooner(self, lags: Array) -> Array:
        """Return the dead times of an ARX model that allows for shorter ones than these."""
        period = self.grid().period
        rows = np.floor(lags / period + 1e-3)
        return np.asarray(np.maximum(rows - EARLY, rows.clip(max=0)) * period)


def fit_any_order(data: Sampled) -> Fits | None:
    """Return the models of any order, or None if the recording gives none."""
    plant, fleet, blocks = data.plant, data.plant.fleet, data.blocks
    lags = np.full(fleet.m, fleet.learning.lag or 0.0)
    if min(most_filters(data.grid(), block) for block in blocks) < FEWEST_FILTERS:
        return None
    if len(blocks) == 1 and len(blocks[0].outputs) > 1 and (joint := data.arxs(blocks[0], lags)):
        blocks = independent_blocks(joint[0], fleet)
        blocks = blocks if len(blocks) > 1 else data.blocks
    apart = len(blocks) <= FEW_BLOCKS and sum(len(block.inputs) for block in blocks) <= fleet.m
    if free_lags := apart and fleet.learning.lag is None:
        for block in blocks:
            lags[block.inputs] = dead_times(data.grid(), [block], fleet.m, True)[block.inputs]
    elif fleet.learning.lag is None:
        lags = dead_times(data.grid(), blocks[:: len(blocks) // FEW_BLOCKS + 1], fleet.m, False)
    noise, found = plant.noise.deviation(), []
    for block in blocks:
        arxs = data.arxs(block, lags)
        if arxs and len(used := acting_inputs(arxs[0], fleet)) < len(block.inputs):
            arxs = data.arxs(replace(block, inputs=used), lags)
        models: list[Ranked] = []
        # Data that no model suits gives singular fits, and the diagnosis comes from elsewhere.
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all='ignore'):
            models = ranked(fleet, arxs, free_lags) if arxs else []
        if not models:
            return None
        noise[block.outputs] = np.sqrt(np.diag(arxs[0].covariance)) * plant.scale[block.outputs]
        found.append(models)
    return _gathered(plant, found, noise)


def _gathered(plant: WindowedFit, found: Sequence[Sequence[Ranked]], noise: Array) -> Fits:
    """Put the blocks' best models side by side, then their second best, and so on."""
    fleet, best = plant.fleet, [models[0].model for models in found]
    error = min(part.bootstrap.lag_error() for part in best)
    error = min(error, best[0].fit.grid.period + best[0].fit.lags.max(initial=0) / 2)
    estimates = []
    for k in range(max(map(len, found))):
        parts = [models[k if k < len(models) else 0] for models in found]
        name = ' and '.join(sorted({part.estimator for part in parts}))
        assembly = Assembly(fleet, [part.model for part in parts], plant.decay)
        estimate = assembly.estimate(noise, name, error * (fleet.learning.lag is None))
        plausible = all(part.rivals(models[0]) for part, models in zip(parts, found, strict=True))
        estimates.append(replace(estimate, plausible=plausible))
    curvature = max(part.bootstrap.curvature() for part in best)
    simulated = held_out_prediction(fleet, [part.bootstrap for part in best])
    return Fits(tuple(estimates), curvature, *simulated)
