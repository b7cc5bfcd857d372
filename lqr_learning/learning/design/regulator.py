"""The linear-quadratic regulator for the loop as it is sampled and delayed."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.design.motion import Motion, find_motion
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.systems import (
    Patch,
    accumulate,
    decaying_powers,
    is_stable,
    solve_riccati,
)

EASING, MOST_EASINGS = 3.0, 16  # The factor on the weight of an input that slews, and how often.
FLOOR = 1e-6  # Weight on every state, beside the mean, so that none is left at the edge.


class Regulator:
    """The best state feedback u = −Ks for the sampled, delayed plant, if there is one.

    R counts `effort` times over. `pace` is the rate, per period, at which the cost dies away. An
    input with a `rate_limit` is given more weight until the loop holds while that input slews, if
    any weight does that.
    """

    def __init__(self, problem: Problem, effort: float) -> None:
        self._plant, self._n = problem.plant, problem.fleet.n
        plant, weights, size = problem.plant, problem.weights, problem.plant.size
        # A command costs the same whether it is charged when it is sent or when it acts.
        M = plant.period_cost(replace(weights, R=0 * weights.R))
        Q, N = M[:size, :size], M[size:, :size]
        R = M[size:, size:] + effort * weights.R / problem.rate
        Q = Q + FLOOR * np.trace(Q) / size * np.diag(np.arange(size) < len(plant.A))
        self.K: Array | None = None
        self.pace = 1.0
        slews = problem.slew_poles
        for step in range(MOST_EASINGS if slews.any() else 1):
            eased = R + np.diag(np.diag(R) * (EASING**step - 1) * (slews > 0))
            if (found := self._optimum(Q, N, eased)) is None:
                break
            holds = not slews.any() or self._holds_when_slewing(found[0], slews)
            if holds or not step:
                self.K, self.pace = found
            if holds:
                break

    def _optimum(self, Q: Array, N: Array, R: Array) -> tuple[Array, float] | None:
        """Return the gain and its pace."""
        F, G, cross = self._plant.F, self._plant.G, np.linalg.solve(R, N)
        P = solve_riccati(F - G @ cross, G @ np.linalg.solve(R, G.T), Q - N.T @ cross)
        if P is None or not P.any():
            return None
        K = np.linalg.solve(R + G.T @ P @ G, G.T @ P @ F + N)
        if (powers := decaying_powers(F - G @ K)) is None:
            return None
        starts = np.diag(np.arange(len(F)) < self._n).astype(float)
        return K, float(np.vdot(P, starts) / np.vdot(P, accumulate(powers, starts, True)) / 2)

    def _holds_when_slewing(self, K: Array, poles: Array) -> bool:
        sent = np.hstack([-(1 - poles)[:, None] * K, np.diag(poles)])
        free = np.pad(self._plant.F, ((0, 0), (0, len(K))))
        return is_stable(np.vstack([free + self._plant.G @ sent, sent]))


class Site:
    """A patch, with what the laws that are designed on it have in common."""

    def __init__(self, whole: Problem, patch: Patch) -> None:
        self.patch, self.problem = patch, whole.part(patch)
        self._regulators: dict[float, Regulator] = {}

    @cached_property
    def motion(self) -> Motion:
        """How the patch follows its setpoints."""
        return find_motion(self.problem)

    def regulator(self, effort: float = 1.0) -> Regulator:
        """Return the state feedback for that factor on R."""
        if effort not in self._regulators:
            self._regulators[effort] = Regulator(self.problem, effort)
        return self._regulators[effort]
