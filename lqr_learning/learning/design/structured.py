"""Find a stabilizing gain on any graph, and the links that would help it most."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.learning.design.descent import Point, allowed, descend
from lqr_learning.learning.systems import Controller, Objective, SampledLoop, SampledPlant, Timing

# Up to this many loop states, an evaluation is cheap enough to be thorough with.
SMALL_LOOP = 80
# The budget of a search for stability, in stages times the cube of the loop's size.
MOST_WORK, FEWEST_STAGES = 4e8, 12
# A delay of over twice this many periods is first searched at a rate that makes it this many.
COARSE_PERIODS = 6


def search(objective: Objective, mask: Mask, starts: Iterable[Array], enough: float) -> Point:
    """Return the best local optimum from the starts, stopping at one that costs at most `enough`.

    If nothing stabilizes the loop, the result is the least damped point, and its α is positive.
    """
    small = objective.loop.size <= SMALL_LOOP
    tolerance, budget = (1e-10, 300) if small else (1e-4, 100)
    best = None
    for start in starts:
        point = stabilize(objective, mask, start)
        if point.alpha == 0:
            point = descend(point, mask, tolerance, budget)
        if best is None or (point.alpha, point.cost) < (best.alpha, best.cost):
            best = point
        if best.alpha == 0 and (best.cost <= enough or not small):
            break
    assert best is not None
    return best


def stabilize(objective: Objective, mask: Mask, K: Array, stages: int = 80) -> Point:
    """Damp the loop by α, descend, move α towards the loop's abscissa, and repeat until α = 0."""
    point = Point(objective, K := allowed(K, mask, objective.loop.plant.blind))
    if point.stable:
        return point
    period = objective.loop.plant.timing.period
    if coarse := _coarser(objective):
        rough = stabilize(coarse, mask, K, min(stages, 2 * FEWEST_STAGES))
        K, point = rough.K, Point(objective, rough.K, rough.alpha)
        if point.stable and rough.alpha == 0:
            return point
        if rough.alpha > 0:
            while not point.stable:
                point = Point(objective, K, 1.5 * point.alpha)
            return point
    pace = min(float(np.abs(np.linalg.eigvals(objective.loop.plant.A)).max()), 1 / period)
    abscissa = _abscissa(objective, K)
    gap = first_gap = max(abscissa, 0.1 * pace, 1e-6 / period)
    point = Point(objective, K, abscissa + gap)
    while not point.stable:  # Round-off can hide decay in a loop that is far from normal.
        gap *= 4
        point = Point(objective, K, abscissa + gap)
    for _ in range(min(stages, max(int(MOST_WORK / objective.loop.size**3), FEWEST_STAGES))):
        point = descend(point, mask, 1e-3, 15)
        abscissa = _abscissa(objective, point.K)
        gap = point.alpha - abscissa
        lowered = Point(objective, point.K, max(abscissa + 0.3 * gap, 0.0))
        if not lowered.stable or gap < 1e-6 * first_gap or gap < 1e-4 * abscissa:
            break
        point = lowered
        if point.alpha == 0:
            break
    return point


def _coarser(objective: Objective) -> Objective | None:
    """Return a small stand-in for a loop that is large only for the commands under way.

    It is as late on average, counting the half period of the hold, and its states are all measured.
    """
    loop, timing = objective.loop, objective.loop.plant.timing
    if loop.size <= SMALL_LOOP or timing.delay <= 2 * COARSE_PERIODS * timing.period:
        return None
    (n, m), period = (len(loop.C), loop.G.shape[1]), timing.delay + timing.period / 2
    period /= COARSE_PERIODS + 0.5
    fine, timing = loop.plant, Timing(period, COARSE_PERIODS * period)
    plant = SampledPlant(fine.A, fine.B, timing, fine.blind, fine.free)
    none = np.zeros((0, n))
    measured = Controller(
        np.zeros((0, 0)), none, np.zeros((0, m)), none.T, np.eye(n), none, np.zeros(0, dtype=int)
    )
    return Objective(SampledLoop(plant, measured), objective.weights)


def _abscissa(objective: Objective, K: Array) -> float:
    """Return the growth rate of the loop's worst mode."""
    radius = np.abs(np.linalg.eigvals(objective.loop.closed(K))).max()
    return float(np.log(max(radius, 1e-12)) / objective.loop.plant.timing.period)


def promise(point: Point, mask: Mask, rows: slice, candidates: list[slice]) -> list[float]:
    """Return the share of the cost that one agent's inputs could save with each group of states.

    This is the Gauss–Newton prediction, with the entries that the agent has now free to adjust.
    """
    S, covariance = point.curvature
    own = np.flatnonzero(mask[rows.start])
    cross = covariance[own]
    projection = np.linalg.lstsq(cross[:, own], cross, rcond=None)[0]
    gradient = point.gradient[rows] - point.gradient[rows][:, own] @ projection
    pull = np.linalg.solve(S[rows, rows], gradient)
    savings = []
    for columns in candidates:
        new = covariance[columns, columns] - cross[:, columns].T @ projection[:, columns]
        step = np.linalg.lstsq(new, pull[:, columns].T, rcond=None)[0].T
        savings.append(float(np.vdot(gradient[:, columns], step)) / 2 / point.cost)
    return savings
