"""Fleets, messages and bags for the tests of the readers. Bags are written by rosbags alone."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from lqr_learning.fleet.load import parse_fleet
from lqr_learning.recordings.collector import Collector
from lqr_learning.recordings.formats.bags.blank import blank_message

ROS2 = get_typestore(Stores.ROS2_JAZZY)
ROS1 = get_typestore(Stores.ROS1_NOETIC)
EPOCH = 1_700_000_000_123_456_789
MS = 1_000_000


def fleet_of(states=('x',), inputs=('u',), agents=('a',), **sections):
    declared = {name: {'states': list(states), 'inputs': list(inputs)} for name in agents}
    return parse_fleet({'version': 1, 'agents': declared, **sections})


def message(kind, stamp=0, store=ROS2, **fields):
    """Return a message. A double underscore in a field's name stands for a dot."""
    made = blank_message(store, kind.replace('/', '/msg/'))
    if stamp:
        made.header.stamp.sec, made.header.stamp.nanosec = divmod(int(stamp), 10**9)
    for path, value in fields.items():
        *way, last = path.split('__')
        node = made
        for step in way:
            node = getattr(node, step)
        is_array = isinstance(getattr(node, last), np.ndarray)
        setattr(node, last, np.array(value, getattr(node, last).dtype) if is_array else value)
    return made


def joints(stamp, array='position', store=ROS2, **values):
    fields = {'name': list(values), array: list(values.values())}
    return message('sensor_msgs/JointState', stamp, store, **fields)


def states(stamps, values, agent='a', late=MS, clock=0):
    """Return (receive time, topic, message) for a state `x`, stamped by a clock `clock` ahead."""
    pairs = zip(stamps, values, strict=True)
    return [(int(t + late), f'/{agent}/state', joints(t + clock, x=x)) for t, x in pairs]


def commands(stamps, values, agent='a', late=MS, clock=0):
    pairs = zip(stamps, values, strict=True)
    return [
        (int(t + late), f'/{agent}/command', joints(t + clock, 'effort', u=u)) for t, u in pairs
    ]


def ticks(count, period=10 * MS, start=EPOCH):
    return start + period * np.arange(count, dtype=np.int64)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def in_order(events):
    return sorted(events, key=lambda event: event[0])


def collect(fleet, events, **options):
    collector = Collector(fleet, **options)
    for received, topic, made in in_order(events):
        collector.add(topic, made, received)
    return collector.recording()


def write_bag(path, events, storage='MCAP', compression=None, store=ROS2):
    """Write (receive time, topic, message) in the order given. Storage: MCAP, SQLITE3 or ROS1."""
    if storage == 'ROS1':
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        serialize = store.serialize_cdr
        if compression:
            mode = rosbag2.CompressionMode[compression]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for received, topic, made in events:
            kind = made.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], received, serialize(made, kind))
    return path


def assert_same(found, expected, atol=1e-12):
    """Check that two recordings hold the same streams and segments."""
    assert_allclose(found.segments, expected.segments, rtol=0, atol=atol)
    for a, b in zip(found.states + found.inputs, expected.states + expected.inputs, strict=True):
        assert_array_equal(a.columns, b.columns)
        assert_allclose(a.t, b.t, rtol=0, atol=atol)
        assert_allclose(a.values, b.values, rtol=1e-14, atol=1e-14)


def assert_sound(recording):
    """Check what `Recording` promises to the learner."""
    start, end = recording.segments.T
    assert (start < end).all()
    assert (end[:-1] <= start[1:]).all()
    for stream in recording.states + recording.inputs:
        assert (np.diff(stream.t) > 0).all()
        assert stream.values.shape == (len(stream.t), len(stream.columns))
        assert np.isfinite(stream.values).all()
        assert stream.t[0] <= start[0]
    for stream in recording.states:
        assert stream.t[-1] >= end[-1]
