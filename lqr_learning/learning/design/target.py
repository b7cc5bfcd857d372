"""The steady target: where the plant rests for its setpoints, and the inputs that hold it there."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.learning.design.problem import Problem, floored
from lqr_learning.learning.model import FEW_REFITS

# Beside the mean of Q, the weights on an error in a state with `integral`, on one in a state with a
# `setpoint_topic`, and on a steady command. Each only decides what those before it leave open.
HELD, STEERED, SPENT = 1e10, 1e4, 1e-6
# A steady gain under this, with each signal in units of its recorded spread, is not made use of
# unless `integral` demands it. Nor is one under DOUBTFUL that is within SIGMAS errors of zero.
FEEBLE, DOUBTFUL, SIGMAS = 0.06, 0.3, 4.0


def nearest_equilibrium(problem: Problem, theta: Array, rows: Indices, steered: bool) -> Array:
    """Return the matrix that takes a wanted change of the scaled [x u] to one with theta·[x u] = 0.

    Only those `rows` of x change, and theta has no others. States with `integral` are met first,
    then any that are `steered`, and then the others by Q. Spare inputs share the work by R.
    """
    fleet, Q, R = problem.fleet, problem.weights.Q, problem.weights.R
    n, size = fleet.n, theta.shape[1] - fleet.m
    free = np.append(rows, size + np.arange(fleet.m))
    basis = np.zeros((theta.shape[1], len(free) - len(theta)))
    basis[free] = np.linalg.svd(_unit_rows(theta[:, free]))[2][len(theta) :].T
    counted = np.concatenate([np.ones(n), np.full(size - n, 1e-3), np.ones(fleet.m)])
    basis = basis @ np.linalg.inv(np.linalg.qr(counted[:, None] * basis, mode='r'))
    basis = basis @ np.linalg.svd(basis[:n])[2].T
    gains, costs = np.linalg.norm(basis[:n], axis=0), np.linalg.norm(basis[size:], axis=0)
    useful = gains > FEEBLE * costs
    if (weak := np.flatnonzero(useful & (gains < DOUBTFUL * costs))).size:
        rates = np.hstack(list((problem.errors @ basis[:, weak])[:, rows]))
        moved = np.zeros((len(basis), rates.shape[1]))
        moved[free] = least_change(theta[:, free], rates)
        along = (moved[:n].reshape(n, FEW_REFITS, -1) * basis[:n, None, weak]).sum(axis=0)
        useful[weak] = gains[weak] ** 2 > SIGMAS * np.sqrt(np.square(along).mean(axis=0))
    first = [STEERED * (steered and bool(state.setpoint_topic)) + SPENT for state in fleet.states]
    root = np.zeros((2 * n + fleet.m, len(basis)))
    root[:n, :n] = np.linalg.cholesky(Q / (np.trace(Q) / n or 1.0) + np.diag(first)).T
    root[n : 2 * n, :n] = np.diag([np.sqrt(HELD) * state.integral for state in fleet.states])
    root[2 * n :, size:] = np.linalg.cholesky(SPENT * R / np.diag(R).mean()).T
    effects = root @ basis
    effects[:n] *= useful
    return np.asarray(basis @ np.linalg.lstsq(effects, root, rcond=1e-15)[0])


def least_change(theta: Array, rates: Array) -> Array:
    """Return the least change of [x u] that changes theta·[x u] by `rates`."""
    sizes = np.linalg.norm(theta, axis=1).clip(1e-300)
    return np.asarray(np.linalg.lstsq(_unit_rows(theta), (rates.T / sizes).T, rcond=None)[0])


def _unit_rows(theta: Array) -> Array:
    return np.asarray(theta / np.linalg.norm(theta, axis=1, keepdims=True).clip(1e-300))


def find_rest(problem: Problem) -> tuple[Array, Array]:
    """Return x less its setpoint, and u, at the equilibrium nearest to it, in the user's units.

    The search starts from the recording's mean. A hidden state that is too slow to settle within
    the recording stays about where it was, since the data does not show where it would end. A
    spare input stays near its mean too, or near zero if it took both signs.
    """
    n, size, hidden = problem.fleet.n, len(problem.model.A), np.zeros(problem.model.hidden)
    theta = problem.conserving(problem.scaled(problem.model.theta))
    mean = np.insert(problem.recorded.mean / problem.estimate.scale, n, hidden)
    leaky = theta[:, :-1].copy()
    leaky[n:, n:size] -= np.eye(size - n) / problem.recorded.seconds
    rest = mean - least_change(leaky, theta @ np.append(mean, 1.0))
    nearest = nearest_equilibrium(problem, theta[:, :-1], np.arange(size), steered=False)
    one_sided = (problem.recorded.low * problem.recorded.high >= 0)[n:]
    rest += nearest @ (np.append(np.zeros(size), mean[size:] * one_sided) - rest)
    return rest[:n] * problem.x_scale, rest[size:] * problem.u_scale


def find_trim(problem: Problem) -> Array:
    """Return the inputs that cancel the drift at the setpoint, or zero if the data allows that."""
    estimate, model, fleet = problem.estimate, problem.model, problem.fleet
    if model.hidden:
        return find_rest(problem)[1]
    doubt = np.sqrt(np.mean([estimate.refit(k)[0][:, -1] ** 2 for k in range(FEW_REFITS)], axis=0))
    round_off = 1e-9 * np.abs(model.theta[:, :-1]) @ estimate.scale
    drift = model.drift
    real = np.abs(drift) > (2.5 + np.log(fleet.n) / 2) * doubt + round_off
    low, high = problem.recorded.low[fleet.n :], problem.recorded.high[fleet.n :]
    if not real.any() and (low * high <= 0).all():
        return np.zeros(fleet.m)
    # Each state's equation counts by how well it is known.
    floor = 1e-3 * np.abs(drift / problem.x_scale).max() * problem.x_scale
    weight = 1 / (doubt + round_off + floor)
    B, mean = model.B * problem.u_scale * weight[:, None], problem.recorded.mean[fleet.n :]
    change = np.linalg.lstsq(B, (drift + model.B @ mean) * weight, rcond=1e-10)[0]
    return np.asarray(mean - change * problem.u_scale)


def resting_error(problem: Problem, K: Array, trim: Array) -> Array:
    """Return x − setpoint at rest under the scaled gain, in the user's units."""
    push = problem.scaled(problem.model.theta)[:, -1] + problem.plant.B @ (trim / problem.u_scale)
    return np.asarray(_settled(problem, K, push) * problem.x_scale)


def _settled(problem: Problem, K: Array, push: Array) -> Array:
    """Return where constant pushes bring the fleet's states to rest under a scaled gain."""
    closed = problem.plant.recentred - problem.plant.B @ np.pad(
        K, ((0, 0), (0, problem.model.hidden))
    )
    return np.asarray(-np.linalg.solve(closed, push)[: problem.fleet.n])


def nearest_trim(problem: Problem, K: Array, trim: Array) -> Array:
    """Adjust a trim so that the loop rests as near the setpoint as it can, by the measure of Q.

    Directions that hardly move the resting point keep the trim that they have.
    """
    root = np.linalg.cholesky(floored(problem.weights.Q, 1e-6)).T
    effect = -root @ _settled(problem, K, problem.plant.B)
    error = root @ (resting_error(problem, K, trim) / problem.x_scale)
    return trim + np.linalg.lstsq(effect, error, rcond=1e-3)[0] * problem.u_scale
