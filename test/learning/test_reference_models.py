"""Real logs, against the models that ../shared/data/README.md gives from fits made apart."""

import numpy as np
import pytest
import yaml
from scipy.signal import tf2ss
from support.data import DATA, needs_data
from support.stability import Truth, linear_law

import lqr_learning
from lqr_learning import Law, Refusal

pytestmark = needs_data
LOGS, RINGING = DATA / 'recordings', DATA / 'faults' / 'ringing_load'
HOUSE_LOG = LOGS / 'house' / 'armadillo_data_H2.csv'


def transfer(gain, *denominators, lag=0.0):
    return Truth(*tf2ss([gain], np.polymul(*denominators))[:3], lag)


TANKS = transfer(4.61, [1 / 0.0113**2, 2.48 / 0.0113, 1], [1], lag=2.6)
DRIVE = transfer(0.71, [0.26, 1], [1])
EMPS = transfer(35.15, [95.1, 204.7], [1, 0])
RINGING_LOAD = transfer(1, [1, 1], [1 / 144, 1 / 120, 1], lag=0.02)
HOUSE = Truth(
    np.array([[-1, 1], [1, -1 - 0.003 / 0.0155]]) / 0.003 / [[2.43e6], [15.5e6]],
    np.array([[1 / 2.43e6], [0]]),
    np.eye(1, 2),
)


def loop(y, u, setpoint, Q, R, integral=True, **sections):
    states = [{'name': 'y', 'column': y, 'setpoint': setpoint, 'integral': integral}]
    agent = {'states': states, 'inputs': [{'name': 'u', 'column': u}]}
    return {'version': 1, 'agents': {'a': agent}, 'cost': {'Q': Q, 'R': R}, **sections}


def errors_under_a_load(truth, gain, steps):
    """Return the reference model's error, with a load of one on its input."""
    law, (F, G, H, late) = Law(gain), truth.sampled(1 / gain.rate, gain.delay)
    x, sent, errors = np.zeros(len(F)), [np.ones(1)] * (late + 1), []
    for _ in range(steps):
        errors.append(truth.C @ x)
        sent.append(law.step(errors[-1] + gain.setpoint) - gain.trim + 1)
        x = F @ x + G @ sent[-1 - late] + H @ sent[-2 - late]
    return np.abs(errors)


def tanks(y, u):
    declared = loop(y, u, 5.5, 1, 1, recording={'period': 4})
    return declared, LOGS / 'cascaded_tanks' / 'dataBenchmark.csv', TANKS


WITH_INTEGRAL = {
    'first tanks': tanks('yEst', 'uEst'),
    'second tanks': tanks('yVal', 'uVal'),
    'both tanks': tanks(['yEst', 'yVal'], ['uEst', 'uVal']),
    'house': (loop('T_int', 'P_hea', 32, 1, 1e-6, recording={'time_unit': 's'}), HOUSE_LOG, HOUSE),
    'emps': (loop('qm', 'vir', 0.1, 1e5, 1), LOGS / 'emps' / 'DATA_EMPS.mat', EMPS),
}


@pytest.mark.parametrize('name', WITH_INTEGRAL)
def test_law_holds_the_reference_model_and_removes_a_load_on_it(name):
    declared, path, truth = WITH_INTEGRAL[name]
    errors = errors_under_a_load(truth, lqr_learning.learn(declared, path), 4000)
    assert errors[-100:].max() < 1e-2 * errors.max()


def test_two_heaters_get_integral_action_that_heats_a_cold_sensor():
    agents = {
        f'heater{k}': {
            'states': [{'name': 'T', 'column': 3 + k, 'setpoint': 40, 'integral': True}],
            'inputs': [{'name': 'power', 'column': 1 + k, 'limits': [0, 100]}],
        }
        for k in (1, 2)
    }
    fleet = {'version': 1, 'agents': agents, 'edges': 'all', 'recording': {'time': 1}}
    law = Law(lqr_learning.learn(fleet, LOGS / 'tclab' / 'data_no_headers.csv'))
    assert [law.step([38, 38]) for _ in range(3000)][-1].tolist() == [100, 100]


@pytest.mark.parametrize(
    ('fleet', 'path', 'truth', 'released'),
    [
        (RINGING / 'fleet.yaml', RINGING / 'log.csv', RINGING_LOAD, 5.36),
        (LOGS / 'house' / 'eager.yaml', HOUSE_LOG, HOUSE, 2075),
    ],
    ids=['ringing load', 'house'],
)
def test_eager_weights_give_a_law_that_holds_and_check_refuses_one_that_does_not(
    fleet, path, truth, released
):
    declared, gain = yaml.safe_load(fleet.read_text()), lqr_learning.learn(fleet, path)
    assert truth.holds(law := linear_law(gain, declared))
    assert truth.gain_margin(law) >= 0.8 * gain.evidence['margins']['gain'][1]
    with pytest.raises(Refusal):
        lqr_learning.check(fleet, [[released]], path)


@pytest.mark.parametrize(('side', 'integral'), [('left', False), ('right', True)])
@pytest.mark.parametrize('R', [1, 1e-4], ids=['mild', 'eager'])
def test_each_side_of_the_drivetrain_gets_a_speed_loop(side, integral, R):
    declared = loop(f'{side}.velocity', f'{side}.voltage', 2, 1, R, integral)
    gain = lqr_learning.learn(declared, LOGS / 'drivetrain' / 'sysid_data.json')
    assert DRIVE.holds(linear_law(gain, declared))
