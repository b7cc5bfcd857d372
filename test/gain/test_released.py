"""Files that were stored with earlier releases open whole."""

import json

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal
from support.data import DATA, needs_data

import lqr_learning
from lqr_learning.control.wiring import load_wiring
from lqr_learning.gain import dump_gain
from lqr_learning.gain.gain import law_id
from lqr_learning.recordings.read import read_recordings

pytestmark = needs_data


def kind_of(path):
    """Return a text file's whole name, any other's suffixes, or the ending of a bag's."""
    return path.name if path.suffix == '.txt' else ''.join(path.suffixes) or path.name[-4:]


def stored(kind, wanted=lambda path: True):
    paths = sorted((DATA / 'released').glob('*/*'))
    paths = [path for path in paths if kind_of(path) == kind and wanted(path)]
    return pytest.mark.parametrize('path', paths, ids=lambda p: f'{p.parent.name}/{p.name}')


def is_static(path):
    return json.loads(path.read_text())['version'] == 1


def test_every_stored_file_is_of_a_kind_that_is_opened_here():
    """Or in test_api.py, which has `interface.txt`."""
    kinds = {kind_of(path) for path in (DATA / 'released').glob('*/*')}
    assert kinds == {'.json', '.yaml', '.npz', '.steps.npz', '_bag', 'interface.txt'}


@stored('.json')
def test_gain_is_written_back_byte_for_byte_and_keeps_its_id(path):
    gain = lqr_learning.load_gain(path)
    assert dump_gain(gain) == path.read_text()
    assert law_id(gain.agents) == gain.id


@stored('.json')
def test_gain_wires_a_controller_and_exports(path, tmp_path):
    data = json.loads(path.read_text())['agents']
    fleet, gain = load_wiring(None, path, [name for name in data if data[name]['inputs']])
    assert [agent.name for agent in fleet.agents] == list(data)
    for to in ['c'] if gain.bases else ['c', 'mat', 'npz']:  # No matrices describe a base's law.
        lqr_learning.export_gain(gain, to, tmp_path / f'gain.{to}')
        assert (tmp_path / f'gain.{to}').stat().st_size


@stored('.json', is_static)
def test_static_gain_sends_the_commands_of_its_blocks(path):
    data, gain = json.loads(path.read_text())['agents'], lqr_learning.load_gain(path)
    fleet = lqr_learning.parse_fleet(gain.fleet)
    measured = np.array([not state.derivative_of for state in fleet.states])
    error = 1e-3 * np.random.default_rng(0).normal(size=fleet.n) * measured
    errors = {agent.name: error[agent.x] for agent in fleet.agents}
    expected = [
        entry['trim'] - sum(np.array(block) @ errors[j] for j, block in entry['blocks'].items())
        for entry in data.values()
        if entry['inputs']
    ]
    law, y = lqr_learning.Law(path), (gain.setpoint + error)[measured]
    assert_allclose([law.step(y) for _ in range(50)][-1], np.concatenate(expected), atol=1e-12)


@stored('.steps.npz')
def test_law_sends_the_commands_that_it_sent_in_its_release(path):
    law, steps = lqr_learning.Law(path.with_suffix('').with_suffix('.json')), np.load(path)
    sent = [law.step(y, goal) for y, goal in zip(steps['y'], steps['setpoint'], strict=True)]
    assert_allclose(sent, steps['u'], rtol=1e-9, atol=1e-9)


@stored('.yaml')
def test_fleet_file_keeps_every_key(path):
    written = yaml.safe_load(path.read_text())
    written.pop('simulation', None)
    assert lqr_learning.load_fleet(path).declared == written


@stored('.npz')
def test_arrays_keep_every_sample(path):
    assert lqr_learning.inspect(path).messages == len(np.load(path)['t'])
    fleet = lqr_learning.load_fleet(path.with_suffix('.yaml'))
    recording, arrays = read_recordings(fleet, path), np.load(path)
    assert len(recording.segments) == len(set(arrays.get('episode', [0])))
    assert_array_equal(recording.u_at(recording.inputs[0].t), arrays['u'])


@stored('_bag')
def test_bag_keeps_every_message(path):
    counted = yaml.safe_load((path / 'metadata.yaml').read_text())['rosbag2_bagfile_information']
    assert lqr_learning.inspect(path).messages == counted['message_count']
    fleet = lqr_learning.load_fleet(path.with_name(path.name.replace('_bag', '.yaml')))
    recording = read_recordings(fleet, path)
    assert (recording.n, recording.m) == (fleet.n, fleet.m)
    assert set(recording.dropped) <= {'after the data that the live run learned from'}
