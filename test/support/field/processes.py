"""Process plants that were held out: they were written after the learner's method was fixed.

Each is drawn with a period of one and gains near one, and then given units.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb, perm

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import lfilter, tf2ss

from support.field.experiments import (
    FieldCase,
    Plan,
    between,
    is_usable,
    random_probe,
    setpoint_changes,
)
from support.field.loops import LIMIT, OLD_MARGIN, PERIODS
from support.machines.machine import wander
from support.rigs import Rig
from support.stability import LinearLaw, Truth

PADE_ORDER = 6


@dataclass
class Process:
    """`truth` behind valves with `play` either way. `slow` is the time that the owner goes by.

    The sensors smooth their noise over `smoothing` periods, and their zero walks off by about
    `drift` in the course of the test. `load(rng, samples, width)` acts on the inputs, and the plant
    is taken to rest under its mean. With `links`, each loop is an agent. `slack` old controllers
    have a low gain, and may stay on in any test.
    """

    truth: Truth
    slow: float
    play: float = 0.0
    smoothing: float = 0.0
    drift: float = 0.0
    load: Callable | None = None
    limited: bool = True
    links: list | None = None
    slack: bool = False


def in_series(times):
    """Return A, B and C of first-order lags in series."""
    n, rates = len(times), 1 / np.array(times)[:, None]
    return rates * (np.eye(n, k=-1) - np.eye(n)), rates * np.eye(n, 1), np.eye(1, n, n - 1)


def _delayed_lag(time, delay):
    """Return A, B and C of a lag behind the Padé approximant of a dead time."""
    terms = np.array([comb(PADE_ORDER, k) / perm(2 * PADE_ORDER, k) for k in range(PADE_ORDER + 1)])
    signs = (-1) ** np.arange(len(terms))
    A, B, C, _ = tf2ss((signs * terms)[::-1], np.polymul(terms[::-1], [time / delay, 1]))
    return A / delay, B / delay, C


def lag_chain(rng):
    """Five to twelve like lags in series, as in a heat exchanger or a cascade of tanks."""
    slow, shares = between(rng, 12, 100), rng.uniform(0.5, 1.5, rng.integers(5, 13))
    return Process(Truth(*in_series(slow * shares / shares.sum()), rng.uniform(0, 2)), slow)


def column(rng):
    """Both ends of a distillation column, with a relative gain of 1.2 to 4.

    Each of the four paths has its own lag and dead time. `Truth` holds one dead time, so what a
    path adds to that is a Padé approximant, in the recording and in the truth alike.
    """
    slow, cross = between(rng, 10, 50), np.sqrt(1 - 1 / between(rng, 1.2, 4))
    skew = between(rng, 0.7, 1.4)
    gains = [1, cross * skew, cross / skew, 1]
    delays = slow * rng.uniform([0.03, 0.1, 0.1, 0.03], [0.25, 0.6, 0.6, 0.25])
    paths = [_delayed_lag(slow * between(rng, 0.6, 1.5), delay) for delay in delays]
    A, B, C = (block_diag(*parts) for parts in zip(*paths, strict=True))
    split, join = np.tile(np.eye(2), (2, 1)), np.repeat(np.eye(2), 2, axis=1) * gains
    return Process(Truth(A, B @ split, join @ C, rng.uniform(0, 2)), slow)


def backlash(rng):
    """A worn valve, which loses 4 to 30% of the test's amplitude at each reversal.

    The truth is the plant with the play taken up.
    """
    slow = between(rng, 5, 60)
    truth = Truth(*in_series([slow, slow * between(rng, 0.05, 0.5)]), slow * rng.uniform(0, 0.3))
    return Process(truth, slow, play=between(rng, 0.02, 0.15))


def drifting_sensor(rng):
    """A probe in a well, whose transmitter filters signal and noise and whose zero drifts."""
    slow = between(rng, 8, 60)
    well, smoothing = slow * between(rng, 0.1, 0.6), max(slow * between(rng, 0.05, 0.4), 1)
    truth = Truth(*in_series([slow, well, smoothing]), rng.uniform(0, 2))
    return Process(truth, slow + well, smoothing=smoothing, drift=between(rng, 0.02, 0.2))


KINDS = lag_chain, column, backlash, drifting_sensor


def _old_controllers(process, rng):
    """Return the gains of one PI for each loop, turned down together to a decent margin."""
    truth, eye = process.truth, np.eye(len(process.truth.C))
    kp = between(rng, 0.2, 1) if process.slack else between(rng, 0.5, 3)
    reset = process.slow + truth.lag / 2
    while True:
        law = LinearLaw(eye, eye, -kp / reset * eye, -kp * eye, period=1, delay=1)
        if truth.holds(law) and truth.holds(law, OLD_MARGIN):
            return kp, kp / reset
        kp *= 0.7


def _run(process, gains, push, goal, error, upset, resolution):
    """Return y and u. The old controllers' answer to a sample is sent with the next."""
    (F, G, H, late), (kp, ki) = process.truth.sampled(1), gains
    x, y, u = np.zeros(len(F)), np.empty_like(push), np.empty_like(push)
    answer = integral = valve = np.zeros(push.shape[1])
    felt = [valve] * (late + 1)
    for k in range(len(push)):
        y[k] = process.truth.C @ x + error[k]
        if resolution:
            y[k] = np.round(y[k] / resolution) * resolution
        u[k] = (answer + push[k]).clip(-LIMIT, LIMIT)
        answer = kp * (goal[k] - y[k]) + integral
        integral = (integral + ki * (goal[k] - y[k])).clip(-LIMIT, LIMIT)
        valve = valve.clip(u[k] - process.play, u[k] + process.play)
        felt.append(valve + upset[k])
        x = F @ x + G @ felt[k + 1] + H @ felt[k]
    return y, u


def _sensor_error(process, rng, shape):
    kept = np.exp(-1 / process.smoothing) if process.smoothing else 0.0
    noise = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=shape), axis=0)
    walk = np.cumsum(rng.normal(size=shape), axis=0) / np.sqrt(shape[0])
    return between(rng, 1e-3, 0.05) * noise + process.drift * walk


def _agents(states, inputs, links):
    if links is None:
        return {'agents': {'process': {'states': states, 'inputs': inputs}}}
    loops = enumerate(zip(states, inputs, strict=True))
    return {
        'agents': {f'loop{k}': {'states': [y], 'inputs': [u]} for k, (y, u) in loops},
        'edges': [[f'loop{i}', f'loop{j}'] for i, j in links],
    }


def _in_units(process, plan, y, u, load, rng):
    """Return the fleet file, the arrays and the rig, in units and about a point of rest."""
    truth, period, width = process.truth, float(rng.choice(PERIODS)), y.shape[1]
    u_unit = np.array([between(rng, 0.1, 50) for _ in range(width)])
    y_unit = np.array([between(rng, 0.01, 100) * rng.choice([1, 1, 1, -1]) for _ in range(width)])
    y_rest, u_rest = rng.uniform(0, 5, (2, width)) * rng.integers(2) * [abs(y_unit), u_unit]
    states = [
        {'name': f'y{k}', 'setpoint': rest, 'integral': plan.integral}
        for k, rest in enumerate(y_rest.tolist())
    ]
    inputs = [
        {'name': f'u{k}', 'limits': [rest - LIMIT * unit, rest + LIMIT * unit], 'safe': rest}
        for k, (rest, unit) in enumerate(zip(u_rest.tolist(), u_unit.tolist(), strict=True))
    ]
    if not process.limited:
        for signal in inputs:
            del signal['limits']
    declared = {
        'version': 1,
        **_agents(states, inputs, process.links),
        'cost': {'Q': (1 / y_unit**2).tolist(), 'R': (plan.effort / u_unit**2).tolist()},
        'control': {'rate': 1 / period},
    }
    arrays = np.arange(len(y)) * period, y_rest + y_unit * y, u_rest + u_unit * u
    B, C = truth.B / period / u_unit, truth.C * y_unit[:, None]
    linear = Truth(truth.A / period, B, C, truth.lag * period)
    return declared, arrays, Rig(linear, y_rest, u_rest - u_unit * load, process.play * u_unit)


def process_case(kind, seed, rng):
    """Draw a process of a kind, test it, and write its fleet file."""
    process, plan = kind(rng), Plan.draw(seed, rng)
    truth, pace = process.truth, 3 * process.slow + process.truth.lag
    samples, width = int(np.clip(pace * between(rng, 5, 40), 300, 2000)), len(truth.C)
    signals, active = plan.signals(rng, samples, pace, width)
    still, changes = np.zeros_like(signals), plan.test is setpoint_changes
    closed = changes or ((process.slack or plan.test is random_probe) and rng.random() < 0.5)
    gains = _old_controllers(process, rng) if closed else (0.0, 0.0)
    test = process, gains, *((still, signals) if changes else (signals, still))
    error = _sensor_error(process, rng, signals.shape)
    upset = rng.choice([0, between(rng, 3e-3, 0.08)]) * wander(rng, samples, width, pace)
    load = process.load(rng, samples, width) if process.load else still
    y, u = _run(*test, error, upset + load, rng.choice([0, 0, between(rng, 3e-3, 0.05)]))
    usable = is_usable(truth, 1, active, y, lambda: _run(*test, still, still, 0)[0])
    about = f'{plan}, {"closed" if closed else "open"} loop, {samples} samples'
    about += '' if process.limited else ', no limits'
    return FieldCase(*_in_units(process, plan, y, u, load.mean(axis=0), rng), usable, about)
