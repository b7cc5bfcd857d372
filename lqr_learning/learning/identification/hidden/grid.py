"""A recording on one even grid of times, in units in which every signal has size one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.learning.identification.windowed.survey import Survey
from lqr_learning.learning.identification.windowed.windows import sample_period

# Samples of all the outputs of a block together. More add little, and cost time.
MOST_SAMPLES, FEWEST_ROWS = 20_000, 3000
ROWS_IN_A_WINDOW = 20  # A long recording is thinned until the best window has this many rows.
SHORTEST_STRETCH = 8  # Rows.
ROUGH = 0.02  # Added to a disturbance, or a smooth one could be given any effect at high frequency.
GLANCES = 24  # Times at which a piece of the recording is looked at for motion.
SLICES = 4  # Of a row, from which an input's moment is taken.
DITHER = 1e-6  # Keeps exact data from making the regressions singular.


@dataclass(frozen=True, eq=False)
class Block:
    """Measured states that are fitted together, with the inputs and other states that move them.

    All three are places in the fleet's x or u. `owner` is the index of the first output's agent.
    """

    outputs: Indices
    inputs: Indices
    causes: Indices
    owner: int


class Grid:
    """Row k has the states at t[k], and the mean of each input from then until the next row.

    The step is that of the slowest state. `bounds` has the first and the last row but one of each
    unbroken stretch, from whose start `skip` seconds are left out.
    """

    def __init__(self, survey: Survey, outputs: int, window: float, skip: float = 0.0) -> None:
        self._recording = recording = survey.recording
        self._drives: dict[tuple[Block, float], tuple[Array, Array]] = {}
        self.scale, n = survey.scale, recording.n
        self._outputs = fitted = survey.structure.outputs
        slowest = max((s for s in recording.states if fitted[s.columns].any()), key=sample_period)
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

    def drives(self, block: Block, lag: float) -> tuple[Array, Array]:
        """Return a block's inputs, `lag` seconds late, and then its causes, as means over a row.

        Also return each input's moment about the middle of the row, in rows: how early it acts.
        """
        if (block, lag) not in self._drives:
            self._drives = {
                **dict(list(self._drives.items())[-3:]),
                (block, lag): self._late(block, lag),
            }
        return self._drives[block, lag]

    def _late(self, block: Block, lag: float) -> tuple[Array, Array]:
        recording, n = self._recording, self._recording.n
        segment = np.searchsorted(recording.segments[:, 1], self.t - 1e-9 * self.period)
        opening = recording.segments[segment.clip(0, len(recording.segments) - 1), 0]
        # Before its stretch began, an input is taken to have had its first value.
        start = np.maximum(self.t - lag, opening)
        end = np.maximum(self.t - lag + self.period, start + 1e-3 * self.period)
        edges = np.linspace(start, end, SLICES + 1)
        slices = np.empty((SLICES, len(self.t), len(block.inputs)))
        for stream in recording.inputs:
            for k in np.flatnonzero(np.isin(stream.columns, block.inputs)):
                column = stream.columns[k]
                values = (stream.values[:, k] - self.centre[n + column]) / self.scale[n + column]
                slices[:, :, np.searchsorted(block.inputs, column)] = _means(
                    stream.t, values, edges
                )
        causes = self.x[:, block.causes]
        earliness = (0.5 - (np.arange(SLICES) + 0.5) / SLICES) / SLICES
        means = np.hstack([slices.mean(axis=0), (causes + np.roll(causes, -1, axis=0)) / 2])
        return means, np.tensordot(earliness, slices, 1)


def _means(t: Array, values: Array, edges: Array) -> Array:
    """Return the means between successive rows of `edges`, of a signal held between samples."""
    t = np.append(t, max(t[-1], edges.max()) + t[-1] - t[0])
    reached = np.interp(edges, t, np.append(0, np.cumsum(values * np.diff(t))))
    return np.asarray(np.diff(reached, axis=0) / np.diff(edges, axis=0))


def places(groups: Sequence[Indices]) -> Indices:
    """Return the sorted union of some lists of places."""
    return np.array(sorted({k for group in groups for k in group}), dtype=int)
