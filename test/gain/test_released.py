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


def stored(pattern):
    paths = sorted((DATA / 'released').glob(f'*/{pattern}'))
    return pytest.mark.parametrize('path', paths, ids=lambda path: path.name)


def test_every_stored_file_is_of_a_kind_that_is_opened_here():
    kinds = {path.suffix or path.name[-4:] for path in (DATA / 'released').glob('*/*')}
    assert kinds == {'.json', '.yaml', '.npz', '_bag'}


@stored('*.json')
def test_gain_is_written_back_byte_for_byte_and_keeps_its_id(path):
    gain = lqr_learning.load_gain(path)
    assert dump_gain(gain) == path.read_text()
    assert law_id(gain.agents) == gain.id


@stored('*.json')
def test_gain_wires_a_controller_exports_and_runs(path, tmp_path):
    data = json.loads(path.read_text())['agents']
    fleet, gain = load_wiring(None, path, [name for name in data if data[name]['inputs']])
    for to in 'c', 'mat', 'npz':
        lqr_learning.export_gain(gain, to, tmp_path / f'gain.{to}')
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


@stored('*.yaml')
def test_fleet_file_keeps_every_key(path):
    written = yaml.safe_load(path.read_text())
    written.pop('simulation', None)
    assert lqr_learning.load_fleet(path).declared == written


@stored('*.npz')
def test_arrays_keep_every_sample(path):
    assert lqr_learning.inspect(path).messages == len(np.load(path)['t'])
    fleet = lqr_learning.load_fleet(path.with_suffix('.yaml'))
    recording, arrays = read_recordings(fleet, path), np.load(path)
    assert len(recording.segments) == len(set(arrays['episode']))
    assert_array_equal(recording.u_at(recording.inputs[0].t), arrays['u'])


@stored('*_bag')
def test_bag_keeps_every_message(path):
    counted = yaml.safe_load((path / 'metadata.yaml').read_text())['rosbag2_bagfile_information']
    assert lqr_learning.inspect(path).messages == counted['message_count']
    fleet = lqr_learning.load_fleet(path.with_name(path.name.replace('_bag', '.yaml')))
    recording = read_recordings(fleet, path)
    assert (recording.n, recording.m) == (fleet.n, fleet.m)
    assert set(recording.dropped) <= {'after the data that the live run learned from'}
