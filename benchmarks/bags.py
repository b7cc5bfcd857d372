"""How fast bags are read beside the released code, and how reading grows with a bag's length.

Ten agents publish states and commands at 100 Hz. Each measurement is a process of its own, timed
in CPU seconds. Run with `python -m benchmarks.bags`; the longest bag takes about 1 GB of disk.
The released code is taken from this repository's history.
"""

import argparse
import io
import itertools
import json
import os
import struct
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from scipy.signal import cont2discrete

from lqr_learning.recordings.formats.bags.blank import blank_message

AGENTS, RATE, CAMERA_RATE = 10, 100, 10
EPOCH_NS = 1_700_000_000 * 10**9
JOINT_STATE, IMAGE = 'sensor_msgs/msg/JointState', 'sensor_msgs/msg/Image'
ODOMETRY, TWIST = 'nav_msgs/msg/Odometry', 'geometry_msgs/msg/Twist'
RELEASED, REPEATS = '9f2d6dd', 3
ROOT = Path(__file__).parents[1]
FLEET = {
    'version': 1,
    'agents': {f'a{i}': {'states': ['x', 'v'], 'inputs': ['u']} for i in range(AGENTS)},
    'edges': [[f'a{i}', f'a{i + 1}'] for i in range(AGENTS - 1)],
}
BASES = FLEET | {
    'agents': {
        name: {
            'states': [
                {'name': 'x', 'topic': f'/{name}/state', 'field': 'pose.pose.position.x'},
                {'name': 'v', 'topic': f'/{name}/state', 'field': 'twist.twist.linear.x'},
            ],
            'inputs': [{'name': 'u', 'topic': f'/{name}/command', 'field': 'linear.x'}],
        }
        for name in FLEET['agents']
    }
}
TIME = """
import hashlib, sys, time
import rosbags.typesys
from lqr_learning.fleet.load import load_fleet
from lqr_learning.recordings.read import read_recordings

fleet, start = load_fleet(sys.argv[1]), time.process_time()
recording = read_recordings(fleet, sys.argv[2:])
print(time.process_time() - start)
digest = hashlib.sha256(recording.segments.tobytes())
for stream in recording.states + recording.inputs:
    digest.update(stream.t.tobytes() + stream.values.tobytes())
print(digest.hexdigest())
"""
READ = """
import json, sys, time
from rosbags.typesys.store import Typestore
from lqr_learning.fleet.load import load_fleet
from lqr_learning.recordings.read import read_recordings

decoded, deserialize = set(), Typestore.deserialize_cdr
def watched(store, data, kind):
    decoded.add(kind)
    return deserialize(store, data, kind)
Typestore.deserialize_cdr = watched
fleet, start = load_fleet(sys.argv[1]), time.process_time()
recording = read_recordings(fleet, sys.argv[2:])
print(json.dumps([time.process_time() - start, recording.duration, sorted(decoded)]))
"""
# A child starts with its parent's peak memory, so each one reports its own from /proc.
PEAK = """
import atexit
def peak():
    print(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))
atexit.register(peak)
"""
LEARN = 'import sys; from lqr_learning.cli.main import main; sys.exit(main())'


def simulate(seconds):
    """Yield the measured states and the commands of a damped chain of masses."""
    springs = np.eye(AGENTS, k=1) + np.eye(AGENTS, k=-1) - 2 * np.eye(AGENTS)
    A = np.kron(np.eye(AGENTS), [[0, 1], [0, -0.5]]) + np.kron(springs, [[0, 0], [1, 0]])
    B = np.kron(np.eye(AGENTS), [[0], [1]])
    F, G, *_ = cont2discrete((A, B, A, B), 1 / RATE)
    rng, x = np.random.default_rng(0), np.zeros(2 * AGENTS)
    for _ in range(round(seconds * RATE)):
        u = rng.normal(0, 5, AGENTS)
        yield (x + rng.normal(0, 0.001, len(x))).tolist(), u.tolist()
        x = F @ x + G @ u


def templates(store, odometry):
    """Return the type, the bytes and the offsets of the numbers, for a state and for a command."""
    x, v, u = np.pi, np.e, np.euler_gamma
    kinds = (ODOMETRY, TWIST) if odometry else (JOINT_STATE, JOINT_STATE)
    state, command = (blank_message(store, kind) for kind in kinds)
    if odometry:
        state.header.frame_id, state.child_frame_id = 'odom', 'base_link'
        state.pose.pose.position.x, state.twist.twist.linear.x, command.linear.x = x, v, u
    else:
        state.name, state.position = ['x', 'v'], np.array([x, v])
        command.name, command.effort = ['u'], np.array([u])

    def template(message, kind, marks):
        data = bytearray(store.serialize_cdr(message, kind))
        return kind, data, [data.index(struct.pack('<d', mark)) for mark in marks]

    return {'state': template(state, kinds[0], [x, v]), 'command': template(command, kinds[1], [u])}


def write_bag(path, seconds, storage, camera=False, odometry=False):
    """Write the bag by patching serialized messages, which is far quicker than serializing."""
    store = get_typestore(Stores.ROS2_JAZZY)
    image = blank_message(store, IMAGE)
    image.data = np.random.default_rng(0).integers(0, 255, 320 * 240, np.uint8)
    frame = bytes(store.serialize_cdr(image, IMAGE))
    roles = templates(store, odometry)
    with Writer(path, version=8, storage_plugin=StoragePlugin[storage]) as writer:
        topics = {
            (i, role): writer.add_connection(f'/a{i}/{role}', kind, typestore=store)
            for i in range(AGENTS)
            for role, (kind, _, _) in roles.items()
        }
        pictures = writer.add_connection('/camera/image_raw', IMAGE, typestore=store)
        for k, (x, u) in enumerate(simulate(seconds)):
            now = EPOCH_NS + k * 10**9 // RATE
            for (i, role), connection in topics.items():
                kind, data, offsets = roles[role]
                # No two topics share their stamps, which is the case that takes most memory.
                if kind != TWIST:
                    struct.pack_into('<iI', data, 4, *divmod(now + 1000 * i, 10**9))
                values = x[2 * i : 2 * i + 2] if role == 'state' else [u[i]]
                for offset, value in zip(offsets, values, strict=True):
                    struct.pack_into('<d', data, offset, value)
                writer.write(connection, now + 10**6, bytes(data))
            if camera and k % (RATE // CAMERA_RATE) == 0:
                writer.write(pictures, now + 10**6, frame)


def run(script, *words, code=ROOT):
    """Return the lines that a script prints with the package in `code`, and its peak in MB."""
    command = [sys.executable, '-c', PEAK + script, *map(str, words)]
    environment = {**os.environ, 'OPENBLAS_NUM_THREADS': '1', 'PYTHONPATH': str(code)}
    output = subprocess.check_output(command, env=environment, cwd=code, text=True)
    *lines, peak = output.splitlines()
    return lines, int(peak) * 1024 / 1e6


def compare(seconds):
    """Print the least time of a few turns for each code, and check that the samples agree."""
    print('| Bag | Messages | Released [µs a message] | This code [µs a message] | Ratio |')
    print('|---|--:|--:|--:|--:|')
    archive = subprocess.check_output(['git', 'archive', RELEASED, 'lqr_learning'], cwd=ROOT)
    messages = round(seconds * 2 * AGENTS * RATE)
    for storage, odometry in itertools.product(['MCAP', 'SQLITE3'], [False, True]):
        with (
            tempfile.TemporaryDirectory() as name,
            tarfile.open(fileobj=io.BytesIO(archive)) as tar,
        ):
            tar.extractall(name)
            fleet, bag = Path(name, 'fleet.yaml'), Path(name, 'bag')
            fleet.write_text(json.dumps(BASES if odometry else FLEET))
            write_bag(bag, seconds, storage, odometry=odometry)
            turns = [run(TIME, fleet, bag, code=code)[0] for code in [name, ROOT] * REPEATS]
        assert len({digest for _, digest in turns}) == 1, 'The samples differ.'
        old, new = (min(float(took) for took, _ in turns[k::2]) / messages * 1e6 for k in (0, 1))
        print(
            f'| {"Odometry and Twist" if odometry else "JointState"}, {storage} | {messages:,} '
            f'| {old:.1f} | {new:.1f} | {old / new:.1f}× |',
            flush=True,
        )


def grow(longest, storage):
    """Print the time and the memory for a bag, for it with a camera, and for a longer one."""
    print(
        f'| {storage} bag | Messages | Size [MB] | Reading [s] | Over the first '
        '| Peak, reading [MB] | Peak, all of `learn` [MB] | Types decoded |'
    )
    print('|---|--:|--:|--:|--:|--:|--:|---|')
    first = None
    for share, camera in (0.1, False), (0.1, True), (1, False):
        seconds = share * longest
        with tempfile.TemporaryDirectory() as name:
            fleet, bag = Path(name, 'fleet.yaml'), Path(name, 'bag')
            fleet.write_text(json.dumps(FLEET))
            write_bag(bag, seconds, storage, camera)
            size = sum(file.stat().st_size for file in bag.iterdir()) / 1e6
            (line,), reading = run(READ, fleet, bag)
            _, learning = run(LEARN, 'learn', fleet, bag, '--out', Path(name, 'gain.json'))
        took, duration, decoded = json.loads(line)
        assert abs(duration - seconds) < 0.1, duration
        first = first or took
        messages = round(seconds * (2 * AGENTS * RATE + camera * CAMERA_RATE))
        print(
            f'| {seconds:g} s{", with a camera" * camera} | {messages:,} | {size:.0f} | {took:.1f} '
            f'| {took / first:.2f}× | {reading:.0f} | {learning:.0f} | {", ".join(decoded)} |',
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--seconds', type=float, default=3600, help='length of the longest bag')
    parser.add_argument('--storage', choices=['MCAP', 'SQLITE3'], default='MCAP')
    parser.add_argument('--only', choices=['speed', 'growth'], help='print one table')
    arguments = parser.parse_args()
    if arguments.only != 'growth':
        compare(arguments.seconds / 30)
        print()
    if arguments.only != 'speed':
        grow(arguments.seconds, arguments.storage)


if __name__ == '__main__':
    main()
