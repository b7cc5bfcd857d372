"""The model's behaviour in time: its predictions of held-out data, and of the closed loop."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.design.loop import SampledLoop, Timing
from lqr_learning.learning.design.problem import loop_timing
from lqr_learning.learning.identification.identify import Identified
from lqr_learning.learning.identification.windows import held_means, integrate, place
from lqr_learning.learning.outcome import Model, Prediction

MOST_POINTS = 1000
STRETCHES = 8


def expected_response(
    fleet: Fleet, model: Model, gain: Gain, x0: Array, seconds: float
) -> tuple[Array, Array, Array]:
    """Return t, x and u of the sampled, delayed loop on the model, from x0 and without limits."""
    rate = gain.rate or fleet.control.rate
    if rate is None:
        raise ValueError('Neither the gain nor the fleet has a rate.')
    delay = (1 / rate if gain.delay is None else gain.delay) + max(model.lag, 0.0)
    K, n = gain.K, fleet.n
    # The constant push is one more state, which stays at one.
    push = model.drift + model.B @ gain.trim + model.A @ (gain.setpoint - fleet.setpoint)
    A = np.block([[model.A, push[:, None]], [np.zeros((1, n + 1))]])
    timing = loop_timing(fleet, rate, delay, np.ones(n))
    loop = SampledLoop(A, np.pad(model.B, ((0, 1), (0, 0))), timing)
    K = np.pad(K, ((0, 0), (0, 1)))
    stride = max(1, int(np.ceil(seconds * rate / MOST_POINTS)))
    step = np.linalg.matrix_power(loop.closed(K), stride)
    states = [loop.start @ np.append(x0 - gain.setpoint, 1.0)]
    with np.errstate(over='ignore', invalid='ignore'):
        for _ in range(round(seconds * rate / stride)):
            states.append(step @ states[-1])
        s = np.array(states)
        return (
            np.arange(len(s)) * stride / rate,
            s[:, :n] + gain.setpoint,
            gain.trim - s @ (K @ loop.C).T,
        )


def held_out_prediction(plant: Identified) -> Prediction | None:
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
    growth = plant.rates.real.max()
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
    loop = SampledLoop(theta[:, :n], theta[:, n:], Timing(step, 0.0))
    predicted = measured.copy()
    for k in range(steps):
        predicted[:, k + 1] = predicted[:, k] @ loop.F.T + u[:, k] @ loop.G.T

    def joined(stretches: Array) -> Array:
        gaps = np.full((len(stretches), 1, stretches.shape[2]), np.nan)
        return np.concatenate([stretches, gaps], axis=1).reshape(-1, stretches.shape[2])[:-1]

    return Prediction(joined(times[:, :, None])[:, 0], joined(measured), joined(predicted))
