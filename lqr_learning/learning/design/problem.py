"""The design problem, in units in which every signal of the recording has size one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.learning.identify.model_set import ModelSet
from lqr_learning.learning.identify.neutral import Neutral, hidden_at_rest
from lqr_learning.learning.model import FEW_REFITS, Estimate, Model, Recorded
from lqr_learning.learning.systems import Controller, Objective, Patch, SampledLoop, differences
from lqr_learning.learning.systems.plant import SampledPlant, Timing, Weights
from lqr_learning.matrices import span

LINKS = 2  # The reach of the patch on which one agent of a large fleet is designed.
# Beside the mean of Q, the weight that brings a fleet to rest when its place is free.
AT_REST = 0.01
LARGE_SWING = 5.0  # Of a command, beside its recorded spread, unless its limits allow less.


@dataclass(frozen=True, eq=False)
class Problem:
    """The fitted plant, the fleet's weights and the loop's timing.

    Scaling leaves costs as they are and makes every step independent of the user's units. `delay`
    is the controller's own; the plant's lag comes on top.
    """

    fleet: Fleet
    estimate: Estimate
    recorded: Recorded
    rate: float
    delay: float
    neutral: Neutral | None = None

    @classmethod
    def of(cls, models: ModelSet, estimate: Estimate, delay: float) -> Problem:
        """Return the problem for one estimate of a set."""
        return cls(models.fleet, estimate, models.recorded, models.rate, delay, models.neutral)

    @property
    def model(self) -> Model:
        """The model that is designed on."""
        return self.estimate.model

    @property
    def x_scale(self) -> Array:
        """The size of each of the fleet's states."""
        return self.estimate.scale[: self.fleet.n]

    @property
    def u_scale(self) -> Array:
        """The size of each input."""
        return self.estimate.scale[self.fleet.n :]

    def scaled_gain(self, K: Array) -> Array:
        """Convert a gain from the user's units."""
        return K * self.x_scale / self.u_scale[:, None]

    def user_gain(self, K: Array) -> Array:
        """Convert a gain, which may cover the hidden states too, to the user's units."""
        return np.asarray(K / self.model.sizes(self.x_scale)[: K.shape[1]] * self.u_scale[:, None])

    @cached_property
    def errors(self) -> Array:
        """How the scaled [A B] changes in a few refits."""
        return np.array([self.scaled(self.estimate.refit(k)[0])[:, :-1] for k in range(FEW_REFITS)])

    def scaled(self, theta: Array) -> Array:
        """Convert the model's [A B drift], or a change of it, from the user's units."""
        return self.model.in_units(self.estimate.scale, theta)

    @cached_property
    def weights(self) -> Weights:
        """Q, R and W."""
        x, u = np.outer(self.x_scale, self.x_scale), np.outer(self.u_scale, self.u_scale)
        Q, W = self.fleet.Q * x, self.fleet.W / x
        if self.neutral:
            N, size = span(np.hstack(self.neutral)), self.x_scale[:, None]
            rest = np.eye(len(Q)) - N / size @ (N * size).T
            Q = rest.T @ floored(Q, AT_REST) @ rest
            W = floored(W, 1e-6)  # A start that is all free motion would cost nothing.
        return Weights(Q, self.fleet.R * u, W)

    @cached_property
    def slew_poles(self) -> Array:
        """For each input, the pole of the lag that `rate_limit` acts as on a large swing, or 0."""
        poles = np.zeros(self.fleet.m)
        for k, signal in enumerate(self.fleet.inputs):
            if signal.rate_limit:
                room = np.ptp(signal.limits) / 2 if signal.limits else np.inf
                swing = min(room, LARGE_SWING * self.u_scale[k])
                poles[k] = np.exp(-signal.rate_limit / swing / self.rate)
        return poles

    @cached_property
    def plant(self) -> SampledPlant:
        """The sampled plant."""
        return self.sampled()

    @cached_property
    def differences(self) -> Controller:
        """What a static gain acts on."""
        return differences(self.fleet, 1 / self.rate, self.x_scale)

    @cached_property
    def loop(self) -> SampledLoop:
        """The loop that a static gain closes."""
        return SampledLoop(self.plant, self.differences)

    @cached_property
    def objective(self) -> Objective:
        """The user's cost on that loop."""
        return Objective(self.loop, self.weights)

    def sampled(
        self, model: Model | None = None, error: Array | float = 0.0, later: float = 0.0
    ) -> SampledPlant:
        """Return this or another model, with `error` added to its [A B drift] and more delay."""
        model = model or self.model
        delays = (self.delay + model.lags.clip(0) + later).clip(0)
        A, B = model.scaled(self.estimate.scale, error)
        timing, x = Timing(1 / self.rate, delays), self.x_scale[:, None]
        if not self.neutral:
            return SampledPlant(A, B, timing)
        free = self.neutral.free
        moves = np.vstack([free / x, hidden_at_rest(model.A, self.x_scale, self.rate) @ free])
        A, shift = self.conserving(A), moves @ (free * x).T
        A[:, : len(x)] -= A @ shift
        return SampledPlant(A, B, timing, span(np.hstack(self.neutral) / x), shift)

    def conserving(self, theta: Array) -> Array:
        """Return a scaled A or [A B drift] in which the conserved sums soon return to zero."""
        if self.neutral:
            sums, x, theta = self.neutral.conserved, self.x_scale[:, None], theta.copy()
            theta[:, : len(x)] -= theta[:, : len(x)] @ (shift := sums / x @ (sums * x).T)
            theta[: len(x), : len(x)] -= self.rate / 2 * shift
        return theta

    def part(self, patch: Patch) -> Problem:
        """Return the problem of a patch alone."""
        if len(patch.agents) == len(self.fleet.agents) and not patch.leaders:
            return self
        fleet, recorded = patch.fleet(self.fleet), self.recorded.part(patch.states, patch.inputs)
        neutral = self.neutral and self.neutral.part(patch.states)
        estimate = patch.estimate(self.estimate)
        return replace(self, fleet=fleet, estimate=estimate, recorded=recorded, neutral=neutral)

    def lasting(self) -> Problem:
        """Return the problem in which a change of a disturbance lasts as long as the recording."""
        causes = np.flatnonzero([state.disturbance for state in self.fleet.states])
        A, B = self.model.A.copy(), self.model.B.copy()
        A[causes], B[causes] = -np.eye(len(A))[causes] / self.recorded.seconds, 0
        estimate = replace(self.estimate, model=replace(self.model, A=A, B=B))
        return replace(self, estimate=estimate) if len(causes) else self

    def around(self, agent: int) -> Patch:
        """Return the patch on which one agent of a large fleet is designed."""
        return Patch.around(self.fleet, agent, LINKS)


def floored(weight: Array, share: float) -> Array:
    """Raise the small eigenvalues of a weight to about `share` of their mean."""
    return np.asarray(weight + share * np.trace(weight) / len(weight) * np.eye(len(weight)))


def spread_of(weight: Array) -> float:
    """Return a weight's smallest eigenvalue over their mean."""
    diagonal = np.diag(weight)
    plain = np.count_nonzero(weight) == np.count_nonzero(diagonal)
    return float((diagonal if plain else np.linalg.eigvalsh(weight)).min() / diagonal.mean())
