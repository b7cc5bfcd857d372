"""A base that is probed in a room, by the controller that a node runs."""

import numpy as np
import pytest
from support.wheeled import RATE, Robots

from lqr_learning import parse_fleet
from lqr_learning.control.controller import Controller

WALL, PROBE = 0.4, 0.2


def probed(scale, start, seconds, disturb=lambda t: 0):
    robot = Robots(np.array([scale]), np.full((1, len(scale)), 0.3))
    declared = robot.fleet(np.zeros(1))
    agent = declared['agents']['r1']
    for state in agent['states'][:2]:
        state['bounds'] = [-WALL, WALL]
    for signal in agent['inputs'][:-1]:
        signal['probe'] = PROBE
    tested, modes = Controller(parse_fleet(declared), 'r1'), []

    def law(t, poses):
        tested.follower.asked_probe = 1
        seen = poses[0] + [disturb(t), 0, 0]
        tested.sensors.update(tested.sensors.sources[0], seen.tolist(), 0, t)
        u = tested.command(t)
        modes.append(tested.mode)
        return u

    poses, _, u = robot.run(law, [start], seconds)
    return poses[:, 0], u[:, 0], modes


@pytest.mark.parametrize('scale', [[1.2, 1], [1.2, -1], [-1, 0.8], [1, -1.2, 1]])
@pytest.mark.parametrize('start', [[0, 0, 0], [0.35, -0.3, 2]])
def test_a_base_stays_in_its_room_and_keeps_moving_however_it_is_wired(scale, start):
    poses, u, modes = probed(scale, start, 120)
    assert set(modes) == {'probing'}
    assert np.abs(poses[round(20 * RATE) :, :2]).max() < WALL
    assert np.abs(u[:, 0]).max() <= PROBE + 1e-12
    assert u[round(-30 * RATE) :, 0].std() > PROBE / 4


def test_a_base_that_is_pushed_just_outside_comes_back_and_one_far_outside_stops():
    here = probed([1, -1], [0, 0, 0], 20)[0][-1, 0]
    push = 1.1 * WALL - here
    poses, _, modes = probed([1, -1], [0, 0, 0], 30, lambda t: push * (t >= 20))
    assert modes[-1] == 'probing'
    assert poses[-1, 0] + push < WALL
    _, u, modes = probed([1, -1], [0, 0, 0], 22, lambda t: 2.0 * (t >= 20))
    assert (modes[-1], u[-1].tolist()) == ('safe', [0, 0])


def test_a_base_that_starts_outside_is_not_moved():
    _, u, modes = probed([1, 1], [1.1 * WALL, 0, 0], 2)
    assert (set(modes), u.any()) == ({'safe'}, False)
