"""Robots that are handed to an operator. Every command sent is judged."""

from dataclasses import replace

import numpy as np
import pytest
from support.hosts import Hosts
from support.live import SAFE, as_fleet, resting_fleet
from support.orders import G1, everyone, stop
from support.world import World

from lqr_learning.gain import Fallback, Gain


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
