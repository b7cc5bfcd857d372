"""The launch files, run by the real `ros2 launch` from a colcon workspace."""

import contextlib
import importlib.util
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from builtin_interfaces.msg import Time
from numpy.testing import assert_allclose
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from support import player
from support.live import SAFE, as_fleet, resting_fleet, saved, uniform_gain
from support.live_bag import assert_alike, record_live_run
from support.paper import K_STAR

import lqr_learning.cli.main
from lqr_learning.fleet import load_fleet
from lqr_learning.gain import Gain
from lqr_learning.gain.file import load_gain, save_gain

pytest.importorskip('launch_ros', reason='launch_ros is not installed')


@pytest.fixture
def ros2_launch(workspace, bench, tmp_path):
    started = []

    def start(name, *options, **arguments):
        words = [*(f'{key}:={value}' for key, value in arguments.items()), *options]
        file = [name] if isinstance(name, Path) else ['lqr_learning', f'{name}.launch.py']
        command = workspace.command('ros2', 'launch', *file, *words)
        process = bench.launch(
            ['env', '--default-signal=INT', 'PYTHONUNBUFFERED=1', *command],
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def children(launch):
    """Return the process ids that the launch has announced, by name."""
    found = re.findall(r'\[(\w+)-\d+\]: process started with pid \[(\d+)\]', launch.output())
    return {name: int(pid) for name, pid in found}


def environment_of(pid):
    entries = Path(f'/proc/{pid}/environ').read_text(errors='replace').split('\0')
    return dict(entry.partition('=')[::2] for entry in entries if entry)


def ends_with(launch, status):
    assert launch.wait(240) == status, launch.output()
    assert not [name for name, pid in children(launch).items() if Path(f'/proc/{pid}').exists()]


@pytest.mark.parametrize(
    ('name', 'arguments'),
    [
        ('simulation', {'fleet', 'agents_per_process'}),
        ('replay', {'fleet', 'bag'}),
        ('learner', {'fleet', 'namespace', 'use_sim_time', 'params_file'}),
        ('robot', {'fleet', 'agent', 'gain', 'namespace', 'use_sim_time', 'params_file'}),
    ],
)
def test_launch_file_loads_and_lists_its_arguments(ros2_launch, name, arguments):
    launch = ros2_launch(name, '--show-args')
    ends_with(launch, 0)
    assert arguments <= set(re.findall(r"^ +'(\w+)':$", launch.output(), re.MULTILINE))


@pytest.mark.parametrize(('arguments', 'processes'), [({}, 7), ({'agents_per_process': 3}, 3)])
@pytest.mark.slow
def test_simulation_runs_to_a_deployed_gain(ros2_launch, tmp_path, arguments, processes):
    launch = ros2_launch('simulation', fleet='three_agents', out='my run: 1', **arguments)
    ends_with(launch, 0)
    assert len(children(launch)) == processes
    gain = json.loads((tmp_path / 'my run: 1' / 'gain.json').read_text())
    assert_allclose(gain['centralized'], K_STAR, atol=0.01)
    assert f'behaves as predicted under gain {gain["id"]}' in launch.output()


def test_simulation_keeps_to_loopback_and_a_domain_of_its_own(ros2_launch, bench):
    bench.environment['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'OFF'
    launch = ros2_launch('simulation')
    bench.until(lambda: len(children(launch)) == 7)
    for pid in children(launch).values():
        environment = bench.until(lambda pid=pid: environment_of(pid))
        assert environment['ROS_AUTOMATIC_DISCOVERY_RANGE'] == 'LOCALHOST'
        assert environment['ROS_DOMAIN_ID'] not in ('0', str(bench.domain))


def test_node_that_dies_ends_the_launch(ros2_launch, bench):
    launch = ros2_launch('simulation')
    bench.until(lambda: 'Probing' in launch.output())
    os.kill(children(launch)['a2_controller'], signal.SIGKILL)
    ends_with(launch, 1)
    assert 'a2_controller ended with status -9' in launch.output()


@pytest.mark.parametrize('ending', [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_robot_applies_its_gain_and_sends_the_safe_command_however_the_launch_ends(
    ros2_launch, bench, tmp_path, ending
):
    K = [[2, 3, 5, 7, 0, 0], [0] * 6, [0] * 6]
    save_gain(Gain.from_matrix(load_fleet('three_agents'), K), tmp_path / 'gain.json')
    commands = bench.listen('/a1/command')
    bench.stream('/a1/state', JointState(name=['x1', 'x2'], position=[1.0, 10.0]))
    bench.stream('/a2/state', JointState(name=['x1', 'x2'], position=[100.0, 1000.0]))
    launch = ros2_launch('robot', fleet='three_agents', agent='a1', gain='gain.json')
    bench.until(lambda: commands and list(commands[-1].effort) == [-7532])
    launch.send_signal(ending)
    bench.until(lambda: list(commands[-1].effort) == [0])
    bench.until(lambda: not bench.node.count_publishers('/a1/command'))


@pytest.mark.parametrize('options', [[], ['--launch-prefix=timeout --foreground 300']])
def test_learner_joins_the_shells_domain_and_waits_for_the_operator(ros2_launch, bench, options):
    launch = ros2_launch('learner', *options, fleet='three_agents')
    bench.until(lambda: bench.value('learner', 'phase') == 'idle')
    assert bench.call('/learner/start').success
    launch.send_signal(signal.SIGINT)
    ends_with(launch, 0)


@pytest.mark.slow
def test_replay_learns_the_papers_gain_from_a_bag(ros2_launch, tmp_path):
    pytest.importorskip('ros2bag', reason='`ros2 bag` is not installed')
    bag = str(tmp_path / 'bag')
    assert lqr_learning.cli.main.main(['simulate', 'three_agents', '--out', bag]) == 0
    ends_with(ros2_launch('replay', fleet='three_agents', bag=bag, out='out'), 0)
    gain = json.loads((tmp_path / 'out' / 'gain.json').read_text())
    assert_allclose(gain['centralized'], K_STAR, atol=0.01)


@pytest.fixture
def _a_player(bench, tmp_path):
    """Put the stand-in behind `ros2 bag play`, unless the real one is there."""
    if importlib.util.find_spec('ros2bag') is None:
        script = tmp_path / 'bin' / 'ros2'
        script.parent.mkdir()
        play = f'shift 2 && exec {sys.executable} {player.__file__} "$@"'
        ros2 = shutil.which('ros2')
        script.write_text(f'#!/bin/sh\n[ "$1" = bag ] && {play}\nexec {ros2} "$@"')
        script.chmod(0o755)
        bench.environment['PATH'] = f'{script.parent}{os.pathsep}{bench.environment["PATH"]}'


@pytest.mark.usefixtures('_a_player')
@pytest.mark.slow
def test_replay_of_a_whole_live_run_gives_the_offline_gain_and_margins(ros2_launch, tmp_path):
    offline = record_live_run(tmp_path)
    ends_with(ros2_launch('replay', fleet='fleet.yaml', bag='bag', out='out'), 0)
    assert_alike(load_gain(tmp_path / 'out' / 'gain.json'), offline)


@pytest.mark.usefixtures('_a_player')
@pytest.mark.slow
def test_replay_waits_for_a_learner_that_starts_later_than_the_player_would(ros2_launch, tmp_path):
    offline = record_live_run(tmp_path)
    slowly = [
        '--launch-prefix=sh -c \'echo dawdling; sleep 12; exec "$@"\' sh',
        '--launch-prefix-filter=.*learner_node',
    ]
    launch = ros2_launch('replay', *slowly, fleet='fleet.yaml', bag='bag', out='out', delay=2)
    ends_with(launch, 0)
    assert '] dawdling' in launch.output()
    assert_alike(load_gain(tmp_path / 'out' / 'gain.json'), offline)


INCLUDING = """
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import PushRosNamespace
from launch_ros.substitutions import FindPackageShare


def generate_launch_description():
    robot = PathJoinSubstitution([FindPackageShare('lqr_learning'), 'launch', 'robot.launch.py'])
    include = IncludeLaunchDescription(robot, launch_arguments=[('agent', 'r1')])
    return LaunchDescription([GroupAction([PushRosNamespace('left'), include])])
"""


@pytest.mark.parametrize('inherited', [{}, {'namespace': 'left'}])
def test_a_pushed_robot_and_a_learner_in_its_namespace_are_one_fleet(
    ros2_launch, bench, tmp_path, inherited
):
    data = resting_fleet(['r1'])
    save_gain(uniform_gain(as_fleet(data), 2), tmp_path / 'gain.json')
    own = {'fleet': str(saved(tmp_path / 'fleet.yaml', data)), 'gain': str(tmp_path / 'gain.json')}
    sections = {f'/left/{node}': {'ros__parameters': own} for node in ('r1_controller', 'learner')}
    site = {'params_file': saved(tmp_path / 'site.yaml', sections), 'use_sim_time': 'True'}
    (tmp_path / 'cell.launch.py').write_text(INCLUDING)
    commands = bench.listen('/left/r1/command')
    bench.stream('/left/r1/state', JointState(name=['x'], position=[1.0]))
    bench.stream('/clock', Clock(clock=Time(sec=7)))
    ros2_launch(tmp_path / 'cell.launch.py', **site, **inherited)
    ros2_launch('learner', namespace='left', **site)
    bench.until(lambda: commands and bench.value('left/learner', 'message') == 'idle')
    bench.until(lambda: (commands[-1].effort[0], commands[-1].header.stamp.sec) == (-2, 7))
    assert bench.call('/left/learner/stop').success
    bench.until(lambda: commands[-1].effort[0] == SAFE)


def test_player_that_fails_ends_the_replay(ros2_launch, tmp_path):
    (tmp_path / 'empty').mkdir()
    launch = ros2_launch('replay', fleet='three_agents', bag='empty')
    ends_with(launch, 1)
    assert children(launch).keys() == {'learner', 'player'}
    assert 'ros2 bag play ended with status' in launch.output()


@pytest.mark.parametrize(
    ('name', 'arguments', 'message'),
    [
        ('simulation', {'fleet': 'nowhere.yaml'}, 'nowhere.yaml: there is no such fleet file'),
        ('simulation', {'agents_per_process': 0}, 'takes a whole number from 1 up'),
        ('simulation', {'domain': 'five'}, "not 'five'"),
        ('learner', {'fleet': 'three_agents', 'method': 'papr'}, "no method 'papr'"),
        ('learner', {}, 'needs a `fleet`'),
        ('learner', {'fleet': 'three_agents', 'use_sim_time': 'ja'}, "true or false, not 'ja'"),
        ('robot', {'agent': 'a1', 'params_file': 'nowhere'}, 'nowhere: there is no such file'),
        ('robot', {'fleet': 'three_agents', 'agent': 'a4'}, "no agent 'a4'"),
        ('replay', {'fleet': 'three_agents', 'bag': 'nowhere'}, 'nowhere: there is no such bag'),
    ],
)
def test_bad_argument_is_named_before_anything_starts(ros2_launch, name, arguments, message):
    launch = ros2_launch(name, **arguments)
    ends_with(launch, 1)
    assert message in launch.output()
    assert not children(launch)
