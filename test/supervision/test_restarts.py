"""Reboots, spares and nodes that return. Every command sent is judged."""

from itertools import pairwise

import pytest
from support.hosts import Hosts
from support.live import SAFE, as_fleet, resting_fleet, uniform_gain
from support.orders import AGENTS, G1, G2, G3, deploy, everyone, isolate, problems
from support.world import LEARNER, World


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
