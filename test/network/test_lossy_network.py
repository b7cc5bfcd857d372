"""Three robots and a learner, each on a host of its own, over links that lose packets."""

import contextlib
import json
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support.network import NoNamespaces, connect
from support.reference import TrueLoop

from lqr_learning.fleet import load_fleet
from lqr_learning.gain.file import load_gain

HERE = Path(__file__).parent
ROBOTS = ['r1', 'r2', 'r3']
LOSS_PERCENT, PARTITION_SECONDS = 5, 2
FLEET = {
    'version': 1,
    'agents': {name: {'states': ['x', 'v'], 'inputs': ['force']} for name in ROBOTS},
    'edges': [['r1', 'r2'], ['r2', 'r3']],
    'control': {'rate': 50},
    'cost': {'Q': 4},
    'live': {'auto_start': True, 'auto_deploy': True},
}
# The plant of robot.py.
CHAIN = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
A = np.kron(np.eye(3), [[0, 1], [-2, -0.04]]) + np.kron(CHAIN, [[0, 0], [-0.5, 0]])
B = np.kron(np.eye(3), [[0], [1]])
# Inside a namespace DDS may use the one link there is, and no shared memory.
OVER_THE_LINK = [
    'env',
    'ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET',
    'ROS_LOCALHOST_ONLY=0',
    'FASTDDS_BUILTIN_TRANSPORTS=UDPv4',
]


@pytest.fixture
def hosts():
    with contextlib.ExitStack() as stack:
        try:
            made = connect(stack, [*ROBOTS, 'learner'], LOSS_PERCENT)
        except NoNamespaces as reason:
            pytest.skip(f'network namespaces cannot be made: {reason}')
        yield made


@pytest.mark.timeout(600)
@pytest.mark.slow
def test_fleet_learns_and_deploys_under_packet_loss_and_recovers_from_a_partition(
    hosts, bench, tmp_path
):
    fleet, out, world_file = tmp_path / 'fleet.yaml', tmp_path / 'out', tmp_path / 'world.npy'
    fleet.write_text(json.dumps(FLEET))
    world = np.lib.format.open_memmap(world_file, 'w+', float, (3, 2))
    on = {name: [*host.prefix, *OVER_THE_LINK] for name, host in hosts.items()}
    robots = []
    for index, name in enumerate(ROBOTS):
        script = [sys.executable, HERE / 'robot.py', str(index), world_file]
        robots.append(bench.launch([*on[name], *script]))
        bench.start('controller', on[name], fleet=fleet, agent=name)
    bench.start('learner', on['learner'], fleet=fleet, out=out)
    monitor = bench.launch([*on['learner'], sys.executable, HERE / 'monitor.py'])

    def heard(since=0):
        lines = monitor.output().split('\n')[:-1]
        return [json.loads(line) for line in lines if line.startswith('{')][since:]

    def all_in_control(since):
        latest = {status['node']: status for status in heard(since)}
        controllers = [latest.get(f'{name}_controller', {}) for name in ROBOTS]
        return latest.get('learner', {}).get('phase') == 'deployed' and all(
            (status.get('mode'), status.get('gain')) == ('control', latest['learner']['gain'])
            for status in controllers
        )

    bench.until(lambda: all_in_control(0), 300)
    gain = load_gain(out / 'gain.json')
    K, loop = gain.K, TrueLoop(A, B, rate=50, delay=0.02, Q=4)
    assert loop.cost(K) <= 1.05 * loop.cost(loop.best(load_fleet(fleet).gain_mask(), K))

    for host in hosts.values():
        packets = host.packets()
        assert packets['arrived'] > 1000
        assert 100 * packets['lost'] / packets['arrived'] == pytest.approx(LOSS_PERCENT, abs=2)

    before = len(heard())
    hosts['r2'].unplug()
    robots[1].send_signal(signal.SIGUSR1)
    time.sleep(PARTITION_SECONDS)
    hosts['r2'].plug_in()

    def lost_a_neighbour(name):
        own = [status for status in heard(before) if status['node'] == f'{name}_controller']
        return any(status['mode'] in ('fallback', 'safe') for status in own)

    bench.until(lambda: all(map(lost_a_neighbour, ROBOTS)))
    after = len(heard())
    bench.until(lambda: all_in_control(after))
    assert {status['gain'] for status in heard(before)} == {gain.id}

    for robot in robots:
        robot.send_signal(signal.SIGUSR1)
    bench.until(lambda: np.linalg.norm(world) > 0.5)
    bench.until(lambda: np.linalg.norm(world) < 0.02, 20)
