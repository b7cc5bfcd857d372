"""Least squares with held-out residuals, on rows that are correlated in time."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array

BLOCKS = 40
SHORTEST_BLOCK = 3


def block_size(rows: int) -> int:
    """Return how many consecutive windows are left out, or resampled, together."""
    return max(-(-rows // BLOCKS), SHORTEST_BLOCK)


def orthonormalize(Z: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis E of Z's columns and the T with E = Z·T.

    A dependent column gives huge entries in T rather than an error.
    """
    norms = np.linalg.norm(Z, axis=0)
    norms[norms == 0] = 1
    unit = Z / norms
    try:  # Cholesky is quick, but squares the condition.
        T = _invert_upper(np.linalg.cholesky(unit.T @ unit).T)
        if np.abs(T).max() < 300:
            return unit @ T, T / norms[:, None]
    except np.linalg.LinAlgError:
        pass
    E, factor = np.linalg.qr(np.vstack([unit, 1e-13 * np.eye(Z.shape[1])]))
    return E[: len(Z)], _invert_upper(factor) / norms[:, None]


def _invert_upper(U: Array) -> Array:
    """Invert by halves. SciPy's routine would wake a second BLAS, whose threads fight NumPy's."""
    half = len(U) // 2
    if half < 32:
        return np.linalg.inv(U)
    top, bottom = _invert_upper(U[:half, :half]), _invert_upper(U[half:, half:])
    return np.block([[top, -top @ U[:half, half:] @ bottom], [U[half:, :half], bottom]])


class Regression:
    """Y ≈ Z·theta + constant.

    With `instruments`, only the part of Z that they explain is used (two-stage least squares).
    `whiten` mixes the rows first, and the residuals are then those of the mixed rows.
    """

    def __init__(
        self,
        Z: Array,
        Y: Array,
        instruments: Array | None = None,
        whiten: Callable[[Array], Array] | None = None,
    ) -> None:
        self.centre = Z.mean(axis=0)
        centred = np.column_stack([Z - self.centre, np.ones(len(Z))])
        if whiten:
            centred, Y = whiten(centred), whiten(Y)
        used = centred
        if instruments is not None:
            spanning = np.column_stack([instruments - instruments.mean(axis=0), np.ones(len(Z))])
            basis = orthonormalize(spanning)[0]
            used = basis @ (basis.T @ centred)
        self.basis, self.T = orthonormalize(used)
        self.spread = np.linalg.norm(centred[:, :-1], axis=0)
        self.coefficients = self.solve(Y)
        self.residual = Y - centred @ self.coefficients

    def solve(self, Y: Array) -> Array:
        """Return the coefficients for other targets; the last row is their value at `centre`."""
        return self.T @ (self.basis.T @ Y)

    def unexplained(self, Y: Array) -> Array:
        """Return what the regressors leave of other targets."""
        return Y - self.basis @ (self.basis.T @ Y)

    @property
    def inverse_gram(self) -> Array:
        """The diagonal of (ZᵀZ)⁻¹."""
        return np.asarray(np.square(self.T[:-1]).sum(axis=1))

    @property
    def excitation(self) -> Array:
        """For each regressor, the share of its variance that the others do not explain."""
        inflation = self.inverse_gram * self.spread**2
        return np.where(self.spread > 0, 1 / inflation.clip(1), 0.0)

    @cached_property
    def held_out(self) -> Array:
        """The residuals that each block of rows has under a fit made without it."""
        rows, size = len(self.basis), block_size(len(self.basis))
        blocks, padding = -(-rows // size), ((0, -rows % size), (0, 0))
        both = self.basis, self.residual
        E, residual = (np.pad(M, padding).reshape(blocks, size, M.shape[1]) for M in both)
        Et, one = E.swapaxes(1, 2), 1 + 1e-9
        if size <= E.shape[2]:
            result = np.linalg.solve(one * np.eye(size) - E @ Et, residual)
        else:
            change = np.linalg.solve(one * np.eye(E.shape[2]) - Et @ E, Et @ residual)
            result = residual + E @ change
        return result.reshape(len(E) * size, residual.shape[2])[:rows]

    def without(self, rows: slice) -> Array:
        """Return the coefficients of a fit that leaves out some rows."""
        E = self.basis[rows]
        kept = (1 + 1e-9) * np.eye(E.shape[1]) - E.T @ E
        return self.coefficients - self.T @ np.linalg.solve(kept, E.T @ self.residual[rows])
