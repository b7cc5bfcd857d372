"""The gain file of a law with memory."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.memories import cart_fleet, cart_gain

from lqr_learning import Gain, InputError
from lqr_learning.gain import dump_gain, parse_gain

FLEET, GAIN = cart_fleet(), cart_gain()
MEMORIES = {name: agent.memory for name, agent in GAIN.agents.items()}


def test_law_comes_back_to_the_last_bit_from_version_2_without_blocks():
    text = dump_gain(GAIN)
    assert json.loads(text)['version'] == 2
    assert 'blocks' not in text
    again = parse_gain(text)
    assert again.has_memory
    assert dump_gain(again) == text
    for name, array in GAIN.agents['a'].fallback.memory.arrays.items():
        assert_array_equal(again.agents['a'].fallback.memory.arrays[name], array)


def test_law_has_no_matrix():
    with pytest.raises(InputError, match=r'law with memory.*lqr_learning\.Law'):
        _ = GAIN.K


@pytest.mark.parametrize('key', [*MEMORIES['a'].arrays, 'fade'])
def test_id_follows_every_number(key):
    changed = replace(MEMORIES['a'], **{key: getattr(MEMORIES['a'], key) + 1e-9})
    assert Gain.from_memories(FLEET, {**MEMORIES, 'a': changed}, trim=GAIN.trim).id != GAIN.id


def test_cut_down_law_keeps_the_setpoints_that_it_reads():
    part = parse_gain(dump_gain(GAIN.for_agent('a')))
    part.require_fit(FLEET)
    assert (list(part.agents), part.neighbours['b'].tolist()) == (['a'], [-0.5])
    with pytest.raises(InputError, match='readings of b but no entry'):
        part.require_whole()


def test_memory_of_no_entries_keeps_its_shapes():
    wide, square, tall = np.zeros((0, 2)), np.zeros((0, 0)), np.zeros((1, 0))
    shapes = {'A': square, 'keep': square, 'C': tall, 'E': tall.T}
    shapes.update(B=wide, shift=wide, start=wide)
    gain = Gain.from_memories(FLEET, {**MEMORIES, 'a': replace(MEMORIES['a'], **shapes)})
    assert parse_gain(dump_gain(gain)).agents['a'].memory.B.shape == (0, 2)


@pytest.mark.parametrize(
    ('path', 'value', 'message'),
    [
        ('agents.a.memory', None, "agents.a: 'memory' is missing"),
        ('agents.a.memory.E', None, "agents.a.memory: 'E' is missing"),
        ('agents.a.memory.D', [[1]], 'memory.D: expected a 1×2 matrix, found a 1×1'),
        ('agents.a.memory.A', np.eye(6).tolist(), 'memory.A: it has an eigenvalue of size 1,'),
        ('agents.a.memory.A', 0.5, 'memory.A: expected a 1×1 matrix, found a number'),
        ('agents.a.memory.fade', 1, 'memory.fade: must be at least 0 and below 1'),
        ('agents.a.memory.reads', ['a.x', 'b.x'], r'list of \[agent, state\] pairs'),
        ('agents.a.memory.reads', [['a', 'x'], ['b', 'y']], "b has no state 'y'"),
        ('agents.a.memory.reads', [['a', 'x'], ['c', 'x']], 'no edge lets a use c'),
        ('agents.a.fallback.memory.reads', [['b', 'x']], 'fallback.memory.reads: no edge'),
        ('agents.a.blocks', {'a': [[1]]}, 'agents.a.blocks: version 1 has `blocks`'),
        ('version', 1, "'blocks' is missing"),
        ('control.rate', None, 'control.rate: a law with memory needs'),
    ],
)
def test_damaged_law_gets_a_message(path, value, message):
    entry = data = json.loads(dump_gain(GAIN))
    *steps, last = path.split('.')
    for step in steps:
        entry = entry[step]
    entry[last] = value
    with pytest.raises(InputError, match=message):
        parse_gain(json.dumps(data)).require_fit(FLEET)


def test_laws_must_cover_the_agents_with_inputs_and_stay_on_the_graph():
    with pytest.raises(InputError, match='expected one for each of a, b'):
        Gain.from_memories(FLEET, {'a': MEMORIES['a']})
    with pytest.raises(InputError, match='no edge lets a use b'):
        Gain.from_memories(cart_fleet(edges='none'), MEMORIES)


def test_setpoint_of_a_gain_may_differ_from_the_fleets():
    assert Gain.from_matrix(FLEET, np.eye(2), setpoint=[3, 4]).setpoint.tolist() == [3, 4]
    assert Gain.from_memories(FLEET, MEMORIES, setpoint=[3, 4]).setpoint.tolist() == [3, 4]
