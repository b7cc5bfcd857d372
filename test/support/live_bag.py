"""A bag as `ros2 bag record -a` leaves it after a live run whose commands have no stamps."""

import numpy as np
import pytest
from rclpy.serialization import serialize_message
from scipy.signal import cont2discrete
from std_msgs.msg import Float64, String

from lqr_learning.cli.main import main
from lqr_learning.gain import load_gain
from lqr_learning.recordings.bag_writer import BagWriter
from support.hosts import Hosts
from support.live import as_fleet, saved
from support.world import LEARNER, World

RATE, SECONDS, ANSWER = 100, 4, 0.002
FLEET = {
    'version': 1,
    'agents': {
        'a1': {'states': ['x', 'v'], 'inputs': [{'name': 'u', 'topic': '/force', 'field': 'data'}]}
    },
    'cost': {'Q': 3000},
    'control': {'rate': RATE},
}


def record_live_run(folder):
    """Write `fleet.yaml` and `bag`, and return the gain that is learned from them offline."""
    world = World(as_fleet(FLEET), Hosts(folder / 'live'))
    world.slow = {LEARNER}
    world.start_all()
    world.call('stop', 'a1')
    world.run(0.5)
    plant = np.array([[0, 1], [-4, -1.0]]), np.array([[0], [1.0]]), np.eye(2), np.zeros((2, 1))
    F, G, *_ = cont2discrete(plant, ANSWER)
    rng, x, u = np.random.default_rng(0), np.zeros(2), 0.0
    with BagWriter(folder / 'bag') as bag:
        for k in range(RATE * SECONDS):
            t = 1_700_000_000 * 10**9 + k * 10**9 // RATE
            bag.write_joint_state('/a1/state', t, ['x', 'v'], rng.normal(x, 1e-4))
            x, u = F @ x + G[:, 0] * u, rng.uniform(-1, 1) if k % 8 == 0 else u
            command = serialize_message(Float64(data=u))
            bag.write('/force', 'std_msgs/msg/Float64', command, t + round(ANSWER * 1e9))
            for _ in range(round(1 / RATE / ANSWER) - 1):
                x = F @ x + G[:, 0] * u
            for packet in world.delayed[-2:] if k % 12 == 0 else ():
                text = serialize_message(String(data=packet.text))
                bag.write(f'/lqr_learning/{packet.topic}', 'std_msgs/msg/String', text, t + 10**7)
    words = saved(folder / 'fleet.yaml', FLEET), folder / 'bag', '--out', folder / 'offline.json'
    assert main(['learn', *map(str, words)]) == 0
    return load_gain(folder / 'offline.json')


def assert_alike(replayed, offline):
    """A busy host sends some commands late. The error bound sees that, and cuts the gain margin."""
    assert replayed.K == pytest.approx(offline.K, rel=0.05)
    found, expected = (gain.evidence['margins'] for gain in (replayed, offline))
    assert found['phase'] == pytest.approx(expected['phase'], abs=1)
    assert found['delay'] == pytest.approx(expected['delay'], rel=0.05)
    assert found['gain'][1] <= 1.05 * expected['gain'][1]
