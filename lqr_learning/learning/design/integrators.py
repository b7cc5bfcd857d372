"""Integral action: how the inputs share a lasting load, and what makes the action exact.

Fed constant measurements y and commands v, a stable filter settles to u = −(G_y·y + G_v·v). Let
W(I + G_v) = 0, and let W·G_y be zero but for the states with `integral`. Then u = v only where
W·G_y·y = 0. With a row of W in the fleet for each such state, a stable loop leaves no error.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.errors import InputError, listing
from lqr_learning.fleet import Fleet
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.systems import Controller, resolvent

STEADY = 0.003  # Beside the loop's pace, the rate at which an effect counts as lasting.
SLIGHT = 0.03  # No agent takes a share, and no input an overflow, with less effect than this.
MINOR = 0.3  # Nor does an agent take a second share that is this small beside its first.
# Two agents that integrate the same error would drift apart for ever. So they forget this share of
# the load, which also leaves about this share of its effect.
LEAK = 0.01
SPARE = 0.1  # Times R, the weight on a lasting command that only serves a state without `integral`.
RESHARING, RETURNING = 1.0, 0.03  # Paces, beside the loop's, away from the shares and back again.
AVERAGING = 0.1  # The pace, beside the loop's, of averages that make integral action exact.
ROUND_OFF = 1e-10


@dataclass(frozen=True, eq=False)
class Shares:
    """The `loads` are the directions of u in which the inputs take up lasting loads, as columns.

    What they `leak` is u + pull·x, where x is the errors. That lies along the loads wherever the
    spare inputs are best used.
    """

    loads: Array
    pull: Array
    leak: float = 0.0


def require_inputs_to_spare(fleet: Fleet) -> None:
    """Raise an error unless each state with `integral` can have an input that hears it."""
    held = np.flatnonzero([state.integral for state in fleet.states])
    allowed = fleet.gain_mask()[:, held].T
    if all(sum(s.integral for s in agent.states) <= len(agent.inputs) for agent in fleet.agents):
        return
    from scipy.optimize import linear_sum_assignment

    rows, chosen = linear_sum_assignment(allowed, maximize=True)
    if left := np.setdiff1d(held, held[rows[allowed[rows, chosen]]]).tolist():
        raise InputError(
            f'{listing(fleet.states[k].label for k in left)} cannot have `integral`: each input '
            'can hold one state, and the agents that hear this one have none to spare. Remove '
            'that, or add to `edges`.'
        )


def find_shares(problem: Problem, pace: float, heard: Mask) -> Shares:
    """Return the directions of u that move the states with `integral` for the least cost by R.

    `heard` marks the states that each input may answer.
    """
    fleet, plant = problem.fleet, problem.plant
    held = np.flatnonzero(heard.any(axis=0) * np.array([state.integral for state in fleet.states]))
    if not len(held):
        return Shares(np.zeros((fleet.m, 0)), np.zeros(heard.shape))
    lasting = resolvent(plant.A, plant.B, np.array([STEADY * pace * problem.rate]))[0, : fleet.n]
    cheapest = np.linalg.solve(problem.weights.R, lasting.T)
    loose = np.array([not state.integral for state in fleet.states])
    pull = cheapest * loose @ problem.weights.Q * loose / SPARE
    loads = np.linalg.qr((cheapest * heard)[:, held])[0]
    own = [np.linalg.svd(loads[agent.u], full_matrices=False) for agent in fleet.agents]
    needed = np.sort(np.concatenate([sizes for _, sizes, _ in own]))[-loads.shape[1]]
    real = [(s >= needed) | (s > max(SLIGHT * needed, MINOR * s.max(initial=0))) for _, s, _ in own]
    kept = [U * some * sizes @ Vt for (U, sizes, Vt), some in zip(own, real, strict=True)]
    integrators = sum(map(np.sum, real))
    return Shares(np.vstack(kept), pull, LEAK * (integrators > len(held)))


def with_integrals(law: Controller, loads: Array, held: Mask, pace: float) -> Controller:
    """Return one agent's law with exact integral action on the states that are `held`.

    It acts along the agent's `loads`. Any other state's steady effect on it is cancelled by a slow
    average of that state.
    """
    (on_y, on_v), (m, count) = law.settled(), loads.shape
    C = law.C - (loads + law.C @ on_v @ loads) @ np.linalg.pinv(on_v @ loads)
    W = np.linalg.svd(np.eye(m) + C @ on_v)[0].T[m - count :]
    effect = W @ (law.D + C @ on_y) * ~held
    terms = np.abs(W) @ (np.abs(law.D) + np.abs(C) @ np.abs(on_y))
    real = (np.abs(effect) > ROUND_OFF * terms).any(axis=0)
    law, pole = replace(law, C=C), np.exp(-AVERAGING * pace)
    averages, size = (1 - pole) * np.eye(len(held))[real], len(law.A)
    A = pole * np.eye(len(averages), size + len(averages), size)
    law = law.extended(A, averages, np.zeros((len(A), m)), -W.T @ effect[:, real])
    # What a limit keeps from one input moves to the others that have an effect.
    sizes = np.linalg.norm(W, axis=0)
    sharing = np.eye(m)[sizes >= 3 * SLIGHT * sizes.max()]
    spare = np.linalg.svd(W @ sharing.T)[2][count:] @ sharing
    moved = RESHARING * pace * spare
    A = np.hstack([moved @ law.C, (1 - (RESHARING + RETURNING) * pace) * np.eye(len(spare))])
    return law.extended(A, moved @ law.D, moved, -spare.T)
