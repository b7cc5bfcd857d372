"""The linear-quadratic regulator for the loop as it is sampled and delayed."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.design.motion import Motion, find_motion
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.systems import Patch, accumulate, decaying_powers, solve_riccati

FLOOR = 1e-6  # Weight on every state, beside the mean, so that none is left at the edge.


class Regulator(NamedTuple):
    """The state feedback u = −Ks, if there is one, and the rate a period at which its cost dies."""

    K: Array | None = None
    pace: float = 1.0


def solve_regulator(problem: Problem, effort: float) -> Regulator:
    """Return the best state feedback for the sampled, delayed plant, with R `effort` times over."""
    plant, weights, size = problem.plant, problem.weights, problem.plant.size
    # A command costs the same whether it is charged when it is sent or when it acts.
    M = plant.period_cost(replace(weights, R=0 * weights.R))
    Q, N = M[:size, :size], M[size:, :size]
    R = M[size:, size:] + effort * weights.R / problem.rate
    Q = Q + FLOOR * np.trace(Q) / size * np.diag(np.arange(size) < len(plant.A))
    F, G, cross = plant.recentre(plant.F.copy()), plant.G, np.linalg.solve(R, N)
    P = solve_riccati(F - G @ cross, G @ np.linalg.solve(R, G.T), Q - N.T @ cross)
    if P is None or not P.any():
        return Regulator()
    K = np.linalg.solve(R + G.T @ P @ G, G.T @ P @ F + N)
    if (powers := decaying_powers(F - G @ K)) is None:
        return Regulator()
    own = [not state.disturbance for state in problem.fleet.states]
    starts = np.diag(np.pad(own, (0, size - len(own)))).astype(float)
    return Regulator(
        K, float(np.vdot(P, starts) / np.vdot(P, accumulate(powers, starts, True)) / 2)
    )


class Site:
    """A patch, with what the laws that are designed on it have in common."""

    def __init__(self, whole: Problem, patch: Patch) -> None:
        self.patch, self.problem = patch, whole.part(patch).lasting()
        self._regulators: dict[float, Regulator] = {}

    @cached_property
    def motion(self) -> Motion:
        """How the patch follows its setpoints."""
        return find_motion(self.problem)

    def regulator(self, effort: float = 1.0) -> Regulator:
        """Return the state feedback for that factor on R."""
        if effort not in self._regulators:
            self._regulators[effort] = solve_regulator(self.problem, effort)
        return self._regulators[effort]
