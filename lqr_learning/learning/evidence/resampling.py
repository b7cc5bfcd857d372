"""Whether a gain holds on the other plants that the data could have come from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.loop import SampledLoop
from lqr_learning.learning.design.lyapunov import is_stable
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.identification.refits import FEW_REFITS

# Magnification of the refits' differences from the fit, and the number of refits. A gain must
# hold on every refit of one trial. The first is the harder, and spares good data the second.
TRIALS = ((8.0, 12), (1.7, 200))
ENOUGH_FAILURES = 20
MOST_KEPT_ENTRIES = 100_000_000


@dataclass(frozen=True)
class Trial:
    """Of `fits` refits, each moved `magnified` times as far from the fit, `stable` held."""

    magnified: float
    fits: int
    stable: int

    @property
    def holds(self) -> bool:
        """Whether every refit held."""
        return self.stable == self.fits


class Resampling:
    """The loops on the refits. They come in pairs, on opposite sides of the fit."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._kept: dict[tuple[float, int], SampledLoop] = {}

    def _loop(self, magnified: float, index: int) -> SampledLoop:
        loop = self._kept.get((magnified, index))
        if loop is None:
            error, later = self._problem.plant.error(index // 2)
            factor = magnified * (-1) ** index
            loop = self._problem.loop_with(factor * error, factor * later)
            if 4 * loop.size**2 * len(self._kept) < MOST_KEPT_ENTRIES:
                self._kept[magnified, index] = loop
        return loop

    def loops(self, magnified: float, count: int) -> list[SampledLoop]:
        """Return the first refits' loops."""
        return [self._loop(magnified, index) for index in range(count)]

    def run(self, K: Array) -> Trial:
        """Return the first trial that the gain passes, or else the last."""
        magnified, fits = TRIALS[0]
        if all(is_stable(self._loop(magnified, index).closed(K)) for index in range(fits)):
            return Trial(magnified, fits, fits)
        (magnified, fits), stable = TRIALS[1], 0
        for index in range(fits):
            stable += is_stable(self._loop(magnified, index).closed(K))
            if index + 1 - stable == ENOUGH_FAILURES:
                return Trial(magnified, index + 1, stable)
        return Trial(magnified, fits, stable)

    def cost_spread(self, point: Point) -> float:
        """Return the 90th percentile of the cost's relative rise over refits, to first order."""
        problem, n = self._problem, self._problem.fleet.n
        loop = problem.loop
        # Over one period, an error in [A B] moves x by about period·error·[x u].
        acting = np.eye(n + problem.fleet.m, loop.size)
        age = loop.timing.pieces[-1][1]
        acting[n:] = np.eye(problem.fleet.m, loop.size, n + (age - 1) * problem.fleet.m)
        if age == 0:
            acting[n:] = -point.K @ loop.C
        slope = 2 / problem.rate * point.P[:n] @ loop.closed(point.K) @ point.L @ acting.T
        slope *= problem.plant.scale / problem.x_scale[:, None] / point.cost
        rises = [np.vdot(slope, problem.plant.error(index)[0]) for index in range(FEW_REFITS)]
        return float(1.2816 * np.sqrt(np.mean(np.square(rises))))
