"""Real hardware logs. Their sources and the reference values are in ../shared/data/README.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.data import DATA, needs_data

import lqr_learning

pytestmark = needs_data
QUBE = DATA / 'recordings' / 'qube_servo'
REFERENCE = np.array([[-2.55, -42.3, -1.67, -3.69]])
LAB = np.array([[-6, -30, -1.8, -2.5]])


@pytest.mark.parametrize('run', ['run1.csv', 'run2.csv'])
def test_qube_servo_gives_the_reference_gain(run):
    gain = lqr_learning.learn(QUBE / 'fleet.yaml', QUBE / run)
    assert_allclose(gain.centralized, REFERENCE, rtol=0.06)
    assert_allclose(gain.K, REFERENCE, rtol=0.2)


@pytest.mark.parametrize('run', ['run1.csv', 'run2.csv'])
def test_labs_controller_is_found_stable_and_its_negation_unstable(run):
    checked = lqr_learning.check(QUBE / 'fleet.yaml', LAB, QUBE / run)
    assert checked.evidence['loop']['spectral_radius'] < 1
    with pytest.raises(lqr_learning.Refusal, match='unstable on the fitted plant'):
        lqr_learning.check(QUBE / 'fleet.yaml', -LAB, QUBE / run)


@pytest.mark.parametrize('setpoint', [0, 23, 40])
def test_two_heaters_are_accepted_and_each_heats_when_it_is_cold(setpoint):
    agents = {
        f'heater{k}': {
            'states': [{'name': 'T', 'column': f'Temperature {k} (degC)', 'setpoint': setpoint}],
            'inputs': [{'name': 'power', 'column': f'Heater {k} (%)', 'limits': [0, 100]}],
        }
        for k in (1, 2)
    }
    fleet = {'version': 1, 'agents': agents, 'edges': 'all', 'recording': {'time': 'Time (sec)'}}
    gain = lqr_learning.learn(fleet, DATA / 'recordings' / 'tclab' / 'mimo_energy_balance.csv')
    assert (np.diag(gain.K) > 0).all()
    # The room is near 20 °C, so staying below that would take cooling.
    assert any('outside its limits' in w for w in gain.evidence['warnings']) or setpoint > 20
    assert (gain.trim > 0).all() or setpoint < 30


def test_double_pendulum_in_large_swings_is_refused():
    agent = {'states': ['pos1', 'pos2', 'vel1', 'vel2'], 'inputs': ['tau1', 'tau2']}
    path = DATA / 'recordings' / 'double_pendulum' / 'large_swings.csv'
    with pytest.raises(lqr_learning.Refusal, match='not linear over this range'):
        lqr_learning.learn({'version': 1, 'agents': {'arm': agent}}, path)
