"""From the fits of the blocks to one continuous-time model, with the fleet's states first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.learning.identification.hidden.drift import without_drifts
from lqr_learning.learning.identification.hidden.scatter import Scatter, draw
from lqr_learning.learning.model import Estimate, Model

FASTEST_POLE = (
    0.01  # A mode that dies within a row, or alternates, gets this pole and its own gain.
)
MAGNIFIED = (
    1.3  # The refits' changes. Less than for one kind of model, since rivals are fitted too.
)
CUT, MOST_CUTS = 0.7, 20
STILL = 0.01  # How firmly a plant at rest is taken to have no rate, beside that rate's variance.
KNOWN_RATE = 0.9  # Share of a rate that the states explain, from which it is one of them.
DISTINCT = 1e-12  # Least share of any combination of the fleet's states that is its own.


class Realization:
    """One block as ẋ = Ax + B[drives, 1], in the grid's units, with `states` first in x."""

    def __init__(self, fleet: Fleet, scatter: Scatter, simulates: bool) -> None:
        self.fit = fit = scatter.fit
        self._scatter, self._settled = scatter, without_drifts(scatter)
        self._simulates = simulates
        outputs, scale = fit.block.outputs.tolist(), fit.grid.scale
        derived = [k for k, source in fleet.derivatives.items() if source in outputs]
        self.states = np.array(outputs + derived)
        self._rate = _to_rate(self._settled.A) / fit.grid.period
        A, B = self._rate @ (self._settled.A - np.eye(fit.order)), self._rate @ self._settled.B
        sources = [fleet.derivatives[k] for k in derived]
        rates = (
            fit.C[[outputs.index(k) for k in sources]] * (scale[sources] / scale[derived])[:, None]
        )
        seen = np.vstack([fit.C, rates @ A])
        spread = np.cov(np.vstack([fit.states, fit.drives[:-1]]), bias=True).reshape(
            fit.order + len(fit.drives) - 1, -1
        )
        self._T = np.vstack([seen, _hidden_rows(seen, fit.C @ np.hstack([A, B[:, :-1]]), spread)])
        self._back = np.linalg.inv(self._T)
        self.AB = self._T @ np.hstack([A @ self._back, B])
        # Where x is zero, the derived states are the rates that the constant alone gives.
        self.origin = np.zeros(fit.order)
        self.origin[len(outputs) : len(seen)] = (
            -rates @ B[:, -1] + fit.grid.centre[derived] / scale[derived]
        )
        self.origin[len(seen) :] = self._T[len(seen) :] @ fit.states.mean(axis=1)
        self.AB[:, -1] += self.AB[:, : fit.order] @ self.origin

    @property
    def drifts(self) -> int:
        """How many of its states only describe a disturbance."""
        return self._settled.drifts

    def moved(self, change: Array) -> Array:
        """Return how `AB` moves with a change [L B] of the fit."""
        L, B = np.hsplit(change, [len(self.fit.C)])
        moved = self._T @ self._rate @ np.hstack([L @ self.fit.C @ self._back, B])
        moved[:, -1] += moved[:, : self.fit.order] @ self.origin
        return np.asarray(moved)

    def refit(self, rng: np.random.Generator, white: bool) -> Array:
        """Return how `AB` moves in a refit.

        A plant that a stable model follows over long stretches is stable. A change that would say
        otherwise, either way and once magnified, is cut back until it does not.
        """
        xi, fixed = draw(self._scatter.scores, rng, white), self._settled.fixed
        change = self.moved(self._scatter.shaped(xi - fixed @ (fixed.T @ xi)))
        A, reach = self.AB[:, : self.fit.order], MAGNIFIED * change[:, : self.fit.order]
        for _ in range(MOST_CUTS if self._simulates else 0):
            if np.linalg.eigvals([A + reach, A - reach]).real.max() < 0:
                break
            change, reach = CUT * change, CUT * reach
        return change


def _to_rate(A: Array) -> Array:
    """Return log(A)/(A − I), which takes a change over one row to a rate of change."""
    poles, vectors = np.linalg.eig(A)
    fast = (np.abs(poles) < FASTEST_POLE) | ((poles.imag == 0) & (poles.real < 0))
    steps = np.where(poles == 1, 1e-15, poles - 1)
    factors = np.log(np.where(fast, FASTEST_POLE, 1 + steps).astype(complex)) / steps
    return np.asarray((vectors * factors @ np.linalg.inv(vectors)).real)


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
        counts = [block.fit.order - len(block.states) for block in blocks]
        self._owners = np.repeat([block.fit.block.owner for block in blocks], counts)
        self._local = all(len({fleet.states[k].agent for k in b.states}) == 1 for b in blocks)
        self._size = size = n + sum(counts)
        ends = n + np.cumsum(counts)
        self._rows = [
            np.append(block.states, np.arange(end - count, end))
            for block, count, end in zip(blocks, counts, ends, strict=True)
        ]
        self._scale = np.concatenate([grid.scale[:n], np.ones(size - n), grid.scale[n:]])
        self._centre = np.concatenate(
            [grid.centre[:n] - fleet.setpoint, np.zeros(size - n), grid.centre[n:]]
        )

    def _theta(self, parts: Sequence[Array]) -> Array:
        theta = np.zeros((self._size, len(self._scale) + 1))
        for block, rows, part in zip(self._blocks, self._rows, parts, strict=True):
            drives = block.fit.block
            columns = np.concatenate([rows, self._size + drives.inputs, drives.causes, [-1]])
            theta[np.ix_(rows, columns)] = part
        theta *= self._scale[: self._size, None] / np.append(self._scale, 1)
        theta[:, -1] -= theta[:, :-1] @ self._centre
        return theta

    def model(self, noise: Array, changes: Sequence[Array | float] | None = None) -> Model:
        """Return the model, with any changes added to the blocks' `AB`."""
        changes = changes or [0.0] * len(self._blocks)
        theta = self._theta(
            [block.AB + more for block, more in zip(self._blocks, changes, strict=True)]
        )
        for k, rate in self._decay.items():
            theta[k, k] = -rate
        A, B, drift = np.hsplit(theta, [self._size, -1])
        return Model(A, B, drift[:, 0], self._blocks[0].fit.lag, noise, self._owners, self._local)

    def estimate(self, noise: Array, lag_error: float) -> Estimate:
        """Return the model with its refits."""

        def refit(index: int) -> tuple[Array, float]:
            rng = np.random.default_rng(index)
            parts = [block.refit(rng, white=bool(index % 2)) for block in self._blocks]
            return self._theta(parts), lag_error * rng.normal()

        simulated = all(
            block.fit.colour is None and not block.fit.K.any() for block in self._blocks
        )
        estimator = 'output error' if simulated else 'prediction error'
        return Estimate(self.model(noise), self._grid.scale, estimator, refit, MAGNIFIED)
