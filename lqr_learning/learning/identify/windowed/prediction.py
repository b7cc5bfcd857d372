"""How the fit of the measured states simulates data that it has not seen."""

from __future__ import annotations

import numpy as np

from lqr_learning.learning.identify.windowed.identify import WindowedFit
from lqr_learning.learning.identify.windowed.windows import held_means, integrate, place
from lqr_learning.learning.model import Prediction
from lqr_learning.learning.systems import SampledPlant, Timing

STRETCHES = 8


def held_out_prediction(plant: WindowedFit) -> Prediction | None:
    """Fit without a typical fifth of the data, and predict stretches of it from the inputs."""
    fit, survey, n = plant.fit, plant.survey, plant.fleet.n
    windows, recording, h = fit.windows, survey.recording, survey.finest
    size = len(windows.starts) // 5
    fifths = [slice(k * size, (k + 1) * size) for k in range(5)]
    held = sorted(fifths, key=lambda rows: (windows.Y[rows] / plant.scale[:n]).var(axis=0).sum())[2]
    theta = plant.continuous(fit.assemble(lambda _, regression: regression.without(held)))[0]
    first = windows.starts[held.start - 1] + windows.length if held.start else -np.inf
    unseen = recording.segments.clip(
        first, max(first, windows.starts[held][-1] + windows.length / 3)
    )
    # An unstable plant multiplies any error, so it is followed for a couple of time constants.
    horizon = min(np.diff(unseen).max() - abs(windows.lag) - 8 * h, 60 * max(h, windows.length / 4))
    growth = plant.estimate.rates.real.max()
    horizon = min(horizon, max(1.5 / growth, 3 * h)) if growth > 0 else horizon
    if not horizon > 2 * h:
        return None
    steps = min(int(horizon / h), 120)
    step = horizon / steps
    starts = place(unseen, horizon, max(windows.lag, 0) + 4 * h, 3 * h, 10**6)[::3][-STRETCHES:]
    times = starts[:, None] + step * np.arange(steps + 1)
    measured = recording.x_at(times.ravel())
    derived = list(plant.fleet.derivatives)
    if derived:  # Raw differences are mostly noise.
        measured[:, derived] = integrate(recording, times.ravel() - 3 * h, 6 * h, 0).X[:, derived]
    measured = measured.reshape(len(starts), steps + 1, n)
    u = held_means(recording.inputs, times.ravel() - windows.lag, step)
    u = np.column_stack([u, np.ones(len(u))]).reshape(len(starts), steps + 1, -1)
    loop = SampledPlant(theta[:, :n], theta[:, n:], Timing(step, 0.0))
    predicted = measured.copy()
    for k in range(steps):
        predicted[:, k + 1] = predicted[:, k] @ loop.F.T + u[:, k] @ loop.G.T

    return Prediction.of_stretches(times, measured, predicted)
