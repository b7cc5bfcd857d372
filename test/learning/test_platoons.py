"""Cars that keep a time headway behind a driver, and how they pass on a change of speed."""

import re
from functools import cache

import numpy as np
import pytest
from support.learning import outcome_of
from support.loops import RATE, declare, probed, run

import lqr_learning
from lqr_learning import Law, parse_fleet, recording_from_arrays
from lqr_learning.gain.file import dump_gain, parse_gain

CARS, LAG = 3, 0.5
# The state is the driver's speed, and then each car's gap, speed and acceleration.
A, B = np.zeros((1 + 3 * CARS,) * 2), np.zeros((1 + 3 * CARS, CARS))
for car in range(CARS):
    gap, speed, acceleration = 1 + 3 * car + np.arange(3)
    A[gap, [max(speed - 3, 0), speed]] = 1, -1
    A[speed, acceleration], A[acceleration, acceleration] = 1, -1 / LAG
    B[acceleration, car] = 1 / LAG
C = np.delete(np.eye(len(A)), np.s_[3::3], axis=0)
PEDAL = np.eye(len(A))[0]


def fleet_of(headway, **control):
    spacing = {'name': 'spacing', 'sum_of': {'gap': 1, 'speed': -headway}, 'integral': True}
    follower = {'states': ['gap', 'speed', spacing], 'inputs': ['accel']}
    agents = {'c0': {'states': [{'name': 'speed', 'disturbance': True}]}}
    ahead = [{'from': f'c{k}', 'to': f'c{k + 1}'} for k in range(CARS)]
    return {
        'version': 1,
        'agents': agents | {f'c{k + 1}': follower for k in range(CARS)},
        'edges': ahead,
        'couplings': ahead,
        'cost': {'Q': [0] + [0, 0, 1] * CARS, 'differences': {'speed': 1}},
        'control': {'period': 1 / RATE, **control},
    }


@cache
def log():
    levels = np.random.default_rng(0).uniform(-0.5, 0.5, (120, CARS + 1))
    levels[:, 0] = np.diff(levels[:, 0], prepend=0)

    def cruise(t, y):
        return 0.2 * y[1::2] - 0.7 * np.diff(y[::2]) + levels[int(t), 1:]

    return run(A, B, C, cruise, 120, lambda t: PEDAL * levels[int(t), 0], noise=0.01)


@cache
def outcome(headway, **control):
    return outcome_of(fleet_of(headway, **control), log())


def behind_a_pedal(gain, pedal, seconds):
    step = Law(gain).step
    return run(A, B, C, lambda t, y: step(y), seconds, lambda t: PEDAL * pedal(t))[1]


def true_amplification(gain):
    """Return the most that any car's speed answers a brief push, beside that of one ahead."""
    pushed, left = (behind_a_pedal(gain, lambda t, k=k: k * (t < 0.2), 200) for k in (1, 0))
    size = np.abs(np.fft.rfft(np.diff((pushed - left)[:, ::2], axis=0), axis=0))[:60]
    return max((size[:, i] / size[:, j]).max() for i in range(CARS + 1) for j in range(i))


def test_the_gaps_follow_a_lasting_change_of_the_drivers_speed():
    gain = parse_gain(dump_gain(outcome(1.5).require_gain()))
    assert Law(gain).measured[:3] == ('c0.speed', 'c1.gap', 'c1.speed')
    y = behind_a_pedal(gain, lambda t: -1.0 * (t < 4), 60)
    assert y[-1] == pytest.approx([-4] + [-4 * 1.5, -4] * CARS, abs=0.02)
    assert np.abs(y[:, 1::2] - 1.5 * y[:, 2::2]).max() < 1.5


def test_the_gaps_follow_without_integral_too():
    declared = fleet_of(1.5)
    declared['agents']['c1']['states'][2]['integral'] = False  # The cars share this entry.
    y = behind_a_pedal(outcome_of(declared, log()).require_gain(), lambda t: -1.0 * (t < 4), 60)
    assert y[-1, 1::2] == pytest.approx([-4 * 1.5] * CARS, abs=0.4)


@pytest.mark.parametrize(
    ('A', 'K', 'most'),
    [
        # Each link has a steady gain of 1.1, and then the follower has a sharp resonance.
        (-np.eye(2), [[0, 0], [-1.1, 0]], 1.1),
        ([[-1, 0, 0], [0, 0, 1], [0, -9, -0.03]], [[0, 0, 0], [-0.27, 0, 0]], 3.0),
    ],
)
def test_check_finds_an_amplification_that_is_steady_or_narrow(A, K, most):
    size, link = len(A), [{'from': 'a', 'to': 'b'}]
    arrays = probed(A, np.eye(size)[:, [0, -1]], np.eye(size))
    agents = {'a': ('x', 'u'), 'b': ('x' if size == 2 else 'x v', 'u')}
    fleet = parse_fleet(declare(agents, edges=link, cost={'differences': 1}))
    gain = lqr_learning.check(fleet, K, recording_from_arrays(fleet, *arrays))
    assert gain.evidence['amplification']['size'] == pytest.approx(most, rel=0.05)


def test_check_takes_a_law_for_a_sum():
    gain, fleet = outcome(1.5).require_gain(), parse_fleet(fleet_of(1.5))
    checked = lqr_learning.check(fleet, gain, recording_from_arrays(fleet, *log()))
    assert checked.id == gain.id
    assert checked.evidence['cost'] == pytest.approx(gain.evidence['cost'], rel=0.05)


def test_the_reported_amplification_is_the_true_one():
    gain = outcome(0.5).require_gain()
    assert (true := true_amplification(gain)) > 1.2
    assert gain.evidence['amplification']['size'] == pytest.approx(true, rel=0.05)


def test_a_string_stable_law_amplifies_nothing():
    assert true_amplification(outcome(1.5, string_stable='speed').require_gain()) < 1.02


@pytest.mark.slow
def test_a_headway_that_is_too_short_is_refused_with_one_that_serves():
    refusal = outcome(0.3, string_stable='speed').refusal
    assert refusal.cause == 'string_unstable'
    headway = float(re.search(r'`sum_of: \{gap: 1, speed: -(\S+)\}`', str(refusal))[1])
    assert true_amplification(outcome(headway, string_stable='speed').require_gain()) < 1.02
