"""States as the combinations of the past that say most about the future.

This is predictor-based subspace identification, with the ARX model as its predictor.
"""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.identify.hidden.arx import Arx
from lqr_learning.learning.identify.hidden.filtering import free_response
from lqr_learning.learning.identify.hidden.predictor import Predictor

FUTURE = 60  # The most times at which the future is sampled.
SLOWEST_POLE = 0.999  # Of a first predictor, which is only a start.


class Subspace:
    """The states of the ARX model, in order of their use for prediction."""

    def __init__(self, arx: Arx) -> None:
        self._arx = arx
        F, g = arx.bank.matrices
        eye = np.eye(arx.signals)
        self._step = np.hstack([np.kron(F, eye), np.kron(g[:, None], eye)])
        powers = free_response(F, np.eye(len(F)), arx.grid.span)
        times = np.unique(np.geomspace(1, len(powers), FUTURE).astype(int)) - 1
        theta = (arx.theta @ arx.whitener.T).reshape(len(F), arx.signals, arx.p)
        future = np.einsum('fsp,tfg->tpgs', theta, powers[times]).reshape(len(times), arx.p, -1)
        future *= np.sqrt(np.diff(times, append=times[-1] + 1))[:, None, None]
        future = future.reshape(-1, arx.size)
        U, sizes, _ = np.linalg.svd(future @ arx.R[: arx.size, : arx.size].T, full_matrices=False)
        self.most = int(np.sum(sizes > 1e-12 * sizes[0]))
        self._states = (U / sizes.clip(1e-300))[:, : self.most].T @ future * np.sqrt(arx.rows)

    def predictor(self, order: int) -> Predictor:
        """Return the model on the first states, by regression."""
        arx, T = self._arx, self._states[:order]
        x, signals = arx.R[:, : arx.size] @ T.T, arx.R[:, arx.size :]
        y, drives = signals[:, : arx.p], signals[:, arx.p :]
        C = np.linalg.lstsq(x, y, rcond=None)[0].T
        known = np.hstack([x, drives, y - x @ C.T])
        norms = np.linalg.norm(known, axis=0).clip(1e-300)
        found = np.linalg.lstsq(known / norms, arx.R @ (T @ self._step).T, rcond=None)[0].T / norms
        A, B, K = np.hsplit(found, [order, order + drives.shape[1]])
        A = _stable(A - K @ C) + K @ C
        B = np.pad(B, ((0, 0), (0, 1)))
        return Predictor(arx.grid, arx.block, A, B, C, K, arx.lags, arx.whitener)


def _stable(F: Array) -> Array:
    """Return F with its unstable poles mirrored into the unit circle."""
    poles, vectors = np.linalg.eig(F)
    radii = np.abs(poles).clip(1e-300)
    if radii.max() < 1:
        return F
    poles = np.where(radii < 1, poles, poles / radii * np.minimum(1 / radii, SLOWEST_POLE))
    return np.asarray((vectors * poles @ np.linalg.pinv(vectors)).real)
