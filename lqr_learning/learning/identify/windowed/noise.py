"""How much sensor noise there is, and how much of it is left in the windows."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.learning.identify.windowed.fit import Fit, residual_of
from lqr_learning.learning.identify.windowed.survey import Survey
from lqr_learning.learning.identify.windowed.windows import Windows, integrate, state_weights


class SensorNoise:
    """White noise on each measured state, estimated from the finest detail of a fit's residual.

    `variance` is per sample. A `derivative_of` state has that of the state it derives from.
    """

    def __init__(self, survey: Survey, fit: Fit) -> None:
        self._survey = survey
        h, lag = survey.period, fit.windows.lag
        length = min(3 * h, fit.windows.length)
        starts = survey.starts(length, lag, before=h)
        now = integrate(survey.recording, starts, length, lag)
        before = integrate(survey.recording, starts - h, length, lag)
        self.variance = np.zeros(survey.recording.n)
        if len(starts):
            detail = residual_of(fit.theta, now) - residual_of(fit.theta, before)
            self.variance = detail.var(axis=0) / self._gains(now, h)[0]
        # What the fit's own windows leave is an upper bound as well.
        left = fit.by_state(lambda regression: regression.held_out).var(axis=0)
        self.variance = np.minimum(self.variance, 1.5 * left / self._gains(fit.windows)[0])
        for target, source in survey.structure.derivatives.items():
            self.variance[source] = self.variance[target]

    def in_windows(self, windows: Windows) -> tuple[Array, Array]:
        """Return the noise's variance in each column of Y and of X."""
        in_Y, in_X = self._gains(windows)
        return self.variance * in_Y, self.variance * in_X

    def deviation(self) -> Array:
        """Return the standard deviation on one sample of each state."""
        deviation = np.sqrt(self.variance)
        deviation[list(self._survey.structure.derivatives)] *= np.sqrt(2) / self._survey.period
        return deviation

    def _gains(self, windows: Windows, difference: float = 0.0) -> Array:
        """Return the variances in Y and X of unit noise, or in their change over `difference`."""
        recording, derivatives = self._survey.recording, self._survey.structure.derivatives
        starts = windows.starts[:: len(windows.starts) // 40 + 1]
        gains = np.empty((2, recording.n))
        for stream in recording.states:
            index, weights = state_weights(stream.t, starts, windows.length, difference)
            source = derivatives.get(int(stream.columns[0]))
            if source is not None:
                t = next(other.t for other in recording.states if source in other.columns)
                weights = _on_source(t, np.searchsorted(t, stream.t[index]) - 1, weights)
            gains[:, stream.columns] = np.square(weights).sum(axis=2).mean(axis=0)[:, None]
        return gains + 1e-300


def _on_source(t: Array, steps: Indices, weights: Array) -> Array:
    """Return weights on the slopes over some steps of `t` as weights on the samples at `t`."""
    places = steps - steps[:, :1]
    moved, rows = np.zeros((len(steps), places.max() + 2, 2)), np.arange(len(steps))[:, None]
    scaled = weights.swapaxes(1, 2) / np.diff(t)[steps, None]
    np.add.at(moved, (rows, places), -scaled)
    np.add.at(moved, (rows, places + 1), scaled)
    return moved.swapaxes(1, 2)


def noisiest_direction(fit: Fit, noise: SensorNoise) -> tuple[float, Array]:
    """Return the combination of [x u] that is most nearly all noise, and its share of noise."""
    n, width = fit.theta.shape[0], fit.theta.shape[1] - 1
    deviation = np.zeros(width)
    deviation[:n] = np.sqrt(noise.in_windows(fit.windows)[1] * len(fit.windows.starts))
    worst, direction = 0.0, np.zeros(width)
    for part, regression in fit.pieces:
        whitened = deviation[part.columns, None] * regression.T[:-1]
        if np.square(whitened).sum() <= max(worst, 0.01):
            continue
        _, sizes, vectors = np.linalg.svd(whitened, full_matrices=False)
        if sizes[0] ** 2 > worst:
            worst, direction = float(sizes[0] ** 2), np.zeros(width)
            direction[part.columns] = regression.T[:-1] @ vectors[0]
    return worst, direction
