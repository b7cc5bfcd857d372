"""The one score that ranks models: the error of their predictions, over many horizons."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.learning.identify.hidden.filtering import Bank
from lqr_learning.learning.identify.hidden.predictor import Predictor

PRICE = 0.02  # The fall in one output's log variance for which a state is worth having.
EXCELLENT = 0.01  # Errors under this share of the motion over a horizon are all as good.
# Horizons end where a good model leaves this share of the outputs' variance, or where an unstable
# plant has grown by this power of e.
PREDICTABLE, GROWTH = 0.3, 0.5
FEWEST_HORIZONS, LOOPED_HORIZONS = 3, 4
INDEPENDENT = 40  # Times that the longest horizon fits into the data. Fewer would favour luck.


@dataclass(frozen=True, eq=False)
class Score:
    """The mean log variance of the errors 1, 2, 3, 5, 9, 17, … rows ahead. Lower is better.

    Whatever a model's own past errors predict of an error is taken off it first. So a drift or a
    daily cycle counts alike for every model, and none gains by taking it for a mode of the plant.
    `inside` marks the rows from which each horizon ends in the same stretch, and `floor` is added
    to each variance.
    """

    bank: Bank
    inside: Mask
    floor: Array

    @classmethod
    def on(cls, reference: Predictor, looped: bool) -> Score:
        """Return the score for a block, with the horizons over which a good fit predicts it.

        If it is `looped`, later inputs or neighbours' states give a prediction's errors away.
        """
        grid, y = reference.grid, reference.y
        longest = min(grid.span / 8, len(grid.t) / INDEPENDENT)
        ahead = _ahead(max(int(np.log2(longest)) + 2, FEWEST_HORIZONS))
        left = np.concatenate([np.arange(end - first, 0, -1) for first, end in grid.bounds])
        inside = left > np.array(ahead)[:, None]
        motion = [
            np.square(np.roll(y, -h, axis=1) - np.roll(y, 1, axis=1))[:, rows].mean(axis=1)
            for h, rows in zip(ahead, inside, strict=True)
        ]
        bank = Bank.of(2, 3.0, grid.span, 8)
        whole = cls(bank, inside, EXCELLENT**2 * np.array(motion))
        shares = np.log(whole.variances(reference) / y.var(axis=1)).mean(axis=1)
        near = (shares < np.log(PREDICTABLE)) & (np.multiply(ahead, reference.growth) < GROWTH)
        count = max(int(np.cumprod(near).sum()), FEWEST_HORIZONS)
        count = min(count, LOOPED_HORIZONS) if looped else count
        return cls(bank, inside[:count], whole.floor[:count])

    @property
    def exact(self) -> Score:
        """The same score with no floor."""
        return replace(self, floor=0 * self.floor)

    def variances(self, fit: Predictor, errors: Array | None = None) -> Array:
        """Return horizons × outputs, from a fit's errors one row ahead or from held-out ones."""
        errors = fit.errors if errors is None else errors
        (p, rows), found = errors.shape, [errors]
        x, power = np.roll(fit.K @ errors, 1, axis=1), fit.A
        for h in _ahead(len(self.inside))[1:]:
            found.append(np.roll(errors + fit.C @ x, -h, axis=1))
            x, power = x + power @ np.roll(x, h, axis=1), power @ power
        ahead = np.stack(found, axis=1) * self.inside
        past = self.bank.filtered(errors).reshape(-1, p, rows).swapaxes(0, 1)
        past = np.concatenate([past / past.std(axis=2, keepdims=True), np.ones((p, 1, rows))], 1)
        gram = past @ past.swapaxes(1, 2) + 1e-9 * rows * np.eye(past.shape[1])
        known = np.linalg.solve(gram, past @ ahead.swapaxes(1, 2)).swapaxes(1, 2) @ past
        left = np.square((ahead - known) * self.inside).sum(axis=2) / self.inside.sum(axis=1)
        return np.asarray(left.T + self.floor)

    def __call__(self, fit: Predictor, errors: Array | None = None) -> float:
        """Return a fit's score with the price of its size, or infinity if it predicts nothing."""
        if not np.isfinite(fit.loss):
            return np.inf
        score = float(np.log(self.variances(fit, errors)).mean()) + price(fit)
        return score if np.isfinite(score) else np.inf


def price(fit: Predictor) -> float:
    """Return what a fit pays for its states and its dead bands."""
    bands = 0 if fit.bands is None else np.count_nonzero(fit.bands)
    return PRICE * (fit.order + bands) / len(fit.C)


def _ahead(count: int) -> list[int]:
    """Return by how many rows each horizon is longer than the first."""
    return [0, *(2**k for k in range(count - 1))]
