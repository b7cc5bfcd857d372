"""The keys that place a fleet among robots: `namespace`, `frame` and `base`."""

import pytest

from lqr_learning import InputError, parse_fleet

BASE = {'pose': ['x', 'y', 'yaw'], 'drive': ['v', 'w']}


def rover(x='x', base=None, **keys):
    agent = {'states': [x, 'y', 'yaw'], 'inputs': ['v', 'w'], 'base': base}
    return parse_fleet({'version': 1, 'agents': {'r1': agent}, **keys})


@pytest.mark.parametrize(
    ('given', 'read'), [(None, ''), ('/', ''), ('cell_a', '/cell_a'), ('/hall/b2/', '/hall/b2')]
)
def test_namespace_is_absolute_or_empty(given, read):
    assert rover(namespace=given).namespace == read


@pytest.mark.parametrize('given', ['cell-a', '2nd', 'a//b', 'a/1', 'zelle_ä', '~/a', 'a b'])
def test_namespace_that_ros_would_refuse_is_bad_input(given):
    with pytest.raises(InputError, match=r'namespace: .* is not a ROS namespace'):
        rover(namespace=given)


def test_parent_needs_a_frame():
    assert rover({'name': 'x', 'frame': 'base', 'parent': 'map'}).states[0].parent == 'map'
    with pytest.raises(InputError, match='no `frame`'):
        rover({'name': 'x', 'parent': 'map'})


def test_base_names_the_pose_and_the_drive():
    base = rover(base={**BASE, 'point': 0.2}).agent('r1').base
    assert (base.pose, base.drive, base.point) == (('x', 'y', 'yaw'), ('v', 'w'), 0.2)
    assert not base.holonomic


@pytest.mark.parametrize(
    ('change', 'message'),
    [
        ({'pose': ['x', 'y', 'jaw']}, "no measured state 'jaw'"),
        ({'pose': ['x', 'y']}, 'at least 3'),
        ({'drive': ['v', 'v']}, "'v' is given twice"),
        ({'drive': ['v', 'x']}, "no input 'x'"),
        ({'drive': None}, "'drive' is missing"),
        ({'point': 0}, 'more than 0'),
    ],
)
def test_base_that_does_not_match_its_agent_is_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        rover(base={**BASE, **change})
