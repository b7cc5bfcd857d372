"""What the models make of ordinary faults of a test, against the truth that made the log."""

import numpy as np
import pytest
from support.learning import outcome_of
from support.loops import RATE, declare, probed

LAGS = [[-1, 1], [0, -4]], [[0], [4]], [[1, 0]]


def steady_gain(model):
    return -np.linalg.solve(model.A, model.B)[: len(model.noise)]


def wandering(seed):
    walk = np.random.default_rng(seed).normal(size=6000).cumsum() / 60
    return lambda t: walk[round(t * RATE)]


@pytest.mark.parametrize(
    'load',
    [lambda t: np.sin(t / 3), lambda t: t / 100, wandering(0)],
    ids=['daily', 'ramp', 'walk'],
)
def test_a_load_that_no_sensor_shows_is_kept_out_of_the_plant(load):
    arrays = probed(*LAGS, seconds=240, noise=0.01, push=lambda t: np.array([load(t), 0]))
    outcome = outcome_of(declare({'a': ('y!', 'u')}), arrays)
    assert steady_gain(outcome.model) == pytest.approx(1, abs=0.15)
    assert np.linalg.eigvals(outcome.model.A).real.max() < -0.3
    assert abs(outcome.gain.trim[0]) < 2


def test_each_input_gets_its_own_dead_time():
    plant = [[-1, 0.3], [0.3, -2]], np.eye(2), np.eye(2)
    outcome = outcome_of(declare({'a': ('p! q!', 'uv')}), probed(*plant, late=np.array([2, 14])))
    # A mode that dies within one sample is as good as that much dead time.
    assert outcome.model.lags * RATE == pytest.approx([2, 14], abs=1.1)


def test_the_width_of_a_dead_band_does_not_weaken_the_fitted_gain():
    t, y, felt = probed([[-2]], [[2]], [[1]])
    outcome = outcome_of(declare({'a': ('y!', 'u')}), (t, y, felt + 0.3 * np.sign(felt)))
    assert steady_gain(outcome.model) == pytest.approx(1, abs=0.05)
    assert any('dead band' in text for text in outcome.evidence['warnings'])


def test_weather_that_all_rooms_share_is_not_taken_for_a_coupling():
    count, weather = 4, wandering(3)
    A = np.kron(np.eye(count), LAGS[0])
    plant = A, np.kron(np.eye(count), LAGS[1]), np.kron(np.eye(count), LAGS[2])
    outside = np.tile([1.0, 0], count)
    arrays = probed(*plant, push=lambda t: outside * (np.sin(t / 2) + 2 * weather(t)))
    declared = declare({f'room{k}': ('air!', 'u') for k in range(count)}, couplings='none')
    evidence = outcome_of(declared, arrays).evidence
    assert evidence['verdict'] == 'accepted'
    assert 'undeclared_couplings' not in evidence
