"""A recording on one even grid of times, in units in which every signal has size one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.learning.identify.windowed.instruments import latest
from lqr_learning.learning.identify.windowed.survey import Survey
from lqr_learning.learning.identify.windowed.windows import sample_period

# Samples of all the outputs of a block together. More add little, and cost time.
MOST_SAMPLES, FEWEST_ROWS = 20_000, 3000
ROWS_IN_A_WINDOW = 20  # A long recording is thinned until the best window has this many rows.
SHORTEST_STRETCH = 8  # Rows.
ROUGH = 0.02  # Added to a disturbance, or a smooth one could be given any effect at high frequency.
GLANCES = 24  # Times at which a piece of the recording is looked at for motion.
SLICES = 4  # Of a row, from which an input's moment is taken.
HELD = 3.0  # Periods of the loop, from which a state is held and does not slow the grid.
MOST_KEPT = 64  # Shifted inputs.
DITHER = 1e-6  # Keeps exact data from making the regressions singular.


@dataclass(frozen=True, eq=False)
class Block:
    """Measured states that are fitted together, with the inputs and other states that move them.

    All three are places in the fleet's x or u. `owner` is the index of the first output's agent.
    Each input acts through a dead band as wide to either side of zero as its entry of `bands`.
    """

    outputs: Indices
    inputs: Indices
    causes: Indices
    owner: int
    bands: Array | None = None


class Grid:
    """Row k has the states at t[k], and the mean of each input from then until the next row.

    The step is that of the slowest state, or the loop's `period` if some state is that quick. A
    slower state is then held between its samples, as a controller will see it. `bounds` has the
    first and the last row but one of each unbroken stretch, from whose start `skip` seconds are
    left out.
    """

    def __init__(
        self, survey: Survey, outputs: int, window: float, period: float, skip: float = 0.0
    ) -> None:
        self._recording = recording = survey.recording
        self._late: dict[tuple[int, float], tuple[Array, Array]] = {}
        self.scale, n = survey.scale, recording.n
        self._outputs = fitted = survey.structure.outputs
        streams = [s for s in recording.states if fitted[s.columns].any()]
        quick = [s for s in streams if sample_period(s) < HELD * max(period, survey.finest)]
        slowest = max(quick, key=sample_period)
        step, most = sample_period(slowest), max(MOST_SAMPLES // outputs, FEWEST_ROWS)
        surplus = math.ceil(recording.duration / step / most)
        self.period = step * max(min(surplus, int(window / step / ROWS_IN_A_WINDOW)), 1)
        first = np.searchsorted(slowest.t, recording.segments[:, 0] + skip - 1e-3 * step)
        starts = slowest.t[first.clip(0, len(slowest.t) - 1)]
        counts = ((recording.segments[:, 1] - starts) / self.period + 1e-3).astype(int) + 1
        stretches = [
            start + self.period * np.arange(count)
            for start, count in zip(starts, counts, strict=True)
            if count >= SHORTEST_STRETCH
        ]
        stretches = self._liveliest(stretches, most) or [np.zeros(0)]
        ends = np.cumsum([len(t) for t in stretches])
        self.bounds = np.column_stack([np.append(0, ends[:-1]), ends])
        self.t = np.concatenate(stretches)
        x, u = recording.x_at(self.t), recording.u_at(self.t)
        for stream in (s for s in streams if s not in quick):
            x[:, stream.columns] = latest((stream,), self.t, 0, stream.columns)
        self.centre = np.hstack([x, u]).sum(axis=0) / max(len(x), 1)
        self.x = (x - self.centre[:n]) / self.scale[:n]
        causes = ~fitted & ~np.isin(np.arange(n), list(survey.structure.derivatives))
        self.x += np.where(causes, ROUGH, DITHER) * np.random.default_rng(0).normal(size=x.shape)

    def _liveliest(self, stretches: list[Array], most: int) -> list[Array]:
        """Return about `most` rows, from where the inputs move most."""
        if sum(map(len, stretches)) <= 1.2 * most:
            return stretches
        pieces = [p for t in stretches for p in np.array_split(t, math.ceil(3 * len(t) / most))]
        size = self.scale[self._recording.n :]
        some = np.array([t[np.linspace(0, len(t) - 1, GLANCES).astype(int)] for t in pieces])
        u = self._recording.u_at(some.ravel()).reshape(*some.shape, -1) / size
        motion = np.log(u.var(axis=1) + 0.01).sum(axis=1)
        order = np.argsort(motion)[::-1]
        count = np.searchsorted(np.cumsum([len(pieces[k]) for k in order]), most) + 1
        return [pieces[k] for k in sorted(order[:count])]

    @cached_property
    def span(self) -> int:
        """Half of the rows lie in stretches at least this long."""
        lengths = np.sort(np.diff(self.bounds)[:, 0])
        return int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)])

    def are_disturbances(self, causes: Indices) -> bool:
        """Return whether none of a block's causes is the output of another."""
        return not self._outputs[causes].any()

    def drives(self, block: Block, lags: Array) -> tuple[Array, Array]:
        """Return a block's inputs, `lags` seconds late, and then its causes, as means over a row.

        Also return each input's moment about the middle of the row, in rows: how early it acts.
        Both are signals × rows.
        """
        late = [self._input(int(k), float(lag)) for k, lag in zip(block.inputs, lags, strict=True)]
        means, moments = np.reshape(late, (len(late), 2, len(self.t))).swapaxes(0, 1)
        if block.bands is not None:
            bands = block.bands[:, None]
            means = means - (means - self.zeros(block)[:, None]).clip(-bands, bands)
        causes = self.x[:, block.causes].T
        return np.vstack([means, (causes + np.roll(causes, -1, axis=1)) / 2]), moments

    def zeros(self, block: Block) -> Array:
        """Return the value in the grid's units at which each of a block's inputs is zero."""
        return np.asarray(-(self.centre / self.scale)[self.x.shape[1] + block.inputs])

    def _input(self, column: int, lag: float) -> tuple[Array, Array]:
        if (column, lag) not in self._late:
            if len(self._late) > MOST_KEPT:
                self._late.clear()
            recording, place = self._recording, self.x.shape[1] + column
            segment = np.searchsorted(recording.segments[:, 1], self.t - 1e-9 * self.period)
            opening = recording.segments[segment.clip(0, len(recording.segments) - 1), 0]
            # Before its stretch began, an input is taken to have had its first value.
            start = np.maximum(self.t - lag, opening)
            end = np.maximum(self.t - lag + self.period, start + 1e-3 * self.period)
            stream = next(stream for stream in recording.inputs if column in stream.columns)
            values = stream.values[:, stream.columns == column][:, 0]
            values = (values - self.centre[place]) / self.scale[place]
            slices = _means(stream.t, values, np.linspace(start, end, SLICES + 1))
            earliness = (0.5 - (np.arange(SLICES) + 0.5) / SLICES) / SLICES
            self._late[column, lag] = slices.mean(axis=0), earliness @ slices
        return self._late[column, lag]


def _means(t: Array, values: Array, edges: Array) -> Array:
    """Return the means between successive rows of `edges`, of a signal held between samples."""
    t = np.append(t, max(t[-1], edges.max()) + t[-1] - t[0])
    reached = np.interp(edges, t, np.append(0, np.cumsum(values * np.diff(t))))
    return np.asarray(np.diff(reached, axis=0) / np.diff(edges, axis=0))


def places(groups: Sequence[Indices]) -> Indices:
    """Return the sorted union of some lists of places."""
    return np.array(sorted({k for group in groups for k in group}), dtype=int)
