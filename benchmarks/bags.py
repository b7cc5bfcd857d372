"""How reading a bag grows with its length, and what a camera in it costs.

Ten agents publish states and commands at 100 Hz. Each measurement is a process of its own, timed
in CPU seconds. Run with `python -m benchmarks.bags`; the longest bag takes about 1 GB of disk.
"""

import argparse
import json
import os
import struct
import subprocess
import sys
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
FLEET = {
    'version': 1,
    'agents': {f'a{i}': {'states': ['x', 'v'], 'inputs': ['u']} for i in range(AGENTS)},
    'edges': [[f'a{i}', f'a{i + 1}'] for i in range(AGENTS - 1)],
}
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


def write_bag(path, seconds, storage, camera):
    """Write the bag by patching serialized messages, which is far quicker than serializing."""
    store = get_typestore(Stores.ROS2_JAZZY)

    def template(names, array):
        message = blank_message(store, JOINT_STATE)
        message.name, marks = names, np.full(len(names), np.pi)
        setattr(message, array, marks)
        data = bytearray(store.serialize_cdr(message, JOINT_STATE))
        return data, data.index(marks.tobytes()), struct.Struct(f'<{len(names)}d')

    image = blank_message(store, IMAGE)
    image.data = np.random.default_rng(0).integers(0, 255, 320 * 240, np.uint8)
    frame = bytes(store.serialize_cdr(image, IMAGE))
    kinds = {'state': template(['x', 'v'], 'position'), 'command': template(['u'], 'effort')}
    with Writer(path, version=8, storage_plugin=StoragePlugin[storage]) as writer:
        topics = {
            (i, kind): writer.add_connection(f'/a{i}/{kind}', JOINT_STATE, typestore=store)
            for i in range(AGENTS)
            for kind in kinds
        }
        pictures = writer.add_connection('/camera/image_raw', IMAGE, typestore=store)
        for k, (x, u) in enumerate(simulate(seconds)):
            now = EPOCH_NS + k * 10**9 // RATE
            for (i, kind), connection in topics.items():
                data, at, values = kinds[kind]
                # No two topics share their stamps, which is the case that takes most memory.
                struct.pack_into('<iI', data, 4, *divmod(now + 1000 * i, 10**9))
                values.pack_into(data, at, *(x[2 * i : 2 * i + 2] if kind == 'state' else [u[i]]))
                writer.write(connection, now + 10**6, bytes(data))
            if camera and k % (RATE // CAMERA_RATE) == 0:
                writer.write(pictures, now + 10**6, frame)


def run(script, *words):
    """Return the lines that a script prints, and its peak memory in MB."""
    command = [sys.executable, '-c', PEAK + script, *map(str, words)]
    environment = {**os.environ, 'OPENBLAS_NUM_THREADS': '1'}
    *lines, peak = subprocess.check_output(command, env=environment, text=True).splitlines()
    return lines, int(peak) * 1024 / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--seconds', type=float, default=3600, help='length of the longest bag')
    parser.add_argument('--storage', choices=['MCAP', 'SQLITE3'], default='MCAP')
    arguments = parser.parse_args()
    print(
        f'| {arguments.storage} bag | Messages | Size [MB] | Reading [s] | Over the first '
        '| Peak, reading [MB] | Peak, all of `learn` [MB] | Types decoded |'
    )
    print('|---|--:|--:|--:|--:|--:|--:|---|')
    first = None
    for share, camera in (0.1, False), (0.1, True), (1, False):
        seconds = share * arguments.seconds
        with tempfile.TemporaryDirectory() as name:
            fleet, bag = Path(name, 'fleet.yaml'), Path(name, 'bag')
            fleet.write_text(json.dumps(FLEET))
            write_bag(bag, seconds, arguments.storage, camera)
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


if __name__ == '__main__':
    main()
