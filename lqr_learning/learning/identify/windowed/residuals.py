"""Second opinions on a least-squares fit, which resampling alone cannot give."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.learning.identify.windowed.fit import Fit
from lqr_learning.learning.identify.windowed.instruments import Instruments, surprises
from lqr_learning.learning.identify.windowed.misfit import NEGLIGIBLE, Pattern, memory
from lqr_learning.learning.identify.windowed.noise import SensorNoise, noisiest_direction
from lqr_learning.learning.identify.windowed.nonlinearity import nonlinearity
from lqr_learning.learning.identify.windowed.survey import Survey
from lqr_learning.learning.identify.windowed.whitening import whitened_fit
from lqr_learning.learning.identify.windowed.windows import Windows, independent
from lqr_learning.learning.model import FEW_REFITS

HARMLESS_NOISE = 0.02  # Share of noise in the regressors below which its bias does not matter.
SUSPECT_NOISE = 0.2
SUSPECT_RESIDUAL = 0.3
STRONG = 0.5  # With weaker instruments, only their own fit shows the real uncertainty.


@dataclass(frozen=True, eq=False)
class Residuals:
    """The fit to design on, and what speaks against it.

    `noise_share` is that of the combination `noisiest` of [x u]. `unexplained` is each state's
    residual beyond sensor noise, beside its rate of change. `other` is the estimate that was not
    chosen, where the two differ, and `curved` the slope of the
    `nonlinear` pattern at the setpoint. `strength` is the least share of any combination of [x u]
    that the instruments predict. What is None was not called for, or the recording is too short for
    it.
    """

    chosen: Fit
    noise_share: float
    noisiest: Array
    unexplained: Array
    nonlinear: Pattern | None = None
    memory: Pattern | None = None
    other: Array | None = None
    curved: Array | None = None
    strength: float | None = None
    estimator: str = 'least squares'

    @property
    def clean(self) -> bool:
        """Whether nothing but slight sensor noise is left over."""
        return self.nonlinear is None

    @property
    def remembers(self) -> bool:
        """Whether the past clearly explains a part of the residual, as hidden states would."""
        return self.memory is not None and self.memory.clear

    @property
    def suspect(self) -> bool:
        """Whether noise is so large that least squares cannot be trusted on its own."""
        return self.noise_share > SUSPECT_NOISE or self.unexplained.max() > SUSPECT_RESIDUAL


def analyse_residuals(fleet: Fleet, survey: Survey, fit: Fit, noise: SensorNoise) -> Residuals:
    """Look for bias and for patterns in the residual, unless it is only slight sensor noise."""
    share, direction = noisiest_direction(fit, noise)
    left = fit.by_state(lambda regression: regression.held_out).std(axis=0)
    if (left / fit.informative_rate).max() < NEGLIGIBLE / 2 and share < HARMLESS_NOISE:
        return Residuals(fit, share, direction, np.zeros(fleet.n))
    gap = 2 * survey.period
    windows = _windows_with_a_past(survey, fit, gap)
    plain = fit if windows is None else Fit(windows, survey.structure)
    left = plain.by_state(lambda regression: regression.residual).var(axis=0)
    chance = 1.2 + 4 / np.sqrt(plain.windows.independent)
    beyond = np.sqrt((left - chance * noise.in_windows(plain.windows)[0]).clip(0))
    unexplained = beyond / plain.windows.Y.std(axis=0).clip(1e-300)
    if (beyond / plain.informative_rate).max() < NEGLIGIBLE and share < HARMLESS_NOISE:
        return _sharpened(survey, Residuals(fit, share, direction, unexplained))
    curve, curved = nonlinearity(fleet, plain, survey.scale)
    if windows is None:
        return Residuals(fit, share, direction, unexplained, curve, curved=curved)

    new = surprises(survey.recording, survey.structure)
    instruments = Instruments(survey.recording, windows, new, gap)
    unbiased = Fit(windows, survey.structure, instruments)
    past = memory(plain, unbiased, instruments, curve)
    strength = _strength(plain, unbiased, instruments)
    found = Residuals(fit, share, direction, unexplained, curve, past, None, curved, strength)
    if past.material:  # A residual with a memory spoils the instruments.
        return found
    weak = found.suspect and strength < STRONG
    if not weak and not _differ(plain, unbiased):
        return _sharpened(survey, found)
    if weak or _worth_the_variance(fit, unbiased):
        return replace(found, chosen=unbiased, estimator='instrumental variables')
    return replace(found, other=unbiased.theta)


def _sharpened(survey: Survey, found: Residuals) -> Residuals:
    """Use generalized least squares where sensor noise matters and it proves the more precise."""
    fit = found.chosen
    error = fit.prediction_error().max()
    if error < NEGLIGIBLE or found.unexplained.max() > error / 2 or fit.structure.derivatives:
        return found
    sharper = whitened_fit(survey, fit)
    if sharper is None or (_variance(fit, sharper) / _variance(fit, fit)).mean() > 1.1:
        return found
    return replace(found, chosen=sharper, estimator='generalized least squares')


def _windows_with_a_past(survey: Survey, fit: Fit, gap: float) -> Windows | None:
    """Return windows with room before them, enough for the instruments, if there are such."""
    length = min(max(fit.windows.length, 12 * survey.period), survey.span / 4)
    lag, needed = fit.windows.lag, 6 * survey.structure.widest + 10
    while length >= 2 * survey.period:
        before = Instruments.reach(length, gap)
        if independent(survey.starts(length, lag, before, final=True), length) >= needed:
            return survey.windows(length, lag, before, final=True)
        length /= 1.3
    return None


def _sizes(fit: Fit, change: Array) -> Array:
    """Return, for each fitted state, how far a change of theta moves its prediction, squared."""
    Z, rows = fit.windows.Z, fit.structure.rows
    Z = Z[:: len(Z) // 2000 + 1]
    return np.asarray((Z @ change[rows, :-1].T).var(axis=0) + 1e-300)


def _variance(measure: Fit, fit: Fit) -> Array:
    """Return the mean of `_sizes` over a fit's refits."""
    sizes = [_sizes(measure, fit.refit_error(k)) for k in range(FEW_REFITS)]
    return np.asarray(np.mean(sizes, axis=0))


def _differ(plain: Fit, unbiased: Fit) -> bool:
    """Hausman's test: do the two estimates differ by more than resampling makes them?"""
    gaps = (unbiased.refit_error(k) - plain.refit_error(k) for k in range(FEW_REFITS))
    chance = np.mean([_sizes(plain, gap) for gap in gaps], axis=0)
    ratio = _sizes(plain, unbiased.theta - plain.theta) / chance
    return bool(ratio.max() > 6 or ratio.mean() > 2.5)


def _worth_the_variance(fit: Fit, unbiased: Fit) -> bool:
    """Return whether the instruments remove more squared bias than they add variance."""
    plain, wider = _variance(fit, fit), _variance(fit, unbiased)
    bias = _sizes(fit, unbiased.theta - fit.theta) - (wider - plain).clip(0)
    return bool(((bias + plain - wider) / wider).sum() > 0)


def _strength(plain: Fit, unbiased: Fit, instruments: Instruments) -> float:
    """Return the least squared canonical correlation of regressors and instruments, less chance."""
    weakest = 1.0
    for (part, a), (_, b) in zip(plain.pieces, unbiased.pieces, strict=True):
        least = np.linalg.svd(a.basis.T @ b.basis, compute_uv=False)[-1] ** 2
        chance = (instruments(part).shape[1] - len(part.columns)) / plain.windows.independent
        weakest = min(weakest, (least - chance) / (1 - chance))
    return float(weakest)
