"""Where a loop comes to rest: spare inputs share a load by R, and again at a limit."""

import numpy as np
import pytest
from support.learning import gain_of
from support.loops import declare, probed, run

from lqr_learning import Law

# Two lagging heaters on one tank, each with a steady gain of one.
TANK = [[-1, 1, 1], [0, -3, 0], [0, 0, -3]], [[0, 0], [3, 0], [0, 3]], [[1, 0, 0]]


def under_load(plant, gain, push, seconds=60):
    law = Law(gain)
    _, y, u = run(*plant, lambda t, y: law.step(y), seconds, push=lambda t: np.array(push))
    return y, u - gain.trim


@pytest.mark.parametrize('R', [(1, 1), (1, 3)])
def test_two_inputs_of_one_agent_share_a_load_in_inverse_proportion_to_r(R):
    gain = gain_of(declare({'a': ('level!', 'pq')}, cost={'R': list(R)}), probed(*TANK))
    y, u = under_load(TANK, gain, [-1, 0, 0])
    assert abs(y[-1, 0]) < 1e-3
    assert u[-1] / u[-1].sum() == pytest.approx(np.divide(R[::-1], sum(R)), abs=0.03)


def test_the_other_input_takes_over_when_one_reaches_its_limit():
    inputs = [{'name': 'small', 'limits': [-1, 1]}, {'name': 'large', 'limits': [-5, 5]}]
    gain = gain_of(declare({'a': ('level!', inputs)}), probed(*TANK))
    y, u = under_load(TANK, gain, [-4, 0, 0])
    assert u[-1] + gain.trim == pytest.approx([1, 3], abs=0.05)
    assert abs(y[-1, 0]) < 0.05


def test_two_agents_share_one_state_and_either_takes_over_from_the_other():
    plant = *TANK[:2], [[1, 0, 0], [0, 0, 1]]
    small = {'name': 'u', 'limits': [-1, 1]}
    agents = {'a': ('level!', [small]), 'b': ('heater', 'u')}
    gain = gain_of(declare(agents, edges='all', cost={'Q': [1, 0]}), probed(*plant))
    y, u = under_load(plant, gain, [-1, 0, 0], seconds=300)
    assert abs(y[-1, 0]) < 0.01
    assert u[-1] == pytest.approx([0.5, 0.5], abs=0.1)
    y, u = under_load(plant, gain, [-4, 0, 0])
    assert abs(y[-1, 0]) < 0.04


def test_the_trim_of_spare_inputs_stays_where_they_were_recorded():
    t, y, u = probed(*TANK)
    gain = gain_of(declare({'a': ('level!', 'pq')}), (t, y, u + np.array([30, -8])))
    assert gain.trim == pytest.approx([30, -8], abs=0.1)


def test_a_step_of_a_setpoint_does_not_overshoot_beside_a_state_without_integral():
    A = [[-1, 0, 1, 0.4], [0, -0.5, 0.3, 0.5], [0, 0, -2, 0], [0, 0, 0, -2]]
    plant = A, [[0, 0], [0, 0], [2, 0], [0, 2]], np.eye(2, 4)
    agents = {'a': ('top!', 'u'), 'b': ('bottom', 'u')}
    law = Law(gain_of(declare(agents, edges='all'), probed(*plant)))
    _, y, _ = run(*plant, lambda t, y: law.step(y, setpoint=[float(t > 1), 0]), 30)
    assert y[:, 0].max() < 1.1
    assert y[-1] == pytest.approx([1, 0], abs=0.02)
