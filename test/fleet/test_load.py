"""Fleet files: what they mean, and the message for each mistake."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lqr_learning import InputError, load_fleet, parse_fleet

BASE = """version: 1
agents:
  a1: {states: [x, v], inputs: [u]}
  a2: {states: [x], inputs: [u, w]}
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / 'fleet.yaml').write_text(text)
        return load_fleet(tmp_path / 'fleet.yaml')

    return load


def test_version_and_agents_are_enough(load):
    fleet = load(BASE)
    assert [s.label for s in (*fleet.states, *fleet.inputs)] == [
        *('a1.x', 'a1.v', 'a2.x'),
        *('a1.u', 'a2.u', 'a2.w'),
    ]
    for weight in fleet.Q, fleet.R, fleet.W:
        assert_array_equal(weight, np.eye(3))


@pytest.mark.parametrize(
    ('edges', 'mask'),
    [
        ('', [[1, 1, 0], [0, 0, 1], [0, 0, 1]]),
        ('edges: all', np.ones((3, 3))),
        ('edges: [[a2, a1]]', np.ones((3, 3))),
        ('edges: [{from: a2, to: a1}]', [[1, 1, 1], [0, 0, 1], [0, 0, 1]]),
    ],
)
def test_edges_say_who_may_use_whose_state(load, edges, mask):
    assert_array_equal(load(BASE + edges).gain_mask(), mask)


def test_fleet_does_not_carry_the_simulated_plant():
    fleet = load_fleet('three_agents')
    assert 'simulation' in fleet.path.read_text()
    assert 'simulation' not in fleet.declared
    assert not hasattr(fleet, 'simulation')


def test_differences_weigh_like_named_states_of_linked_agents(load):
    fleet = load(BASE + 'edges: all\ncost: {Q: [1, 2, 3], differences: {x: 10}}')
    e = np.array([0.3, -0.7, 1.1])
    assert e @ fleet.Q @ e == pytest.approx(e**2 @ [1, 2, 3] + 10 * (e[0] - e[2]) ** 2)


def test_weight_that_is_asymmetric_by_round_off_is_accepted():
    Q = np.array([[2, 1 / 3, 0], [0.333333, 2, 0], [0, 0, -1e-17]])
    agents = {'a': {'states': ['x', 'y', 'z'], 'inputs': ['u']}}
    fleet = parse_fleet({'version': 1, 'agents': agents, 'cost': {'Q': Q}})
    assert_array_equal(fleet.Q, fleet.Q.T)
    assert_allclose(fleet.Q, Q, atol=1e-6)


@pytest.mark.parametrize(
    ('addition', 'message'),
    [
        (
            'edges: [[a1, a4]]',
            r"fleet.yaml:5: edges: there is no agent 'a4'. The agents are a1, a2",
        ),
        ('edges: some', r"5: edges: expected a list of links, 'all' or 'none'"),
        ('edges: [[a1]]', r'5: edges: needs at least 2 entries'),
        ('contrl: {rate: 1}', r"5: contrl: there is no key 'contrl'. Did you mean 'control'"),
        ('control:\n  rate: -1', r'6: control.rate: must be more than 0, found -1'),
        ('control: {rate: fast}', r"control.rate: expected a number, found 'fast'"),
        ('control: {delay: .nan}', r'control.delay: nan is not a finite number'),
        ('cost: {Q: [1, 2]}', r'5: cost.Q: expected a number, a diagonal of 3 or a 3×3 matrix'),
        ('cost: {Q: [[1, 0, 0], [0, 1], [0, 0, 1]]}', r'cost.Q: the rows differ in length'),
        ('cost: {Q: [1, x, 1]}', r"cost.Q: 'x' is not a number"),
        (
            'cost: {Q: [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}',
            r'symmetric, but row 1, column 2 is 0.5',
        ),
        ('cost: {Q: [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}', r'semidefinite, .* eigenvalue is -1'),
        ('cost: {Q: [1.0e+6, -1.0e-6, 1]}', r'cost.Q: the weight must be positive semidefinite'),
        ('cost: {Q: 0}', r'cost.Q: at least one entry must be positive'),
        ('cost: {R: [1, 0, 1]}', r'cost.R: the weight must be positive definite'),
        ('edges: all\ncost: {differences: {y: 1}}', r"no two linked agents have a state 'y'"),
        ('learning: {method: best}', r'learning.method: .* robust, paper'),
        ('recording: {start: 2, end: 1}', r'recording.end: the end must come after the start'),
        ('  a1: {states: [x]}', r"5: 'a1' is given twice; the first is on line 3"),
        ('  a3: {states: [x, x]}', r"5: agents.a3.states: a3 has two signals named 'x'"),
        ('  a3: {inputs: [u]}', r"agents.a3: 'states' is missing"),
        ('  a3: {states: [{name: v, derivative_of: y}, x]}', r"a3 has no measured state 'y'"),
        ('  a3: {states: [x], inputs: [{name: u, limits: [1, -1]}]}', r'limits: expected \[low'),
        (
            '  a3: {states: [x], inputs: [{name: u, safe: 5, limits: [-1, 1]}]}',
            r'safe: 5 is outside',
        ),
        ('  a3: {states: [{name: x, limits: [0, 1]}]}', r"there is no key 'limits'"),
        ('  a3: {states: [{name: x, setpoint: 3, bounds: [0, 1]}]}', r'setpoint: 3 is outside'),
        ('edges: [[a1, a2]', r'this is not valid YAML'),
    ],
)
def test_mistake_gets_a_message_with_its_place_and_cause(load, addition, message):
    with pytest.raises(InputError, match=message):
        load(BASE + addition)


def test_newer_version_is_refused_before_its_unknown_keys(load):
    with pytest.raises(InputError, match='version: 2 is not known to this release'):
        load(BASE.replace('version: 1', 'novelty: 1\nversion: 2'))


def test_misspelt_shipped_fleet_gets_the_nearest_name():
    with pytest.raises(InputError, match="Did you mean 'three_agents'"):
        load_fleet('tree_agents')


def test_words_are_read_in_any_letter_case():
    agents = {'ALL': {'states': ['x'], 'inputs': ['u']}, 'b': {'states': ['x']}}
    words = {'edges': 'All', 'couplings': 'NONE', 'learning': {'method': 'Robust'}}
    fleet = parse_fleet({'version': 1, 'agents': agents, **words, 'recording': {'time': 'S'}})
    assert (fleet.agent('b').hears, fleet.agent('b').affected_by) == (('ALL',), ())
    assert (fleet.learning.method, fleet.recording.time) == ('robust', 'S')


@pytest.mark.parametrize(
    ('state', 'command', 'message'),
    [
        ({}, {}, "two signals named 'v'. Rename one, or tell them apart"),
        ({'column': [1, 2]}, {'column': [3, 4, 5]}, 'lists 3 columns, and a.v lists 2'),
        ({'column': 0}, {}, 'must be at least 1'),
    ],
)
def test_columns_that_cannot_be_followed_are_bad_input(state, command, message):
    agent = {'states': [{'name': 'v', **state}], 'inputs': [{'name': 'v', **command}]}
    with pytest.raises(InputError, match=message):
        parse_fleet({'version': 1, 'agents': {'a': agent}})
