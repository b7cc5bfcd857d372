"""A fleet at rest with three gains, and the calls of its operator."""

import pytest

from support.hosts import Hosts
from support.live import as_fleet, resting_fleet, uniform_gain
from support.world import LEARNER, World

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


def isolate(world, name):
    world.cuts = {pair for other in (LEARNER, *AGENTS) for pair in ((other, name), (name, other))}
