"""Damaged bytes give what is readable or a message: never a traceback, a hang or a huge claim."""

import struct
import tracemalloc
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support.recordings import (
    ROS1,
    ROS2,
    assert_sound,
    fleet_of,
    joints,
    noise,
    ticks,
    write_bag,
)

from lqr_learning.errors import InputError, LqrLearningError
from lqr_learning.recordings.inventory.take import take_inventory
from lqr_learning.recordings.read import read_recordings

MARK, KIND = b'\x89MCAP0\r\n', 'sensor_msgs/msg/JointState'
T, X = ticks(60).tolist(), noise(60)
STORED = [
    ('MCAP', None),
    ('MCAP', 'STORAGE'),
    ('MCAP', 'FILE'),
    ('MCAP', 'MESSAGE'),
    ('SQLITE3', None),
    ('SQLITE3', 'MESSAGE'),
    ('ROS1', None),
    ('ROS1', 'LZ4'),
    ('ROS1', 'BZ2'),
]


def events(store=ROS2):
    for t, x in zip(T, X, strict=True):
        yield t, '/a/state', joints(t, store=store, x=x)
        yield t, '/a/command', joints(t, 'effort', store, u=-x)


def record(kind, body):
    return struct.pack('<BQ', kind, len(body)) + body


def texts(*words):
    return b''.join(struct.pack('<I', len(word)) + word.encode() for word in words)


def mcap(chunks):
    """Return an MCAP file by its specification, in so many chunks or in none, with checksums."""
    topics = ['/a/state', '/a/command']
    defined = record(3, b'\1\0' + texts(KIND, 'ros2msg', ''))
    for k, topic in enumerate(topics):
        defined += record(4, struct.pack('<HH', k, 1) + texts(topic, 'cdr', ''))
    messages = [
        record(5, struct.pack('<HIQQ', topics.index(topic), 0, t, t) + ROS2.serialize_cdr(m, KIND))
        for t, topic, m in events()
    ]
    data, summary = MARK + record(1, texts('ros2', '')), defined
    for k, rows in enumerate(np.array_split(range(len(messages)), chunks or 1)):
        part = (b'' if k else defined) + b''.join(messages[row] for row in rows)
        if chunks:
            summary += record(8, struct.pack('<16xQ40x', len(data)))
            head = struct.pack('<16xQIIQ', len(part), zlib.crc32(part), 0, len(part))
            part = record(6, head + part)
        data += part
    data += record(15, struct.pack('<I', zlib.crc32(data)))
    summary += struct.pack('<BQQQ', 2, 20, len(data), 0)
    return data + summary + struct.pack('<I', zlib.crc32(summary)) + MARK


def read(folder, data):
    (folder / 'run.mcap').write_bytes(data)
    return read_recordings(fleet_of(), folder / 'run.mcap')


@pytest.mark.parametrize('chunks', [0, 3])
def test_a_sound_file_gives_no_warning(tmp_path, chunks):
    recording = read(tmp_path, mcap(chunks))
    assert_array_equal(recording.states[0].values[:, 0], X)
    assert not recording.notes


# In the first chunk: its kind, two bytes of its length, its size, its compression and its records.
@pytest.mark.parametrize('offset', [0, 1, 7, 25, 37, 60, 2000])
def test_one_wrong_byte_in_the_first_chunk_costs_only_that_chunk(tmp_path, offset):
    data = bytearray(mcap(3))
    data[len(MARK + record(1, texts('ros2', ''))) + offset] ^= 0x40
    recording = read(tmp_path, data)
    assert_array_equal(recording.states[0].values[:, 0], X[20:])
    assert '1 of its chunks cannot be unpacked' in recording.notes[0]


def test_a_wrong_byte_in_an_unchunked_file_is_told_by_its_checksum(tmp_path):
    data = bytearray(mcap(0))
    data[data.index(X[30].tobytes())] ^= 1
    assert 'does not match its checksum' in read(tmp_path, data).notes[0]


@pytest.mark.parametrize(
    'data',
    [
        MARK + struct.pack('<BQ', 6, 2**30 - 1) + bytes(99),
        MARK + struct.pack('<BQ', 5, 2**64 - 1),
        MARK + record(6, struct.pack('<16xQI', 2**40, 0) + texts('zstd') + bytes(99)),
        b'#ROSBAG V2.0\n\x08\0\0\0\4\0\0\0op=\5' + struct.pack('<I', 2**30 - 1),
        b'SQLite format 3\0' + b'\xff' * 999,
    ],
)
def test_a_small_file_that_claims_to_be_huge_is_refused_in_little_memory(tmp_path, data):
    read(tmp_path, mcap(0))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match='nothing in this bag can be read'):
            read(tmp_path, data)
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()


@pytest.fixture(scope='module')
def files(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp('bags'), [mcap(0), mcap(3)]
    for k, (storage, compression) in enumerate(STORED):
        store, name = (ROS1, f'{k}.bag') if storage == 'ROS1' else (ROS2, str(k))
        path = write_bag(folder / name, events(store), storage, compression, store)
        made.append((path if path.is_file() else next(path.glob(f'{k}.*'))).read_bytes())
    return folder, made


WOUNDS = st.tuples(
    st.integers(0, 2**20),
    st.sampled_from([bytes(64), b'\xff' * 8]) | st.binary(min_size=1, max_size=4),
)


@settings(max_examples=250)
@given(st.integers(0, len(STORED) + 1), st.lists(WOUNDS, max_size=4), st.none() | st.floats(0, 1))
def test_a_damaged_or_cut_off_file_gives_a_recording_or_a_message(files, kind, wounds, cut):
    folder, data = files[0], bytearray(files[1][kind])
    for place, damage in wounds:
        at = place * 7919 % len(data)
        data[at : at + len(damage)] = damage
    (folder / 'run.mcap').write_bytes(data if cut is None else data[: int(cut * len(data))])
    try:
        take_inventory(folder / 'run.mcap')
        recording = read_recordings(fleet_of(), folder / 'run.mcap')
    except LqrLearningError:
        return
    assert_sound(recording)
