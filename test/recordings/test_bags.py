import os
import shutil
import sqlite3

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore
from support.data import DATA, needs_data
from support.recordings import (
    MS,
    ROS1,
    ROS2,
    assert_same,
    commands,
    fleet_of,
    in_order,
    joints,
    message,
    noise,
    states,
    ticks,
    write_bag,
)

from lqr_learning.errors import InputError
from lqr_learning.recordings.fields import LEARNED_UNTIL
from lqr_learning.recordings.formats.bags.bag import Bag
from lqr_learning.recordings.formats.bags.decode import decoder
from lqr_learning.recordings.formats.bags.storage import Channel
from lqr_learning.recordings.from_arrays import recording_from_arrays
from lqr_learning.recordings.inventory.take import take_inventory
from lqr_learning.recordings.read import read_recordings

T, X, U = ticks(600), noise(600), noise(600, seed=1)
FLEET = fleet_of()
CLEAN = recording_from_arrays(FLEET, np.arange(600) / 100, X, U)
KINDS = [
    ('MCAP', None),
    ('MCAP', 'STORAGE'),
    ('MCAP', 'FILE'),
    ('MCAP', 'MESSAGE'),
    ('SQLITE3', None),
    ('SQLITE3', 'FILE'),
    ('SQLITE3', 'MESSAGE'),
    ('ROS1', None),
    ('ROS1', 'LZ4'),
    ('ROS1', 'BZ2'),
]


def bag(folder, storage='MCAP', compression=None, rows=slice(None), extra=(), name='run'):
    store = ROS1 if storage == 'ROS1' else ROS2
    events = list(extra)
    for t, x, u in zip(T[rows].tolist(), X[rows], U[rows], strict=True):
        events.append((t, '/a/state', joints(t, store=store, x=x)))
        events.append((t, '/a/command', joints(t, 'effort', store, u=u)))
    path = folder / (name + '.bag' * (storage == 'ROS1'))
    return write_bag(path, in_order(events), storage, compression, store)


def storage_file(path):
    return path if path.is_file() else next(path.glob(f'{path.name}.*'))


def read(path, fleet=FLEET):
    return read_recordings(fleet, [path])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob('*') if path.is_file()}


@pytest.mark.parametrize(('storage', 'compression'), KINDS)
def test_every_kind_of_bag_gives_the_arrays_and_is_left_untouched(tmp_path, storage, compression):
    path = bag(tmp_path, storage, compression)
    before = contents(tmp_path)
    for way in {path, storage_file(path)}:
        assert_same(read(way), CLEAN)
        assert not read(way).notes
    assert contents(tmp_path) == before


def test_split_files_without_metadata_are_read_in_the_order_of_their_numbers(tmp_path):
    (tmp_path / 'split').mkdir()
    for k in range(12):
        part = bag(tmp_path, 'SQLITE3', rows=slice(50 * k, 50 * k + 50), name=f'run_{k}')
        shutil.move(storage_file(part), tmp_path / 'split')
    recording = read(tmp_path / 'split')
    assert_same(recording, CLEAN)
    assert not recording.notes


@pytest.mark.parametrize('storage', ['MCAP', 'SQLITE3', 'ROS1'])
def test_a_file_cut_short_gives_its_start_with_a_warning(tmp_path, storage):
    path = bag(tmp_path, storage)
    os.truncate(storage_file(path), storage_file(path).stat().st_size * 3 // 4)
    recording = read(path)
    found = recording.states[0].values[:, 0]
    assert 350 < len(found) < 600
    assert_array_equal(found, X[: len(found)])
    assert 'is damaged' in recording.notes[0]


def test_messages_left_in_the_write_ahead_log_are_read(tmp_path):
    path = bag(tmp_path, 'SQLITE3')
    database = sqlite3.connect(storage_file(path))
    rows = database.execute('SELECT * FROM messages WHERE id > 600').fetchall()
    database.executescript('DELETE FROM messages WHERE id > 600; PRAGMA journal_mode = WAL')
    database.executemany('INSERT INTO messages VALUES (?, ?, ?, ?)', rows)
    database.commit()
    crashed = shutil.copytree(path, tmp_path / 'crashed')
    database.close()
    before = contents(crashed)
    assert_same(read(crashed), CLEAN)
    assert contents(crashed) == before


def test_metadata_is_compared_with_the_storage_but_not_needed(tmp_path):
    path = bag(tmp_path)
    text = (path / 'metadata.yaml').read_text()
    text = text.replace('  - run.mcap', '  - run.mcap\n  - run_1.mcap').replace('1200', '1300')
    (path / 'metadata.yaml').write_text(text)
    notes = ' '.join(read(path / 'metadata.yaml').notes)
    assert 'missing: run_1.mcap' in notes
    assert 'counts 1300 messages, but the files hold 1200' in notes
    (path / 'metadata.yaml').write_bytes(b'\0\x81{[')
    assert_same(read(path), CLEAN)


def test_a_simulation_recorded_in_its_own_time_keeps_its_runs_apart(tmp_path):
    runs = [in_order(states(T[:300], x) + commands(T[:300], x)) for x in (X[:300], X[300:])]
    recording = read(write_bag(tmp_path / 'run', runs[0] + runs[1], 'SQLITE3'))
    assert_array_equal(recording.states[0].values[:, 0], X)
    assert len(recording.segments) == 2


def edit(path, script):
    database = sqlite3.connect(storage_file(path))
    database.executescript(script)
    database.close()
    return path


def test_standard_types_need_no_definitions(tmp_path):
    assert_same(read(edit(bag(tmp_path, 'SQLITE3'), 'DROP TABLE message_definitions')), CLEAN)


def test_corrupt_messages_are_counted(tmp_path):
    path = edit(
        bag(tmp_path, 'SQLITE3'), "UPDATE messages SET data = x'00010000ff' WHERE id IN (9, 99)"
    )
    assert read(path).dropped == {'corrupt': 2}


@pytest.mark.parametrize('storage', ['MCAP', 'SQLITE3'])
def test_a_custom_type_is_read_by_the_bags_definition(tmp_path, storage):
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg('int16 ticks\nfloat64[2] speed', 'rover/msg/Wheel'))
    text = 'string LABEL="it\'s"\nstd_msgs/Header header\nWheel[] wheels'
    store.register(get_types_from_msg(text, 'rover/msg/Drive'))
    events = commands(T, U)
    for t, x in zip(T.tolist(), X, strict=True):
        wheel = message('rover/Wheel', store=store, speed=[0, x])
        events.append((t, '/drive', message('rover/Drive', t, store, wheels=[wheel])))
    path = write_bag(tmp_path / 'run', in_order(events), storage, store=store)
    fleet = fleet_of([{'name': 'x', 'topic': '/drive', 'field': 'wheels[0].speed[1]'}])
    assert_same(read(path, fleet), CLEAN)
    if storage == 'SQLITE3':
        with pytest.raises(InputError, match='no definition of rover/msg/Drive'):
            read(edit(path, 'DELETE FROM message_definitions'), fleet)


def test_an_idl_definition_with_an_include_is_understood():
    idl = (
        '=' * 80
        + '\nIDL: rover/msg/Speed\n#include "std_msgs/msg/Empty.idl"\n'
        + 'module rover { module msg { struct Speed { double v; }; }; };'
    )
    decode = decoder(Channel('/speed', 'rover/msg/Speed', 'cdr', idl))
    assert decode(b'\0\1\0\0' + np.float64(2.5).tobytes()).v == 2.5


def test_messages_serialized_by_rclpy_are_decoded_with_their_spare_bytes():
    pytest.importorskip('rclpy')
    from rclpy.serialization import serialize_message
    from sensor_msgs.msg import JointState

    decode = decoder(Channel('/a/state', 'sensor_msgs/msg/JointState', 'cdr'))
    data = serialize_message(JointState(name=['x1', 'x2'], position=[1.0, 2.0]))
    for spare in b'', bytes(16):
        assert decode(data + spare).position.tolist() == [1, 2]
    assert decode(data[:44]) is None


def test_cameras_and_foreign_types_are_never_decoded(tmp_path, monkeypatch):
    extra = [(int(T[9]), '/camera', message('sensor_msgs/Image', data=[1] * 99))]
    extra += [(int(T[9]), '/foreign', message('std_msgs/String'))]
    script = (
        "UPDATE message_definitions SET encoded_message_definition = '(' "
        "WHERE topic_type LIKE '%String'"
    )
    path = edit(bag(tmp_path, 'SQLITE3', extra=extra), script)
    decoded, deserialize = set(), Typestore.deserialize_cdr

    def watched(store, data, kind):
        decoded.add(kind)
        return deserialize(store, data, kind)

    monkeypatch.setattr(Typestore, 'deserialize_cdr', watched)
    assert_same(read(path), CLEAN)
    assert decoded == {'sensor_msgs/msg/JointState'}
    assert take_inventory(path).messages == 1202
    assert 'sensor_msgs/msg/Image' not in decoded


def test_a_runs_bag_is_read_up_to_its_marker_and_from_the_default_topics(tmp_path):
    marker = joints(T[299] + MS).header
    path = bag(tmp_path, extra=[(int(T[-1]), LEARNED_UNTIL, marker)])
    recording = read(
        path, fleet_of([{'name': 'x', 'topic': '/odom', 'field': 'twist.twist.linear.x'}])
    )
    assert_allclose(recording.segments, [[0, 2.99]])


def test_what_is_not_there_is_named(tmp_path):
    path = bag(tmp_path)
    with pytest.raises(InputError, match=r"no topic '/a/stat' for a\.x\. Did you mean '/a/state'"):
        read(path, fleet_of([{'name': 'x', 'topic': '/a/stat'}]))
    with pytest.raises(InputError, match='`velocity` has 0 entries'):
        read(path, fleet_of([{'name': 'x', 'field': 'velocity'}]))
    with pytest.raises(InputError, match=r'holds no \.mcap.*Did you mean .*run'):
        read(tmp_path)
    (tmp_path / 'notes.mcap').write_text('hello')
    with pytest.raises(InputError, match='not MCAP'):
        read(tmp_path / 'notes.mcap')


def test_humbles_range_has_no_variance_and_its_bags_no_definitions(tmp_path):
    humble = get_typestore(Stores.ROS2_HUMBLE)
    events = commands(T, U)
    for t, x in zip(T.tolist(), X, strict=True):
        events.append((t, '/sonar', message('sensor_msgs/Range', t, humble, range=x)))
    path = write_bag(tmp_path / 'run', in_order(events), 'SQLITE3', store=humble)
    fleet = fleet_of([{'name': 'x', 'topic': '/sonar', 'field': 'range'}])
    recording = read(edit(path, 'DROP TABLE message_definitions'), fleet)
    assert_array_equal(recording.states[0].values[:, 0], X.astype(np.float32))


@pytest.mark.parametrize('unit', [1, 1000, MS, None])
def test_a_timestamp_field_times_messages_that_come_in_bursts(tmp_path, unit):
    """With no unit, the field is a counter, and the receive times are all there is."""
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg('uint64 timestamp\nfloat64 x', 'px4_msgs/msg/Rate'))
    events = commands(T, U)
    for k, t in enumerate(T.tolist()):
        made = message('px4_msgs/Rate', store=store, timestamp=t // unit if unit else 7, x=X[k])
        events.append((int(T[k | 3] if unit else t) + k % 4 * bool(unit), '/rate', made))
    path = write_bag(tmp_path / 'run', in_order(events), store=store)
    recording = read(path, fleet_of([{'name': 'x', 'topic': '/rate', 'field': 'x'}]))
    assert_allclose(recording.states[0].t, np.arange(600) / 100, atol=1e-9)
    assert bool(recording.notes) == (unit is None)


def test_a_topic_keeps_its_order_across_batches_and_changing_names(tmp_path, monkeypatch):
    monkeypatch.setattr('lqr_learning.recordings.formats.bags.signals.BATCH_BYTES', 5000)
    events = commands(T, U)
    for k, t in enumerate(T.tolist()):
        others = {f'joint{k % 11}': 1.0} if k % 3 else {}
        events.append((t, '/a/state', joints(t, **others, x=X[k])))
    assert_same(read(write_bag(tmp_path / 'run', in_order(events))), CLEAN)


@needs_data
@pytest.mark.parametrize('name', ['mcap_split', 'sqlite_zstd_file_split', 'ros1_example-lz4.bag'])
def test_public_bags_give_the_bytes_that_rosbags_reads(name):
    path = DATA / 'bags' / name
    with AnyReader([path], default_typestore=ROS2) as reader:
        expected = [(c.topic.strip('/'), t, bytes(data)) for c, t, data in reader.messages()]
    found = [(c.topic.strip('/'), t, data) for c, t, data in Bag(path).messages(lambda c: True)]
    assert len(found) > 700
    assert sorted(found) == sorted(expected)
