"""Switches, rollbacks and the end of a probing. Every command sent is judged."""

import json
from dataclasses import replace

import pytest
from support.hosts import Hosts
from support.live import SAFE, as_fleet, resting_fleet
from support.orders import AGENTS, FLEET, G1, G2, G3, deploy, everyone, stop
from support.world import LEARNER, World

from lqr_learning.gain import dump_gain, load_gain
from lqr_learning.supervision.phases import TRANSITIONS, Phase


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


def test_every_phase_can_be_reached_and_left():
    assert {after for row in TRANSITIONS.values() for after in row.values()} == set(Phase)
    assert all(set(TRANSITIONS[phase].values()) - {phase} for phase in Phase)
