"""What was found on odometry, laid out over the states that the user declared.

With every base facing along x, forward and left are x and y. So the result describes the fleet
near that heading, with x and y those of each base's point.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.learning.model import Model
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.transforms.bases.odometry import Odometry

DECAY = 10.0  # 1/s, for a state that was left out: never the slowest mode of a base's loop.


def as_declared(odometry: Odometry, outcome: Outcome) -> Outcome:
    """Return the outcome with its model, its prediction and its spectrum on the declared states."""
    model, prediction, spectrum = outcome.model, outcome.prediction, outcome.spectrum
    if model is None:
        return outcome
    n, kept = odometry.declared.n, odometry.kept
    rows = np.append(kept, n + np.arange(model.hidden))
    if prediction:
        measured, predicted = (
            _widened(values, kept, n, np.nan)
            for values in (prediction.measured, prediction.predicted)
        )
        prediction = replace(prediction, measured=measured, predicted=predicted)
    optimum = outcome.centralized
    return replace(
        outcome,
        model=_model(model, rows, n),
        prediction=prediction,
        spectrum=spectrum and replace(spectrum, outputs=kept[spectrum.outputs]),
        centralized=None if optimum is None else _widened(optimum, rows, n + model.hidden),
    )


def _widened(values: Array, columns: Indices, size: int, fill: float = 0.0) -> Array:
    wide = np.full((*values.shape[:-1], size), fill)
    wide[..., columns] = values
    return wide


def _model(model: Model, rows: Indices, n: int) -> Model:
    """Add the states that were left out. They have no error to speak of: nothing moves them."""
    size = n + model.hidden
    A = -DECAY * np.eye(size)
    A[np.ix_(rows, rows)] = model.A
    B, drift = _widened(model.B.T, rows, size).T, _widened(model.drift, rows, size)
    noise = _widened(model.noise, rows[: len(model.noise)], n)
    return replace(model, A=A, B=B, drift=drift, noise=noise)
