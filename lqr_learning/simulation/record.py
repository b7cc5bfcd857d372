"""Record the whole plant under the probe, exactly and without ROS."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.control.probe import Probe
from lqr_learning.errors import InputError
from lqr_learning.simulation.plant import GAP, OVERFLOW, Plant, split_delay

MAX_VALUES = 500_000_000


@dataclass(frozen=True, eq=False)
class Samples:
    """Rows of times, measured states, commands and episode numbers."""

    t: Array
    x: Array
    u: Array
    episode: Indices


def record(plant: Plant) -> Samples:
    """Run every episode. The probe ignores the state, so `control.delay` plays no part."""
    fleet, period = plant.fleet, 1 / plant.rate
    shape = plant.episodes, plant.steps + 1
    if shape[0] * shape[1] * (plant.layout.size + fleet.m) > MAX_VALUES:
        raise InputError(
            f'simulation: {shape[0]:,} episodes of {shape[1]:,} samples are over the limit of '
            f'{MAX_VALUES:,} values. Ask for fewer or shorter ones.'
        )
    low, high = np.array([signal.limits or (-np.inf, np.inf) for signal in fleet.inputs]).T
    rest = np.clip([signal.safe for signal in fleet.inputs], low, high)
    probe = Probe(fleet.inputs, plant.seed).first(shape[0] * shape[1])
    u = (rest + probe).clip(low, high).reshape(*shape, fleet.m)
    delivered = u.clip(-plant.saturation, plant.saturation)

    whole, part = split_delay(plant.delay, plant.rate)
    A_late, B_late = _hold(plant.A, plant.B, (1 - part) * period)
    A_early, B_early = _hold(plant.A, plant.B, part * period)
    A_step, B_early = A_late @ A_early, A_late @ B_early
    push = _hold(plant.A, plant.load[:, None], period)[1][:, 0] if plant.load.any() else 0.0
    rng = np.random.default_rng([plant.seed, 1])
    x = np.empty((*shape, plant.layout.size))
    x[:, 0] = [plant.initial_state(episode) for episode in range(plant.episodes)]
    with np.errstate(over='ignore', invalid='ignore'):
        for k in range(plant.steps):
            # Before its first command an episode has had that same command for a long time.
            x[:, k + 1] = x[:, k] @ A_step.T + delivered[:, max(k - whole, 0)] @ B_late.T
            if part:
                x[:, k + 1] += delivered[:, max(k - whole - 1, 0)] @ B_early.T
            if plant.is_loaded(k / plant.rate):
                x[:, k + 1] += push
            if plant.process_noise.any():
                x[:, k + 1] += plant.process_noise * period**0.5 * rng.normal(size=x[:, k].shape)
    if not -OVERFLOW < x.min() <= x.max() < OVERFLOW:
        raise InputError(
            f'simulation.duration: the state overflows within {plant.steps * period:g} s. '
            'Shorten the episodes, or leave their length to the default.'
        )
    if plant.layout.size > fleet.n:
        x = x[..., plant.layout.declared]
    if plant.noise.any():
        x += plant.noise * rng.normal(size=x.shape)
    episode = np.repeat(np.arange(shape[0]), shape[1])
    t = (np.arange(len(episode)) + GAP * episode) * period
    return Samples(t, x.reshape(-1, fleet.n), u.reshape(-1, fleet.m), episode)


def _hold(A: Array, B: Array, seconds: float) -> tuple[Array, Array]:
    """Return the matrices that carry x over a time in which u is held."""
    from scipy.linalg import expm

    n, m = B.shape
    if seconds == 0:
        return np.eye(n), np.zeros((n, m))
    both = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * seconds)
    return both[:n, :n], both[:n, n:]
