"""How the loop is expected to move: sampled, late and without limits, in the user's units."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.model import Model
from lqr_learning.learning.systems.controller import deployed
from lqr_learning.learning.systems.plant import SampledPlant, Timing
from lqr_learning.learning.systems.sparse import SparseModel, SparsePlant, placed, sparse_hold
from lqr_learning.matrices import hold

MOST_POINTS = 1000


class ClosedLoop:
    """A gain on a model. Its state is the sampled plant's less the setpoint, and then the law's."""

    def __init__(self, fleet: Fleet, model: Model, gain: Gain) -> None:
        rate = gain.rate or fleet.control.rate
        if rate is None:
            raise ValueError('Neither the gain nor the fleet has a rate.')
        self._fleet, self._model, self._gain, self.period = fleet, model, gain, 1 / rate
        delay = self.period if gain.delay is None else gain.delay
        self._plant = SampledPlant(
            model.A, model.B, Timing(self.period, delay + model.lags.clip(0))
        )
        running = deployed(fleet, gain, rate)
        self._law, self._rest, self._shift = running.law, running.rest, running.shift
        self._feedforward, self._goals = running.feedforward, running.goals
        self._step = self._plant.closed(self._law)
        # The model is about the fleet's setpoints, and about the disturbances' recorded means.
        causes = np.array([state.disturbance for state in fleet.states])
        self._offset = (gain.setpoint - fleet.setpoint) * ~causes

    @property
    def settling(self) -> float:
        """The time constant of the slowest mode, in seconds."""
        radius = np.abs(np.linalg.eigvals(self._step)).max()
        return float(-self.period / np.log(np.clip(radius, 1e-3, 1 - 1e-9)))

    def loop_gain(self, hertz: Array) -> Any:
        """Return L = K·G at the inputs, as frequency × inputs × inputs."""
        z = np.exp(2j * np.pi * hertz * self.period)
        return self._law.response(z) @ self._plant.response(z)[:, : self._fleet.n]

    def response(
        self,
        seconds: float,
        x0: Array | None = None,
        load: Array | None = None,
        shift: Array | None = None,
    ) -> tuple[Array, Array, Array]:
        """Return t, x and u, from rest or from a cold start at x0.

        From the start on, `load` adds to the commands and `shift` to the setpoints.
        """
        n, size, law, gain = self._fleet.n, self._plant.size, self._law, self._gain
        none = np.zeros(self._fleet.m), np.zeros(n)
        load, shift = (
            zero if given is None else given
            for zero, given in zip(none, (load, shift), strict=True)
        )
        state = np.linalg.lstsq(
            np.eye(len(self._step)) - self._step, self._push(*none), rcond=None
        )[0]
        if x0 is not None:
            state[:n], state[len(self._model.A) : size] = x0 - gain.setpoint, 0
            state[size:] = law.start @ (state[:n] - self._rest)
        state[size:] += self._shift @ shift
        step = np.block([[self._step, self._push(load, shift)[:, None]], [np.zeros(len(state)), 1]])
        stride = max(1, int(np.ceil(seconds / self.period / MOST_POINTS)))
        states = [np.append(state, 1.0)]
        with np.errstate(over='ignore', invalid='ignore'):
            step = np.linalg.matrix_power(step, stride)
            for _ in range(round(seconds / self.period / stride)):
                states.append(step @ states[-1])
            x, z = np.array(states)[:, :n], np.array(states)[:, size:-1]
            u = (
                gain.trim
                + (self._feedforward + self._goals) @ shift
                - z @ law.C.T
                - (x - self._rest - shift) @ law.D.T
            )
        return np.arange(len(x)) * stride * self.period, x + gain.setpoint, u

    def _push(self, load: Array, shift: Array) -> Array:
        """Return what is added to the loop's state each period."""
        model, law, aim = self._model, self._law, self._rest + shift
        commands = self._gain.trim + load
        drift = model.drift + model.A[:, : self._fleet.n] @ self._offset + model.B @ commands
        push = np.append(
            self._plant.G @ (law.D @ aim + self._feedforward @ shift), (law.E @ law.D - law.B) @ aim
        )
        push += np.vstack([self._plant.G, law.E]) @ self._goals @ shift
        push[: len(drift)] += hold(model.A, drift[:, None], self.period)[:, -1]
        return push


def expected_response(
    fleet: Fleet, model: Model, gain: Gain, x0: Array, seconds: float
) -> tuple[Array, Array, Array]:
    """Return t, x and u of the loop on the model, from x0."""
    if isinstance(model, SparseModel):
        return _sparse_response(fleet, model, gain, x0, seconds)
    return ClosedLoop(fleet, model, gain).response(seconds, x0)


def _sparse_response(
    fleet: Fleet, model: SparseModel, gain: Gain, x0: Array, seconds: float
) -> tuple[Array, Array, Array]:
    """Return t, x and u of the loop on the model, from a cold start at x0."""
    assert gain.rate
    n, period, (A, B) = fleet.n, 1 / gain.rate, model.matrices
    sizes, u_scale = model.sizes(model.scale), model.scale[n:]
    delay = period if gain.delay is None else gain.delay
    plant = SparsePlant(A, B, period, delay + model.lags.clip(0))
    running = deployed(fleet, gain, gain.rate, model.scale, placed)
    law, rest = running.law, running.rest
    moved = (gain.setpoint - fleet.setpoint) * [not state.disturbance for state in fleet.states]
    drift = model.drift / sizes + A[:, :n] @ (moved / sizes[:n]) + B @ (gain.trim / u_scale)
    push = np.append(plant.G @ (law.D @ rest), (law.E @ law.D - law.B) @ rest)
    held = sparse_hold(A, csr_matrix(drift[:, None]), period, np.ones(1))[1]
    push[: len(drift)] += held.toarray()[:, 0]
    state, step = np.zeros(len(push)), plant.closed(law)
    state[:n] = (x0 - gain.setpoint) / sizes[:n]
    state[plant.size :] = law.start @ (state[:n] - rest)
    stride = max(1, math.ceil(seconds / period / MOST_POINTS))
    x, u = [], []
    for _ in range(round(seconds / period / stride) + 1):
        x.append(gain.setpoint + state[:n] * sizes[:n])
        feedback = law.C @ state[plant.size :] + law.D @ (state[:n] - rest)
        u.append(gain.trim - feedback * u_scale)
        for _ in range(stride):
            state = step @ state + push
    return np.arange(len(x)) * stride * period, np.array(x), np.array(u)
