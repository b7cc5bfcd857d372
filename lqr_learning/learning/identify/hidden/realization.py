"""From the fits of the blocks to one continuous-time model, with the fleet's states first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.learning.identify.hidden.bootstrap import Bootstrap, draw
from lqr_learning.learning.identify.hidden.loads import plant_part
from lqr_learning.learning.identify.hidden.predictor import Predictor
from lqr_learning.learning.model import FEW_REFITS, Estimate, Model

FASTEST_POLE = 0.01  # A mode that dies within a row, or alternates, gets this pole instead.
MAGNIFIED = 1.3  # The refits' changes. Less than for a lone model, since others are fitted too.
STILL = 0.01  # How firmly a plant at rest is taken to have no rate, beside that rate's variance.
KNOWN_RATE = 0.9  # Share of a rate that the states explain, from which it is one of them.
DISTINCT = 1e-12  # Least share of any combination of the fleet's states that is its own.


class Realization:
    """One block as ẋ = Ax + B[drives, 1], in the grid's units, with `states` first in x."""

    def __init__(self, fleet: Fleet, bootstrap: Bootstrap) -> None:
        self.fit = fit = bootstrap.fit
        self.bootstrap = bootstrap
        outputs, scale = fit.block.outputs.tolist(), fit.grid.scale
        derived = [k for k, source in fleet.derivatives.items() if source in outputs]
        self.states = np.array(outputs + derived)
        basis, onto = plant_part(fit)
        F, C, x, self.order = onto @ fit.A @ basis, fit.C @ basis, onto @ fit.states, len(onto)
        self._rate = _to_rate(F) / fit.grid.period @ onto
        A, B = self._rate @ (fit.A - np.eye(fit.order)) @ basis, self._rate @ fit.B
        B[:, -1] -= B[:, : len(fit.lags)] @ _lost_in_bands(fit, fleet)
        sources = [fleet.derivatives[k] for k in derived]
        rates = C[[outputs.index(k) for k in sources]] * (scale[sources] / scale[derived])[:, None]
        seen = np.vstack([C, rates @ A])
        spread = np.atleast_2d(np.cov(np.vstack([x, fit.drives[:-1]]), bias=True))
        self._T = np.vstack([seen, _hidden_rows(seen, C @ np.hstack([A, B[:, :-1]]), spread)])
        back = np.linalg.inv(self._T)
        self.AB, self._C = self._T @ np.hstack([A @ back, B]), C @ back
        # The disturbances' mean stays on the outputs. Where x is zero, the derived states are the
        # rates that the constant alone gives.
        self.origin = self._T @ x.mean(axis=1)
        self.origin[: len(outputs)] -= fit.C @ fit.states.mean(axis=1)
        centre = fit.grid.centre[derived] / scale[derived]
        self.origin[len(outputs) : len(seen)] = centre - rates @ B[:, -1]
        self.AB[:, -1] += self.AB[:, : self.order] @ self.origin

    def refit(self, rng: np.random.Generator, white: bool) -> Array:
        """Return how `AB` moves in a refit."""
        change = self.bootstrap.shaped(draw(self.bootstrap.scores, rng, white))
        L, B = np.hsplit(change, [len(self.fit.C)])
        moved = self._T @ self._rate @ np.hstack([L @ self._C, B])
        moved[:, -1] += moved[:, : self.order] @ self.origin
        return np.asarray(moved)


def realizable(fit: Predictor) -> Predictor:
    """Return a fit that has a form in continuous time, and that rests where the data does.

    A mode that alternates from row to row is made a quick one with the same steady effect.
    """
    poles, vectors = np.linalg.eig(fit.A)
    odd = (np.abs(poles) < FASTEST_POLE) | ((poles.imag == 0) & (poles.real < 0))
    if odd.any():
        ratios = np.where(odd, (1 - FASTEST_POLE) / np.where(odd, 1 - poles, 1), 1)
        T, eye = (vectors * ratios @ np.linalg.inv(vectors)).real, np.eye(fit.order)
        fit = replace(fit, A=eye - T @ (eye - fit.A), B=T @ fit.B, K=T @ fit.K)
        fit = fit.with_best_B() if np.isfinite(fit.loss) else fit
    # The colour hides an error in the constant, and the trim would not.
    return replace(fit, B=fit.plain.with_best_B(True).B) if np.isfinite(fit.loss) else fit


def _to_rate(A: Array) -> Array:
    """Return log(A)/(A − I), which takes a change over one row to a rate of change."""
    poles, vectors = np.linalg.eig(A)
    steps = np.where(poles == 1, 1e-15, poles - 1)
    factors = np.log((1 + steps).astype(complex)) / steps
    return np.asarray((vectors * factors @ np.linalg.inv(vectors)).real)


def _lost_in_bands(fit: Predictor, fleet: Fleet) -> Array:
    """Return what the dead bands take of the inputs that hold the outputs at their setpoints."""
    if fit.bands is None:
        return np.zeros(len(fit.lags))
    grid, outputs, zeros = fit.grid, fit.block.outputs, fit.grid.zeros(fit.block)
    B = fit.B[:, : len(zeros)]
    at = (fleet.setpoint - grid.centre[: fleet.n]) / grid.scale[: fleet.n]
    rest = np.block([[B, fit.A - np.eye(fit.order)], [0 * fit.C @ B, fit.C]])
    felt = np.linalg.lstsq(rest, np.append(-fit.B[:, -1], at[outputs]), rcond=None)[0]
    return np.asarray((felt[: len(zeros)] - zeros).clip(-fit.bands, fit.bands))


def _hidden_rows(seen: Array, rates: Array, spread: Array) -> Array:
    """Return coordinates for the rest of x that stay zero when the plant rests somewhere else.

    `spread` is the covariance of [x, drives], and `rates` takes that to the outputs' rates. Resting
    at given states is what the recording makes likeliest, given also that those rates are zero.
    """
    count, order = seen.shape
    given = np.pad(seen, ((0, 0), (0, len(spread) - order)))
    own = given @ spread @ given.T
    size = np.sqrt(np.diag(own))
    if not np.linalg.eigvalsh(own / np.outer(size, size))[0] > DISTINCT:
        raise np.linalg.LinAlgError('The states of the fleet are not distinct in this fit.')
    cross, variance = rates @ spread @ given.T, np.diag(rates @ spread @ rates.T)
    unknown = np.diag(cross @ np.linalg.solve(own, cross.T)) < KNOWN_RATE * variance
    given = np.vstack([given, rates[unknown]])
    slack = np.diag(np.append(np.zeros(count), STILL * variance[unknown]))
    rest = np.linalg.solve(given @ spread @ given.T + slack, given @ spread[:, :order])[:count]
    rows = np.linalg.svd(rest)[2][count:]
    values, vectors = np.linalg.eigh(rows @ spread[:order, :order] @ rows.T)
    return np.asarray((vectors / np.sqrt(values.clip(1e-14 * values.max(initial=0)))).T @ rows)


class Assembly:
    """The blocks side by side, in the user's units and about the fleet's setpoint.

    `decay` has the rate at which each disturbance returns to its setpoint.
    """

    def __init__(
        self, fleet: Fleet, blocks: Sequence[Realization], decay: Mapping[int, float]
    ) -> None:
        self._blocks, self._decay, n = blocks, decay, fleet.n
        self._grid = grid = blocks[0].fit.grid
        counts = [block.order - len(block.states) for block in blocks]
        self._owners = np.repeat([block.fit.block.owner for block in blocks], counts)
        self._local = all(len({fleet.states[k].agent for k in b.states}) == 1 for b in blocks)
        self._size = size = n + sum(counts)
        ends = n + np.cumsum(counts)
        self._rows = [
            np.append(block.states, np.arange(end - count, end))
            for block, count, end in zip(blocks, counts, ends, strict=True)
        ]
        self._scale = np.concatenate([grid.scale[:n], np.ones(size - n), grid.scale[n:]])
        self._centre = np.insert(grid.centre, n, np.zeros(size - n))
        self._centre[:n] -= fleet.setpoint

    def _theta(self, parts: Sequence[Array]) -> Array:
        theta = np.zeros((self._size, len(self._scale) + 1))
        for block, rows, part in zip(self._blocks, self._rows, parts, strict=True):
            drives = block.fit.block
            columns = np.concatenate([rows, self._size + drives.inputs, drives.causes, [-1]])
            theta[np.ix_(rows, columns)] = part
        theta *= self._scale[: self._size, None] / np.append(self._scale, 1)
        theta[:, -1] -= theta[:, :-1] @ self._centre
        return theta

    def _model(self, noise: Array) -> Model:
        theta = self._theta([block.AB for block in self._blocks])
        for k, rate in self._decay.items():
            theta[k, k] = -rate
        A, B, drift = np.hsplit(theta, [self._size, -1])
        lags = np.zeros(B.shape[1])
        for block in self._blocks:
            lags[block.fit.block.inputs] = block.fit.lags
        return Model(A, B, drift[:, 0], lags, noise, self._owners, self._local)

    def estimate(self, noise: Array, name: str, lag_error: float) -> Estimate:
        """Return the model with its bootstrap.

        A refit's other changes would make up for most of a dead time's, so those stay as they are.
        """

        @lru_cache(FEW_REFITS)
        def refit(index: int) -> tuple[Array, float]:
            rng = np.random.default_rng(index)
            return self._theta([b.refit(rng, white=bool(index % 2)) for b in self._blocks]), 0.0

        scale = self._grid.scale
        bands = {
            int(k): float(width * scale[len(noise) + k])
            for fit in (block.fit for block in self._blocks)
            if fit.bands is not None
            for k, width in zip(fit.block.inputs, fit.bands, strict=True)
            if width
        }
        return Estimate(self._model(noise), scale, name, refit, MAGNIFIED, lag_error, bands)
