"""One agent's rows of the plant, integrated together with the agents that act on it.

In each period the simulators forecast their own paths, trade the forecasts, and integrate again
with the others' paths as cubic inputs (waveform relaxation). The forecast is made once the
command is known, so a stiff loop is followed as closely as a gentle one.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy.linalg import expm

from lqr_learning.arrays import Array
from lqr_learning.simulation.plant import Plant

NODES = 4


class AgentPlant:
    """ẋ_i = A_ii·x_i + B_ii·u_i + Σ_j (A_ij·x_j + B_ij·u_j) + load_i, over the `coupled` j.

    The input changes at `part` of the way through a period. A path has a row [x, u] for each of
    `NODES` even times in each stretch of held input.
    """

    def __init__(self, plant: Plant, name: str, part: float = 0.0) -> None:
        fleet = plant.fleet
        own, places = fleet.agent(name), plant.layout.places
        mine = places[name]
        rows = {
            other.name: np.hstack([plant.A[mine, places[other.name]], plant.B[mine, other.u]])
            for other in fleet.agents
        }
        self._effects = {j: row.T for j, row in rows.items() if j != name and row.any()}
        self.coupled = list(self._effects)
        self._places = {j: places[j] for j in (name, *self.coupled)}
        self._name = name
        self._B = plant.B[mine, own.u]
        self._load = plant.load[mine]
        self._loaded = False
        self._saturation = plant.saturation[own.u]
        period = 1 / plant.rate
        lengths = [part * period, (1 - part) * period] if part else [period]
        self._free, self._forced = _responses(plant.A[mine, mine], lengths)
        self._outside: Array = np.zeros((NODES * len(lengths), len(self._B)))
        self._u: Array = np.zeros((len(self._outside), len(own.inputs)))
        self.x: Array = np.zeros(len(self._B))

    def reset(self, x: Array) -> None:
        """Start from a state of the whole fleet."""
        self.x = x[self._places[self._name]].copy()
        self._outside = np.zeros_like(self._outside)
        for j, effect in self._effects.items():
            theirs = x[self._places[j]]
            self._outside += theirs @ effect[: len(theirs)]

    def forecast(self, early: Array, late: Array, loaded: bool) -> Array:
        """Start a period with the inputs before and after the change. Return the first path."""
        self._loaded = loaded
        self._u[:-NODES] = early
        self._u[-NODES:] = late
        self._u = self._u.clip(-self._saturation, self._saturation)
        self._outside[:] = self._outside[-1]
        return self._path()

    def refine(self, paths: Mapping[str, Array]) -> Array:
        """Return the path given those of the coupled agents, flat or in rows."""
        self._outside = np.zeros_like(self._outside)
        for j, path in paths.items():
            self._outside += path.reshape(len(self._outside), -1) @ self._effects[j]
        return self._path()

    def finish(self, path: Array) -> None:
        """Move to the end of a path."""
        self.x = path[-1, : len(self.x)].copy()

    def _path(self) -> Array:
        forcing = self._outside + self._u @ self._B.T
        if self._loaded:
            forcing += self._load
        x = self._free @ self.x + self._forced @ forcing.ravel()
        return np.concatenate([x.reshape(forcing.shape), self._u], axis=1)


def _responses(A: Array, lengths: list[float]) -> tuple[Array, Array]:
    """Return F and H such that x at the nodes is F·x(0) + H·(w at the nodes), for ẋ = Ax + w."""
    n = len(A)
    size = NODES * n
    nodes = np.linspace(0, 1, NODES)
    taylor = np.vander(nodes, increasing=True) / [math.factorial(p) for p in range(NODES)]
    derivatives = np.kron(np.linalg.inv(taylor), np.eye(n))
    start = np.eye(n, n + size * len(lengths))
    rows = []
    for piece, length in enumerate(lengths):
        # In units of the stretch's length, w and its derivatives form a chain of integrators.
        chain = np.eye(n + size, k=n)
        chain[:n, : 2 * n] = length * np.hstack([A, np.eye(n)])
        for node in nodes:
            flow = expm(chain * node)[:n]
            row = flow[:, :n] @ start
            row[:, n + piece * size : n + (piece + 1) * size] += flow[:, n:] @ derivatives
            rows.append(row)
        start = rows[-1]
    both = np.vstack(rows)
    return both[:, :n], both[:, n:]
