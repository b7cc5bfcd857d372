"""The C header against `Law`, through gaps, holds and takeovers."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.exports import MODES, build, export, needs_c, pointer
from support.memories import ALTERATIONS, SETPOINT, TRIM, cart_fleet, cart_gain

from lqr_learning import Gain, Law, parse_fleet

CODE = """static lqr_a_memory a;
static lqr_b_memory b;
void tick(double *y, double *shift, double *applied, double *u, int *modes) {
    double x_a[2] = {0.0}, x_b[2] = {0.0};
    x_a[0] = y[0];
    x_b[0] = y[1];
    DERIVE
    a.shift_a[0] = b.shift_a[0] = shift[0];
    a.shift_b[0] = b.shift_b[0] = shift[1];
    lqr_a_applied(&a, applied);
    lqr_b_applied(&b, applied + 1);
    modes[0] = (int)lqr_a_STEP(&a, x_a, x_b, u);
    modes[1] = (int)lqr_b_STEP(&b, x_b, x_a, u + 1);
}"""
DERIVE = """static lqr_a_filter of_a;
    static lqr_b_filter of_b;
    lqr_a_derive(&of_a, x_a, 0.02);
    lqr_b_derive(&of_b, x_b, 0.02);"""


def with_memory(state, command):
    gain, random = cart_gain(cart_fleet(state, command)), np.random.default_rng(1)

    def predicting(law):
        p, k = len(law.memory.reads), law.memory.size
        predict = np.eye(p, k + p, k) + 0.01 * random.normal(size=(p, k + p))
        return replace(law, memory=replace(law.memory, predict=predict))

    agents = {
        name: replace(predicting(entry), fallback=entry.fallback and predicting(entry.fallback))
        for name, entry in gain.agents.items()
    }
    return replace(gain, agents=agents), CODE.replace('STEP', 'step').replace('DERIVE', '')


def static(state, command):
    declared = dict(cart_fleet(state, command).declared)
    for agent in declared['agents'].values():
        agent['states'].append({'name': 'v', 'derivative_of': 'x', 'filter': 0.05})
    K = [[3, 1, -1, 0.2], [0.5, 0, 2, 1]]
    gain = Gain.from_matrix(parse_fleet(declared), K, trim=TRIM)
    return gain, CODE.replace('STEP', 'run').replace('DERIVE', DERIVE)


@needs_c
@pytest.mark.parametrize('make', [with_memory, static])
@pytest.mark.parametrize(
    ('state', 'command', 'coast'),
    [
        ({}, {}, 0.06),
        ({'angle': True}, {'rate_limit': 60, 'safe': 'hold'}, 0.06),
        ({'bounds': [-3, 3]}, {'safe': 'hold'}, None),
    ],
)
def test_c_matches_law_through_gaps_holds_and_takeovers(tmp_path, make, state, command, coast):
    gain, code = make(state, command)
    gain = replace(gain, coast=coast)
    law, firmware = Law(gain), build(export(gain, tmp_path, 'c'), code)
    random, gaps, by_hand = np.random.default_rng(0), np.zeros(2), np.zeros(2)
    shift, sent, held, seen = np.zeros(2), np.array([0.7, np.nan]), np.zeros(2), set()
    u, modes = np.zeros(2), np.zeros(2, dtype=np.intc)
    for k in range(2000):
        gaps, by_hand = (
            np.where(random.random(2) < share, random.integers(1, most, 2), left - 1)
            for share, most, left in ((0.04, 8, gaps), (0.02, 20, by_hand))
        )
        held = np.where(by_hand > 0, held, random.uniform(-5, 5, 2))
        y = SETPOINT + (0.1 if k % 500 < 250 else 4) * np.sin([k / 30, k / 20])
        y, applied = (
            np.where(gaps > 0, np.nan, y),
            np.where(by_hand > 0, held, sent.round(2 if k < 1000 else 15)),
        )
        if random.random() < 0.02:
            shift = random.normal(size=2) * (3 if state.get('angle') else 0.1)
        sent = law.step(y, SETPOINT + shift, applied)
        firmware.tick(*map(pointer, (y, shift, applied, u, modes)))
        assert_allclose(u, sent, atol=1e-8, err_msg=f'step {k}')
        assert [MODES[mode] for mode in modes] == list(law.modes.values())
        seen.add(law.modes['a'])
    assert seen >= {'control', 'safe'}


@needs_c
@pytest.mark.parametrize('make', [with_memory, static])
@pytest.mark.parametrize('late', [0, 3])
def test_c_matches_law_behind_whatever_alters_the_commands(tmp_path, make, late):
    # With round limits a bias can equal a threshold, and round-off would decide.
    gain, code = make({}, {'safe': 'hold', 'limits': [-4.13, 4.21]})
    law, firmware = Law(gain), build(export(gain, tmp_path, 'c'), code)
    random, sent, shift = np.random.default_rng(0), [np.full(2, np.nan)] * 4, np.zeros(2)
    u, modes = np.zeros(2), np.zeros(2, dtype=np.intc)
    for k in range(6000):
        if k % 60 == 0:
            by_hand = random.uniform(-1, 1, 2) + np.outer(np.arange(60).clip(0, 30), [0.01, -0.05])
            ways = [*ALTERATIONS.values(), *[np.array, None] * 3]
            alter = ways[random.integers(len(ways))]
        y = SETPOINT + (np.nan if k % 250 > 190 else 0.05 * np.sin([k / 30, k / 20]))
        applied = alter(sent[-1 - late]) if alter else by_hand[k % 60]
        sent.append(law.step(y, applied=applied))
        firmware.tick(*map(pointer, (y, shift, applied, u, modes)))
        assert_allclose(u, sent[-1], atol=1e-8, err_msg=f'step {k}')
