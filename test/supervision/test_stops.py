"""Stops and resumes. Every command sent is judged."""

import pytest
from support.hosts import Hosts
from support.live import SAFE, as_fleet, resting_fleet
from support.orders import AGENTS, FLEET, G1, G3, everyone, isolate, problems, stop
from support.world import LEARNER, World

from lqr_learning.control.cache import DiskShelf
from lqr_learning.control.order import REMEMBERED_RESUMES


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


def test_an_idle_fleet_falls_silent_again_after_a_stop_and_a_resume(tmp_path):
    world = World(FLEET, Hosts(tmp_path))
    world.start_all()
    stop(world)
    assert world.run(1) == everyone(SAFE)
    world.call('resume')
    world.run(0.1)
    assert world.run(3) == everyone()
    assert world.nodes['a1'].controller.mode == 'idle'
