"""Exports of a law with memory."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat
from support.exports import CartFirmware, build, export, needs_c, pointer
from support.memories import SETPOINT, Carts, cart_fleet, cart_gain

from lqr_learning import Gain, Law, parse_fleet
from lqr_learning.gain import Memory

GAIN = cart_gain()


@needs_c
@pytest.mark.parametrize(
    ('state', 'command'),
    [({}, {}), ({'angle': True}, {'rate_limit': 60, 'safe': 1}), ({'bounds': [-3, 3]}, {})],
)
def test_c_matches_law_through_saturation_gaps_and_moving_goals(tmp_path, state, command):
    gain = cart_gain(cart_fleet(state, command))
    law, firmware, rng = Law(gain), CartFirmware(gain, tmp_path), np.random.default_rng(0)
    shift, seen, sent = np.array([0.1, 0]), set(), []
    for k in range(1500):
        y = SETPOINT + (0.1 if k % 500 < 250 else 4) * np.sin([k / 30, k / 20])
        if k == 0 or rng.random() < 0.05:
            y[rng.integers(2) if k else 0] = rng.choice([np.nan, np.inf, 1e200])
        if rng.random() < 0.02:
            shift = rng.normal(size=2) * (3 if state.get('angle') else 0.1)
        sent.append(law.step(y, SETPOINT + shift))
        assert_allclose(firmware.step(y, shift), sent[-1], atol=1e-9)
        assert firmware.modes == law.modes
        seen.add(law.modes['a'])
    assert (len(seen), np.ptp(sent)) == (3, 8)


@needs_c
def test_c_sends_the_safe_command_while_stopped_and_comes_back_gently(tmp_path):
    firmware, carts, sent = CartFirmware(GAIN, tmp_path), Carts(load=[1.5, -1]), []
    for k in range(2000):
        firmware.library.stop(900 <= k < 940)
        sent.append(carts.push(firmware.step(carts.y)))
    assert not np.any(sent[900:940])
    assert np.abs(np.diff(sent[939:], axis=0)).max() < 0.45
    assert_allclose(carts.y, SETPOINT, atol=1e-4)


@needs_c
@pytest.mark.parametrize('size', [0, 3])
def test_c_serves_several_inputs_a_disturbance_and_a_neighbour_with_none(tmp_path, size):
    states = ['x', {'name': 'v', 'derivative_of': 'x'}, {'name': 'w', 'disturbance': True}]
    agents = {'a': {'states': states, 'inputs': ['u', 'r']}, 'b': {'states': ['x']}}
    fleet = parse_fleet({'version': 1, 'agents': agents, 'edges': 'all', 'control': {'rate': 10}})
    rng, k = np.random.default_rng(0), size
    shapes = [(k, k), (k, 3), (k, 2), (2, k), (2, 3), 3, (2, 3), (k, 3), (k, 3), (k, k)]
    arrays = [rng.uniform(-0.2, 0.2, shape) for shape in shapes]
    memory = Memory((('b', 'x'), ('a', 'w'), ('a', 'x')), *arrays, 0.5)
    gain = Gain.from_memories(fleet, {'a': memory}, setpoint=[1, 0, 2, 3])
    code = """static lqr_a_memory memory;
    void tick(double *x, double *u) {
        memory.shift_a[0] = memory.shift_a[2] = x[3];
        lqr_a_step(&memory, x, x + 3, u);
    }"""
    firmware, law, u = build(export(gain, tmp_path, 'c'), code), Law(gain), np.zeros(2)
    for x in rng.normal(size=(20, 4)):
        firmware.tick(pointer(x), pointer(u))
        assert_allclose(u, law.step(x[[0, 2, 3]], [1 + x[3], 2 + x[3], 3]), atol=1e-12)


@pytest.mark.parametrize('to', ['npz', 'mat'])
def test_arrays_run_the_law_as_the_manual_says(tmp_path, to):
    b = replace(GAIN.agents['b'], memory=replace(GAIN.agents['b'].memory, rest=np.array([0.1, 0])))
    gain = replace(GAIN, agents={**GAIN.agents, 'b': b})
    path = export(gain, tmp_path, to)
    g = dict(np.load(path)) if to == 'npz' else loadmat(path, squeeze_me=True)
    assert 'K' not in g
    assert_array_equal(g['memory_sizes'], [6, 6])
    law, carts, z = Law(gain), Carts(load=[1, 0], start=[1, 0]), None
    for _ in range(100):
        e = g['reads'] @ (carts.y - g['setpoint']) - g['rest']
        z = g['start'] @ e if z is None else z
        u = np.clip(g['trim'] - g['C'] @ z - g['D'] @ e, *g['limits'].T)
        z = g['A'] @ z + g['B'] @ e + g['E'] @ (u - g['trim'])
        assert_allclose(u, law.step(carts.y), atol=1e-10)
        carts.push(u)
