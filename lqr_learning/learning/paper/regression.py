"""Policy evaluation from data: the paper's least-squares problem Θ(α)·(ν(P), vec K⁺) = Ξ."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.learning.paper.integrals import Integrals, triangular_factor


def pair_index(n: int) -> Indices:
    """Return the n×n table of where entry (a, b) of a symmetric matrix lies in μ and ν."""
    index = np.zeros((n, n), dtype=int)
    a, b = np.triu_indices(n)
    index[a, b] = index[b, a] = np.arange(len(a))
    return index


class Regression:
    """A `PolicyEvaluator` on the integrals.

    Θ(α) = [δxx − 2αIx, −2(Ixu + Ixx(I ⊗ Kᵀ))(I ⊗ R)] and Ξ = −Ix·ν(Q + KᵀRK). Only the columns of P
    depend on α, so those of K⁺ are eliminated once for each policy.
    """

    def __init__(self, data: Integrals, Q: Array, R: Array) -> None:
        self._data, self._Q, self._R = data, Q, R
        self._index = pair_index(data.n)
        self._pairs = np.triu_indices(data.n)
        self._weight = 2 - np.eye(data.n)  # ν doubles the entries off the diagonal.
        self._Ixx = data.Ix[:, self._index]
        self._policy: Array | None = None
        self._factor: Array = np.zeros((0, 0))

    def __call__(self, K: Array, alpha: float) -> tuple[Array, Array] | None:
        """Return the cost-to-go of K on A − αI and the improved gain, or None if Θ is singular."""
        n, m = self._data.n, self._data.m
        p, q = len(self._pairs[0]), m * n
        if self._policy is None or not np.array_equal(K, self._policy):
            self._policy, self._factor = K.copy(), self._eliminate(K)
        factor = self._factor
        rest = factor[:, q : q + p + 1].copy()  # [δxx − 2αIx, Ξ]
        rest[:, :p] -= 2 * alpha * factor[:, q + p + 1 :]
        small = triangular_factor(rest[q:])
        try:
            nu = np.linalg.solve(small[:p, :p], small[:p, p])
            improved = np.linalg.solve(factor[:q, :q], rest[:q, p] - rest[:q, :p] @ nu)
        except np.linalg.LinAlgError:
            return None
        return nu[self._index] / self._weight, improved.reshape(n, m).T

    def _eliminate(self, K: Array) -> Array:
        data, R = self._data, self._R
        Ixv = data.Ixu.reshape(-1, data.m) + self._Ixx.reshape(-1, data.n) @ K.T  # v = u + Kx
        Xi = -data.Ix @ ((self._Q + K.T @ R @ K) * self._weight)[self._pairs]
        columns = [-2 * (Ixv @ R).reshape(data.Ixu.shape), data.dxx, Xi[:, None], data.Ix]
        return triangular_factor(np.hstack(columns))


def lyapunov_maps(data: Integrals) -> tuple[Array, Array]:
    """Return the linear maps that the data gives from P to AᵀP + PA and to BᵀP.

    They are the least-squares solution of δxx·ν(P) = Ix·ν(AᵀP + PA) + 2·Ixu·vec(BᵀP). The last axis
    of each (n×n×p and m×n×p) multiplies the upper triangle of P.
    """
    n, size = data.n, data.unknowns
    weight = (2 - np.eye(n))[np.triu_indices(n)]
    fit = np.linalg.solve(np.hstack([data.Ix, data.Ixu])[:size], data.dxx[:size] * weight)
    change, E = np.split(fit, [len(weight)])
    return (change / weight[:, None])[pair_index(n)], E.reshape(n, data.m, -1).swapaxes(0, 1) / 2
