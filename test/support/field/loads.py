"""Single loops under a load that no sensor shows, from slight to as large as the test.

Half of their fleet files declare no `limits`.
"""

import numpy as np

from support.field.experiments import between
from support.field.processes import Process, in_series
from support.machines.machine import wander
from support.stability import Truth


def _loop(rng, load):
    """One to three lags and a dead time."""
    slow = between(rng, 3, 60)
    times = [slow, *(slow * between(rng, 0.05, 0.6) for _ in range(rng.integers(3)))]
    truth = Truth(*in_series(times), slow * rng.uniform(0, 0.3))
    return Process(truth, sum(times), load=load, limited=rng.random() < 0.5)


def _drift(rng, samples, width):
    """A ramp, a random walk, or a wander that forgets over a fifth of the test."""
    shapes = (
        np.linspace(0, 1, samples)[:, None] * rng.choice([-1, 1], width),
        np.cumsum(rng.normal(size=(samples, width)), axis=0),
        wander(rng, samples, width, samples / 5),
    )
    shape = shapes[rng.integers(len(shapes))]
    return between(rng, 0.02, 0.6) * shape / shape.std(axis=0)


def _days(rng, samples, width):
    """Two to twelve days of a temperature's sine or the sun's half wave, no two days alike."""
    days = np.linspace(0, between(rng, 2, 12), samples)[:, None] + rng.random(width)
    shape = np.sin(2 * np.pi * days).clip(rng.choice([-1, 0]), None)
    shape *= 1 + 0.2 * wander(rng, samples, width, samples / 5)
    return between(rng, 0.02, 0.6) * shape / shape.std(axis=0)


def drifting_load(rng):
    """Fouling, a feed that changes, or a room that warms up."""
    return _loop(rng, _drift)


def periodic_load(rng):
    """Weather, or a daily demand."""
    return _loop(rng, _days)


KINDS = drifting_load, periodic_load
