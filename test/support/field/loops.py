"""Single loops. Each is drawn with unit gain and a period of one, and then given units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.signal import tf2ss

from support.field.experiments import (
    FieldCase,
    Plan,
    between,
    is_usable,
    random_probe,
    setpoint_changes,
)
from support.machines.machine import wander
from support.rigs import Rig, unchanged
from support.stability import LinearLaw, Truth

PERIODS = 0.002, 0.01, 0.02, 0.1, 1.0, 10.0, 60.0
LIMIT = 3.0  # on the command, in amplitudes of the test
OLD_MARGIN = 2.5  # the least gain margin of the old controller


@dataclass
class Loop:
    """`truth` with an `actuator` before it, a `sensor` after it, and `grip` on its first state.

    Near the `setpoint` those have a slope of one. `slow` is the time that the owner goes by.
    The actuator loses `band` of the command that holds the setpoint.
    """

    truth: Truth
    slow: float
    actuator: Callable = unchanged
    sensor: Callable = unchanged
    grip: float = 0.0
    setpoint: float = 0.0
    band: float = 0.0


def _transfer(rng, numerator, *denominators, lag=None):
    """Return a transfer function with a dead time, which by default is up to two periods."""
    A, B, C, _ = tf2ss(numerator, reduce(np.polymul, denominators))
    return Truth(A, B, C, rng.choice([0, rng.uniform(0, 2)]) if lag is None else lag)


def _two_lags(rng, slow, **options):
    return _transfer(rng, [1], [slow, 1], [slow * between(rng, 0.01, 1), 1], **options)


def lags(rng):
    slow = between(rng, 5, 80)
    return Loop(_two_lags(rng, slow), slow)


def resonance(rng):
    """A lag and a lightly damped mode, whose sensor is on the far side or beside the drive."""
    slow, speed, damping = between(rng, 5, 80), between(rng, 0.08, 1.5), between(rng, 0.01, 0.2)

    def mode(w):
        return [1 / w**2, 2 * damping / w, 1]

    zeros = mode(speed * rng.uniform(0.5, 0.9)) if rng.random() < 0.3 else [1]
    return Loop(_transfer(rng, zeros, [slow, 1], mode(speed)), slow)


def dead_time(rng):
    lag = between(rng, 4, 50)
    slow = lag * between(rng, 0.3, 4)
    return Loop(_two_lags(rng, slow, lag=lag), slow)


def fast_plus_slow(rng):
    """Part of the response comes at once, and the rest creeps in."""
    fast, share = between(rng, 1, 8), rng.uniform(0.15, 0.85)
    slow = min(fast * between(rng, 8, 60), 200)
    zero = [share * slow + (1 - share) * fast, 1]
    return Loop(_transfer(rng, zero, [fast, 1], [slow, 1]), (1 - share) * slow)


def wrong_way(rng):
    """A zero in the right half-plane."""
    slow = between(rng, 8, 60)
    zero, second = [-slow * between(rng, 0.1, 2), 1], [slow * between(rng, 0.15, 1), 1]
    return Loop(_transfer(rng, zero, [slow, 1], second), slow)


def friction(rng):
    """A motor's speed, with dry friction that takes up to a quarter of the test's torque."""
    slow, current = between(rng, 4, 60), between(rng, 0.3, 3)
    A, B = np.array([[-1 / slow, 1 / slow], [0, -1 / current]]), np.array([[0], [1 / current]])
    truth = Truth(A, B, np.eye(1, 2), rng.uniform(0, 2))
    return Loop(truth, slow, grip=between(rng, 0.03, 0.25) / slow, setpoint=0.4)


def dead_band(rng):
    slow, band = between(rng, 4, 60), between(rng, 0.03, 0.25)
    truth = _two_lags(rng, slow)
    return Loop(truth, slow, lambda u: u - min(max(u, -band), band), setpoint=0.4, band=band)


def curved(rng):
    """A valve or a sensor whose slope changes by up to 40% either way over the test."""
    slow, bend = between(rng, 5, 80), between(rng, 0.05, 0.4) * rng.choice([-1, 1])
    place = 'actuator' if rng.random() < 0.5 else 'sensor'
    return Loop(_two_lags(rng, slow), slow, **{place: lambda v: np.expm1(bend * v) / bend})


def integrating(rng):
    """A position or a level, which is only ever tested under its old controller."""
    speed = between(rng, 2, 20)
    return Loop(_transfer(rng, [1], [4 * speed, 0], [speed, 1]), 16 * speed)


KINDS = (
    lags,
    resonance,
    dead_time,
    fast_plus_slow,
    wrong_way,
    friction,
    dead_band,
    curved,
    integrating,
)


def _old_controller(loop, rng):
    """Return the gains of a PI that was turned down until it had a decent margin."""
    kp = between(rng, 0.5, 3)
    while True:
        ki = kp / (loop.slow + loop.truth.lag / 2)
        law = LinearLaw(*np.reshape([1, 1, -ki, -kp], (4, 1, 1)), period=1, delay=1)
        if loop.truth.holds(law) and loop.truth.holds(law, OLD_MARGIN):
            return kp, ki
        kp *= 0.7


def _run(loop, gains, push, goal, noise, upset, resolution):
    """Return y and u. The old controller's answer to a sample is sent with the next."""
    (F, G, H, late), C = loop.truth.sampled(1), loop.truth.C[0]
    (kp, ki), G, H = gains, G[:, 0], H[:, 0]
    x, answer, integral = np.zeros(len(F)), 0.0, 0.0
    y, u, felt = np.empty(len(push)), np.empty(len(push)), [0.0] * (late + 1)
    for k in range(len(push)):
        y[k] = loop.sensor(C @ x) + noise[k]
        if resolution:
            y[k] = round(y[k] / resolution) * resolution
        u[k] = min(max(answer + push[k], -LIMIT), LIMIT)
        answer = kp * (goal[k] - y[k]) + integral
        integral = min(max(integral + ki * (goal[k] - y[k]), -LIMIT), LIMIT)
        felt.append(loop.actuator(u[k]) + upset[k])
        x = F @ x + G * felt[k + 1] + H * felt[k]
        x[0] -= min(max(x[0], -loop.grip), loop.grip)
    return y[:, None], u[:, None]


def _rig(loop, linear, y_rest, y_unit, u_rest, u_unit):
    """Return the loop in its units, about the equilibrium at its setpoint."""
    trim = 0.0
    if loop.setpoint:
        F, G, H, _ = loop.truth.sampled(1)
        steady = loop.truth.C[0] @ np.linalg.inv(np.eye(len(F)) - F)
        trim = (loop.setpoint + steady[0] * loop.grip) / (steady @ (G + H)[:, 0]) + loop.band

    def actuator(v):
        return u_unit * np.array([loop.actuator(trim + v[0] / u_unit) - loop.actuator(trim)])

    def rub(x):
        x[0] += loop.grip - min(max(x[0] + loop.setpoint + loop.grip, -loop.grip), loop.grip)
        return x

    y, u = np.array([[y_rest + y_unit * loop.setpoint], [u_rest + u_unit * trim]])
    return Rig(linear, y, u, 0.0, actuator, rub, lambda v: y_unit * loop.sensor(v / y_unit))


def loop_case(kind, seed, rng):
    """Draw a loop of a kind, test it, and write its fleet file."""
    loop, plan = kind(rng), Plan.draw(seed, rng)
    truth, pace = loop.truth, 3 * loop.slow + loop.truth.lag
    samples = int(np.clip(pace * between(rng, 5, 40), 300, 3000))
    signals, active = plan.signals(rng, samples, pace, 1)
    still, signal = np.zeros(samples), signals[:, 0]
    changes = plan.test is setpoint_changes
    closed = changes or not truth.is_stable or (plan.test is random_probe and rng.random() < 0.5)
    gains = _old_controller(loop, rng) if closed else (0.0, 0.0)
    test = loop, gains, *((still, signal) if changes else (signal, still))
    noise = between(rng, 1e-3, 0.05) * rng.normal(size=samples)
    upset = rng.choice([0, between(rng, 3e-3, 0.08)]) * wander(rng, samples, 1, pace)[:, 0]
    y, u = _run(*test, noise, upset, rng.choice([0, 0, between(rng, 3e-3, 0.05)]))
    usable = is_usable(truth, 1, active, y, lambda: _run(*test, still, still, 0)[0])

    period, u_unit = float(rng.choice(PERIODS)), between(rng, 0.1, 50)
    y_unit = between(rng, 0.01, 100) * float(rng.choice([1, 1, 1, -1]))
    y_rest, u_rest = (rng.uniform(0, 5, 2) * rng.integers(2) * [abs(y_unit), u_unit]).tolist()
    states = [{'name': 'y', 'setpoint': y_rest + y_unit * loop.setpoint, 'integral': plan.integral}]
    Q = [1 / y_unit**2]
    if not truth.is_stable and rng.random() < 0.5:
        states, Q = [*states, {'name': 'rate', 'derivative_of': 'y', 'filter': period}], [*Q, 0]
    limits = [u_rest - LIMIT * u_unit, u_rest + LIMIT * u_unit]
    inputs = [{'name': 'u', 'limits': limits, 'safe': u_rest}]
    declared = {
        'version': 1,
        'agents': {'loop': {'states': states, 'inputs': inputs}},
        'cost': {'Q': Q, 'R': plan.effort / u_unit**2},
        'control': {'rate': 1 / period},
    }
    arrays = np.arange(samples) * period, y_rest + y_unit * y, u_rest + u_unit * u
    linear = Truth(
        truth.A / period, truth.B / period / u_unit, truth.C * y_unit, truth.lag * period
    )
    about = f'{plan}, {"closed" if closed else "open"} loop, {samples} samples'
    rig = _rig(loop, linear, y_rest, y_unit, u_rest, u_unit)
    return FieldCase(declared, arrays, rig, usable, about)
