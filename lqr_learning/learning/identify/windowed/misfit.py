"""Whether what the fit leaves over is noise, or a sign that the plant is not what was declared.

Noise cannot be predicted. A missing state makes the residual predictable from the past, and a
nonlinearity from products of the signals.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.identify.regression import orthonormalize
from lqr_learning.learning.identify.windowed.fit import Fit
from lqr_learning.learning.identify.windowed.instruments import Instruments

SIGNIFICANT = 5.0  # Standard deviations of the share that chance explains.
NEGLIGIBLE = 0.005  # Of the informative part of a state's rate of change.
# A pattern is clear from this weight, and gross from this weight or size. Its weight counts only if
# it is most of the residual.
CLEAR, GROSS, MOST = 0.05, 0.4, 0.5


@dataclass(frozen=True, eq=False)
class Pattern:
    """What is predictable in each state's residual.

    `share` is its part of the residual's variance. `size` is its size beside the state's rate of
    change, and `weight` beside the informative part of that.
    """

    share: Array
    size: Array
    weight: Array

    @property
    def material(self) -> bool:
        """Whether it could matter to a loop at all."""
        return bool(self.weight.max() > NEGLIGIBLE)

    @property
    def clear(self) -> bool:
        """Whether it is what chiefly limits the fit."""
        return bool(np.any((self.weight > CLEAR) & (self.share > MOST)))

    @property
    def gross(self) -> bool:
        """Whether no design should go ahead on this fit."""
        return bool(np.any((self.size > GROSS) | ((self.weight > GROSS) & (self.share > MOST))))


def explained(residual: Array, basis: Array, independent: float, fitted: int) -> Array:
    """Return the share of each column that the basis explains beyond chance, or 0 if in doubt."""
    count = basis.shape[1]
    chance = count / max(independent - fitted, count + 1)
    share = np.square(basis.T @ residual).sum(axis=0) / (np.square(residual).sum(axis=0) + 1e-300)
    # Wilson and Hilferty's bound on χ², applied to the likelihood ratio.
    bound = (1 - 2 / (9 * count) + SIGNIFICANT * np.sqrt(2 / (9 * count))) ** 3
    clear = -np.log(1 - share.clip(0, 1 - 1e-15)) > -np.log(1 - chance) * bound
    return np.where(clear, (share - chance) / (1 - chance), 0.0).clip(0, 1)


def pattern(fit: Fit, share: Array) -> Pattern:
    """Return the pattern that explains `share` of the residual."""
    amount = np.sqrt(share) * fit.by_state(lambda regression: regression.residual).std(axis=0)
    size, weight = amount / (fit.windows.Y.std(axis=0) + 1e-300), amount / fit.informative_rate
    return Pattern(share, size, weight)


def memory(fit: Fit, unbiased: Fit, instruments: Instruments, curved: Pattern) -> Pattern:
    """Explain the residual by what came before each window, unless it is mostly `curved`.

    Process noise alone leaves a least-squares residual that is a little predictable, so the
    `unbiased` fit must show the pattern too.
    """
    windows, n = fit.windows, len(fit.theta)
    share = np.zeros(n)
    for (part, regression), (_, other) in zip(fit.pieces, unbiased.pieces, strict=True):
        past = instruments.past(part)
        past = past - past.mean(axis=0)
        counts = windows.independent, len(part.columns)
        if not explained(other.residual, orthonormalize(past)[0], *counts).any():
            continue
        basis = orthonormalize(regression.unexplained(past))[0]
        found = explained(regression.residual, basis, *counts)
        share[part.rows] = np.where(curved.share[part.rows] > found / 2, 0.0, found)
    return pattern(fit, share)
