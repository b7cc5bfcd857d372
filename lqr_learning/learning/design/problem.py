"""The design problem, in units in which every signal of the recording has size one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.fleet import Fleet
from lqr_learning.learning.design.filters import Filter, agents_of_states, differences
from lqr_learning.learning.design.loop import Objective, SampledLoop, SampledPlant, Timing, Weights
from lqr_learning.learning.model import Estimate, Model

LARGE_SWING = 5.0  # Of a command, beside its recorded spread, unless its limits allow less.


@dataclass(frozen=True, eq=False)
class Patch:
    """Some agents, with the places of their `states` in the fleet's x and their `inputs` in u."""

    agents: Indices
    states: Indices
    inputs: Indices

    @classmethod
    def of(cls, fleet: Fleet, agents: Iterable[int]) -> Patch:
        """Return the patch of the agents with these indices."""
        chosen = np.array(sorted(set(agents)))
        of_inputs = np.repeat(np.arange(len(fleet.agents)), [len(a.inputs) for a in fleet.agents])
        states, inputs = (np.isin(of, chosen) for of in (agents_of_states(fleet), of_inputs))
        return cls(chosen, np.flatnonzero(states), np.flatnonzero(inputs))

    def rows(self, model: Model) -> Indices:
        """Return the places in a model's x of the patch's states, hidden ones included."""
        hidden = len(model.noise) + np.flatnonzero(np.isin(model.owners, self.agents))
        return np.concatenate([self.states, hidden])

    def cut(self, law: Filter) -> Filter:
        """Return the patch's part of a law."""
        return law.part(self.agents, self.states, self.inputs)


@dataclass(frozen=True, eq=False)
class Problem:
    """The fitted plant, the fleet's weights and the loop's timing.

    Scaling leaves costs as they are and makes every step independent of the user's units. `delay`
    is the controller's own; the plant's lag comes on top.
    """

    fleet: Fleet
    estimate: Estimate
    rate: float
    delay: float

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

    def scaled(self, theta: Array, model: Model | None = None) -> Array:
        """Convert a model's [A B drift], or a change of it, from the user's units."""
        sizes = (model or self.model).sizes(self.x_scale)
        return np.asarray(theta * np.concatenate([sizes, self.u_scale, [1.0]]) / sizes[:, None])

    @cached_property
    def weights(self) -> Weights:
        """Q, R and W."""
        x, u = np.outer(self.x_scale, self.x_scale), np.outer(self.u_scale, self.u_scale)
        return Weights(self.fleet.Q * x, self.fleet.R * u, self.fleet.W / x)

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
    def differences(self) -> Filter:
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
        self,
        model: Model | None = None,
        error: Array | float = 0.0,
        later: float = 0.0,
        patch: Patch | None = None,
    ) -> SampledPlant:
        """Return a model with `error` added to its [A B drift] and more delay, or a patch of it."""
        model = model or self.model
        A, B, _ = np.hsplit(self.scaled(model.theta + error, model), [len(model.A), -1])
        if patch is not None:
            rows = patch.rows(model)
            A, B = A[np.ix_(rows, rows)], B[np.ix_(rows, patch.inputs)]
        delay = max(self.delay + max(model.lag, 0.0) + later, 0.0)
        return SampledPlant(A, B, Timing(1 / self.rate, delay))

    def around(self, agent: int, links: int) -> Patch:
        """Return the agents within so many links of one: those that are heard, or that move it."""
        fleet = self.fleet
        found = newest = {agent}
        for _ in range(links):
            newest = {other for k in newest for other in self._neighbours[k]} - found
            found = found | newest
        return Patch.of(fleet, found)

    @cached_property
    def _neighbours(self) -> list[list[int]]:
        index = {agent.name: k for k, agent in enumerate(self.fleet.agents)}
        return [
            [index[name] for name in (*agent.hears, *(agent.affected_by or ()))]
            for agent in self.fleet.agents
        ]


def floored(weight: Array, share: float) -> Array:
    """Raise the small eigenvalues of a weight to about `share` of their mean."""
    return np.asarray(weight + share * np.trace(weight) / len(weight) * np.eye(len(weight)))


def spread_of(weight: Array) -> float:
    """Return a weight's smallest eigenvalue over their mean."""
    diagonal = np.diag(weight)
    plain = np.count_nonzero(weight) == np.count_nonzero(diagonal)
    return float((diagonal if plain else np.linalg.eigvalsh(weight)).min() / diagonal.mean())
