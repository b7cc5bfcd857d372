"""Stops, switches and rollbacks, one sequence each. Every command that is sent is judged."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.hosts import Hosts
from support.live import SAFE, as_fleet, resting_fleet, uniform_gain
from support.world import LEARNER, World

from lqr_learning.control.cache import DiskShelf
from lqr_learning.control.order import REMEMBERED_RESUMES, Choice, GainRef, Order, Stop
from lqr_learning.control.protocol import decode
from lqr_learning.errors import InputError
from lqr_learning.gain import Fallback, Gain, dump_gain, load_gain
from lqr_learning.supervision.phases import TRANSITIONS, Phase

FLEET = as_fleet(resting_fleet())
AGENTS = 'a1', 'a2', 'a3'
G1, G2, G3 = (uniform_gain(FLEET, size) for size in (1, 2, 3))


def everyone(*values):
    return {agent: set(values) for agent in AGENTS}


@pytest.fixture
def world(tmp_path):
    """A fleet on which the learner has deployed G1."""
    world = World(FLEET, Hosts(tmp_path))
    world.start_all(given=G1)
    deploy(world)
    assert world.run(0.1) == everyone(-1)
    return world


def deploy(world, gain=None):
    if gain:
        world.start(LEARNER, gain)
        world.run(0.5)
    assert world.call('deploy')
    world.run(1)


def stop(world, name=LEARNER):
    world.call('stop', name)
    world.run(0.1)


def problems(world, name):
    return ' '.join(world.nodes[name].station.problems(world.wall))


@pytest.mark.parametrize('gain', [None, G1])
def test_a_controller_that_is_restarted_into_a_stopped_fleet_never_drives(world, gain):
    world.kill('a1')
    stop(world)
    world.start('a1', gain)
    assert world.run(5) == everyone(SAFE)
    world.call('resume')
    world.run(0.1)
    assert world.run(1) == everyone(-1)


def test_restarted_controllers_that_are_slow_to_find_the_learner_wait_for_its_stop(world):
    for agent in AGENTS:
        world.kill(agent)
    stop(world)
    world.cuts = {(LEARNER, agent) for agent in AGENTS}
    for agent in AGENTS:
        world.start(agent, G1)
    assert world.run(4) == everyone()
    world.cuts = set()
    assert world.run(3) == everyone(SAFE)


def test_a_controller_that_finds_nobody_runs_its_gain(world):
    for name in LEARNER, *AGENTS:
        world.kill(name)
    world.start('a1', G3)
    assert world.run(5.2)['a1'] == {-3}


def test_a_stop_outlasts_the_restart_of_every_node(world):
    stop(world)
    for name in LEARNER, *AGENTS:
        world.kill(name)
    world.start('a1', G1)
    assert world.run(5)['a1'] == {SAFE}


def test_a_damaged_record_of_the_stops_counts_as_a_stop(world):
    world.hosts.shelves['a1'].keep_stops('[["half a rec')
    world.start('a1', G1)
    assert world.run(3)['a1'] == {SAFE}


def test_a_stop_that_could_not_be_written_is_reported_though_a_gain_could(tmp_path, monkeypatch):
    monkeypatch.setenv('ROS_HOME', str(tmp_path))
    (tmp_path / 'lqr_learning').mkdir()
    (tmp_path / 'lqr_learning/stops').write_text('a file in the way')
    shelf = DiskShelf('a1', frozenset())
    shelf.keep_stops('[]')
    shelf.keep_gain('numbers', '{}')
    shelf.close()
    assert shelf.recall_gain('numbers') == '{}'
    assert 'stops' in shelf.trouble


def test_a_stop_reaches_a_controller_that_hears_only_one_peer_and_is_heard_by_none(world):
    world.cuts = {(LEARNER, 'a1'), ('a2', 'a1'), *(('a1', other) for other in (LEARNER, *AGENTS))}
    world.call('stop')
    world.run(0.05)
    world.lose_what_is_under_way()
    world.run(0.3)
    assert world.run(60) == everyone(SAFE)


def test_no_resume_clears_a_stop_that_it_had_not_heard_of_whatever_the_clocks_say(world):
    world.skew['a1'] = -60
    world.start('a1')
    world.run(2)
    world.cuts = {pair for other in (LEARNER, *AGENTS) for pair in ((other, 'a1'), ('a1', other))}
    for _ in range(2):
        stop(world)
        world.call('resume')
        stop(world, 'a1')
    world.cuts = set()
    assert world.run(1)['a1'] == {SAFE}
    assert world.run(3) == everyone(SAFE)


def test_the_record_of_stops_stays_small_and_the_last_resume_counts(world):
    for _ in range(REMEMBERED_RESUMES + 5):
        world.start(LEARNER)
        stop(world)
        world.call('resume')
        world.run(0.1)
    assert len(world.learner.membership.order.stops) == REMEMBERED_RESUMES
    assert world.run(1) == everyone(-1)


def test_a_learner_whose_fleet_file_has_one_more_agent_still_stops_the_fleet(world):
    world.start(LEARNER, fleet=as_fleet(resting_fleet([*AGENTS, 'a4'])))
    stop(world)
    assert world.run(2) == everyone(SAFE)
    assert "the learner's fleet file has other agents" in problems(world, 'a1')


def test_a_learner_of_other_robots_with_the_same_names_is_not_obeyed(world):
    other = resting_fleet()
    for name, agent in other['agents'].items():
        agent['inputs'][0]['topic'] = f'/other/{name}/command'
    world.start(LEARNER, G2, as_fleet(other))
    for service in 'deploy', 'start', 'stop':
        world.call(service)
        assert world.run(2) == everyone(-1)


def test_a_gain_whose_numbers_were_edited_under_its_id_is_another_gain(world, tmp_path):
    stored = (tmp_path / 'history/g1.json').read_bytes()
    world.start(LEARNER, replace(G2, id='g1'))
    world.run(0.5)
    world.slow = {'a3'}
    assert world.call('deploy')
    assert world.run(0.5) == everyone(-1)
    world.slow = set()
    assert world.run(1) == everyone(-1, -2)
    assert world.run(1) == everyone(-2)
    assert (tmp_path / 'history/g1.json').read_bytes() == stored
    assert load_gain(tmp_path / 'history/g1-2.json').K[0, 0] == 2
    assert world.call('rollback')
    world.run(0.3)
    assert world.run(1) == everyone(-1)


def test_all_controllers_switch_in_the_same_period(world):
    deploy(world, G2)
    since = [sent[::-1].index(-1) for sent in world.commands.values()]
    assert max(since) - min(since) <= 1


def test_a_rollback_while_switching_withdraws_only_the_offer(world, tmp_path):
    world.start(LEARNER, G2)
    world.run(0.5)
    assert world.call('deploy')
    assert [world.call('rollback'), world.call('rollback')] == [True, False]
    assert world.run(3) == everyone(-1)
    assert load_gain(tmp_path / 'gain.json').id == 'g1'


def test_a_second_rollback_changes_nothing_even_at_a_new_learner(world, tmp_path):
    deploy(world, G2)
    assert [world.call('rollback'), world.call('rollback')] == [True, False]
    world.run(0.3)
    world.start(LEARNER)
    assert world.run(0.5) == everyone(-1)
    assert not world.call('rollback')
    assert world.run(3) == everyone(-1)
    assert load_gain(tmp_path / 'gain.json').id == 'g1'


@pytest.mark.parametrize('cut_down', [False, True])
def test_a_controller_started_with_a_gain_that_is_rolled_back_drops_it(world, cut_down):
    world.start('a1', G1.for_agent('a1') if cut_down else G1)
    world.run(2)
    assert world.call('rollback')
    world.run(0.3)
    assert world.run(2) == everyone(SAFE)
    assert world.nodes['a1'].controller.reason == 'its own gain g1 was rolled back'
    world.start('a1', G1)
    assert world.run(3) == everyone(SAFE)


@pytest.mark.parametrize('restarted', [False, True])
def test_probing_does_not_bring_back_a_given_gain_that_was_rolled_back(world, restarted):
    assert world.call('rollback')
    world.run(0.3)
    if restarted:
        world.start(LEARNER, G1)
        world.run(0.5)
    assert world.call('start')
    for sent in world.run(2).values():
        assert len(sent) > 5
        assert all(abs(u - SAFE) < 0.0101 for u in sent)


def test_a_status_names_the_gain_in_use_and_those_held_by_their_ids(world):
    deploy(world, G2)
    world.slow = {LEARNER}
    world.run(0.3)
    status = json.loads(next(p.text for p in world.delayed if p.topic == 'status'))
    assert (status['mode'], status['gain'], status['holds']) == ('control', 'g2', ['g1', 'g2'])


def test_a_rollback_returns_all_to_the_file_they_were_started_with(tmp_path):
    world = World(FLEET, Hosts(tmp_path))
    world.start_all(G3, G1)
    deploy(world)
    world.start('a1', G1)
    world.run(2)
    assert world.call('rollback')
    world.run(0.3)
    assert world.run(1) == everyone(-3)


def test_a_controller_that_lacks_the_fleets_gain_is_safe_rather_than_different(world):
    world.kill(LEARNER)
    for agent in AGENTS:
        world.hosts.shelves[agent]._gains.clear()
    world.start('a1', G3)
    assert world.run(3) == {'a1': {SAFE}, 'a2': {-1}, 'a3': {-1}}
    assert world.nodes['a1'].controller.reason == 'gain g1 has not arrived'


def test_a_learners_gain_message_waits_for_its_order_but_an_edited_copy_does_not(world):
    world.start(LEARNER, G2)
    world.run(0.5)
    world.slow = {'a1'}
    world.call('deploy')
    (offer, *_) = (packet.text for packet in world.delayed if 'offer' in packet.topic)
    world.nodes['a1'].deliver('a1/gain', offer)
    assert world.run(0.1)['a1'] == {-1}
    world.nodes['a1'].deliver('a1/gain', offer.replace('[[2.0]]', '[[7.0]]'))
    assert world.run(0.1)['a1'] == {-7}
    stop(world, 'a1')
    world.nodes['a1'].deliver('a1/gain', dump_gain(G3))
    assert world.run(1)['a1'] == {SAFE}


def test_probing_ends_when_the_learner_falls_silent(world):
    world.call('start')
    world.run(0.5)
    assert len(world.run(1)['a1']) > 5
    world.kill(LEARNER)
    world.run(1.6)
    assert world.run(1) == everyone(-1)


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


def test_every_phase_can_be_reached_and_left():
    assert {after for row in TRANSITIONS.values() for after in row.values()} == set(Phase)
    assert all(set(TRANSITIONS[phase].values()) - {phase} for phase in Phase)


def isolate(world, name):
    world.cuts = {pair for other in (LEARNER, *AGENTS) for pair in ((other, name), (name, other))}


def reboot(world, gain=None, given=None, names=(LEARNER, *AGENTS)):
    for name in names:
        world.kill(name)
    for name in names:
        world.start(name, given if name == LEARNER else gain)


def test_a_robot_that_missed_a_rollback_does_not_undo_it_in_a_restarted_fleet(world):
    deploy(world, G2)
    isolate(world, 'a3')
    assert world.call('rollback')
    world.run(0.5)
    reboot(world, names=(LEARNER, 'a1', 'a2'))
    assert world.run(6) == {'a1': set(), 'a2': set(), 'a3': {-2}}
    world.cuts = set()
    assert world.run(1) == {'a1': {-1}, 'a2': {-1}, 'a3': {-2, -1}}
    assert world.run(3) == everyone(-1)


@pytest.mark.parametrize('redeployed', [False, True])
def test_an_old_learner_that_wakes_brings_no_gain_to_a_fleet_that_has_lost_its_disks(
    world, redeployed
):
    deploy(world, G2)
    world.sleep(LEARNER)
    sleeper = world.asleep[LEARNER]
    world.run(0.5)
    world.hosts.shelves.clear()
    reboot(world, given=G3)
    world.run(4)
    if redeployed:
        deploy(world)
    world.kill(LEARNER)
    world.asleep[LEARNER] = sleeper
    world.wake(LEARNER)
    assert world.run(5) == (everyone(-3) if redeployed else everyone())


@pytest.mark.parametrize(('file', 'meanwhile'), [(None, ()), (G1, [SAFE]), (G2, [-2]), (G3, [-3])])
def test_after_a_reboot_no_replaced_gain_runs_and_deploy_brings_back_the_last(
    world, file, meanwhile
):
    deploy(world, G2)
    reboot(world, file, G1)
    assert world.run(8) == everyone(*meanwhile)
    deploy(world)
    assert world.run(1) == everyone(-2)
    assert world.call('rollback')
    world.run(0.3)
    assert world.run(1) == everyone(-3 if file is G3 else -1)


@pytest.mark.parametrize(('file', 'given'), [(G1, None), (None, G1)])
def test_probing_after_a_reboot_stands_on_the_last_gain_in_place_of_an_old_file(world, file, given):
    deploy(world, G2)
    reboot(world, file, given)
    world.run(3)
    assert world.call('start')
    assert all(min(abs(u - SAFE), abs(u + 2)) < 0.0101 for u in world.run(1)['a1'])
    sent = world.run(1)['a1']
    assert len(sent) > 5
    assert all(abs(u + 2) < 0.0101 for u in sent)


def test_deploy_brings_back_the_last_gain_from_the_controllers_copies(world, tmp_path):
    world.hosts.folder = tmp_path / 'empty'
    del world.hosts.shelves[LEARNER]
    reboot(world)
    assert world.run(6) == everyone()
    assert not world.call('rollback')
    deploy(world)
    assert world.run(1) == everyone(-1)


def test_a_damaged_record_of_the_order_counts_as_a_stop(world):
    world.hosts.shelves['a1'].keep_order('{"choice": 1')
    world.start('a1', G1)
    assert world.run(3)['a1'] == {SAFE}


def test_spares_get_the_gain_from_their_neighbours_while_the_learner_is_off(tmp_path):
    names = [f'a{k}' for k in range(1, 8)]
    fleet = as_fleet(resting_fleet(names, edges=[list(pair) for pair in pairwise(names)]))
    world = World(fleet, Hosts(tmp_path))
    world.start_all(given=uniform_gain(fleet, 2))
    deploy(world)
    for name in LEARNER, 'a1', 'a2', 'a6', 'a7':
        world.kill(name)
    del world.hosts.shelves['a4']
    world.start('a4')
    assert world.run(4)['a4'] == {-2}


def test_a_remembered_gain_that_no_longer_fits_the_fleet_file_raises_no_warning(world):
    data = resting_fleet()
    data['agents']['a1']['states'] = ['y']
    for name in LEARNER, *AGENTS:
        world.kill(name)
    for agent in AGENTS:
        world.start(agent, fleet=as_fleet(data))
    assert (world.run(8), problems(world, 'a1')) == (everyone(), '')


def test_a_stop_is_answered_with_who_has_confirmed_it(world):
    def answer():
        world.call('stop')
        world.run(0.5)
        return world.learner.stop_report(world.nodes[LEARNER].stop)[1]

    isolate(world, LEARNER)
    world.run(5)
    assert answer().startswith('The stop is NOT confirmed by a1, a2, a3, which may still be')
    assert world.run(1) == everyone(-1)
    isolate(world, 'a2')
    assert answer().endswith(
        'by a2, which may still be driving. It is repeated until `resume`. Confirmed by a1, a3.'
    )
    world.cuts = set()
    assert answer() == 'The fleet is stopped until `resume`. Confirmed by a1, a2, a3.'
    world.call('release', 'a3')
    assert answer().endswith('It does not hold a3, which an operator has.')


@pytest.mark.parametrize('auto_start', [False, True])
def test_cancel_ends_the_probing_for_good_and_keeps_the_gain(tmp_path, auto_start):
    live = {'auto_start': auto_start, 'min_duration': 1e6}
    world = World(as_fleet(resting_fleet(live=live)), Hosts(tmp_path))
    world.start_all(G1)
    assert world.call('start')
    assert len(world.run(2)['a1']) > 5
    assert [world.call('cancel'), world.call('cancel')] == [True, False]
    world.run(0.1)
    assert world.run(3) == everyone(-1)


def test_an_idle_fleet_falls_silent_again_after_a_stop_and_a_resume(tmp_path):
    world = World(FLEET, Hosts(tmp_path))
    world.start_all()
    stop(world)
    assert world.run(1) == everyone(SAFE)
    world.call('resume')
    world.run(0.1)
    assert world.run(3) == everyone()
    assert world.nodes['a1'].controller.mode == 'idle'


@pytest.mark.parametrize('disk', ['kept', 'lost'])
def test_a_release_outlasts_a_restart_and_a_stop_and_engage_clears_no_stop(world, disk):
    world.call('release', 'a1')
    assert world.run(1) == {'a1': set(), 'a2': {-1}, 'a3': {-1}}
    if disk == 'lost':
        del world.hosts.shelves['a1']
    world.start('a1', G1)
    assert world.run(6)['a1'] == set()
    stop(world)
    assert world.run(1)['a1'] == set()
    world.call('engage', 'a1')
    assert world.run(1) == everyone(SAFE)
    world.call('resume')
    world.run(25)
    assert world.run(1) == everyone(-1)


def test_the_neighbours_of_a_released_robot_fall_back(tmp_path):
    fleet = as_fleet(resting_fleet(edges=[['a1', 'a2']]))
    gain = Gain.from_matrix(fleet, [[2, 1, 0], [1, 2, 0], [0, 0, 2]])
    alone = replace(gain.agents['a2'], fallback=Fallback(np.array([[5.0]]), ('a1',)))
    world = World(fleet, Hosts(tmp_path))
    world.start_all(replace(gain, agents={**gain.agents, 'a2': alone}))
    world.call('release', 'a1')
    world.run(0.1)
    assert world.run(1) == {'a1': set(), 'a2': {-5}, 'a3': {-2}}
    assert world.nodes['a2'].controller.reason == 'a1 is released'
    world.call('engage', 'a1')
    world.run(0.1)
    assert world.run(1)['a2'] == {-3}
