"""Whether what the fit leaves over is noise, or a sign that the plant is not what was declared.

Noise cannot be predicted. A missing state makes the residual predictable from the past, and a
nonlinearity from products of the signals. Each finding comes with a rival plant that has the
fault built in, on which a gain must hold too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.identification.fit import Fit, Part, residual_of
from lqr_learning.learning.identification.instruments import Instruments
from lqr_learning.learning.identification.regression import Regression, orthonormalize
from lqr_learning.learning.identification.survey import Survey
from lqr_learning.learning.identification.windows import integrate

SIGNIFICANT = 5.0  # Standard deviations of the share that chance explains.
NEGLIGIBLE = 0.005  # Of the informative part of a state's rate of change.
MOST_HIDDEN = 4


@dataclass(frozen=True, eq=False)
class Pattern:
    """What is predictable in each state's residual.

    `share` is its part of the residual's variance. `size` is its size beside the state's rate of
    change, and `weight` beside the informative part of that. `rival` is [A B], with any further
    states last.
    """

    share: Array
    size: Array
    weight: Array
    rival: Array | None = None


def explained(residual: Array, basis: Array, independent: float, fitted: int) -> Array:
    """Return the share of each column that the basis explains beyond chance, or 0 if in doubt."""
    count = basis.shape[1]
    chance = count / max(independent - fitted, count + 1)
    share = np.square(basis.T @ residual).sum(axis=0) / (np.square(residual).sum(axis=0) + 1e-300)
    # Wilson and Hilferty's bound on χ², applied to the likelihood ratio.
    bound = (1 - 2 / (9 * count) + SIGNIFICANT * np.sqrt(2 / (9 * count))) ** 3
    clear = -np.log(1 - share.clip(0, 1 - 1e-15)) > -np.log(1 - chance) * bound
    return np.where(clear, (share - chance) / (1 - chance), 0.0).clip(0, 1)


def pattern(fit: Fit, share: Array, rival: Array | None) -> Pattern:
    """Return the pattern that explains `share` of the residual; a negligible one has no rival."""
    amount = np.sqrt(share) * fit.by_state(lambda regression: regression.residual).std(axis=0)
    size, weight = amount / (fit.windows.Y.std(axis=0) + 1e-300), amount / fit.informative_rate
    return Pattern(share, size, weight, rival if weight.max() > NEGLIGIBLE else None)


def memory(
    survey: Survey, fit: Fit, unbiased: Fit, instruments: Instruments, curved: Pattern
) -> Pattern:
    """Explain the residual by what came before each window, unless it is mostly `curved`.

    Process noise alone leaves a least-squares residual that is a little predictable, so the
    `unbiased` fit must show the pattern too. The rival has the pattern as further states.
    """
    windows, n = fit.windows, survey.recording.n
    share, hidden = np.zeros(n), []
    for (part, regression), (_, other) in zip(fit.pieces, unbiased.pieces, strict=True):
        past = instruments.past(part)
        past = past - past.mean(axis=0)
        counts = windows.independent, len(part.columns)
        if not explained(other.residual, orthonormalize(past)[0], *counts).any():
            continue
        basis = orthonormalize(regression.unexplained(past))[0]
        found = explained(regression.residual, basis, *counts)
        share[part.rows] = np.where(curved.share[part.rows] > found / 2, 0.0, found)
        if not share[part.rows].any():
            continue
        spread = fit.informative_rate[part.rows]
        predicted = basis.T @ regression.residual / spread * (share[part.rows] > 0)
        _, sizes, directions = np.linalg.svd(predicted, full_matrices=False)
        floor = max(NEGLIGIBLE * np.sqrt(len(basis)), 0.1 * sizes[0])
        directions = directions[:MOST_HIDDEN][sizes[:MOST_HIDDEN] > floor]
        real = explained(regression.residual / spread @ directions.T, basis, *counts) > 0
        if real.any():
            hidden.append((part, past, directions[real] / spread, directions[real] * spread))
    return pattern(fit, share, _with_hidden_states(survey, fit, hidden) if hidden else None)


def _with_hidden_states(
    survey: Survey, fit: Fit, hidden: list[tuple[Part, Array, Array, Array]]
) -> Array:
    """Fit ξ̇ = Hξ + Fx + Gu + Eu̇ to the predictable directions ξ of the residual."""
    windows, (n, m) = fit.windows, (survey.recording.n, survey.recording.m)
    # A narrower window on either side gives the rate of change, within the same stretch of time.
    shift, length = windows.length / 8, windows.length * 3 / 4
    early, middle, late = (
        integrate(survey.recording, windows.starts + k * shift, length, windows.lag)
        for k in range(3)
    )
    before, now, after = (residual_of(fit.theta, w) for w in (early, middle, late))
    Z = (early.Z + 4 * middle.Z + late.Z) / 6  # Simpson's rule: the mean between the two sides.
    level, slope = (before + 4 * now + after) / 6, (after - before) / (2 * shift)
    input_slope = (late.U - early.U) / (2 * shift)

    size = n + sum(len(read) for _, _, read, _ in hidden)
    A, B = np.zeros((size, size)), np.zeros((size, m))
    A[:n, :n], B[:n] = fit.theta[:, :n], fit.theta[:, n:-1]
    end = n
    for part, past, read, push in hidden:
        new = slice(end, end := end + len(read))
        inputs = part.columns[part.columns >= n] - n
        known = np.hstack([Z[:, part.columns], input_slope[:, inputs]])
        found = (
            Regression(
                np.hstack([known, level[:, part.rows] @ read.T]),
                slope[:, part.rows] @ read.T,
                np.hstack([known, past]),
            )
            .coefficients[:-1]
            .T
        )
        FG, E = np.zeros((len(read), n + m)), np.zeros((len(read), m))
        FG[:, part.columns], E[:, inputs], H = np.hsplit(found, [len(part.columns), known.shape[1]])
        # With ξ − Eu as the state, u̇ drops out.
        A[part.rows, new], A[new, :n], A[new, new] = push.T, FG[:, :n], H
        B[part.rows] += push.T @ E
        B[new] = FG[:, n:] + H @ E
    return np.hstack([A, B])
