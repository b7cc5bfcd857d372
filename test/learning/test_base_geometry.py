"""What the linear loop of a base cannot show: a wrong heading, wind, and weaving at speed."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from support.exports import build, export, needs_c, pointer
from support.learning import outcome_of
from support.wheeled import POINT, RATE, Robots, away_from

import lqr_learning
from lqr_learning import Law, Refusal, parse_fleet, recording_from_arrays
from lqr_learning.gain.file import dump_gain, parse_gain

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


def test_a_base_that_would_weave_within_wide_limits_is_not_hurried(late):
    (data, gain), wide = late, late_fleet([2.0, 4.0])
    starts = [away_from(PLACE, 1.5, seed) for seed in range(3)]
    assert max(error_left(gain, start) for start in starts) < 0.02
    assert max(error_left(replace(gain, fleet=wide), start) for start in starts) > 0.5
    fleet = parse_fleet(wide)
    with pytest.raises(Refusal, match='would weave'):
        lqr_learning.check(fleet, gain, recording_from_arrays(fleet, *data))
    gentle = learned(wide, *data)
    assert gain.pursuit is None
    assert gentle.evidence['pursuit'] == gentle.pursuit < 1.5
    assert max(error_left(gentle, start) for start in starts) < 0.02


def test_a_warning_gives_the_speed_of_a_goal_at_which_the_base_weaves(late):
    _, gain = late
    speed = float(re.search(r'weave .* about (\S+) m/s', ' '.join(gain.evidence['warnings']))[1])
    start = [[-POINT, 0.1, 0]]
    assert error_left(gain, start, speed / 2) < 0.02
    assert error_left(gain, start, speed * 1.5) > 0.1


@pytest.mark.parametrize('like_a_car', [False, True])
def test_a_base_that_cannot_turn_on_the_spot_is_warned_of(like_a_car):
    t, _, u = WHEELED.probed()
    # A car's tightest circle has a radius of half a metre.
    most = np.abs(u[:, 0]) / 0.5 if like_a_car else np.inf
    acting = iter(np.column_stack([u[:, 0], u[:, 1].clip(-most, most)])[1:])
    x = WHEELED.run(lambda t, poses: next(acting, u[-1]), [[0, 0, 0]], 60)[1][:, 0]
    warnings = outcome_of(WHEELED.fleet(PLACE), (t, x, u)).evidence['warnings']
    assert any('r1 turned only while driving' in text for text in warnings) == like_a_car


@needs_c
def test_a_distant_goal_is_as_one_at_the_pursuit_distance_in_law_and_in_c(tmp_path):
    open_ended = WHEELED.fleet(PLACE)
    open_ended['agents']['r1']['inputs'] = ['v', 'w']
    plain = learned(open_ended, *WHEELED.probed())
    gain = parse_gain(dump_gain(plain.pursuing(0.2)))
    assert json.loads(dump_gain(gain))['version'] == 3
    far, near = (np.array([-POINT - 0.6 * size, 0.8 * size, 0.0]) for size in (5, 0.2))
    assert Law(gain).step(far) == pytest.approx(Law(plain.pursuing(np.inf)).step(near))
    code = 'static lqr_r1_memory m; void tick(double *x, double *u) { lqr_r1_step(&m, x, u); }'
    library, law, u = build(export(gain, tmp_path, 'c'), code), Law(gain), np.zeros(2)
    for pose in np.linspace(far, [0, 0, 1], 60):
        library.tick(pointer(pose), pointer(u))
        assert u == pytest.approx(law.step(pose), abs=1e-9)
