"""What the linear loop of a base cannot show: a wrong heading, wind, and weaving at speed."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.wheeled import POINT, RATE, Robots, away_from

import lqr_learning
from lqr_learning import Law, Refusal, parse_fleet, recording_from_arrays

PLACE = np.zeros(1)
WHEELED, HOLONOMIC = (Robots(np.ones((1, m)), np.full((1, m), 0.2)) for m in (2, 3))


def learned(declared, t, x, u):
    fleet = parse_fleet(declared)
    return lqr_learning.learn(fleet, recording_from_arrays(fleet, t, x, u))


@pytest.mark.parametrize(
    ('robot', 'misread', 'reason'),
    [
        (WHEELED, np.negative, 'clockwise'),
        (HOLONOMIC, np.negative, 'clockwise'),
        (WHEELED, lambda yaw: np.sin(yaw / 2), 'quaternion'),
        (WHEELED, np.zeros_like, 'r1.yaw never changed'),
        (WHEELED, lambda yaw: yaw + np.pi / 2, 'in line with its axle'),
    ],
    ids=['clockwise', 'holonomic', 'quaternion', 'stuck', 'sideways'],
)
def test_a_heading_that_is_not_the_robots_is_refused_for_that(robot, misread, reason):
    share = np.append(np.full(len(robot.limits) - 1, 0.4), 0.15)
    t, x, u = robot.probed(40, share=share, start=[[0, 0, 0.5]])
    x[:, 2] = misread(x[:, 2])
    with pytest.raises(Refusal, match=reason):
        learned(robot.fleet(PLACE), t, x, u)


def test_a_base_that_was_recorded_in_wind_holds_its_place_and_its_heading_in_it():
    wind, declared = np.array([0.12, 0, 0]), HOLONOMIC.fleet(PLACE)
    for state in declared['agents']['r1']['states'][:2]:
        state['integral'] = True
    t, x, u = HOLONOMIC.probed(seed=1)
    law = Law(learned(declared, t, x + np.outer(t, wind), u))
    poses, _, _ = HOLONOMIC.run(lambda t, y: law.step(y[0] + t * wind), [[1, 1, 2]], 20)
    assert poses[-1, 0] + t[len(poses) - 1] * wind == pytest.approx([0, 0, 0], abs=0.02)


def late_fleet(limits):
    declared = WHEELED.fleet(PLACE)
    for signal, most in zip(declared['agents']['r1']['inputs'], limits, strict=True):
        signal['limits'] = [-most, most]
    return declared


@pytest.fixture(scope='module')
def late():
    """A recording of a base with 0.4 s of dead time, and its law for moderate limits."""
    t, x, u = WHEELED.probed()
    data = t[:-8], x[:-8], u[8:]
    return data, learned(late_fleet([0.5, 1.9]), *data)


def error_left(gain, start, speed=0.0):
    law, queue = Law(gain), [np.zeros(2)] * 8

    def delayed(t, poses):
        queue.append(law.step(poses[0], [speed * t, 0, 0]))
        return queue.pop(0)

    poses, _, _ = WHEELED.run(delayed, start, 25)
    errors = WHEELED.points(poses[:, 0]) - speed * np.arange(len(poses)) / RATE
    return np.abs(errors[-100:]).max()


def test_a_law_is_refused_for_limits_at_which_the_base_never_arrives(late):
    (data, gain), wide = late, late_fleet([2.0, 4.0])
    starts = [away_from(PLACE, 1.5, seed) for seed in range(3)]
    assert max(error_left(gain, start) for start in starts) < 0.02
    assert max(error_left(replace(gain, fleet=wide), start) for start in starts) > 0.5
    with pytest.raises(Refusal, match='would weave'):
        learned(wide, *data)


def test_a_warning_gives_the_speed_of_a_goal_at_which_the_base_weaves(late):
    _, gain = late
    speed = float(re.search(r'weave .* about (\S+) m/s', ' '.join(gain.evidence['warnings']))[1])
    start = [[-POINT, 0.1, 0]]
    assert error_left(gain, start, speed / 2) < 0.02
    assert error_left(gain, start, speed * 1.5) > 0.1
