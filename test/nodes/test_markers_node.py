"""The markers node, heard by a plain client."""

import math

import pytest
from geometry_msgs.msg import PoseStamped
from support.live import saved

MarkerArray = pytest.importorskip('visualization_msgs.msg').MarkerArray


def agent(name, place):
    goal = {'setpoint_topic': '/goal', 'setpoint_field': 'pose.position.x'}
    return {
        'states': [
            {'name': 'east', 'topic': f'/{name}/pose', 'field': 'pose.position.x', **goal}
            | {'setpoint': place},
            {'name': 'north', 'topic': f'/{name}/pose', 'field': 'pose.position.y'},
        ],
        'inputs': ['push'],
    }


def pose(x, y):
    message = PoseStamped()
    message.header.frame_id = 'hall'
    message.pose.position.x, message.pose.position.y = x, y
    return message


def xy(point):
    return point.x, point.y


def test_markers_show_the_graph_the_places_and_the_modes(bench, tmp_path):
    agents = {'a': agent('a', 1), 'b': agent('b', 2), 'c': agent('c', 3)}
    data = {'version': 1, 'agents': agents, 'edges': [['a', 'b']], 'control': {'rate': 50}}
    fleet = saved(tmp_path / 'fleet.yaml', data | {'live': {'timeout': 2}})
    bench.start('markers', fleet=fleet)
    bench.start('controller', fleet=fleet, agent='a')
    positions = {'a': (0.5, 1.0), 'b': (1.5, -1.0), 'c': (4.0, 2.0)}
    streams = {name: bench.stream(f'/{name}/pose', pose(*at)) for name, at in positions.items()}
    pictures = bench.listen('/lqr_learning/markers', MarkerArray)

    def drawn(group):
        return [m for picture in pictures[-1:] for m in picture.markers if m.ns == group]

    labels = ['a\nidle', 'b\nunheard', 'c\nunheard']
    bench.until(lambda: [marker.text for marker in drawn('modes')] == labels)
    assert [xy(marker.pose.position) for marker in drawn('agents')] == list(positions.values())
    assert {xy(point) for point in drawn('graph')[0].points} == {positions['a'], positions['b']}
    assert {marker.header.frame_id for marker in pictures[-1].markers} == {'hall'}
    assert not drawn('places'), 'no goal has been heard'

    bench.stream('/goal', pose(10.0, math.pi))
    bench.until(lambda: len(drawn('places')) == 3)
    assert [xy(marker.pose.position) for marker in drawn('places')] == [(11, 0), (12, 0), (13, 0)]

    streams['b'].message = None
    bench.until(lambda: len(drawn('agents')) == 2)
    assert not drawn('graph')


def test_fleet_without_positions_is_told_what_it_takes(bench):
    node = bench.start('markers', fleet='three_agents')
    assert node.wait(60) == 2
    assert 'no agent has a position to draw' in node.output()
