"""Static gains u = trim − K(x − setpoint): the best on the graph, and ever milder ones."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.gain import Gain
from lqr_learning.learning.design.candidate import Candidate
from lqr_learning.learning.design.centralized import Centralized
from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.goals import find_motions
from lqr_learning.learning.design.problem import Problem, floored, spread_of
from lqr_learning.learning.design.structured import search
from lqr_learning.learning.design.target import find_trim, nearest_trim
from lqr_learning.learning.systems import Objective, Weights

# Weight given to every direction, beside the mean. A mode that Q or W leaves out may end up at
# the edge of stability, so the best gain is offered with each of these in turn.
FLOORS = (1e-7, 1e-4, 1e-2)
NEAR_ENOUGH = 1.15  # Times the centralized cost, within which no second start is tried.
STEP, MOST_STEPS = 2.0, 48  # R is raised by this factor at a time, at most so often.
STUCK = 0.01  # A gain that changes by less is the least that holds an unstable plant.


class StaticDesign:
    """The gains for one problem. `motions` feed its setpoints forward."""

    def __init__(self, problem: Problem, centralized: Centralized) -> None:
        self.problem, self.centralized = problem, centralized
        self._mask, self._trim = problem.fleet.gain_mask(), find_trim(problem)
        self.motions = find_motions(problem)

    @cached_property
    def optimum(self) -> Point | None:
        """The best gain on the graph, or the least unstable, or None if the plant allows none."""
        return None if self.centralized.K is None else self._best(FLOORS[0], 1e-14)

    def best(self) -> Iterator[Point]:
        """Yield the optimum if it is stable, and more cautious ones if the weights leave room."""
        weights = self.problem.weights
        if self.optimum is None or self.optimum.alpha > 0:
            return
        yield self.optimum
        for floor in FLOORS[1:]:
            if min(spread_of(weights.Q), spread_of(weights.W)) < floor:
                yield from filter(lambda point: point.alpha == 0, [self._best(floor, floor)])

    def milder(self, point: Point) -> Iterator[Point]:
        """Yield the best gains near a stable one for ever more weight on the inputs."""
        for _ in range(MOST_STEPS):
            last, weights = point, point.objective.weights
            objective = Objective(self.problem.loop, replace(weights, R=STEP * weights.R))
            point = search(objective, self._mask, [last.K], np.inf)
            stuck = np.abs(point.K - last.K).max() < STUCK * np.abs(last.K).max()
            if point.alpha > 0 or (stuck and self.problem.estimate.growth > 0):
                return
            if not stuck:
                yield point

    def candidate(self, K: Array, method: str = 'robust') -> Candidate:
        """Return a scaled gain with its trim and feed-forward."""
        problem = self.problem
        trim = nearest_trim(problem, K, self._trim) if self._trim.any() else self._trim
        gain = Gain.from_matrix(problem.fleet, problem.user_gain(K), trim=trim, rate=problem.rate)
        return Candidate.of(problem, self.motions, gain, method)

    def _best(self, floor: float, singular: float) -> Point:
        """Search with a floor under each weight whose eigenvalues spread beyond `singular`."""
        problem, objective, weights = self.problem, self.problem.objective, self.problem.weights
        Q, W = (floored(M, floor) if spread_of(M) < singular else M for M in (weights.Q, weights.W))
        if Q is not weights.Q or W is not weights.W:
            objective = Objective(problem.loop, Weights(Q, weights.R, W))
        optimum, least = self.centralized.K, self.centralized.cost
        assert optimum is not None
        starts = [optimum[:, : problem.fleet.n], np.zeros(self._mask.shape)]
        return search(objective, self._mask, starts, NEAR_ENOUGH * least)
