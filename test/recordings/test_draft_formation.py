"""`init` on bags of several mobile bases."""

import numpy as np
import pytest
import yaml
from support.recordings import EPOCH, message, write_bag
from support.wheeled import Robots, away_from

import lqr_learning
from lqr_learning import Law

ROBOTS = Robots(np.array([[0.8, 1.2], [1.1, -0.9]]), np.full((2, 2), 0.15))
NAMES = 'tb2', 'tb10'
ORIGIN, TURN = 2 - 1j, 0.7  # Of each robot's odometry, on the map.


def half_turn(prefix, angle):
    return {f'{prefix}__z': np.sin(angle / 2), f'{prefix}__w': np.cos(angle / 2)}


def tf(stamp, parent, child, x, y, yaw):
    fields = {'transform__translation__x': x, 'transform__translation__y': y}
    fields |= half_turn('transform__rotation', yaw)
    made = message(
        'geometry_msgs/TransformStamped',
        stamp,
        child_frame_id=child,
        header__frame_id=parent,
        **fields,
    )
    return message('tf2_msgs/TFMessage', transforms=[made])


def odom(stamp, x, y, yaw, v):
    fields = {
        'pose__pose__position__x': x,
        'pose__pose__position__y': y,
        'twist__twist__linear__x': v,
    }
    return message(
        'nav_msgs/Odometry', stamp, **fields, **half_turn('pose__pose__orientation', yaw)
    )


def bag(path, source, seconds):
    t, poses, commands = ROBOTS.probed(seconds)
    events = []
    for k, name in enumerate(NAMES):
        if source == 'tf':
            link = tf(EPOCH, 'map', f'{name}/odom', ORIGIN.real, ORIGIN.imag, TURN)
            events.append((EPOCH, '/tf_static', link))
        for time, pose, (v, w) in zip(
            t, poses[:, 3 * k : 3 * k + 3], commands[:, 2 * k : 2 * k + 2], strict=True
        ):
            stamp = EPOCH + round(time * 1e9)
            twist = message('geometry_msgs/Twist', linear__x=v, angular__z=w)
            events.append((stamp, f'/{name}/cmd_vel', twist))
            if source == 'odom':
                events.append((stamp, f'/{name}/odom', odom(stamp, *pose, v)))
            else:
                events.append((stamp, '/tf', tf(stamp, f'{name}/odom', f'{name}/base_link', *pose)))
                wheel = tf(stamp, f'{name}/base_link', f'{name}/wheel', 0, 0.1, time)
                events.append((stamp + 1, '/tf', wheel))
    write_bag(path, events)
    return poses[-1, 0::3] + 1j * poses[-1, 1::3]


@pytest.mark.parametrize('source', ['odom', 'tf'])
def test_the_draft_is_a_formation_that_is_learned_and_taken(tmp_path, source):
    last = bag(tmp_path / 'bag', source, 30)
    draft = yaml.safe_load(lqr_learning.init(tmp_path / 'bag'))
    assert tuple(draft['agents']) == NAMES
    gain = lqr_learning.learn(draft, tmp_path / 'bag')
    places = gain.setpoint[0::3] + 1j * gain.setpoint[1::3]
    on_the_map = ORIGIN + last * np.exp(1j * TURN) if source == 'tf' else last
    assert places == pytest.approx(on_the_map, abs=0.1)
    law = Law(gain)
    poses, _, _ = ROBOTS.run(lambda t, y: law.step(y.ravel()), away_from(places, 0.5, 0), 20)
    assert ROBOTS.points(poses[-1]) == pytest.approx(places, abs=0.02)
