"""The price of poor margins, since an optimal observer guarantees none."""

from __future__ import annotations

import numpy as np

from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.systems import Controller, is_stable

# A peak of 2 in the sensitivities gives a gain margin of 1.5 or more, and 29° of phase margin. A
# higher one is allowed, since some plants need it, but a quadratic cost grows with its square.
GOOD_PEAK = 2.0
CONDITIONAL = 10.0  # The factor on the cost of a law that is unstable while `rate_limit` binds.
FREQUENCIES = 60


class Sensitivity:
    """The loop at the plant's inputs, at frequencies from well under `pace` a period."""

    def __init__(self, problem: Problem, pace: float) -> None:
        self._problem, self._z = problem, np.exp(1j * np.geomspace(pace / 100, np.pi, FREQUENCIES))
        # A controller answers at once, so the real delay lies anywhere up to the declared one.
        self._plants = problem.plant, problem.sampled(later=-problem.delay)
        self._responses = [plant.response(self._z)[:, : problem.fleet.n] for plant in self._plants]

    def price(self, law: Controller) -> float:
        """Return the factor on a law's cost, which is infinite if the loop is unstable."""
        plant, slews = self._problem.plant, self._problem.slew_poles
        if not all(is_stable(each.closed(law)) for each in self._plants):
            return np.inf
        K, peak = law.response(self._z), 0.0
        for G in self._responses:
            S = np.linalg.inv(np.eye(len(law.D)) + K @ G)
            # Each input on its own, and all of them together.
            each = np.hstack([np.diagonal(S, axis1=1, axis2=2), np.linalg.eigvals(S)])
            peak = max(peak, np.abs(each).max(), np.abs(1 - each).max())
        price = max(peak / GOOD_PEAK, 1) ** 2
        if slews.any() and not is_stable(plant.closed(law.lagged(slews))):
            price *= CONDITIONAL
        return float(price)
