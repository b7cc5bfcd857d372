"""The windowed estimator: a model of the measured states alone, with its residual analysis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, Refusal
from lqr_learning.fleet import Fleet
from lqr_learning.learning.identify.excitation import require_motion
from lqr_learning.learning.identify.neutral import conserved_sums
from lqr_learning.learning.identify.windowed.couplings import find_couplings
from lqr_learning.learning.identify.windowed.fit import Fit, structure_of
from lqr_learning.learning.identify.windowed.lag import estimate_lag
from lqr_learning.learning.identify.windowed.noise import SensorNoise
from lqr_learning.learning.identify.windowed.residuals import Residuals, analyse_residuals
from lqr_learning.learning.identify.windowed.survey import Survey
from lqr_learning.learning.model import FEW_REFITS, Estimate, Model
from lqr_learning.recordings.recording import Recording

MAGNIFIED = 1.7  # The refits' changes. A law must then be four standard errors from instability.
SETTLES = 10.0  # Time constants of the slowest mode, in a recording of a plant that soon settles.
FASTEST = 0.9  # Beyond this a mode settles within one sample, and the data cannot tell its speed.


@dataclass(eq=False)
class WindowedFit:
    """The plain `fit`, which describes the data, and the model from the one that residuals chose.

    `added` has the couplings that the data showed to be undeclared.
    """

    fleet: Fleet
    survey: Survey
    fit: Fit
    noise: SensorNoise
    residuals: Residuals
    lag_error: float
    added: dict[str, list[str]]

    @property
    def scale(self) -> Array:
        """The size of each entry of [x u]."""
        return self.survey.scale

    def continuous(self, theta: Array) -> tuple[Array, Array]:
        """Return `unwarp` of a theta, where all states share the one grid that it is exact for."""
        if self.fleet.derivatives or self.survey.period > 1.05 * self.survey.finest:
            return theta, np.eye(len(theta))
        size = self.scale[: self.fleet.n, None]
        columns = np.append(self.scale, np.ones(theta.shape[1] - len(self.scale)))
        scaled, carry = unwarp(theta * columns / size, self.survey.period)
        return scaled / columns * size, carry * size / size.T

    @cached_property
    def decay(self) -> dict[int, float]:
        """The rate at which each disturbance returns to its setpoint, from its autocorrelation."""
        causes = [k for k, state in enumerate(self.fleet.states) if state.disturbance]
        if not causes:
            return {}
        recording, apart = self.survey.recording, self.survey.span / 20
        starts = self.survey.starts(apart, 0.0)
        change = (recording.x_at(starts + apart) - recording.x_at(starts))[:, causes]
        kept = 1 - np.square(change / self.scale[causes]).mean(axis=0) / 2
        # One that the cost compares with a state is a leader, which is followed for good.
        leads, rates = self.fleet.Q[causes].any(axis=1), -np.log(kept.clip(0.05, 0.95)) / apart
        return dict(zip(causes, np.where(leads, 1 / recording.duration, rates), strict=True))

    @cached_property
    def conserved(self) -> Array:
        """The weights of the sums of several agents' states that never change, as columns.

        A plant that soon settles has none. There a still sum is only a weak direction.
        """
        if self.estimate.growth * self.survey.recording.duration < -SETTLES:
            return np.zeros((self.fleet.n, 0))
        x = self.survey.recording.x_at(self.survey.starts(self.survey.finest, 0.0))
        return conserved_sums(self.fleet, x, self.noise.deviation())

    def model_of(self, theta: Array) -> Model:
        """Return a continuous-time [A B c] as a model about the fleet's setpoint."""
        n = self.fleet.n
        A, drift = theta[:, :n].copy(), theta[:, -1] + theta[:, :n] @ self.fleet.setpoint
        for k, rate in self.decay.items():
            A[k, k] = -rate
        lags = np.full(self.fleet.m, self.fit.windows.lag)
        return Model(A, theta[:, n:-1], drift, lags, self.noise.deviation())

    @cached_property
    def estimate(self) -> Estimate:
        """The model from the fit that residuals chose, with its refits."""
        theta, carry = self.continuous(self.residuals.chosen.theta)
        kept: dict[int, Array] = {}

        def refit(index: int) -> tuple[Array, float]:
            error = kept.get(index)
            if error is None:
                error = carry @ self.residuals.chosen.refit_error(index)
                error[:, -1] += error[:, : self.fleet.n] @ self.fleet.setpoint
            if index < FEW_REFITS:
                kept[index] = error
            return error, self.lag_error * np.random.default_rng([index, 1]).normal()

        model, estimator = self.model_of(theta), self.residuals.estimator
        return Estimate(model, self.scale, estimator, refit, MAGNIFIED, self.lag_error)


def fit_windows(fleet: Fleet, recording: Recording) -> WindowedFit:
    """Choose the window, the lag and the estimator, and fit; or raise a `Refusal`."""
    if not len(recording.segments):
        raise Refusal(
            Cause.TOO_SHORT,
            'the recording is too short: at no time are all states and inputs known. Record for '
            'longer, with every signal.',
        )
    fit, lag_error = _least_squares(fleet, survey := Survey(recording, structure_of(fleet)))
    if added := find_couplings(fleet, recording, fit.windows):
        survey = Survey(recording, structure_of(fleet, added))
        fit, lag_error = _least_squares(fleet, survey)
    noise = SensorNoise(survey, fit)
    residuals = analyse_residuals(fleet, survey, fit, noise)
    return WindowedFit(fleet, survey, fit, noise, residuals, lag_error, added)


def _least_squares(fleet: Fleet, survey: Survey) -> tuple[Fit, float]:
    """Return the fit at the best window length and lag, and the lag's standard error."""
    wanted, lag, lag_error = fleet.learning.window, fleet.learning.lag or 0.0, 0.0
    survey.lengths(lag, wanted)
    require_motion(fleet, survey.scale)
    length = survey.best_length(lag, wanted)
    if fleet.learning.lag is None:
        lag, lag_error = estimate_lag(survey, length)
        if lag:
            # A lag that was left out makes long windows look best, and they blur it.
            shorter = survey.best_length(lag, wanted)
            if shorter < 0.7 * length:
                lag, lag_error = estimate_lag(survey, shorter)
                shorter = survey.best_length(lag, wanted)
            length = shorter
    fit = survey.fit(length, lag, final=True)
    survey.forget_fits()
    return fit, lag_error


def unwarp(theta: Array, period: float) -> tuple[Array, Array]:
    """Return the continuous-time [A B c], and the matrix that carries errors over to it.

    On an even grid with held inputs, the windows' trapezoid rule sees (2/h)·tanh(Ah/2) in place of
    A. Undoing that makes noise-free data give the plant to round-off, at any usable rate.
    """
    n = len(theta)
    square = np.linalg.matrix_power(theta[:, :n] * period / 2, 2)
    eye = np.eye(n)
    if np.linalg.norm(np.linalg.matrix_power(square, 2), 1) < 1e-5:
        order, power, factor = 1, square, eye.copy()
        while order < 12 and np.abs(power).max() > 1e-17:
            factor, power, order = factor + power / (2 * order + 1), power @ square, order + 1
    else:
        values = np.linalg.eigvals(square)
        if np.any((values.real > FASTEST**2) & (np.abs(values.imag) < 0.2 * values.real)):
            return theta, eye
        # atanh(M)/M = ∫₀¹ (I − s²M²)⁻¹ ds
        nodes, weights = np.polynomial.legendre.leggauss(40)
        pairs = zip(nodes[20:], weights[20:], strict=True)
        factor = np.sum([w * np.linalg.inv(eye - node**2 * square) for node, w in pairs], axis=0)
    return factor @ theta, np.linalg.inv(eye - square)
