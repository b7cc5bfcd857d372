import ctypes
import math
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat
from support.exports import MODES, build, export, needs_c, pointer

from lqr_learning.cli.main import main
from lqr_learning.control.controller import Controller
from lqr_learning.fleet import parse_fleet
from lqr_learning.gain import Fallback, Gain, save_gain
from lqr_learning.gain.export import c_header

FLEET = parse_fleet(
    {
        'version': 1,
        'agents': {
            'arm': {
                'states': [
                    {'name': 'yaw', 'angle': True, 'setpoint': 3.0, 'bounds': [0.5, 5.5]},
                    {'name': 'turn', 'derivative_of': 'yaw'},
                ],
                'inputs': [
                    {'name': 'torque', 'limits': [-8, 20], 'rate_limit': 400},
                    {'name': 'thrust', 'limits': [1, math.inf], 'safe': 2},
                ],
            },
            'cart': {
                'states': [
                    {'name': 'x', 'setpoint': -1.5, 'bounds': [-math.inf, 4]},
                    {'name': 'v', 'derivative_of': 'x', 'filter': 0.3},
                ],
                'inputs': ['force'],
            },
            'load': {'states': ['x', {'name': 'tilt', 'angle': True}]},
        },
        'edges': [['arm', 'cart'], {'from': 'load', 'to': 'arm'}],
        'control': {'rate': 50, 'delay': 0.01},
    }
)


@pytest.fixture
def gain():
    rng = np.random.default_rng(0)
    K = rng.normal(size=(3, 6)) * FLEET.gain_mask()
    gain = Gain.from_matrix(FLEET, K, trim=[0.1, 5, -0.3])
    arm = replace(gain.agents['arm'], fallback=Fallback(rng.normal(size=(2, 2)), ('cart',)))
    return replace(gain, agents={**gain.agents, 'arm': arm}, centralized=rng.normal(size=(3, 6)))


FIRMWARE = """
static lqr_arm_filter arm;
static lqr_cart_filter cart;
static double last[LQR_ARM_INPUTS];
int tick(double *x, double *u, int *modes) {
    const double dt = 1 / LQR_RATE_HZ;
    if (!arm.started) lqr_arm_safe(last);
    lqr_arm_derive(&arm, x, dt);
    lqr_cart_derive(&cart, x + 2, dt);
    modes[0] = (int)lqr_arm_step(x, x + 2, x + 4, u);
    if (modes[0] != LQR_SAFE) lqr_arm_slew(last, u, dt);
    last[0] = u[0];
    last[1] = u[1];
    modes[1] = (int)lqr_cart_step(x + 2, x, u + 2);
    return 0;
}
"""


@needs_c
def test_c_matches_the_python_controller_to_round_off(gain, tmp_path):
    firmware = build(export(gain, tmp_path, 'c'), FIRMWARE)
    controllers = [Controller(FLEET, name, gain) for name in ('arm', 'cart')]
    index = {state.label: i for i, state in enumerate(FLEET.states)}
    rng, seen, commands = np.random.default_rng(1), set(), []
    u, modes = np.zeros(3), np.zeros(2, dtype=np.intc)
    for k in range(2000):
        x = FLEET.setpoint + 2 * np.sin(0.05 * k * np.arange(1, 7)) + 0.5 * rng.normal(size=6)
        x[[0, 5]] += 2 * np.pi * rng.integers(-3, 4, size=2)
        if k == 0 or rng.random() < 0.15:
            x[rng.choice([0, 2, 4, 5]) if k else 0] = rng.choice([np.nan, np.inf, -np.inf])
        expected = []
        for controller in controllers:
            for source in controller.sensors.sources:
                values = [float(x[index[signal.label]]) for signal in source.signals]
                controller.sensors.update(source, values, (k + 1) * 20_000_000, k / 50)
            expected += controller.command(k / 50)
        firmware.tick(pointer(x), pointer(u), pointer(modes))
        assert [MODES[mode] for mode in modes] == [c.mode for c in controllers]
        assert_allclose(u, expected, rtol=1e-11, atol=1e-11)
        seen.add(MODES[modes[0]])
        commands.append(expected)
    assert seen == set(MODES)
    assert np.min(commands, axis=0)[:2].tolist() == [-8, 1]


@needs_c
def test_null_or_overflowing_states_give_the_safe_command(gain, tmp_path):
    huge = Gain.from_matrix(FLEET, 1e10 * gain.K)
    code = 'int step(double *a, double *b, double *u) { return (int)lqr_arm_step(a, b, b, u); }'
    step = build(export(huge, tmp_path, 'c'), code).step
    fine, vast = np.array([3.0, 0]), np.array([1e308, 0])
    for own, other in (None, fine), (fine, None), (fine, vast):
        u = np.full(2, np.nan)
        states = [None if x is None else pointer(x) for x in (own, other)]
        assert (MODES[step(*states, pointer(u))], u.tolist()) == ('safe', [0, 2])


def bare(names, **more):
    """A gain file with the fewest keys, in which agent k's command is −(k + 1)·x."""
    agents = {
        name: {'states': [name], 'inputs': [name], 'blocks': {name: [[k + 1]], names[0]: [[0]]}}
        for k, name in enumerate(names)
    }
    agents[names[0]]['blocks'] = {names[0]: [[1]]}
    return {'format': 'lqr_learning/gain', 'version': 1, 'agents': agents, **more}


@needs_c
def test_hostile_and_colliding_names_stay_apart_and_inert(tmp_path):
    spelling = {
        'a-b': 'a_b_3',
        'a_b': 'a_b',
        'A_B': 'A_B_2',
        '*/\n#error out\n/*': 'error_out',
        'tail??/': 'tail',
        'slash\\': 'slash',
        '机器人': 'unnamed',
        '\u202e\0\ud800': 'unnamed_2',
        'double': 'double',
        '9{{ 7*7 }}%s': '9_7_7_s',
        'x' * 500: 'x' * 32,
    }
    label = '"\\\n??/ */'
    header = export(bare(list(spelling), id=label), tmp_path, 'c')
    calls = [
        f'lqr_{c}_step(x, {"x, " if k else ""}u + {k});' for k, c in enumerate(spelling.values())
    ]
    code = f'const char *all(double *x, double *u) {{ {" ".join(calls)} return LQR_GAIN_ID; }}'
    run = build(header, code).all
    run.restype = ctypes.c_char_p
    x, u = np.ones(1), np.zeros(len(spelling))
    assert run(pointer(x), pointer(u)) == label.encode()
    assert_array_equal(u, -1 - np.arange(len(spelling)))
    for to in 'mat', 'npz':
        assert export(bare(list(spelling)), tmp_path, to).stat().st_size


@needs_c
def test_two_gains_with_different_prefixes_share_a_program(tmp_path):
    export(bare(['a']), tmp_path, 'c', '--prefix', 'old').rename(tmp_path / 'old.h')
    code = """#include "old.h"
    void both(double *x, double *u) { old_a_step(x, u); lqr_a_step(x, x, u + 1); }"""
    x, u = np.ones(1), np.zeros(2)
    build(export(bare(['b', 'a']), tmp_path, 'c'), code).both(pointer(x), pointer(u))
    assert u.tolist() == [-1, -2]


def test_order_of_blocks_does_not_change_the_order_of_arguments(gain):
    arm = replace(gain.agents['arm'], blocks=dict(reversed(gain.agents['arm'].blocks.items())))
    header = c_header(replace(gain, agents={**gain.agents, 'arm': arm}))
    assert header.index('*x_arm,') < header.index('*x_cart,') < header.index('*x_load,')


@needs_c
def test_fast_math_is_refused_because_it_removes_the_checks(tmp_path):
    command = ['cc', '-xc', '-ffast-math', '-fsyntax-only', export(bare(['a']), tmp_path, 'c')]
    assert 'not finite' in subprocess.run(command, capture_output=True, text=True).stderr


def test_npz_and_mat_hold_the_law(gain, tmp_path):
    arrays = dict(np.load(export(gain, tmp_path, 'npz'), allow_pickle=False))
    matlab = loadmat(export(gain, tmp_path, 'mat'))
    for found in arrays, matlab:
        assert_array_equal(found['K'], gain.K)
        assert_array_equal(found['centralized'], gain.centralized)
        assert_array_equal(found['limits'], [[-8, 20], [1, np.inf], [-np.inf, np.inf]])
        assert_array_equal(found['angle'].ravel(), [1, 0, 0, 0, 0, 1])
        assert (found['rate'].item(), found['id'].item()) == (50, gain.id)
    assert arrays['states'][1] == matlab['states'][1, 0].item() == 'arm.turn'
    assert_array_equal(
        matlab['trim'] - matlab['K'] @ (0 * matlab['setpoint']), [[0.1], [5], [-0.3]]
    )


def test_without_out_c_is_printed_and_arrays_land_beside_the_gain(gain, tmp_path, capsys):
    save_gain(gain, tmp_path / 'g.json')
    assert main(['export', str(tmp_path / 'g.json'), '--to', 'c']) == 0
    assert 'lqr_arm_step(' in capsys.readouterr().out
    assert main(['export', str(tmp_path / 'g.json'), '--to', 'npz']) == 0
    assert_array_equal(np.load(tmp_path / 'g.npz')['setpoint'], [3, 0, -1.5, 0, 0, 0])


@pytest.mark.parametrize(
    ('cut', 'options', 'words'),
    [
        (True, [], 'g.json: The gain has blocks for cart, load but no entry'),
        (False, ['--out', 'g.json'], 'the gain file itself'),
        (False, ['--prefix', '1;'], 'cannot start a name in C'),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(
    gain, tmp_path, monkeypatch, capsys, cut, options, words
):
    monkeypatch.chdir(tmp_path)
    save_gain(gain.for_agent('arm') if cut else gain, 'g.json')
    before = (tmp_path / 'g.json').read_bytes()
    assert main(['export', 'g.json', '--to', 'c', '--out', 'g.h', *options]) == 2
    assert words in capsys.readouterr().err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
