"""The closed loop in the frequency domain, where a change to a few inputs is cheap to judge."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.learning.design.structured import SMALL_LOOP
from lqr_learning.learning.systems import SampledLoop, is_stable

MOST_RESONANCES = 200
MOST_ROWS = 12


class Modes:
    """The stable loop under K, as H(z) = out·diag(1/(z − poles))·into from added input to x."""

    def __init__(self, loop: SampledLoop, K: Array) -> None:
        self.loop, self.K = loop, K
        self._closed = loop.closed(K)
        self._grids: dict[float, Any] = {}
        # A nudge parts repeated poles, such as a delay's or a platoon's, that have no eigenbasis.
        nudge = 1e-11 * np.random.default_rng(0).normal(size=self._closed.shape)
        self.poles, vectors = np.linalg.eig(self._closed + nudge)
        self.out = loop.C @ vectors
        self.into = self._acting = np.linalg.solve(vectors, loop.G)
        if loop.filter.E.any():
            self._acting = np.linalg.solve(vectors, loop.acting)

    def angles(self, per_decade: int, resonances: int) -> Array:
        """Return ω·period from 0 to π: a logarithmic grid, and the least damped poles."""
        rates = np.log(self.poles[np.abs(self.poles) > 1e-6].astype(complex))
        lowest = max(np.abs(rates).min(initial=1.0) / 5, 1e-13)
        grid = np.geomspace(lowest, np.pi, int(per_decade * np.log10(np.pi / lowest)) + 2)
        rates = rates[rates.imag > 3 * np.abs(rates.real)]
        sharpest = rates[np.argsort(np.abs(rates.real) / rates.imag)[:resonances]]
        return np.unique(np.concatenate([[0.0], grid, sharpest.imag]))

    def resolvent(self, angles: Array, radius: float = 1.0) -> Any:
        """Return 1/(z − poles) on a circle, as poles × angles."""
        return 1 / (radius * np.exp(1j * angles) - self.poles[:, None])

    def complementary(self, angles: Array, kind: Any = complex) -> Any:
        """Return the complementary sensitivity at the plant's inputs, for each ω·period."""
        commands = self._commands.astype(kind) * self.resolvent(angles).T[:, None].astype(kind)
        return commands @ self._acting.astype(kind)

    @cached_property
    def _commands(self) -> Any:
        return self.K @ self.out

    def holds(self, rows: Indices, change: Array, radius: float = 1.0) -> bool:
        """Return whether the poles stay within `radius` with `change` added to those rows of K.

        A large loop is judged by Nyquist's criterion on det(I + change·H), unless that is close.
        """
        if self.loop.size > SMALL_LOOP and 0 < len(rows) <= MOST_ROWS:
            if radius not in self._grids:
                self._grids[radius] = self.resolvent(self.angles(16, MOST_RESONANCES), radius)
            used = change.any(axis=0)
            residues = (change[:, used] @ self.out[used])[:, None, :] * self.into[:, rows].T
            H = residues.reshape(len(rows) ** 2, -1) @ self._grids[radius]
            path = np.linalg.det(np.eye(len(rows)) + H.T.reshape(-1, len(rows), len(rows)))
            turns = np.angle(path[1:] * path[:-1].conj())
            if np.abs(turns).max() < 1 and np.abs(path).min() > 1e-6:
                return bool(abs(turns.sum()) < 1 and path[0].real > 0)
        return is_stable((self._closed - self.loop.G[:, rows] @ (change @ self.loop.C)) / radius)
