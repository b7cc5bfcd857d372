"""How the plant can follow setpoints that move.

While the setpoints are shifted by s, which has a steady acceleration, the plant can move along
x = X₀·s + X₁·ṡ + X₂·s̈ under u = U₀·s + U₁·ṡ + U₂·s̈.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.fleet import Fleet
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.design.target import least_change, nearest_equilibrium
from lqr_learning.learning.identify.neutral import with_integrators

ALIKE = 30.0  # The factor by which the recorded spreads of two states of one kind may differ.
# Without `integral`, a setpoint is followed only as far as an ordinary step of it takes a lasting
# command of so many halves of the recorded range.
REACH = 5.0


@dataclass(frozen=True, eq=False)
class Motion:
    """The terms in s, ṡ and s̈ of x, u and the errors (`lag`), in the user's units."""

    fleet: Fleet
    scale: Array
    X: Array
    U: Array
    lag: Array

    def heard(self, agent: str, reads: Sequence[tuple[str, str]]) -> tuple[Indices, Array]:
        """Return the places of the states that an agent reads, and how all goals follow from those.

        One that it cannot read is taken to move with its own of that name and size. Otherwise the
        agent would push against a coupling whose other end, for all that it knows, gives way.
        """
        column = {pair: k for k, pair in enumerate(reads)}
        row_of = {(state.agent, state.name): row for row, state in enumerate(self.fleet.states)}
        places = np.array([row_of[pair] for pair in reads], dtype=int)
        along = np.eye(self.fleet.n)[:, places]
        for row, state in enumerate(self.fleet.states):
            k = column.get((agent, state.name))
            if k is not None and not state.disturbance and (state.agent, state.name) not in column:
                along[row, k] = 1 / ALIKE < self.scale[row] / self.scale[places[k]] < ALIKE
        return places, along


def find_motion(problem: Problem) -> Motion:
    """Return the motion that stays nearest to the setpoints."""
    fleet, model, n, size = problem.fleet, problem.model, problem.fleet.n, len(problem.model.A)
    x, u, Q = model.sizes(problem.x_scale), problem.u_scale, problem.weights.Q
    A = problem.conserving(with_integrators(fleet, problem.estimate, problem.rate) * x / x[:, None])
    # Neither a disturbance, nor a position that nothing depends on and nobody minds, need rest.
    matters = (np.diag(Q) > 0) | A[:, :n].any(axis=0)
    rests = matters & np.logical_not([state.disturbance for state in fleet.states])
    used = np.append(np.flatnonzero(rests), np.arange(n, size))
    free, theta = np.append(used, size + np.arange(fleet.m)), np.hstack([A, problem.plant.B])[used]
    nearest = nearest_equilibrium(problem, theta, used, steered=True)
    steady = nearest[:, :n]
    half = np.diff([problem.recorded.low, problem.recorded.high], axis=0)[0, n:, None] / 2
    asked = (np.abs(steady[size:]) * u[:, None] / half).max(axis=0) * problem.recorded.own / x[:n]
    steady = steady / np.where([s.integral for s in fleet.states], 1.0, (asked / REACH).clip(1))
    terms = [steady]
    for _ in range(2):
        term = np.zeros(steady.shape)
        term[free] = least_change(theta[:, free], terms[-1][used])
        terms.append(term - nearest @ term)
    # A command is sent a delay before it acts, and is then held for a period.
    early = (problem.delay + model.lags.clip(0) + 0.5 / problem.rate)[:, None]
    X, U = np.split(np.array(terms) * np.append(x, u)[:, None] / x[:n], [size], axis=1)
    U[2] += early * U[1] + early**2 / 2 * U[0]
    U[1] += early * U[0]
    lag = np.array([(X[0, :n] - np.eye(n)) * rests[:, None], *X[1:, :n]])
    return Motion(fleet, problem.x_scale, X, U, lag)
