"""The Python API."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.data import DATA, needs_data
from support.interface import interface
from support.plants import paper_plant, pendulums, record, whole

import lqr_learning


def test_public_names_are_these_and_all_load():
    assert {name for name in lqr_learning.__all__ if getattr(lqr_learning, name)} == {
        *('learn', 'learn_lqr', 'check', 'simulate', 'inspect', 'init', 'export_gain'),
        *('load_fleet', 'parse_fleet', 'load_gain', 'save_gain', 'recording_from_arrays'),
        *('plant_system', 'law_system'),
        *('Fleet', 'Gain', 'Law', 'Recording', 'LqrResult'),
        *('LqrLearningError', 'InputError', 'Refusal', 'Cause'),
    }


@needs_data
def test_every_name_flag_and_key_of_a_release_still_exists():
    paths = (DATA / 'released').glob('*/interface.txt')
    released = {line for path in paths for line in path.read_text().splitlines()}
    assert released
    assert not released - interface()


def test_learned_gain_matches_python_control():
    plant, Q, R = pendulums(2), np.diag([5.0, 1, 2, 1]), np.array([[1, 0.2], [0.2, 3]])
    t, x, u, episode = record(plant)
    learned = lqr_learning.learn_lqr(t, x, u, Q, R, episode=episode, rate=1e4, delay=0)
    expected = control.lqr(plant.A, plant.B, Q, R)[0]
    assert_allclose(learned.centralized, expected, atol=1e-6)
    assert_allclose(learned.K, expected, atol=0.02)
    assert_allclose(np.hstack([learned.A, learned.B]), np.hstack([plant.A, plant.B]), atol=1e-8)


def test_single_signals_may_be_flat_lists():
    t, x, u, _ = record(whole([[-1]], [[1]]), episodes=1, seconds=5)
    learned = lqr_learning.learn_lqr(list(t), list(x[:, 0]), list(u[:, 0]))
    assert learned.centralized[0, 0] == pytest.approx(np.sqrt(2) - 1)


def test_python_controls_layout_is_told_apart():
    t, x, u, _ = record(pendulums(2))
    with pytest.raises(lqr_learning.InputError, match='x: expected a row for each time'):
        lqr_learning.learn_lqr(t, x.T, u.T)


def test_each_job_of_the_command_line_is_a_function(tmp_path):
    plant, path = paper_plant(), tmp_path / 'run.npz'
    recording = lqr_learning.simulate('three_agents', path, seed=3)
    gain = lqr_learning.learn('three_agents', recording)
    assert_allclose(
        gain.centralized, control.lqr(plant.A, plant.B, np.eye(6), np.eye(3))[0], atol=1e-4
    )
    assert lqr_learning.learn('three_agents', path).id == gain.id
    assert lqr_learning.check('three_agents', gain, [path]).evidence['verdict'] == 'accepted'
    assert lqr_learning.inspect(path).messages == len(np.load(path)['t'])
    (tmp_path / 'starter.yaml').write_text(lqr_learning.init(path))
    assert lqr_learning.load_fleet(tmp_path / 'starter.yaml').n == 6
    lqr_learning.export_gain(gain, 'npz', tmp_path / 'gain.npz')
    assert_array_equal(np.load(tmp_path / 'gain.npz')['K'], gain.K)


def test_refusal_carries_its_cause_and_leaves_a_report(tmp_path):
    fleet = lqr_learning.load_fleet('three_agents')
    recording = lqr_learning.recording_from_arrays(fleet, *record(paper_plant(), probe=0))
    with pytest.raises(lqr_learning.Refusal) as raised:
        lqr_learning.learn(fleet, recording, report=tmp_path / 'report.html')
    assert raised.value.cause is lqr_learning.Cause.NO_PROBE
    assert 'never changed' in (tmp_path / 'report.html').read_text()
