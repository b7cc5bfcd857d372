"""`Law`, the deployed law without ROS."""

import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.live import chain, gain_of_a1, saved
from support.memories import RATE, SETPOINT, TRIM, Carts, cart_fleet, cart_gain

from lqr_learning import Gain, InputError, Law, parse_fleet, save_gain

GAIN = cart_gain()
GAP = np.array([0, math.nan])


def run(law, carts, steps, gap=0, setpoint=None):
    """Close the loop, and return the commands."""
    return np.array([carts.push(law.step(carts.y + gap, setpoint)) for _ in range(steps)])


def test_steps_are_the_equations_of_the_memory_through_saturation_a_goal_and_a_gap():
    rng = np.random.default_rng(0)
    memory = replace(GAIN.agents['b'].memory, rest=np.array([0.02, -0.01]))
    law = Law(replace(GAIN, agents={**GAIN.agents, 'b': replace(GAIN.agents['b'], memory=memory)}))
    z, shift, offset, sent = np.zeros(memory.size), np.zeros(2), 0, []
    for k in range(200):
        y, s = SETPOINT + np.sin(k / 20) + rng.normal(0, 0.01, 2), np.array([0, 0.3]) * (k >= 60)
        if 100 <= k < 110:
            assert law.step(y + GAP[::-1], SETPOINT + s)[1] == 0
            continue
        e, base = y - SETPOINT - s - memory.rest, TRIM[1] + memory.feedforward @ s
        z, shift = z + memory.shift @ (s - shift), s
        if k in (0, 110):
            z = memory.start @ e + memory.keep @ z
        u = np.clip(base - memory.C @ z - memory.D @ e, -4, 4)
        offset = memory.fade * (-u if k == 110 else offset)
        sent.append(np.clip(u + offset, -4, 4))
        z = memory.A @ z + memory.B @ e + memory.E @ (sent[-1] - base)
        assert_allclose(law.step(y, SETPOINT + s)[1:], sent[-1], atol=1e-9)
    assert np.ptp(sent) == 8


def test_load_leaves_no_steady_error_at_the_setpoint_or_at_another():
    law, carts = Law(GAIN), Carts(load=[1.5, -2])
    run(law, carts, 1500)
    assert_allclose(carts.y, SETPOINT, atol=1e-6)
    run(law, carts, 1500, setpoint=[2, 0])
    assert_allclose(carts.y, [2, 0], atol=1e-6)


@pytest.mark.parametrize('limit', [{}, {'rate_limit': 20}])
def test_recovery_does_not_depend_on_how_long_the_command_was_saturated(limit):
    after = []
    for steps in 1000, 3000:
        law = Law(cart_gain(cart_fleet(command=limit)))
        held = np.array([law.step(SETPOINT - 1) for _ in range(steps)])
        assert_array_equal(held[-1], [4, 4])
        after.append([law.step(SETPOINT + 0.2) for _ in range(100)])
    assert_allclose(*after, atol=1e-6)
    assert np.min(after) < 0


def test_rate_limit_holds_from_the_first_step():
    law = Law(cart_gain(cart_fleet(command={'rate_limit': 10})))
    sent = [law.step(SETPOINT - 5)[0] for _ in range(5)]
    assert sent == pytest.approx(np.arange(1, 6) * 10 / RATE)


def test_start_at_the_setpoint_sends_the_trim_and_reset_starts_afresh():
    law = Law(GAIN)
    assert_allclose(law.step(SETPOINT), TRIM)
    law.reset()
    first = run(law, Carts(start=[0.1, 0]), 20)
    assert first[0, 0] < 0 < TRIM[0]
    law.reset()
    assert_array_equal(run(law, Carts(start=[0.1, 0]), 20), first)


def test_gap_brings_the_fallback_or_the_safe_command_and_neither_way_kicks():
    law, carts = Law(GAIN), Carts(load=[1.5, 0])
    steady = run(law, carts, 1500)[-1]
    alone = run(law, carts, 20, GAP)
    assert law.modes == {'a': 'fallback', 'b': 'safe'}
    assert_array_equal(alone[:, 1], 0)
    both = np.vstack([alone, run(law, carts, 300)])
    assert np.abs(both - steady).max() < 0.2 * abs(steady[0])
    run(law, carts, 1, GAP[::-1])
    assert law.modes == {'a': 'safe', 'b': 'safe'}
    back = run(law, carts, 100)[:, 0]
    assert np.abs(np.diff([0, *back])).max() < 0.15 * abs(steady[0])


def test_an_angle_that_passes_half_a_turn_is_no_jump_to_the_observer():
    memory = GAIN.agents['a'].fallback.memory
    agent = {'states': [{'name': 'x', 'angle': True}], 'inputs': ['u']}
    fleet = parse_fleet({'version': 1, 'agents': {'a': agent}, 'control': {'rate': RATE}})
    law = Law(Gain.from_memories(fleet, {'a': memory}))
    before, after = law.step([math.pi - 1e-9]), law.step([1e-9 - math.pi])
    assert after == pytest.approx(-before, rel=0.1)


def test_static_gain_derives_its_rates_wraps_and_clips(tmp_path):
    states = [{'name': 'x1', 'angle': True}, {'name': 'x2', 'derivative_of': 'x1'}]
    fleet = parse_fleet(chain(states, [{'name': 'u1', 'limits': [-20, 20]}]))
    K = np.random.default_rng(0).normal(size=(3, 6)) * fleet.gain_mask()
    save_gain(Gain.from_matrix(fleet, K, trim=[1, 2, 3]), tmp_path / 'gain.json')
    law = Law(tmp_path / 'gain.json')
    assert law.measured == ('a1.x1', 'a2.x1', 'a2.x2', 'a3.x1', 'a3.x2')
    law.step([3.1, 0, 0, 0, 0])
    x = [-3.1, (math.tau - 6.2) * 50, 1, 2, 3, 4]
    assert_allclose(law.step([math.tau - 3.1, 1, 2, 3, 4]), [1, 2, 3] - K @ x)
    assert abs(law.step([0, 1e3, 0, 0, 0])[0]) == 20


def test_setpoint_of_a_disturbance_stays_where_the_gain_has_it():
    agent = {'states': ['air', {'name': 'outside', 'disturbance': True}], 'inputs': ['heat']}
    fleet = parse_fleet({'version': 1, 'agents': {'room': agent}})
    law = Law(Gain.from_matrix(fleet, [[2, 1]], setpoint=[21, 5]))
    for outside in 0, math.nan:
        assert law.step([20, 3], setpoint=[22, outside]) == [2 * 2 + 1 * 2]


def test_hand_written_gain_runs_with_no_fleet_and_no_rate(tmp_path):
    data = {**gain_of_a1(blocks={'a1': [[2, 3]]}), 'control': {}}
    assert Law(saved(tmp_path / 'gain.json', data)).step([1, 1]) == [-5]


@pytest.mark.parametrize(
    ('arguments', 'message'),
    [
        ([[1, 2, 3]], 'y: expected a list of 2, for a.x, b.x, found a list of 3'),
        ([['1', '2']], 'y: expected a list of real numbers'),
        ([[1, [2, 3]]], 'y: expected a list of real numbers'),
        ([[1, 2], 0], 'setpoint: expected a list of 2'),
        ([[1, 2], [0, math.nan]], 'setpoint: every entry must be finite'),
    ],
)
def test_bad_input_is_named_and_takes_no_step(arguments, message):
    law = Law(GAIN)
    with pytest.raises(InputError, match=message):
        law.step(*arguments)
    assert_array_equal(law.step([1, 0]), Law(GAIN).step([1, 0]))


def test_law_loads_neither_scipy_nor_ros(tmp_path):
    save_gain(GAIN, tmp_path / 'gain.json')
    code = (
        'import json, sys, lqr_learning; lqr_learning.Law(sys.argv[1]).step([0, 0]); '
        'print(json.dumps(list(sys.modules)))'
    )
    loaded = json.loads(
        subprocess.check_output([sys.executable, '-c', code, tmp_path / 'gain.json'])
    )
    assert not {'scipy', 'rclpy'} & set(loaded)
