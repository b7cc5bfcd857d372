"""The design problem, in units in which every signal of the recording has size one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.learning.design.loop import Difference, Objective, SampledLoop, Timing, Weights
from lqr_learning.learning.identification.identify import Identified


@dataclass(frozen=True, eq=False)
class Problem:
    """The fitted plant, the fleet's weights and the loop's timing.

    Scaling leaves costs as they are and makes every step independent of the user's units. `delay`
    is the controller's own; the plant's lag comes on top.
    """

    fleet: Fleet
    plant: Identified
    rate: float
    delay: float

    @property
    def x_scale(self) -> Array:
        """The size of each state."""
        return self.plant.scale[: self.fleet.n]

    @property
    def u_scale(self) -> Array:
        """The size of each input."""
        return self.plant.scale[self.fleet.n :]

    def scaled_gain(self, K: Array) -> Array:
        """Convert a gain from the user's units."""
        return K * self.x_scale / self.u_scale[:, None]

    def user_gain(self, K: Array) -> Array:
        """Convert a gain to the user's units."""
        return K / self.x_scale * self.u_scale[:, None]

    @cached_property
    def weights(self) -> Weights:
        """Q, R and W."""
        x, u = np.outer(self.x_scale, self.x_scale), np.outer(self.u_scale, self.u_scale)
        return Weights(self.fleet.Q * x, self.fleet.R * u, self.fleet.W / x)

    @cached_property
    def timing(self) -> Timing:
        """The period, the whole delay and the derivative filters."""
        lag = max(self.plant.model.lag, 0.0)
        return loop_timing(self.fleet, self.rate, self.delay + lag, self.x_scale)

    @cached_property
    def loop(self) -> SampledLoop:
        """The sampled loop on the fit."""
        return self.loop_with()

    @cached_property
    def objective(self) -> Objective:
        """The user's cost on that loop."""
        return Objective(self.loop, self.weights)

    def loop_with(self, error: Array | float = 0.0, later: float = 0.0) -> SampledLoop:
        """Return the loop with `error` added to [A B], in the user's units, and more delay."""
        model, n = self.plant.model, self.fleet.n
        AB = (np.hstack([model.A, model.B]) + error) * self.plant.scale / self.x_scale[:, None]
        timing = replace(self.timing, delay=max(self.timing.delay + later, 0.0))
        return SampledLoop(AB[:, :n], AB[:, n:], timing)


def loop_timing(fleet: Fleet, rate: float, delay: float, x_scale: Array) -> Timing:
    """Return the timing of a fleet's loop, for states in units of `x_scale`."""
    differences = tuple(
        Difference(i, j, fleet.states[i].smoothing(1 / rate), x_scale[j] / x_scale[i])
        for i, j in fleet.derivatives.items()
    )
    return Timing(1 / rate, delay, differences)


def floored(weight: Array, share: float) -> Array:
    """Raise the small eigenvalues of a weight to about `share` of their mean."""
    return np.asarray(weight + share * np.trace(weight) / len(weight) * np.eye(len(weight)))


def spread_of(weight: Array) -> float:
    """Return a weight's smallest eigenvalue over their mean."""
    diagonal = np.diag(weight)
    plain = np.count_nonzero(weight) == np.count_nonzero(diagonal)
    return float((diagonal if plain else np.linalg.eigvalsh(weight)).min() / diagonal.mean())
