"""Messages that are read many at once give what rosbags gives for each."""

import numpy as np
import pytest
from rosbags.interfaces import Nodetype
from support.recordings import ROS1, ROS2, joints

from lqr_learning.recordings.formats.bags.decode import decoder
from lqr_learning.recordings.formats.bags.storage import Channel, zstd

KINDS = [
    'nav_msgs/msg/Odometry',
    'sensor_msgs/msg/JointState',
    'sensor_msgs/msg/Imu',
    'sensor_msgs/msg/NavSatFix',
    'sensor_msgs/msg/BatteryState',
    'sensor_msgs/msg/Joy',
    'std_msgs/msg/Int16MultiArray',
    'diagnostic_msgs/msg/DiagnosticArray',
    'trajectory_msgs/msg/MultiDOFJointTrajectory',
]


def draw(store, node, detail, shapes, numbers):
    """Return a field whose texts and lengths come from one generator, and numbers from another."""
    if node == Nodetype.NAME:
        fields = store.fielddefs[detail][1]
        return store.types[detail](**{k: draw(store, *of, shapes, numbers) for k, of in fields})
    if node == Nodetype.BASE:
        if detail[0] == 'string':
            return 'é' + 'x' * shapes.integers(9)
        value = int(numbers.integers(2 if detail[0] == 'bool' else 100))
        return value / 4 if detail[0].startswith('float') else value
    (inner, of), size = detail
    size = size if node == Nodetype.ARRAY else shapes.integers(4)
    entries = [draw(store, inner, of, shapes, numbers) for _ in range(size)]
    return np.array(entries, of[0]) if inner == Nodetype.BASE and of[0] != 'string' else entries


def leaves(node, row=None):
    """Return a message's texts and numbers in order; of a message of arrays, those of one row."""
    if hasattr(node, '__dict__') or hasattr(node, '__dataclass_fields__'):
        names = getattr(node, '__dataclass_fields__', None) or vars(node)
        inner = [getattr(node, k) for k in names if not k.isupper() and k != '__msgtype__']
        return leaves(inner, row)
    if isinstance(node, list):
        return [leaf for entry in node for leaf in leaves(entry, row)]
    if isinstance(node, np.ndarray):
        return np.ravel(node if row is None else node[..., row]).tolist()
    return [node]


@pytest.mark.parametrize('encoding', ['little', 'big', 'ros1'])
@pytest.mark.parametrize('kind', KINDS)
def test_each_row_of_a_group_is_its_message(kind, encoding):
    store, numbers = ROS1 if encoding == 'ros1' else ROS2, np.random.default_rng(0)
    sent = [
        draw(store, Nodetype.NAME, kind, np.random.default_rng(k % 5), numbers) for k in range(45)
    ]
    if encoding == 'ros1':
        data = [bytes(store.serialize_ros1(made, kind)) for made in sent]
    else:
        little = encoding == 'little'
        data = [bytes(store.serialize_cdr(made, kind, little_endian=little)) for made in sent]
    decode = decoder(Channel('/a', kind, 'ros1' if encoding == 'ros1' else 'cdr'))
    groups = list(decode.in_groups(data))
    assert sorted(k for rows, _, _ in groups for k in rows) == list(range(45))
    for rows, _, columns in groups:
        for row, k in enumerate(rows):
            assert leaves(columns, row) == leaves(sent[k])


def test_messages_of_one_size_with_other_names_or_corrupt_bytes_are_kept_apart():
    kind = 'sensor_msgs/msg/JointState'
    sent = [joints(1, a=k, b=-k) if k % 3 else joints(1, b=-k, a=k) for k in range(60)]
    data = [bytes(ROS2.serialize_cdr(made, kind)) for made in sent]
    data[0], data[7], data[9] = b'\xff' * len(data[0]), b'', data[9][:-9]
    found = {}
    for rows, first, columns in decoder(Channel('/a', kind, 'cdr')).in_groups(data):
        found.update(zip(rows, columns.position[first.name.index('a')], strict=True))
    assert found == {k: k for k in range(60) if k not in (0, 7, 9)}


def test_compressed_messages_are_unpacked_a_few_at_a_time(monkeypatch):
    monkeypatch.setattr('lqr_learning.recordings.formats.bags.decode.MAX_MESSAGE_BYTES', 8000)
    kind = 'sensor_msgs/msg/JointState'
    data = [zstd.compress(bytes(ROS2.serialize_cdr(joints(1, a=k), kind))) for k in range(50)]
    groups = list(decoder(Channel('/a', kind, 'cdr')).in_groups(data))
    assert len(groups) == 3
    assert [k for rows, _, _ in groups for k in rows] == list(range(50))
    assert all((columns.position[0] == rows).all() for rows, _, columns in groups)
