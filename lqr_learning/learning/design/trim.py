"""The constant inputs that hold the plant at its setpoint."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.design.problem import Patch, Problem, floored
from lqr_learning.learning.identification.windowed.refits import FEW_REFITS

# Beside the mean of Q, the weights on an error in a state with `integral` and on a steady command.
HELD, SPENT = 1e10, 1e-8


@dataclass(frozen=True, eq=False)
class Rest:
    """The scaled states and inputs at rest, as a matrix on [shift of the setpoints, 1]."""

    x: Array
    u: Array


def find_rest(problem: Problem, patch: Patch | None = None) -> Rest:
    """Return the equilibrium nearest to the setpoints by the measure of Q, and how it follows them.

    States with `integral` come first, and disturbances stay at their setpoints.
    """
    fleet, model = problem.fleet, problem.model
    patch = patch or Patch.of(fleet, range(len(fleet.agents)))
    rows, n = patch.rows(model), len(patch.states)
    columns = np.concatenate([rows, len(model.A) + patch.inputs, [-1]])
    theta = problem.scaled(model.theta)[np.ix_(rows, columns)]
    theta = theta / np.linalg.norm(theta[:, :-1], axis=1, keepdims=True).clip(1e-300)
    some = -np.linalg.lstsq(theta[:, :-1], theta[:, -1], rcond=None)[0]
    free = np.linalg.svd(theta[:, :-1])[2][len(rows) :].T
    Q = problem.weights.Q[np.ix_(patch.states, patch.states)]
    size = np.trace(Q) / n or 1.0
    held = np.diag([HELD * fleet.states[k].integral + SPENT for k in patch.states])
    root = np.zeros((n + len(patch.inputs), len(some)))
    root[:n, :n] = np.linalg.cholesky(Q / size + held).T
    root[n:, len(rows) :] = np.sqrt(SPENT) * np.eye(len(patch.inputs))
    wanted = root @ np.column_stack([np.eye(len(some), n), -some])
    found = free @ np.linalg.lstsq(root @ free, wanted, rcond=None)[0]
    found[:, -1] += some
    return Rest(found[:n], found[len(rows) :])


def find_trim(problem: Problem) -> Array:
    """Return the inputs that cancel the drift at the setpoint, or zero if that may be noise."""
    estimate, model, fleet = problem.estimate, problem.model, problem.fleet
    if model.hidden:
        return find_rest(problem).u[:, -1] * problem.u_scale
    doubt = np.sqrt(np.mean([estimate.refit(k)[0][:, -1] ** 2 for k in range(FEW_REFITS)], axis=0))
    round_off = 1e-9 * np.abs(model.theta[:, :-1]) @ estimate.scale
    drift = model.drift
    real = np.abs(drift) > (2.5 + np.log(fleet.n) / 2) * doubt + round_off
    if not real.any():
        return np.zeros(fleet.m)
    # Each state's equation counts by how well it is known.
    weight = 1 / (
        doubt + round_off + 1e-3 * np.abs(drift / problem.x_scale).max() * problem.x_scale
    )
    B = model.B * problem.u_scale * weight[:, None]
    return np.asarray(-np.linalg.lstsq(B, drift * weight, rcond=1e-10)[0] * problem.u_scale)


def resting_error(problem: Problem, K: Array, trim: Array) -> Array:
    """Return x − setpoint at rest under the scaled gain, in the user's units."""
    push = problem.scaled(problem.model.theta)[:, -1] + problem.plant.B @ (trim / problem.u_scale)
    return np.asarray(_settled(problem, K, push) * problem.x_scale)


def _settled(problem: Problem, K: Array, push: Array) -> Array:
    """Return where constant pushes bring the fleet's states to rest under a scaled gain."""
    closed = problem.plant.A - problem.plant.B @ np.pad(K, ((0, 0), (0, problem.model.hidden)))
    return np.asarray(-np.linalg.solve(closed, push)[: problem.fleet.n])


def nearest_trim(problem: Problem, K: Array, trim: Array) -> Array:
    """Adjust a trim so that the loop rests as near the setpoint as it can, by the measure of Q.

    Directions that hardly move the resting point keep the trim that they have.
    """
    root = np.linalg.cholesky(floored(problem.weights.Q, 1e-6)).T
    effect = -root @ _settled(problem, K, problem.plant.B)
    error = root @ (resting_error(problem, K, trim) / problem.x_scale)
    return trim + np.linalg.lstsq(effect, error, rcond=1e-3)[0] * problem.u_scale
