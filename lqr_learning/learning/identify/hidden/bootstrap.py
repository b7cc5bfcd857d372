"""The bootstrap of a fit: how its A and B depend on the luck of the data.

With the predictor's own poles held, the prediction is linear in L and B, where A moves by L·C. So
refits, fits without a part of the data, and tests of significance are all plain regression.
"""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.identify.hidden.filtering import triangular
from lqr_learning.learning.identify.hidden.loads import on_loads
from lqr_learning.learning.identify.hidden.predictor import Predictor
from lqr_learning.learning.identify.regression import BLOCKS

# Held-out rows may be all that shows some direction, as with a single step. It then keeps this
# share of their weight.
KEPT = 0.05
FOLDS = 4


class Bootstrap:
    """A change is the matrix [L B]. It is root·ξ, row by row, and ξ scatters by about one.

    The ξ that lowers the prediction error most is `optimum`.
    """

    def __init__(self, fit: Predictor) -> None:
        self.fit = fit
        # An output-error model's residual is far from white, and would pass for feedback.
        self.signals = np.vstack([fit.y if fit.K.any() else fit.y - fit.errors, fit.drives])
        basis, root = _orthonormal(fit.sensitivity(self.signals))
        if fit.loads:  # The disturbances' own dynamics are not refitted.
            slopes = on_loads(fit) @ root
            free = np.linalg.svd(slopes)[2][len(slopes) :].T
            basis, root = basis @ free, root @ free
        self._size = size = fit.residual.std()
        self.root = root * size
        self._basis = basis.reshape(*fit.residual.shape, -1)
        self.optimum = basis.T @ fit.residual.ravel() / size
        self._left = fit.residual / size - self._basis @ self.optimum

    def shaped(self, xi: Array) -> Array:
        """Return the change for a ξ."""
        return np.asarray(self.root @ xi).reshape(self.fit.order, -1)

    def _score(self, rows: slice) -> Array:
        return np.asarray(np.einsum('prk,pr->k', self._basis[:, rows], self._left[:, rows]))

    @cached_property
    def scores(self) -> Array:
        """What each block of time adds to ξ."""
        edges = np.linspace(0, self._left.shape[1], BLOCKS + 1).astype(int)
        return np.array([self._score(slice(a, b)) for a, b in pairwise(edges)])

    def without(self, rows: slice) -> Array:
        """Return the change that leaving out some rows makes."""
        E = self._basis[:, rows].reshape(-1, self._basis.shape[2])
        kept = np.eye(E.shape[1]) - (1 - KEPT) * E.T @ E
        return self.shaped(-np.linalg.solve(kept, self._score(rows)))

    def curvature(self) -> float:
        """Return the share of an output's residual that squares and cubes explain beyond chance."""
        basis, y = self._basis.reshape(-1, self._basis.shape[2]), self.fit.y
        extra = self.fit.sensitivity(np.vstack([y**2, y**3])).T
        found = _orthonormal((extra - basis @ (basis.T @ extra)).T)[0].T @ self._left.ravel()
        return float((found @ found - 2 * len(found)) / y.shape[1])

    def lag_error(self) -> float:
        """Return the standard error of the dead times in seconds, with A and B free to make up."""
        basis, columns = self._basis.reshape(-1, self._basis.shape[2]), self.fit.lag_sensitivity().T
        fresh = (columns - basis @ (basis.T @ columns)).sum(axis=1) / self._size
        return float(self.fit.grid.period / (np.linalg.norm(fresh) + 1e-9))

    def held_out_errors(self) -> Array:
        """Return ε, with each part of the recording predicted by a fit that left it out."""
        plain, errors = self.fit.plain, self.fit.errors.copy()
        for first, end in pairwise(np.linspace(0, errors.shape[1], FOLDS + 1).astype(int)):
            change = plain.effect(self.without(slice(first, end)) @ self.signals)
            change = np.linalg.solve(plain.weight, change.reshape(errors.shape))
            errors[:, first:end] -= change[:, first:end]
        return errors


def _orthonormal(rows: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis E of the columns of `rows`.T, and the T with E = rows.T·T."""
    T = np.linalg.inv(triangular(rows))
    return rows.T @ T, T


def draw(scores: Array, rng: np.random.Generator, white: bool) -> Array:
    """Return a refit's ξ, as white noise would give it or from blocks of time with random weights.

    The first is blind to a residual that has a pattern, and the second to a direction that only one
    block shows, so refits take turns.
    """
    weights = rng.normal(size=scores.shape[1] if white else len(scores))
    return np.asarray(weights if white else weights @ scores)
