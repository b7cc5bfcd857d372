"""The formations in ir-sim and RotorPy. The whole runs take minutes: `make examples` has them."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, TwistStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from PIL import Image
from rosgraph_msgs.msg import Clock
from support.nodes import BEST_EFFORT, bench  # noqa: F401

from examples.formation.animation import animate
from examples.formation.motion import Motion
from examples.formation.show import SHOWS
from lqr_learning.fleet import load_fleet

ROOT = Path(__file__).resolve().parents[2]
WITHOUT_US = (
    'import runpy, sys; sys.modules["lqr_learning"] = None; '
    'runpy.run_module(sys.argv.pop(1), run_name="__main__")'
)


def example(name):
    absent = importlib.util.find_spec(name) is None
    return pytest.param(name, marks=pytest.mark.skipif(absent, reason=f'no extra [{name}]'))


EXAMPLES = [example('irsim'), example('rotorpy')]


@pytest.mark.parametrize('name', EXAMPLES)
@pytest.mark.slow
def test_driver_runs_without_the_package_and_obeys_on_its_own_clock(bench, name):  # noqa: F811
    bench.launch([sys.executable, '-c', WITHOUT_US, f'examples.{name}.driver'], cwd=ROOT)
    ticks = bench.listen('/clock', Clock)
    if name == 'irsim':
        states, command = bench.listen('/r2/odom', Odometry, BEST_EFFORT), TwistStamped()
        command.twist.linear.x = 0.2
        bench.stream('/r2/cmd_vel', command, 1)
        bench.until(lambda: states and states[-1].twist.twist.linear.x > 0.15)
    else:
        states, command = bench.listen('/cf1/pose', PoseStamped, BEST_EFFORT), Vector3Stamped()
        command.vector.z = 2.0
        bench.stream('/cf1/cmd_accel', command, 1)
        bench.until(lambda: states and states[-1].pose.position.z > 1.5)
    bench.until(lambda: any(state.header.stamp == ticks[-1].clock for state in states if ticks))


def test_errors_are_those_of_the_points_and_the_shape_is_free_to_shift(tmp_path):
    show, fleet = SHOWS['irsim'], load_fleet(SHOWS['irsim'].fleet)
    time = np.arange(0, 31.0)
    poses = np.zeros((len(time), 5, 4))
    poses[..., :3] = show.goal(time - 10)[:, None, :3] + fleet.setpoint.reshape(5, 3)
    poses[..., 1] -= 0.1  # They all face north, with their points on their places.
    poses[..., 3] = np.pi / 2
    poses[5, 0, 0] += 1.0
    poses[15, 1, 0] += 0.03
    poses[25, :, 0] += [0.7, 0.7, 0.8, 0.7, 0.7]
    rows = np.c_[time, poses.reshape(len(time), -1)]
    np.savetxt(tmp_path / 'motion.csv', rows, delimiter=',', header='time')
    scores = Motion(show, fleet, tmp_path, {'moving': 10, 'slowed': 20, 'end': 30}).scores()
    assert scores == pytest.approx({'error': 0.03, 'slowed_shape': 0.08})


@pytest.mark.example
@pytest.mark.timeout(900)
@pytest.mark.parametrize('name', EXAMPLES)
def test_formation_is_learned_and_follows_its_goal(tmp_path, name):
    command = [sys.executable, '-m', 'examples.formation', name, '--out', tmp_path, '--speed', '5']
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    result = json.loads((tmp_path / 'result.json').read_text())
    assert result['error'] < 0.05
    assert result['closest'] >= 0.28
    assert (tmp_path / 'report.html').is_file()

    ring = list(result['subscriptions'])
    for k, (agent, topics) in enumerate(result['subscriptions'].items()):
        heard = {topic.split('/')[1] for topic in topics} - {'clock', 'goal', 'lqr_learning'}
        near = {ring[k - 1], agent, ring[(k + 1) % len(ring)]}
        assert heard == (set(ring) if name == 'irsim' else near)  # Its guards hear every place.

    animate([tmp_path], tmp_path / 'run.gif')
    with Image.open(tmp_path / 'run.gif') as gif:
        assert gif.n_frames > 100
