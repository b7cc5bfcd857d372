"""From a recording to the model of the order that it supports, and that model's rivals."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.identification.hidden.arx import Arx, best_arx, dead_time, most_filters
from lqr_learning.learning.identification.hidden.blocks import (
    blocks_of,
    independent_blocks,
    without_idle_inputs,
)
from lqr_learning.learning.identification.hidden.grid import Block, Grid
from lqr_learning.learning.identification.hidden.orders import Judged, fits_of
from lqr_learning.learning.identification.hidden.realization import Assembly, Realization
from lqr_learning.learning.identification.hidden.scatter import Scatter
from lqr_learning.learning.identification.windowed.identify import Identified
from lqr_learning.learning.model import Estimate, Model, Prediction

FEWEST_FILTERS = 2
SHARING = 16  # Blocks.
LAG_SAMPLE = 4  # Blocks on which the lag is sought.
EARLY = 2  # Rows before the lag from which the flexible model looks for an input's effect.
MOST_RIVALS = 6
UNEXPLAINED = 0.3  # Of a state's rate of change.
SLACK = 0.3  # Share of their effect that small commands must lack for a dead band to be named.
SLACK_WIDTHS = np.array([0.05, 0.12, 0.3])  # Of the largest command.
CURVED = 0.1  # Share of one output's residual that squares and cubes must explain to give a rival.


@dataclass(frozen=True, eq=False)
class Fits:
    """The best model, and others that explain the data about as well.

    `plainest` is the rival of least order, where that is below the best one's. `simulates` says
    that the plant is stable, and that the best model follows it over long stretches. `hidden`
    counts the best one's states that are neither measured nor a mere disturbance. `error` is that
    of its `prediction`, for each measured state, beside the state's spread. `curved` is the slope
    at the setpoint of a fit with squares and cubes, if those matter. `slack` has the inputs whose
    small values do less than their share. `settles` says that every one of the fits is stable.
    """

    best: Estimate
    rivals: tuple[Model, ...]
    plainest: Estimate | None
    simulates: bool
    curved: Model | None
    hidden: int
    slack: tuple[int, ...]
    settles: bool
    lag_error: float
    error: dict[int, float]
    prediction: Prediction


class Search:
    """The recording on a grid, split into blocks. Each fit is made when it is first needed."""

    def __init__(self, plant: Identified) -> None:
        self._plant, self._fleet = plant, plant.fleet
        self.blocks = blocks_of(plant)
        self._arx: dict[tuple[Block, int], Arx] = {}
        self._grids: dict[int, Grid] = {}

    def _grid(self, skip: float = 0.0) -> Grid:
        rows = int(np.ceil(max(skip, 0) / self._plant.survey.period - 1e-3))
        if rows not in self._grids:
            # A large fleet's blocks share the samples, so that the work grows no faster than it.
            counts = [len(block.outputs) for block in self.blocks]
            widest = max(*counts, sum(counts) // SHARING)
            survey = self._plant.survey
            self._grids[rows] = Grid(
                survey, widest, self._plant.fit.windows.length, rows * survey.period
            )
        return self._grids[rows]

    def _enough(self, grid: Grid) -> bool:
        return min(most_filters(grid, block) for block in self.blocks) >= FEWEST_FILTERS

    def flexible(self, block: Block, lag: float) -> Arx | None:
        """Return the flexible model for a plant with about that lag, if there is data enough."""
        period = self._grid().period
        rows = int(np.floor(lag / period + 1e-3))
        rows = max(rows - EARLY, min(rows, 0))
        grid = self._grid(rows * period)
        if (block, rows) not in self._arx and most_filters(grid, block) >= FEWEST_FILTERS:
            self._arx[block, rows] = best_arx(grid, block, rows * period)
        return self._arx.get((block, rows))

    @cached_property
    def fits(self) -> Fits | None:
        """The models of any order, or None if the recording gives none."""
        fleet, blocks, lag = self._fleet, self.blocks, self._fleet.learning.lag
        if not self._enough(self._grid()):
            return None
        if len(blocks) == 1 and len(blocks[0].outputs) > 1:
            joint = self.flexible(blocks[0], lag or 0.0)
            blocks = independent_blocks(joint, fleet) if joint else blocks
        free_lag = lag is None and len(blocks) == 1
        if lag is None:
            lag = dead_time(self._grid(), blocks[:: len(blocks) // LAG_SAMPLE + 1])
        grid, found = self._grid(lag), []
        if not self._enough(grid):
            return None
        noise = self._plant.noise.deviation()
        for block in blocks:
            arx = best_arx(grid, block, lag)
            if len(self.blocks) > 1 and (fewer := without_idle_inputs(arx, fleet)):
                arx = best_arx(grid, fewer, lag)
            noise[block.outputs] = np.sqrt(np.diag(arx.covariance)) * grid.scale[block.outputs]
            found.append(self._realized(arx, free_lag))
            if not found[-1]:
                return None
        return self._gathered(found, noise, free_lag)

    def _realized(self, arx: Arx, free_lag: bool) -> list[tuple[Judged, Realization]]:
        derived = np.isin(list(self._fleet.derivatives.values()), arx.block.outputs).sum()
        # Where the measured states explain no output's rate, each is likely a place with a speed.
        unexplained = self._plant.fit.prediction_error()[arx.block.outputs].min() > UNEXPLAINED
        least, likely, found = arx.p + int(derived), 2 * arx.p * bool(unexplained), []
        # Data that no model suits gives singular fits, and the refusal comes from elsewhere.
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all='ignore'):
            for entry in fits_of(arx, least, likely, free_lag)[: MOST_RIVALS + 1]:
                with contextlib.suppress(np.linalg.LinAlgError):
                    realized = Realization(self._fleet, entry.scatter, entry.simulates)
                    if np.isfinite(realized.AB).all():
                        found.append((entry, realized))
        return found

    def _gathered(
        self, found: list[list[tuple[Judged, Realization]]], noise: Array, free_lag: bool
    ) -> Fits:
        assemblies = [
            Assembly(
                self._fleet,
                [fits[k if k < len(fits) else 0][1] for fits in found],
                self._plant.decay,
            )
            for k in range(max(map(len, found)))
        ]
        best = [fits[0] for fits in found]
        lag_error = min(entry.scatter.lag_error() for entry, _ in best)
        lag_error = min(lag_error, best[0][1].fit.grid.period + best[0][1].fit.lag / 2)
        # A refit's other changes would make up for most of a lag's, so it is left as it is.
        estimate = assemblies[0].estimate(noise, 0.0)
        curves = [self._curve(*pair) for pair in best]
        rivals = tuple(assembly.model(noise) for assembly in assemblies[1:])
        curved = assemblies[0].model(noise, curves) if any(map(np.any, curves)) else None
        models = [estimate.model, *rivals, *filter(None, [curved])]
        lower = [k for k, model in enumerate(rivals, 1) if model.hidden < estimate.model.hidden]
        plainest = min(lower, key=lambda k: rivals[k - 1].hidden, default=0)
        return Fits(
            best=estimate,
            rivals=rivals,
            plainest=assemblies[plainest].estimate(noise, 0.0) if plainest else None,
            simulates=all(entry.simulates for entry, _ in best),
            curved=curved,
            slack=tuple(sorted({k for entry, _ in best for k in _slack(entry.scatter)})),
            settles=all(np.linalg.eigvals(model.A).real.max() < 0 for model in models),
            hidden=max(estimate.model.hidden - sum(part.drifts for _, part in best), 0),
            lag_error=0.0 if self._fleet.learning.lag is not None else lag_error,
            error={
                int(k): float(error)
                for entry, part in best
                for k, error in zip(part.fit.block.outputs, entry.simulation.error, strict=True)
            },
            prediction=self._prediction([entry for entry, _ in best]),
        )

    def _curve(self, entry: Judged, realized: Realization) -> Array | float:
        """Return how a block's AB differs at the setpoint, by a fit with squares and cubes."""
        fit = entry.scatter.fit
        outputs, grid = fit.block.outputs, fit.grid
        at = (self._fleet.setpoint[outputs] - grid.centre[outputs]) / grid.scale[outputs]
        away = fit.y - at.clip(fit.y.min(axis=1), fit.y.max(axis=1))[:, None]
        change, gain, terms = entry.scatter.added(np.vstack([away**2, away**3]))
        return realized.moved(change) if gain - 2 * terms > CURVED * len(grid.t) else 0.0

    def _prediction(self, best: list[Judged]) -> Prediction:
        """Return the held-out simulation, on the rows that every block simulated."""
        grid, n = best[0].scatter.fit.grid, self._fleet.n
        simulated = grid.x.copy()
        for entry in best:
            outputs = entry.scatter.fit.block.outputs
            simulated[:, outputs] = np.nan
            simulated[entry.simulation.rows[:, :, None], outputs] = entry.simulation.outputs
        rows = min((entry.simulation.rows for entry in best), key=lambda rows: rows.shape[1])
        measured, predicted = (
            x[rows] * grid.scale[:n] + grid.centre[:n] for x in (grid.x, simulated)
        )
        for target, source in self._fleet.derivatives.items():
            for x in measured, predicted:
                with np.errstate(invalid='ignore'):
                    x[:, :, target] = np.gradient(x[:, :, source], grid.period, axis=1)
        return Prediction.of_stretches(grid.t[rows], measured, predicted)


def _slack(scatter: Scatter) -> list[int]:
    """Return the inputs that act as if through a dead band, as friction also makes them."""
    fit, found = scatter.fit, []
    for row, k in enumerate(fit.block.inputs):
        place = fit.grid.x.shape[1] + k
        u = fit.drives[row] + fit.grid.centre[place] / fit.grid.scale[place]
        for width in SLACK_WIDTHS * np.abs(u).max():
            change = np.zeros_like(fit.drives[:-1])
            change[row] = u.clip(-width, width)
            lost, share = scatter.coefficient(fit.effect(change))
            if lost < -SLACK and share > CURVED / 2:
                found.append(int(k))
    return found
