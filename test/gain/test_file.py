"""The gain file."""

import json
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lqr_learning import Gain, InputError, load_fleet, load_gain, parse_fleet, save_gain
from lqr_learning.gain import dump_gain, parse_gain

FLEET = load_fleet('three_agents')
K = np.random.default_rng(0).normal(size=(3, 6)) * FLEET.gain_mask()
# Format version 1, with every key. Later releases must go on reading this text.
VERSION_1 = """{"format": "lqr_learning/gain", "version": 1, "id": "abc", "method": "robust",
 "control": {"rate": 100, "delay": 0.01},
 "agents": {"b": {"states": ["x"], "inputs": ["u"], "setpoint": [2], "trim": [0.5],
                  "blocks": {"b": [[1]], "a": [[2, 3]]},
                  "fallback": {"blocks": {"b": [[4]]}, "silent": ["a"]}},
            "a": {"states": ["x", "v"], "inputs": [], "setpoint": [0, 1], "trim": [],
                  "blocks": {}}},
 "centralized": [[1, 2, 3]], "evidence": {"verdict": "accepted"}, "fleet": {"version": 1}}"""


def test_a_delay_margin_that_another_tool_wrote_as_a_whole_number_is_kept():
    text = VERSION_1.replace('"verdict": "accepted"', '"margins": {"delay": 0}')
    assert parse_gain(text).delay_margin == 0


def test_version_1_opens_whole():
    gain = parse_gain(VERSION_1)
    assert_array_equal(gain.K, [[1, 2, 3]])
    assert_array_equal(gain.setpoint, [2, 0, 1])
    assert json.loads(dump_gain(gain)) == json.loads(VERSION_1)


def test_saved_gain_comes_back_to_the_last_bit(tmp_path):
    save_gain(Gain.from_matrix(FLEET, K, trim=[0.1, 0.2, 1 / 3]), tmp_path / 'gain.json')
    gain = load_gain(tmp_path / 'gain.json')
    assert_array_equal(gain.K, K)
    assert_array_equal(gain.trim, [0.1, 0.2, 1 / 3])


def test_id_follows_the_law():
    first, same, other = (Gain.from_matrix(FLEET, M).id for M in (K, K.copy(), K * (1 + 1e-12)))
    assert first == same != other


def test_open_ended_limit_still_gives_strict_json():
    agent = {'states': ['x'], 'inputs': [{'name': 'u', 'limits': [0, float('inf')]}]}
    text = dump_gain(Gain.from_matrix(parse_fleet({'version': 1, 'agents': {'a': agent}}), [[1]]))
    data = json.loads(text, parse_constant=pytest.fail)
    assert data['fleet']['agents']['a']['inputs'][0]['limits'][1] > 1e300


def test_cut_down_gain_has_one_agent_and_its_neighbours_setpoints():
    data = json.loads(dump_gain(parse_gain(VERSION_1).for_agent('b')))
    assert (data['id'], list(data['agents'])) == ('abc', ['b'])
    assert data['neighbours'] == {'a': {'setpoint': [0, 1]}}


def test_matrix_off_the_graph_is_refused():
    with pytest.raises(InputError, match=r'a1\.u1 uses a3\.x1, but no edge allows that'):
        Gain.from_matrix(FLEET, np.ones((3, 6)))


@pytest.mark.parametrize(
    ('old', 'new', 'message'),
    [
        ('lqr_learning/gain', 'other', 'this is not a gain file'),
        ('"version": 1, "id"', '"version": 4, "id"', 'version: 4 is not known'),
        ('[[2, 3]]', '[[2, NaN]]', r'agents.b.blocks.a: every entry must be finite'),
        ('[[2, 3]]', '[[2]]', r'agents.b.blocks.a: expected a 1×2 matrix, found a 1×1 matrix'),
        ('[[2, 3]]', '[2, 3]', r'one row for each of the 1 inputs'),
        ('"trim": [0.5]', '"trim": ["x"]', r"agents.b.trim: 'x' is not a number"),
        ('"a": [[2, 3]]', '"b": [[2]]', r"'b' is given twice"),
        ('"rate": 100', '"rate": -1', r'control.rate: must not be negative'),
        ('}}}', '}}', r'not valid JSON'),
    ],
)
def test_damaged_gain_gets_a_message(old, new, message):
    assert old in VERSION_1
    with pytest.raises(InputError, match=message):
        parse_gain(VERSION_1.replace(old, new))


def test_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, 'No space left on device')

    (tmp_path / 'gain.json').write_text('old')
    monkeypatch.setattr(os, 'fsync', full)
    with pytest.raises(InputError, match='cannot be written: No space left'):
        save_gain(Gain.from_matrix(FLEET, K), tmp_path / 'gain.json')
    assert [path.read_text() for path in tmp_path.iterdir()] == ['old']
