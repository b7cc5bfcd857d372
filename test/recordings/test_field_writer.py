"""Commands in fields of integers, and in arrays that hold other joints too."""

import math

import pytest
from numpy.testing import assert_array_equal

from lqr_learning import InputError, parse_fleet
from lqr_learning.recordings.field_writer import FieldWriter

msg = pytest.importorskip('std_msgs.msg')


def writer(message, *inputs):
    named = [{'name': f'u{k}', **entry} for k, entry in enumerate(inputs)]
    fleet = parse_fleet({'version': 1, 'agents': {'a': {'states': ['x'], 'inputs': named}}})
    return FieldWriter(fleet.inputs, message)


def sent(message, values, **entry):
    """Return what a subscriber gets for each value."""
    from rclpy.serialization import deserialize_message, serialize_message

    tested, got = writer(message, entry), []
    for value in values:
        tested.write(message, [value])
        got.append(deserialize_message(serialize_message(message), type(message)).data)
    return got


@pytest.mark.parametrize(
    ('kind', 'expected'),
    [
        ('Int16', [32767, -32768, 3, 32767]),
        ('UInt8', [255, 0, 3, 255]),
        ('Int64', [40000, -40000, 3, 2**63 - 1]),
        ('Bool', [True, False, True, True]),
    ],
)
def test_integers_saturate_and_never_wrap(kind, expected):
    values = [40000.0, -40000.0, 2.6, 1e300]
    assert sent(getattr(msg, kind)(), values) == expected
    if kind != 'Bool':
        array = getattr(msg, f'{kind}MultiArray')()
        assert [data[0] for data in sent(array, values, field='data[0]')] == expected


def test_single_precision_does_not_overflow():
    assert all(map(math.isfinite, sent(msg.Float32(), [1e300, -1e300])))


def test_rounding_stays_within_the_limits():
    assert sent(msg.Int32(), [-2.6, 2.6, 0.4], limits=[-2.6, 2.6]) == [-2, 2, 0]


def test_array_gives_the_length_and_the_other_joints():
    got = sent(msg.Float64MultiArray(), [5, 6], field='data[1]', array=[1.57, 0, -1, 2])
    assert [list(data) for data in got] == [[1.57, 5, -1, 2], [1.57, 6, -1, 2]]


def test_no_joint_is_set_to_zero_unasked():
    from sensor_msgs.msg import JointState

    message = JointState()
    writer(message, {'field': 'effort[hip]'}, {'field': 'velocity[wheel]'}).write(message, [1, 2])
    assert_array_equal([message.effort, message.velocity], [[1, math.nan], [math.nan, 2]])
    assert writer(msg.Float64MultiArray(), {'field': 'data[1]'}).blank == ['data[0]']
    assert writer(msg.Int8MultiArray(), {'field': 'data[1]'}).zeroed == ['data[0]']


@pytest.mark.parametrize(
    ('kind', 'inputs', 'words'),
    [
        ('Int8', [{'limits': [0.2, 0.8]}], 'holds int8, and none lies within `limits`'),
        ('Int8', [{'limits': [200, math.inf]}], 'none lies within `limits`'),
        ('Float64', [{'array': [0]}], '`array` needs a `field` such as'),
        ('ByteMultiArray', [{'field': 'data[0]'}], 'a command needs a number'),
        ('Int8MultiArray', [{'field': 'data[2]', 'array': [0, 0]}], 'at least 3 entries'),
        ('Int8MultiArray', [{'field': 'data[0]', 'array': [0, 300]}], 'do not fit'),
        (
            'Float64MultiArray',
            [{'field': 'data[0]', 'array': [0, 0]}, {'field': 'data[1]', 'array': [0, 0, 0]}],
            'different values of `array`',
        ),
    ],
)
def test_a_command_that_cannot_be_sent_is_refused(kind, inputs, words):
    with pytest.raises(InputError, match=words):
        writer(getattr(msg, kind)(), *inputs)
