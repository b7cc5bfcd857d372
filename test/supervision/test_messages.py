"""Messages of other fleets and other releases, and damaged ones. Every command sent is judged."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.hosts import Hosts
from support.live import SAFE, as_fleet, resting_fleet
from support.orders import FLEET, G1, G2, everyone, problems, stop
from support.world import LEARNER, World

from lqr_learning.control.order import Choice, GainRef, Order, Stop
from lqr_learning.control.protocol import decode
from lqr_learning.errors import InputError


def test_a_learner_of_other_robots_with_the_same_names_is_not_obeyed(world):
    other = resting_fleet()
    for name, agent in other['agents'].items():
        agent['inputs'][0]['topic'] = f'/other/{name}/command'
    world.start(LEARNER, G2, as_fleet(other))
    for service in 'deploy', 'start', 'stop':
        world.call(service)
        assert world.run(2) == everyone(-1)


def earlier(stopped=False, version=0, gain=None, **rest):
    """Return a message as the first release writes it. Its key is the CRC-32 of `a1,a2,a3`."""
    order = {'gain': gain, 'previous': None, 'early': False, 'gain_version': int(bool(gain))}
    order |= {'stopped': stopped, 'stop_version': version}
    return json.dumps({'fleet': '0b08fe44', 'order': order, **(rest or {'wait': 0, 'probe': 1})})


def last_order(world):
    world.slow, world.delayed = {'a3'}, []
    world.run(0.3)
    world.slow = set()
    return json.loads(world.delayed[-1].text)


def test_another_release_is_named_and_shares_stops_but_no_gain_and_no_probe(world):
    world.send('old', 'order', earlier(gain='other'))
    world.send('old', 'status', earlier(agent='a2', mode='idle', probe=0))
    assert world.run(0.5) == everyone(-1)
    assert 'the learner is of another release' in problems(world, 'a1')
    assert 'the controller of a2 is of' in ' '.join(world.learner.membership.problems(world.wall))

    world.send('old', 'order', earlier(True, 10**18))
    assert world.run(1) == everyone(SAFE)
    world.call('resume')
    told = last_order(world)
    assert (told['order']['stopped'], told['probe']) == (False, None)
    assert told['order']['stop_version'] > 10**18 > 0 > told['order']['gain_version']

    stop(world)
    world.send('old', 'order', earlier(False, 2 * 10**18))
    assert world.run(1) == everyone(SAFE)
    told = last_order(world)['order']
    assert (told['stopped'], told['stop_version'] > 2 * 10**18) == (True, True)


@pytest.mark.parametrize(('theirs', 'command'), [('g1', -1), ('other', SAFE)])
def test_a_controller_runs_its_own_gain_beside_another_release_only_if_it_is_theirs(
    tmp_path, theirs, command
):
    world = World(FLEET, Hosts(tmp_path))
    world.start('a1', G1)
    world.send('old', 'order', earlier(gain=theirs))
    assert world.run(3)['a1'] == {command}


refs = st.builds(GainRef, st.sampled_from('ab'), st.just('id'))
orders = st.builds(
    lambda choice, stops: Order().merge(Order(choice, tuple(stops))),
    st.builds(Choice, st.integers(1, 2), refs, st.none() | refs, undone=st.booleans()),
    st.lists(st.builds(Stop, st.sampled_from('xy'), st.integers(1, 2), st.integers(0, 2))),
)


@given(orders, orders, orders)
def test_orders_merge_alike_in_any_sequence(a, b, c):
    assert a.merge(b).merge(c) == c.merge(a).merge(b).merge(a)


@pytest.mark.parametrize('text', ['', '[]', '{"order": 1}', pytest.param('[' * 10**5, id='deep')])
def test_garbage_is_not_taken_for_a_message(text):
    with pytest.raises(InputError):
        decode(text)


@pytest.mark.parametrize('value', [None, -1, 1e999, 'text', '\ud800', [], [[1]], {}])
def test_a_damaged_bulletin_changes_no_command(world, value):
    sound = last_order(world)
    for key in sound:
        world.send('noise', 'order', json.dumps({**sound, key: value}))
    assert world.run(0.5) == everyone(-1)
