"""The traffic on each machine's link: `python -m benchmarks.traffic`.

Three robots on a chain and a learner each get a network namespace on one bridge, and talk over
UDP. A robot runs its driver and its controller at 100 Hz, with two states and one input. The
figures are the links' own byte counters, so they include every header, acknowledgement and status.
This needs Linux, root, iproute2 and nftables.
"""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from support.network import NoNamespaces, connect

from lqr_learning.fleet import parse_fleet
from lqr_learning.gain import Gain, save_gain
from lqr_learning.nodes import plan

ROBOTS = {'a1': 'Robot with one neighbour', 'a2': 'Robot with two neighbours', 'a3': None}
FLEET = {
    'version': 1,
    'agents': {name: {'states': ['x1', 'x2'], 'inputs': ['u1']} for name in ROBOTS},
    'edges': [['a1', 'a2'], ['a2', 'a3']],
    'control': {'rate': 100},
    'simulation': {'A': (-np.eye(6)).tolist(), 'B': np.repeat(np.eye(3), 2, axis=0).tolist()},
}
# Inside a namespace DDS may use the one link there is, and no shared memory.
OVER_THE_LINK = {
    'ROS_AUTOMATIC_DISCOVERY_RANGE': 'SUBNET',
    'ROS_LOCALHOST_ONLY': '0',
    'FASTDDS_BUILTIN_TRANSPORTS': 'UDPv4',
}
WARM_UP, SECONDS = 15, 10


def counters(host):
    """Return the bytes received and sent on a host's link."""
    cells = Path(f'/proc/{host.holder.pid}/net/dev').read_text().split('eth0:')[1].split()
    return np.array([int(cells[0]), int(cells[8])])


def measure(hosts, titles, case):
    time.sleep(WARM_UP)
    before = {name: counters(hosts[name]) for name in titles}
    time.sleep(SECONDS)
    for name, title in titles.items():
        received, sent = (counters(hosts[name]) - before[name]) / SECONDS / 1e3
        print(f'| {case} | {title} | {sent:.0f} | {received:.0f} |', flush=True)


def main():
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        try:
            hosts = connect(stack, [*ROBOTS, 'learner'], 0)
        except NoNamespaces as reason:
            print(f'Skipped: network namespaces cannot be made: {reason}')
            return
        environment = {**os.environ, **plan.isolated_environment(), **OVER_THE_LINK}
        environment['ROS_HOME'] = str(folder)

        def start(host, process):
            command = [*hosts[host].prefix, *process.command()]
            child = subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)
            stack.callback(child.wait)
            stack.callback(child.terminate)

        path, fleet = folder / 'fleet.yaml', parse_fleet(FLEET)
        path.write_text(json.dumps(FLEET))
        save_gain(Gain.from_matrix(fleet, 0.1 * fleet.gain_mask()), folder / 'gain.json')
        for name in ROBOTS:
            start(name, plan.Process('simulator_node', name, {'fleet': str(path), 'agent': name}))
            start(name, plan.robot(path, name, folder / 'gain.json')[0])
        print('| Case | Link of | Sent, kB/s | Received, kB/s |\n|---|---|--:|--:|')
        titles = {name: title for name, title in ROBOTS.items() if title}
        measure(hosts, titles, 'No learner')
        start('learner', plan.learner(path)[0])
        measure(hosts, {**titles, 'learner': 'Learner'}, 'With the learner')


if __name__ == '__main__':
    main()
