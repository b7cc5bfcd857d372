"""Clean logs of a few plants, and each kind of fault to put into them at random places."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import cont2discrete

from lqr_learning.fleet import parse_fleet
from lqr_learning.recordings.from_arrays import recording_from_arrays

RATE, SAMPLES = 50, 3000
SPRING = [[0, 1], [-2, -0.5]], [[0], [1]]
CART = [[0, 1], [0, -3]], [[0], [3]]
PENDULUM = [[0, 1], [9, -0.2]], [[0], [1]]


@dataclass(frozen=True, eq=False)
class Rig:
    """A plant of a position and its rate. The probe is redrawn every `hold` samples."""

    plant: tuple
    hold: int
    noise: float = 1e-4
    offset: float = 0.0
    feedback: tuple = (0, 0)
    derived: bool = False

    def run(self, seed, joystick=None):
        """Return t, x and the logged u. The plant gets `joystick` instead where that is finite."""
        rng = np.random.default_rng(seed)
        A, B = (np.array(matrix, float) for matrix in self.plant)
        F, G, *_ = cont2discrete((A, B, np.eye(2), 0 * B), 1 / RATE)
        u = np.repeat(rng.uniform(-1, 1, SAMPLES), self.hold)[:SAMPLES]
        measured, x = self.noise * rng.normal(size=(SAMPLES, 2)), np.zeros(2)
        K, g = np.array(self.feedback), G[:, 0]
        for k in range(SAMPLES):
            measured[k] += x
            steering = -K @ measured[k]
            u[k] += steering
            taken = joystick is not None and np.isfinite(joystick[k])
            x = F @ x + g * (joystick[k] + steering if taken else u[k])
        measured[:, 0] += self.offset
        return np.arange(SAMPLES) / RATE, measured[:, : 2 - self.derived], u

    def read(self, t, x, u):
        rate = {'name': 'v', 'derivative_of': 'p'} if self.derived else 'v'
        agent = {'states': [{'name': 'p', 'setpoint': self.offset}, rate], 'inputs': ['u']}
        fleet = parse_fleet({'version': 1, 'agents': {'a': agent}, 'control': {'rate': RATE}})
        return fleet, recording_from_arrays(fleet, t, x, u)


_SPRING = Rig(SPRING, 10)
RIGS = {
    'spring': _SPRING,
    'spring by its position': replace(_SPRING, offset=2.0, derived=True),
    'noisy cart': Rig(CART, 5, noise=2e-3),
    'balanced pendulum': Rig(PENDULUM, 1, feedback=(20, 6)),
}


def _stretches(rng, shortest, longest, most=3):
    starts = rng.integers(20, SAMPLES - longest, rng.integers(1, most + 1))
    return [slice(start, start + rng.integers(shortest, longest)) for start in starts]


def _some_columns(rng, x):
    return slice(None) if rng.random() < 0.5 else rng.integers(x.shape[1])


def dropouts(rig, seed, rng):
    t, x, u = rig.run(seed)
    columns = _some_columns(rng, x)
    for rows in _stretches(rng, 1, 50) if rng.random() < 0.7 else [rng.random(SAMPLES) < 0.05]:
        x[rows, columns] = 0
    return t, x, u


def frozen(rig, seed, rng):
    t, x, u = rig.run(seed)
    columns = _some_columns(rng, x)
    for rows in _stretches(rng, 5, 300):
        x[rows, columns] = x[rows.start, columns]
    return t, x, u


def reset(rig, seed, rng):
    t, x, u = rig.run(seed)
    for rows in _stretches(rng, 1, 20, 2):
        x[rows.start :, 0] -= x[rows.start, 0]
    return t, x, u


def second_publisher(rig, seed, rng):
    t, x, u = rig.run(seed)
    extra = np.arange(rng.uniform(0, 1), t[-1], 1 / rng.choice([5, 10, 30, 50, 100]))
    other = np.column_stack([np.interp(extra, t, column) for column in rig.run(seed + 1)[1].T])
    sent = [0 * other, 0 * other + 0.3, other + 0.5][rng.integers(3)]
    order = np.argsort(np.append(t, extra), kind='stable')
    unsent = np.full(len(extra), np.nan)
    return np.append(t, extra)[order], np.vstack([x, sent])[order], np.append(u, unsent)[order]


def joystick(rig, seed, rng):
    taken = np.full(SAMPLES, np.nan)
    hand = np.repeat(rng.uniform(-1, 1, SAMPLES), rng.choice([10, 40]))[:SAMPLES]
    for rows in _stretches(rng, 50, 400, 2):
        taken[rows] = hand[rows] * rng.choice([0, 1, 1])
    return rig.run(seed, taken)


FAULTS = [dropouts, frozen, reset, second_publisher, joystick]


def _loop(step, u, measure=lambda x: x, x=(0.0, 0.0)):
    states = []
    for command in u:
        states.append(x)
        x = step(*x, command)
    return np.arange(len(u)) / RATE, measure(np.array(states)), u


def _probe(rng, hold, rests=0.0):
    levels = rng.uniform(-1, 1, SAMPLES) * (rng.random(SAMPLES) >= rests)
    return np.repeat(levels, hold)[:SAMPLES]


def _rounded(rng, quantum, noise=0.0):
    return lambda x: quantum * np.round(x / quantum + noise * rng.normal(size=x.shape))


def _sticking(p, v, u):
    free = v + (3 * u - v) / RATE
    v = np.sign(free) * max(abs(free) - 1.2 / RATE, 0)
    return p + v / RATE, v


def _lagging(p, v, u):
    return p + (v - p) / 200, v + (u - v) / 30


def coarse_thermometer(rng):
    return _loop(_lagging, 20 + 5 * _probe(rng, 150), _rounded(rng, 0.1, 0.2), (20.0, 20.0))


def stiction(rng):
    return _loop(_sticking, _probe(rng, rng.choice([1, 5, 25, 100])))


def encoder_under_stiction(rng):
    t, x, u = stiction(rng)
    p = _rounded(rng, rng.choice([1e-4, 1e-3, 1e-2]))(x[:, 0])
    jitter = 1 + 0.01 * rng.normal(size=len(t))
    return t, np.column_stack([p, np.diff(p, prepend=0) * RATE * jitter]), u


def step_test_from_rest(rng):
    u = np.repeat([0, 1, 0, -0.5, 0, 1.0], SAMPLES // 6)
    quick = rng.choice([0.05, 0.5, 0.95])
    return _loop(lambda p, v, u: (p + v / RATE, v + quick * (u - v)), u, _rounded(rng, 1e-6))


def kinematic_base(rng):
    u, noise = _probe(rng, rng.choice([5, 50]), rests=0.3), rng.choice([0, 1e-3])

    def measure(x):
        return x * (1 + noise * rng.normal(size=x.shape))

    return _loop(lambda p, v, u: (p + u / RATE, u), u, measure)


def overflowing_tank(rng):
    def step(level, flow, u):
        return min(max(level + (flow - 0.3 * level) / RATE, 0), 1), flow + (u - flow) / 5

    return _loop(step, 0.25 + _probe(rng, rng.choice([10, 60])), _rounded(rng, 1e-3, rng.random()))


def saturating_drive(rng):
    def step(p, v, u):
        return p + v / RATE, v + (np.clip(u, -1, 1) - v) / 10

    u = 0.5 * _probe(rng, 5) + 2 * _probe(rng, 200, rests=0.7)
    return _loop(step, u, _rounded(rng, 1e-4, 1))


def slow_sensor_in_a_fast_log(rng):
    t, x, u = RIGS['spring'].run(rng.integers(99))
    every = rng.uniform(1.02, 12)
    return t, x[(np.arange(SAMPLES) // every * every).astype(int)], u


def pushed_now_and_then(rng):
    pushes = iter(2 * _probe(rng, 150, rests=0.85))

    def step(p, v, u):
        return p + v / RATE, v + (u + next(pushes) - 2 * p - v) / RATE

    return _loop(step, _probe(rng, 10), _rounded(rng, 1e-5, 3))


SOUND = [
    coarse_thermometer,
    stiction,
    encoder_under_stiction,
    step_test_from_rest,
    kinematic_base,
    overflowing_tank,
    saturating_drive,
    slow_sensor_in_a_fast_log,
    pushed_now_and_then,
]
