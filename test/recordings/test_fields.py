import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.recordings import fleet_of, joints, message

from lqr_learning.errors import InputError
from lqr_learning.fleet.signals import Input, State
from lqr_learning.recordings.field_writer import FieldWriter
from lqr_learning.recordings.fields import FieldReader, in_namespace, stamp_ns, topic_of, type_of

ARM = message(
    'sensor_msgs/JointState', name=['wrist', 'arm/x.1', 'x'], position=[1, 2, 3], velocity=[4, 5, 6]
)
ARRAY = message('std_msgs/Float64MultiArray', data=[7, 8, 9])
ODOMETRY = message('nav_msgs/Odometry', twist__twist__linear__x=0.5, pose__covariance=range(36))


def reader(field):
    return FieldReader([State('a', name='x', topic='/odom', field=field)])


@pytest.mark.parametrize(
    ('made', 'field', 'value'),
    [
        (ARM, None, 3),
        (ARM, 'velocity', 6),
        (ARM, 'wrist', 1),
        (ARM, 'position[1]', 2),
        *((ARM, field, 4) for field in ('velocity[wrist]', 'velocity.wrist', 'wrist.velocity')),
        *((ARM, field, 4) for field in ("velocity['wrist']", '/odom/wrist/velocity')),
        *(
            (ARM, field, 2)
            for field in ('position[arm/x.1]', 'position.arm/x.1', 'arm/x.1/position')
        ),
        *((ARRAY, field, 9) for field in ('data[2]', 'data.2', 'data/2', ' data[ 2 ] ')),
        (ODOMETRY, 'twist.twist.linear.x', 0.5),
        (ODOMETRY, '/odom/twist/twist/linear/x', 0.5),
        (ODOMETRY, 'pose.covariance[7]', 7),
        (message('std_msgs/Float64', data=2.5), None, 2.5),
        (message('geometry_msgs/Wrench', torque__z=3.0), 'torque.z', 3),
        (message('geometry_msgs/TwistStamped', twist__angular__z=3.0), 'twist.angular.z', 3),
        (message('sensor_msgs/Imu', angular_velocity__y=3.0), 'angular_velocity.y', 3),
    ],
)
def test_each_spelling_of_a_field_finds_its_number(made, field, value):
    assert reader(field).read(made) == [value]


@pytest.mark.parametrize(
    ('made', 'field', 'words'),
    [
        (ODOMETRY, 'twist.twist.liner.x', "Did you mean 'linear'"),
        (ODOMETRY, 'pose.pose.orientation', 'not a number.*yaw'),
        (ODOMETRY, 'child_frame_id', 'not a number'),
        (ODOMETRY, None, 'needs a `field`'),
        (ODOMETRY, '__class__', 'there is no'),
        (ARM, 'velocty', "Did you mean 'velocity'"),
        (ARM, 'velocty[wrist]', "Did you mean 'velocity'"),
        (ARM, 'name[0]', 'not a number'),
        (ARRAY, 'data', 'Give an index'),
        (ARRAY, 'data[-1]', 'Give an index'),
        (ARRAY, 'data[999999]', 'over the limit'),
        (ODOMETRY, 'twist[twist', 'bracket'),
    ],
)
def test_an_impossible_field_is_named(made, field, words):
    with pytest.raises(InputError, match=f'a.x.*{words}'):
        reader(field).read(made)


def test_a_joint_is_found_by_name_in_every_message():
    read = reader(None).read
    empty = message('sensor_msgs/JointState', name=['x'])
    assert math.isnan(read(empty)[0])
    assert read(joints(0, x=1, y=np.nan)) == [1]
    assert read(joints(0, z=5, y=np.nan, x=2)) == [2]
    assert math.isnan(read(joints(0, y=3))[0])


@given(
    st.tuples(st.floats(-3.1, 3.1), st.floats(-1.5, 1.5), st.floats(-3.1, 3.1)),
    st.sampled_from([1, -1, 3]),
)
def test_euler_angles_match_scipy_whatever_the_sign_and_length(angles, scale):
    q = dict(zip('xyzw', scale * Rotation.from_euler('xyz', angles).as_quat(), strict=True))
    imu = message('sensor_msgs/Imu', **{f'orientation__{key}': value for key, value in q.items()})
    found = [reader(f'orientation.{name}').read(imu)[0] for name in ('roll', 'pitch', 'yaw')]
    assert found == pytest.approx(angles, abs=1e-9)


def test_an_unset_quaternion_has_no_angle():
    imu = message('sensor_msgs/Imu', orientation__w=0.0)
    assert math.isnan(reader('orientation.yaw').read(imu)[0])


def test_stamps_keep_every_nanosecond():
    assert stamp_ns(joints(1_700_000_000_000_000_001)) == 1_700_000_000_000_000_001
    assert stamp_ns(ARRAY) == 0


def test_topics_and_types_have_defaults():
    assert topic_of(State('a', name='x')) == '/a/state'
    assert topic_of(Input('a', name='u')) == '/a/command'
    assert topic_of(Input('a', name='u', topic='cmd_vel')) == '/cmd_vel'
    assert type_of([Input('a', name='u', field='angular.z')]) == 'geometry_msgs/msg/Twist'
    assert type_of([Input('a', name='u', type='my_msgs/Drive')]) == 'my_msgs/msg/Drive'


def written(blank, *fields):
    signals = [Input('a', name=f'u{k}', field=field) for k, field in enumerate(fields)]
    FieldWriter(signals, blank).write(blank, [1.0, 2.0])
    return blank


def test_commands_are_set_in_rclpy_messages():
    pytest.importorskip('rclpy')
    from geometry_msgs.msg import TwistStamped, Wrench
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Float64MultiArray, Int16MultiArray

    twist = written(TwistStamped(), 'twist.linear.x', 'twist.angular.z').twist
    assert (twist.linear.x, twist.angular.z) == (1, 2)
    assert written(Wrench(), 'force.x', 'torque.z').torque.z == 2
    assert str(list(written(Float64MultiArray(), 'data[2]', 'data[0]').data)) == '[2.0, nan, 1.0]'
    assert list(written(Int16MultiArray(), 'data[1]', 'data[0]').data) == [2, 1]
    state = written(JointState(), None, 'effort[knee]')
    assert (state.name, list(state.effort), list(state.position)) == (['u0', 'knee'], [1, 2], [])
    assert FieldReader([Input('a', name='knee')]).read(state) == [2]


def test_two_commands_cannot_share_a_field():
    with pytest.raises(InputError, match='same field'):
        written(message('std_msgs/Float64MultiArray'), 'data[0]', 'data.0')


@pytest.mark.parametrize(
    ('kind', 'fields', 'field', 'words'),
    [
        ('geometry_msgs/PoseStamped', {'pose__orientation__w': 0.0}, 'pose.position.x', 'all zero'),
        ('nav_msgs/Odometry', {'pose__pose__orientation__w': 0.0}, 'pose.pose.position.y', 'zero'),
        ('geometry_msgs/Transform', {'rotation__w': 0.0}, 'translation.x', 'all zero'),
        ('sensor_msgs/Imu', {'orientation_covariance': [-1] * 9}, 'orientation.yaw', 'absent'),
    ],
)
def test_a_message_that_says_it_has_no_measurement_gives_none(kind, fields, field, words):
    read, void = reader(field), message(kind, **fields)
    assert read.read(message(kind)) == [0]
    assert math.isnan(read.read(void)[0])
    assert words in read.why_missing(0, void)


def test_only_the_void_part_of_a_message_is_missing():
    unset = message('geometry_msgs/Pose', orientation__w=0.0, position__y=2.0)
    assert reader('position.x').read(unset) == [0]
    twist_only = message('nav_msgs/Odometry', pose__pose__orientation__w=0.0)
    assert reader('twist.twist.linear.x').read(twist_only) == [0]
    gyro = message('sensor_msgs/Imu', orientation_covariance=[-1] * 9)
    assert reader('angular_velocity.z').read(gyro) == [0]


def test_an_array_quaternion_has_its_scalar_first():
    x, y, z, w = Rotation.from_euler('xyz', [0.1, -0.2, 2.5]).as_quat()
    attitude = SimpleNamespace(q=np.array([w, x, y, z], np.float32))
    found = [reader(f'q.{angle}').read(attitude)[0] for angle in ('roll', 'pitch', 'yaw')]
    assert found == pytest.approx([0.1, -0.2, 2.5], abs=1e-6)
    FieldWriter([Input('a', name='u', field='q.yaw')], attitude).write(attitude, [1.0])
    assert attitude.q == pytest.approx([math.cos(0.5), 0, 0, math.sin(0.5)])


@pytest.mark.parametrize(
    ('own', 'outer', 'whole'),
    [('', '/', ''), ('a', '/', '/a'), ('', 'b', '/b'), ('a', '/b/', '/b/a'), ('a', '/b/a', '/b/a')],
)
def test_default_and_relative_topics_lie_in_the_namespace(own, outer, whole):
    given = ['x', {'name': 'y', 'topic': 'odom'}, {'name': 'z', 'topic': '/imu'}]
    fleet = in_namespace(fleet_of(given, agents=['r'], namespace=own), outer)
    topics = [topic_of(signal) for signal in fleet.states + fleet.inputs]
    assert topics == [f'{whole}/r/state', f'{whole}/odom', '/imu', f'{whole}/r/command']
