"""From a recording to a plant, with its uncertainty and the doubts about it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, Refusal
from lqr_learning.fleet import Fleet
from lqr_learning.learning.identification.continuous import unwarp
from lqr_learning.learning.identification.couplings import undeclared_couplings
from lqr_learning.learning.identification.excitation import require_motion
from lqr_learning.learning.identification.fit import Fit, structure_of
from lqr_learning.learning.identification.lag import estimate_lag
from lqr_learning.learning.identification.noise import SensorNoise
from lqr_learning.learning.identification.refits import FEW_REFITS, refit_error
from lqr_learning.learning.identification.scrutiny import Scrutiny, scrutinize
from lqr_learning.learning.identification.survey import Survey
from lqr_learning.learning.outcome import Model
from lqr_learning.recordings.recording import Recording

COUPLING_ROUNDS = 4


@dataclass(eq=False)
class Identified:
    """The plain `fit`, which describes the data, and the model from the one that scrutiny chose.

    `added` has the couplings that the data showed to be undeclared.
    """

    fleet: Fleet
    survey: Survey
    fit: Fit
    noise: SensorNoise
    scrutiny: Scrutiny
    lag_error: float
    added: dict[str, list[str]]
    _errors: dict[int, Array] = field(default_factory=dict)

    @property
    def scale(self) -> Array:
        """The size of each entry of [x u]."""
        return self.survey.scale

    @cached_property
    def _unwarped(self) -> tuple[Array, Array]:
        return self.continuous(self.scrutiny.chosen.theta)

    def continuous(self, theta: Array) -> tuple[Array, Array]:
        """Return `unwarp` of a theta, where all states share the one grid that it is exact for."""
        if self.fleet.derivatives or self.survey.period > 1.05 * self.survey.finest:
            return theta, np.eye(len(theta))
        size = self.scale[: self.fleet.n, None]
        columns = np.append(self.scale, np.ones(theta.shape[1] - len(self.scale)))
        scaled, carry = unwarp(theta * columns / size, self.survey.period)
        return scaled / columns * size, carry * size / size.T

    @cached_property
    def model(self) -> Model:
        """The plant in continuous time, about the fleet's setpoint."""
        theta, n = self._unwarped[0], self.fleet.n
        drift = theta[:, -1] + theta[:, :n] @ self.fleet.setpoint
        return Model(
            theta[:, :n], theta[:, n:-1], drift, self.fit.windows.lag, self.noise.deviation()
        )

    @cached_property
    def rates(self) -> Any:
        """The eigenvalues of the model's A."""
        size = self.scale[: self.fleet.n]
        return np.linalg.eigvals(self.model.A * size / size[:, None])

    def theta_error(self, index: int) -> Array:
        """Return how one refit's [A B c] differs from the model's."""
        if index in self._errors:
            return self._errors[index]
        error = self._unwarped[1] @ refit_error(self.scrutiny.chosen, index)
        if index < FEW_REFITS:
            self._errors[index] = error
        return error

    def error(self, index: int) -> tuple[Array, float]:
        """Return how one refit's [A B] and lag differ from the model's."""
        later = self.lag_error * np.random.default_rng([index, 1]).normal()
        return self.theta_error(index)[:, :-1], later


def identify(fleet: Fleet, recording: Recording) -> Identified:
    """Choose the window, the lag and the estimator, and fit; or raise a `Refusal`."""
    if not len(recording.segments):
        raise Refusal(
            Cause.TOO_SHORT,
            'the recording is too short: at no time are all states and inputs known. Record for '
            'longer, with every signal.',
        )
    added: dict[str, list[str]] = {}
    for _ in range(COUPLING_ROUNDS):
        survey = Survey(recording, structure_of(fleet, added))
        fit, lag_error = _least_squares(fleet, survey)
        undeclared = undeclared_couplings(fleet, fit)
        for name, other in undeclared.items():
            added.setdefault(name, []).append(other)
        if not undeclared:
            break
    noise = SensorNoise(survey, fit)
    scrutiny = scrutinize(fleet, survey, fit, noise)
    return Identified(fleet, survey, fit, noise, scrutiny, lag_error, added)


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
