"""The loop that a gain closes, and its quadratic cost."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.systems.controller import Controller
from lqr_learning.learning.systems.plant import SampledPlant, Weights


class SampledLoop:
    """s ← F·s + G·u, with u = −K·C·s, where C·s is what a filter gives.

    s holds the plant's state and then the filter's. `start` takes x(0) to s(0), and `acting` is the
    part of G that reaches the plant.
    """

    def __init__(self, plant: SampledPlant, seen: Controller) -> None:
        self.plant, self.filter = plant, seen
        n, x, z = seen.D.shape[1], plant.size, slice(plant.size, plant.size + len(seen.A))
        self.size = z.stop
        y = np.eye(n, self.size)
        self.F = np.zeros((self.size, self.size))
        self.F[:x, :x], self.F[z] = plant.F, seen.B @ y
        self.F[z, z] = seen.A
        plant.recentre(self.F, seen)
        self.acting = np.pad(plant.G, ((0, self.size - x), (0, 0)))
        self.G, self.C = self.acting.copy(), seen.D @ y
        self.G[z], self.C[:, z] = seen.E, seen.C
        self.start = np.eye(self.size, len(plant.A))
        self.start[z, :n] = seen.start

    def closed(self, K: Array) -> Array:
        """Return the closed loop's transition matrix."""
        return np.asarray(self.F - self.G @ (K @ self.C))


class Objective:
    """The cost of a sampled loop, as a function of its gain."""

    def __init__(self, loop: SampledLoop, weights: Weights) -> None:
        self.loop, self.weights = loop, weights
        M, size = loop.plant.period_cost(weights), loop.plant.size
        more = 0, loop.size - size
        self.Q, self.R = np.pad(M[:size, :size], more), M[size:, size:]
        self.N = np.pad(M[size:, :size], ((0, 0), more))

    @cached_property
    def W(self) -> Array:
        """The covariance of s(0)."""
        start = self.loop.start[:, : len(self.weights.W)]
        return np.asarray(start @ self.weights.W @ start.T)

    def stage(self, K: Array) -> Array:
        """Return the matrix of one period's cost under the gain."""
        KC = K @ self.loop.C
        half = KC.T @ (self.R @ KC / 2 - self.N)
        return np.asarray(self.Q + half + half.T)
