"""The lag between a logged command and its effect: the shift of u that fits best."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.identify.windowed.fit import Fit
from lqr_learning.learning.identify.windowed.survey import Survey
from lqr_learning.learning.identify.windowed.windows import independent, integrate, place

SIGNIFICANT = 3.0  # Standard errors from zero.
PLAIN = np.log(2)  # A fall in the summed log variances that slight misfit does not cause.
RESOLUTION = 0.02  # Of a sample.


def estimate_lag(survey: Survey, length: float) -> tuple[float, float]:
    """Return the lag and its standard error in seconds. A lag that could be chance is zero.

    One under half a sample, or negative because commands are stamped late, must be plain to see.
    """
    h = survey.finest
    longest = min(survey.span / 4, max(48 * h, 2 * length))
    if longest < h:
        return 0.0, 0.0
    most = max(1000, 4 * survey.structure.widest)
    while True:
        starts = place(survey.recording.segments, length, longest, h, most)
        if independent(starts, length) >= survey.needed:
            break
        if length < 2 * survey.period:
            return 0.0, 0.0
        length /= 1.5
    windows = integrate(survey.recording, starts, length, 0.0)
    rows = survey.structure.rows
    floor = 1e-14 * windows.Y.var(axis=0)[rows] + 1e-300
    found: dict[float, Array] = {}

    def variances(lag: float) -> Array:
        if lag not in found:
            fit = Fit(windows.lagged(survey.recording, lag), survey.structure)
            found[lag] = fit.by_state(lambda regression: regression.residual).var(axis=0)[rows]
        return np.asarray(found[lag] + floor)

    def misfit(lag: float) -> float:
        return float(np.log(variances(lag)).sum())

    best, lag = 0.0, h
    while lag <= longest and misfit(lag) < misfit(best) + 1 + 0.05 * len(rows):
        best = min(best, lag, key=misfit)
        lag += max(h, min(lag, length) / 3)

    # Each state's variance is a parabola near the best lag.
    step, error = max(h, min(best, length) / 3), 0.0
    freedom = max(windows.independent - survey.structure.widest, 1.0)
    for _ in range(7):
        left, middle, right = (
            (variances(best + k * step) / variances(best)).sum() for k in (-1, 0, 1)
        )
        curvature = (left + right - 2 * middle) / step**2
        if curvature <= 0:
            error = longest / 4
            break
        error = float(np.sqrt(2 / (curvature * freedom)))
        move = float(np.clip((left - right) / (2 * step * curvature), -step, step))
        if abs(move) < max(RESOLUTION * h / 2, error / 4) and (
            best == 0 or step <= max(h / 8, 2 * error)
        ):
            break
        best = min(best, float(np.clip(best + move, -h, longest)), key=misfit)
        step = max(step / 3, min(step, 2 * error))
    error = min(error, longest / 4)
    gain = misfit(0.0) - misfit(best)
    if freedom * gain < SIGNIFICANT**2 * 1.5 or (best < h / 2 and gain < PLAIN):
        return 0.0, error
    if abs(best - round(best / h) * h) < min(2 * error, h / 10):
        return round(best / h) * h, error
    return round(best / (RESOLUTION * h)) * RESOLUTION * h, error
