"""Logs that a release got wrong, against what the READMEs in ../shared/data say of their plants."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.linalg import logm
from scipy.signal import tf2ss
from support.data import DATA, needs_data
from support.plants import paper_plant
from support.reference import TrueLoop, lqr
from support.rigs import Rig
from support.stability import Truth, linear_law

import lqr_learning
from lqr_learning import Cause, Law, Refusal

pytestmark = needs_data
FAULTS, DAISY = DATA / 'faults', DATA / 'recordings' / 'daisy'


def lags(gain, *times, lag=0.0):
    """Return first-order lags in parallel, each with an equal share of the steady gain."""
    rates = 1 / np.array(times)
    return Truth(-np.diag(rates), rates[:, None], np.full((1, len(times)), gain / len(times)), lag)


def sampled(numerator, denominator, period, late=0):
    """Return the plant whose samples follow z^−late·(b₁z + b₂)/(z² + a₁z + a₂)."""
    F, G, C, _ = tf2ss(numerator, denominator)
    both = logm(np.block([[F, G], [np.zeros((1, 2)), np.ones((1, 1))]])).real / period
    return Truth(both[:2, :2], both[:2, 2:], C, late * period)


def learned(fault, log='log.csv'):
    return lqr_learning.learn(FAULTS / fault / 'fleet.yaml', FAULTS / fault / log)


def holds(truth, gain, fault):
    declared = yaml.safe_load((FAULTS / fault / 'fleet.yaml').read_text())
    return truth.holds(linear_law(gain, declared))


def errors_under_a_load(rig, gain, load, steps=4000):
    law, advance, y = Law(gain), rig.start(1 / gain.rate, gain.delay), [rig.y]
    for _ in range(steps):
        y.append(advance(law.step(y[-1]), load))
    return np.abs(np.array(y) - rig.y)


def test_a_wandering_load_leaves_the_trim_within_the_recorded_commands():
    gain = learned('wild_trim')
    assert 0.1 <= gain.trim[0] <= 0.7
    assert 0.1 <= Law(gain).step([97])[0] <= 0.7
    assert holds(lags(-18, 4), gain, 'wild_trim')


def test_a_motor_with_a_dead_band_gets_a_law_that_holds_it_and_removes_a_load():
    gain, truth, turning = learned('dead_band_motor'), lags(5.2, 0.06, lag=0.09), 15 / 5.2

    def past_the_dead_band(change):
        volts = turning + 0.7 + change
        return volts - volts.clip(-0.7, 0.7) - turning

    rig = Rig(truth, np.array([15.0]), np.array([turning + 0.7]), actuator=past_the_dead_band)
    assert holds(truth, gain, 'dead_band_motor')
    # Left alone, the load of a volt would take 5.2 from the speed.
    assert errors_under_a_load(rig, gain, -1.0)[-100:].max() < 1e-2 * 5.2


def test_a_motor_that_is_started_from_rest_and_then_dithered_gets_a_law():
    assert holds(lags(1.12, 0.057), learned('spin_up'), 'spin_up')


@pytest.mark.parametrize('fault', ['weak_steady_gain', 'no_steady_gain'])
def test_integral_is_refused_where_the_input_cannot_hold_the_state(fault):
    with pytest.raises(Refusal, match='cannot hold') as raised:
        learned(fault)
    assert raised.value.cause is Cause.NOT_STABILIZABLE


def test_a_gain_that_does_nothing_says_so_and_points_to_integral():
    warnings = learned('idle_gain').evidence['warnings']
    assert any('does nothing' in text and '`integral`' in text for text in warnings)


def test_a_settled_tail_without_noise_still_gives_the_static_gain():
    gain, plant = learned('settled_tail', 'bag'), paper_plant()
    assert not gain.has_memory
    loop, optimal = TrueLoop(plant.A, plant.B, 100), lqr(plant.A, plant.B)[0]
    assert_allclose(gain.centralized, optimal, atol=0.02 * np.abs(optimal).max())
    assert loop.cost(gain.K) < 1.02 * loop.cost(loop.best(plant.mask(), optimal))


# Each log's period, and its columns of outputs and of inputs, counted from 1.
LOGS = {
    'dryer': (0.08, [2], [1]),
    'heating_system': (2.0, [3], [2]),
    'exchanger': (1.0, [3], [2]),
    'winding': (0.1, [6, 7], [1, 2, 3, 4, 5]),
}
REFERENCES = {
    'dryer': sampled([0.06816, 0.04471], [1, -1.283, 0.4036], 0.08, late=2),
    # The README's fit of 92% needs these lags in parallel. In series they fit 42%.
    'heating_system': lags(22.9, 200, 30),
    'exchanger': sampled([-2.729, 0.3042], [1, -1.2552, 0.3844], 1.0),
}


def logged(name):
    """Return a log's y and u."""
    table = np.loadtxt(DAISY / f'{name}.dat')
    return [table[:, np.subtract(columns, 1)] for columns in LOGS[name][1:]]


def daisy(name):
    """Return a fleet file that holds the outputs at their means, its law, and the log's y and u."""
    (period, outputs, inputs), (y, u) = LOGS[name], logged(name)
    states = [
        {'name': f'y{column}', 'column': column, 'setpoint': mean, 'integral': True}
        for column, mean in zip(outputs, y.mean(axis=0).tolist(), strict=True)
    ]
    agent = {'states': states, 'inputs': [{'name': f'u{k}', 'column': k} for k in inputs]}
    declared = {
        'version': 1,
        'agents': {'a': agent},
        'cost': {'Q': (1 / y.var(axis=0)).tolist(), 'R': (1 / u.var(axis=0)).tolist()},
        'recording': {'period': period},
    }
    return declared, lqr_learning.learn(declared, DAISY / f'{name}.dat'), y, u


@pytest.mark.parametrize('name', REFERENCES)
def test_reference_model_as_written_here_follows_its_log(name):
    y, u = logged(name)
    advance = Rig(REFERENCES[name], y.mean(axis=0), u.mean(axis=0)).start(LOGS[name][0], 0)
    errors, late = y[1:] - [advance(command, 0) for command in u[:-1]], len(y) // 3
    assert errors[late:].std() < 0.4 * y[late:].std()


@pytest.mark.parametrize('name', LOGS)
def test_first_command_at_the_setpoint_is_within_the_recorded_range(name):
    _, gain, y, u = daisy(name)
    first = Law(gain).step(y.mean(axis=0))
    assert (u.min(axis=0) <= first).all()
    assert (first <= u.max(axis=0)).all()


@pytest.mark.parametrize('name', REFERENCES)
def test_law_holds_the_reference_model_and_removes_a_load_on_it(name):
    (declared, gain, y, u), truth = daisy(name), REFERENCES[name]
    assert truth.holds(linear_law(gain, declared))
    load = u.std(axis=0)
    errors = errors_under_a_load(Rig(truth, y.mean(axis=0), u.mean(axis=0)), gain, load)
    left_alone = np.abs(truth.C @ np.linalg.solve(truth.A, truth.B) @ load).item()
    assert errors.max() < 2 * left_alone
    assert errors[-100:].max() < 1e-2 * left_alone
