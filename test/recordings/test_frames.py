import importlib.util
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support.recordings import MS, commands, fleet_of, in_order, message, noise, ticks, write_bag

from lqr_learning.control.sensors import Sensors
from lqr_learning.errors import InputError
from lqr_learning.fleet import parse_fleet
from lqr_learning.recordings.collector import Collector
from lqr_learning.recordings.fields import topic_of, type_of
from lqr_learning.recordings.frames.latest import FrameReader
from lqr_learning.recordings.read import read_recordings

T = ticks(300)
SECONDS = np.arange(300) / 100
NAMES = ['x', 'y', 'z', 'roll', 'pitch', 'yaw']


def matrix(position, angles):
    made = np.eye(4)
    made[:3, :3], made[:3, 3] = Rotation.from_euler('xyz', angles).as_matrix(), position
    return made


def coordinates(pose):
    return [*pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_euler('xyz')]


def link(stamp, parent, child, pose, sign=1):
    made = message('geometry_msgs/TransformStamped', stamp, child_frame_id=child)
    made.header.frame_id = parent
    p, q = made.transform.translation, made.transform.rotation
    p.x, p.y, p.z = pose[:3, 3].tolist()
    q.x, q.y, q.z, q.w = (sign * Rotation.from_matrix(pose[:3, :3]).as_quat()).tolist()
    return made


def tf(*links):
    return message('tf2_msgs/TFMessage', transforms=list(links))


def odom(t):
    return matrix([0.2 * t, 1, 0], [0, 0, 0.3 + 0.1 * t])


def base(t):
    return matrix([math.sin(t), math.cos(2 * t), 0.1], [0.1, -0.2, 0.4 * t])


MOUNT, DOCK = matrix([0.3, 0.1, 0.5], [0.2, 0.1, -0.5]), matrix([4, -2, 0], [0, 0, 1])
STATIC = tf(link(0, 'base', 'marker', MOUNT), link(0, '/map', 'dock', DOCK))


def truth(t):
    return coordinates(np.linalg.inv(DOCK) @ odom(t) @ base(t) @ MOUNT)


def events(slow=5):
    """The marker hangs from a base, whose odometry a slower node places in the map."""
    made = [(int(T[150]), '/tf_static', STATIC), *commands(T, noise(300))]
    for k, (stamp, t) in enumerate(zip(T.tolist(), SECONDS, strict=True)):
        if k % slow == 0:
            made.append((stamp, '/tf', tf(link(stamp, 'map', 'odom', odom(t), (-1) ** k))))
        other = link(stamp, 'odom', 'other', DOCK)
        made.append((stamp + MS, '/tf', tf(other, link(stamp, 'odom', 'base', base(t)))))
    return in_order(made)


def fleet_for(frame='marker', parent='dock', **more):
    where = {'frame': frame, **({'parent': parent} if parent else {}), **more}
    return fleet_of([{'name': name, **where} for name in NAMES])


def collected(fleet, made):
    collector = Collector(fleet)
    for received, topic, each in made:
        collector.add(topic, each, received)
    return collector


def test_a_pose_in_a_bag_follows_a_chain_of_fast_slow_and_late_static_links(tmp_path):
    (stream,) = read_recordings(fleet_for(), write_bag(tmp_path / 'run', events())).states
    assert_allclose(stream.t, SECONDS[:296], atol=1e-9)
    assert_allclose(stream.values, [truth(t) for t in stream.t], atol=1e-6)


def test_a_frame_is_in_its_own_parent_by_default():
    fleet = fleet_for('/base', None)
    assert (topic_of(fleet.states[0]), type_of(fleet.states)) == ('/tf', 'tf2_msgs/msg/TFMessage')
    collector = pickle.loads(pickle.dumps(collected(fleet, events()).snapshot()))
    expected = [coordinates(base(t)) for t in SECONDS]
    assert_allclose(collector.recording().states[0].values, expected, atol=1e-12)


def test_a_gap_in_any_link_is_a_gap_in_the_pose():
    def lost(received, topic, made):
        slow = topic == '/tf' and len(made.transforms) == 1
        return slow and T[100] < received < T[200]

    recording = collected(fleet_for(), [e for e in events() if not lost(*e)]).recording()
    assert_allclose(recording.segments, [[0, 1], [2, 2.95]], atol=1e-9)


def test_static_transforms_outlast_a_fresh_start():
    collector = collected(fleet_for(), events()).emptied()
    for received, topic, made in events():
        if topic != '/tf_static':
            collector.add(topic, made, received)
    assert_allclose(collector.recording().states[0].values[0], truth(0), atol=1e-9)


@pytest.mark.parametrize(
    ('where', 'words'),
    [
        ({'frame': 'markr'}, "no frame 'markr' on /tf. Did you mean 'marker'"),
        ({'frame': 'map', 'parent': None}, 'no pose of its own'),
        ({'parent': 'base'}, 'only static transforms'),
        ({'field': 'rotation.x'}, "has no 'rotation.x'"),
        ({'topic': '/a/command'}, 'Give it a `frame`'),
    ],
)
def test_a_pose_that_cannot_be_had_is_explained(where, words):
    with pytest.raises(InputError, match=words):
        collected(fleet_for(**where), events()).recording()


def test_a_controller_gets_one_pose_for_each_transform_of_the_fastest_link():
    reader, found = FrameReader(fleet_for().states), []
    reader.take_static(STATIC)
    for _, topic, made in events(slow=1):
        if topic == '/tf' and (sample := reader.read(made)):
            found.append(sample)
    assert [stamp for _, stamp in found] == T.tolist()
    assert_allclose([values for values, _ in found], [truth(t) for t in SECONDS], atol=1e-9)
    assert reader.problem() is None


def test_a_controller_is_told_of_a_missing_link_and_of_one_that_stopped():
    reader = FrameReader(fleet_for().states)
    moving = [made for _, topic, made in events() if topic == '/tf']
    assert not any(map(reader.read, moving[:100]))
    assert "no frame 'marker'" in reader.problem()
    reader.take_static(STATIC)
    samples = [reader.read(made) for made in moving[100:] if len(made.transforms) == 2]
    assert np.isfinite(samples[0][0]).all()
    assert np.isnan(samples[-1][0]).all()
    assert "from 'map' to 'odom' on /tf has stopped" in reader.problem()


def test_a_controllers_sensors_take_each_agents_frame_from_the_shared_topic():
    def agent(frame):
        return {'states': [{'name': 'x', 'frame': frame}, {'name': 'v', 'derivative_of': 'x'}]}

    agents = {'a': {**agent('base'), 'inputs': ['u']}, 'b': agent('odom')}
    sensors = Sensors(parse_fleet({'version': 1, 'agents': agents}).agents, 100, 0.1)
    for received, topic, made in events():
        for source in sensors.sources if topic == '/tf' else ():
            sensors.update(source, source.read(made), source.stamp_of(made), received / 1e9)
    assert_allclose(sensors.x, [math.sin(2.99), math.cos(2.985), 0.2 * 2.95, 0.2], atol=1e-4)


@pytest.mark.skipif(importlib.util.find_spec('tf2_msgs') is not None, reason='it is installed')
def test_a_node_says_that_tf2_msgs_is_missing():
    topics = pytest.importorskip('lqr_learning.nodes.topics')
    with pytest.raises(InputError, match=r'need the package tf2_msgs.*apt install'):
        topics.message_class(type_of(fleet_for().states), '/tf')
