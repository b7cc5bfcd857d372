"""The MuJoCo example, judged by MuJoCo's own model and the driver's log of the true motion."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.reference import TrueLoop

from lqr_learning.fleet import load_fleet
from lqr_learning.gain.file import load_gain

mujoco = pytest.importorskip('mujoco', reason='the extra [mujoco] is not installed')

EXAMPLE = Path(__file__).resolve().parents[2] / 'examples' / 'mujoco'


def linearize(angle=0.0):
    """Return A and B with all booms at an angle, in the fleet file's order of states."""
    model = mujoco.MjModel.from_xml_path(str(EXAMPLE / 'booms.xml'))
    model.opt.timestep = 1e-5
    data = mujoco.MjData(model)
    data.qpos[:] = angle
    F, G = np.zeros((6, 6)), np.zeros((6, 3))
    mujoco.mjd_transitionFD(model, data, 1e-4, True, F, G, None, None)
    order = [0, 3, 1, 4, 2, 5]
    return (F - np.eye(6))[np.ix_(order, order)] / 1e-5, G[order] / 1e-5


def test_booms_are_unstable_coupled_and_nonlinear():
    A, _ = linearize()
    assert np.sum(np.linalg.eigvals(A).real > 0.25) == 3
    assert min(A[1, 2], A[3, 0], A[3, 4], A[5, 2]) > 0.1 * A[1, 0]
    assert linearize(0.7)[0][1, 0] < 0.9 * A[1, 0]


def test_driver_imports_nothing_of_the_package_or_of_the_example():
    imported = set()
    for node in ast.walk(ast.parse((EXAMPLE / 'driver.py').read_text(encoding='utf-8'))):
        if isinstance(node, ast.Import):
            imported.update(alias.name.split('.')[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module.split('.')[0])
    libraries = {'mujoco', 'numpy', 'rclpy', 'sensor_msgs', 'std_msgs', 'std_srvs'}
    assert imported - sys.stdlib_module_names == libraries


@pytest.mark.example
def test_booms_are_learned_and_held_from_the_fleet_file_alone(tmp_path):
    command = [sys.executable, EXAMPLE / 'demo.py', '--out', tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr

    fleet = load_fleet(EXAMPLE / 'fleet.yaml')
    K = load_gain(tmp_path / 'gain.json').K
    loop = TrueLoop(*linearize(), fleet.control.rate, fleet.control.delay, fleet.Q, fleet.R)
    assert loop.cost(K) <= 1.05 * loop.cost(loop.best(fleet.gain_mask(), K))

    motion = np.loadtxt(tmp_path / 'motion.csv', delimiter=',', skiprows=1)
    time, angles, speeds = motion[:, 0], motion[:, 1:4], motion[:, 4:7]
    assert np.abs(angles).max() < 1.1, 'a boom left its bounds'
    assert np.abs(speeds[time > time[-1] - 8]).max() > 0.3, 'the push is missing'
    assert np.abs(angles[time > time[-1] - 1]).max() < 0.02
    assert (tmp_path / 'booms.png').is_file()
