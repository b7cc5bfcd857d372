"""The best gain on the graph, and more cautious ones to follow it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.loop import Objective, Weights
from lqr_learning.learning.design.problem import Problem, floored, spread_of
from lqr_learning.learning.design.structured import search

# Weight given to every direction, beside the mean. A mode that Q or W leaves out may end up at
# the edge of stability, so these are tried in turn until the gain holds on the refits.
FLOORS = (1e-7, 1e-4, 1e-2)
NEAR_ENOUGH = 1.15  # Times the centralized cost, within which no second start is tried.


def candidates(problem: Problem, optimum: Array, bound: float) -> Iterator[Point]:
    """Yield the best gain on the graph, and then more cautious ones if the weights leave room."""
    weights, mask = problem.weights, problem.fleet.gain_mask()
    spreads = spread_of(weights.Q), spread_of(weights.W)
    starts = [optimum[:, : problem.fleet.n], np.zeros(mask.shape)]
    for floor in FLOORS:
        objective = problem.objective
        # Unlike sizes can make a definite weight look singular; the first try takes it as given.
        limit = 1e-14 if floor == FLOORS[0] else floor
        if min(spreads) < limit:
            Q, W = (
                floored(M, floor) if spread < limit else M
                for M, spread in zip((weights.Q, weights.W), spreads, strict=True)
            )
            objective = Objective(problem.loop, Weights(Q, weights.R, W))
        elif floor != FLOORS[0]:
            continue
        yield search(objective, mask, starts, NEAR_ENOUGH * bound)


def milder(point: Point, mask: Mask, factor: float) -> Point:
    """Return the best gain near a stable one, for `factor` times the weight on the inputs."""
    loop, weights = point.objective.loop, point.objective.weights
    objective = Objective(loop, Weights(weights.Q, factor * weights.R, weights.W))
    return search(objective, mask, [point.K], np.inf)
