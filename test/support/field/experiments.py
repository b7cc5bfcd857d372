"""The tests that people run on a plant, and what makes one usable."""

from dataclasses import dataclass

import numpy as np

from support.rigs import MachineRig, Rig

# A usable test lasts for this many settling times of the plant, and moves every measured signal
# this many times as far as noise and upsets do.
USABLE_SETTLINGS, USABLE_SIGNAL = 2, 5


@dataclass
class FieldCase:
    """`usable` marks, from the truth alone, a stable plant under a test that shows it well."""

    declared: dict
    arrays: tuple
    rig: Rig | MachineRig
    usable: bool
    about: str

    @property
    def linear(self):
        return self.rig.truth


def between(rng, low, high):
    """Draw evenly in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _corners(rng, samples, pace):
    """Return times from half of `pace` to twice that apart, and a level for each."""
    times = np.cumsum(np.r_[0, pace * 2 ** rng.uniform(-1, 1, int(2 * samples / pace) + 2)])
    levels = rng.uniform(0.3, 1, len(times)) * (-1) ** np.arange(len(times))
    return times, levels * rng.choice([-1, 1]) * np.where(rng.random(len(times)) < 0.2, -0.3, 1)


def steps(rng, samples, pace):
    times, levels = _corners(rng, samples, min(pace, samples / 3))
    return levels[np.searchsorted(times, np.arange(samples), side='right') - 1]


def ramps(rng, samples, pace):
    times, levels = _corners(rng, samples, min(pace, samples / 3))
    return np.interp(np.arange(samples), times, np.r_[0, levels[1:]])


def sweep(rng, samples, pace):
    """A sine whose period shrinks from twice `pace`, or half the test, by a factor of 5 to 100."""
    longest = min(2 * pace, samples / 2)
    periods = np.geomspace(longest, max(longest / between(rng, 5, 100), 4), samples)
    return np.sin(2 * np.pi * np.cumsum(1 / periods))


def random_probe(rng, samples, pace):
    hold = max(pace * between(rng, 0.03, 0.5), 1)
    return rng.choice([-1.0, 1.0], samples + 1)[np.cumsum(rng.random(samples) < 1 / hold)]


def setpoint_changes(rng, samples, pace):
    """Steps of the old controller's setpoint, with no probe."""
    return steps(rng, samples, 1.5 * pace)


TESTS = steps, ramps, sweep, random_probe, setpoint_changes


@dataclass
class Plan:
    """What a seed asks for. `effort` is the factor on R, from 10⁻³ to 10³."""

    test: object
    integral: bool
    effort: float

    @classmethod
    def draw(cls, seed, rng):
        return cls(TESTS[seed % len(TESTS)], seed % 2 == 1, between(rng, 1e-3, 1e3))

    def signals(self, rng, samples, pace, width):
        """Return a signal within ±1 for each input, and for how many samples they are on.

        Half the recordings rest for a while before the test, in the middle of it and after it.
        """
        rests = (samples * rng.uniform(0, 0.15, 3) * (rng.random() < 0.5)).astype(int)
        active = samples - rests.sum()
        signals = np.transpose([self.test(rng, active, pace) for _ in range(width)])
        return np.insert(signals, np.repeat([0, active // 2, active], rests), 0, axis=0), active

    def __str__(self):
        action = 'with' if self.integral else 'without'
        return f'{self.test.__name__.replace("_", " ")}, {action} integral, R × {self.effort:.2g}'


def is_usable(truth, period, active, y, run_clean):
    """Tell whether the plant is stable and the test long and strong enough.

    `run_clean()` gives y again, without noise or upsets.
    """
    if not truth.is_stable or active < USABLE_SETTLINGS * truth.settling(period):
        return False
    clean = run_clean()
    return bool((clean.std(axis=0) >= USABLE_SIGNAL * (y - clean).std(axis=0)).all())
