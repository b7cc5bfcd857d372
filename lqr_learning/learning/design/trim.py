"""The constant inputs that hold the plant at its setpoint."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.design.problem import Problem, floored
from lqr_learning.learning.identification.refits import FEW_REFITS


def find_trim(problem: Problem) -> Array:
    """Return the inputs that cancel the drift at the setpoint, or zero if that may be noise."""
    plant, fleet = problem.plant, problem.fleet
    at_setpoint = np.concatenate([fleet.setpoint, np.zeros(fleet.m), [1.0]])
    doubt = np.sqrt(
        np.mean([(plant.theta_error(k) @ at_setpoint) ** 2 for k in range(FEW_REFITS)], axis=0)
    )
    round_off = 1e-9 * np.abs(np.hstack([plant.model.A, plant.model.B])) @ plant.scale
    drift = plant.model.drift
    real = np.abs(drift) > (2.5 + np.log(fleet.n) / 2) * doubt + round_off
    if not real.any():
        return np.zeros(fleet.m)
    # Each state's equation counts by how well it is known.
    weight = 1 / (
        doubt + round_off + 1e-3 * np.abs(drift / problem.x_scale).max() * problem.x_scale
    )
    B = plant.model.B * problem.u_scale * weight[:, None]
    return np.asarray(-np.linalg.lstsq(B, drift * weight, rcond=1e-10)[0] * problem.u_scale)


def resting_error(problem: Problem, K: Array, trim: Array) -> Array:
    """Return x − setpoint at rest under the scaled gain, in the user's units."""
    model = problem.plant.model
    push = (model.B @ trim + model.drift) / problem.x_scale
    return np.asarray(-np.linalg.solve(problem.loop.A - problem.loop.B @ K, push) * problem.x_scale)


def nearest_trim(problem: Problem, K: Array, trim: Array) -> Array:
    """Adjust a trim so that the loop rests as near the setpoint as it can, by the measure of Q.

    Directions that hardly move the resting point keep the trim that they have.
    """
    root = np.linalg.cholesky(floored(problem.weights.Q, 1e-6)).T
    effect = root @ np.linalg.solve(problem.loop.A - problem.loop.B @ K, problem.loop.B)
    error = root @ (resting_error(problem, K, trim) / problem.x_scale)
    return trim + np.linalg.lstsq(effect, error, rcond=1e-3)[0] * problem.u_scale
