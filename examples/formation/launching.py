"""What the formations' launch files share."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from examples.common.scripts import EXAMPLES, script_environment
from examples.common.simulator import positive
from examples.formation.show import SHOWS, SPEED
from lqr_learning.errors import InputError
from lqr_learning.nodes import launching
from lqr_learning.nodes.processes import PARENT_VARIABLE

RVIZ_CONFIG = EXAMPLES.parent / 'config' / 'formation.rviz'
ARGUMENTS = {
    'out': ('', 'The folder for the results. Default: runs/<example>.'),
    'seed': ('0', 'The seed of the noise and the starting poses.'),
    'speed': (str(SPEED), 'The most simulated seconds in a real one.'),
    'rviz': ('false', '`true` to start RViz.'),
    'domain': ('', launching.ARGUMENTS['domain']),
}


def describe(example):
    def expand(context):
        given = context.launch_configurations
        return actions(example, **{name: given[name] or ARGUMENTS[name][0] for name in ARGUMENTS})

    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=expand)])


def actions(example, out, seed, speed, rviz, domain):
    try:
        speed = positive(speed)
    except ValueError:
        raise InputError(f'speed:= takes a positive number, not {speed!r}.') from None
    if rviz.lower() not in ('true', 'false'):
        raise InputError(f'rviz:= takes true or false, not {rviz!r}.')
    seed = launching.whole_number('seed', seed, 0)
    scripts, nodes = SHOWS[example].processes(out or Path('runs', example), seed, speed)
    environment, notice = launching.isolate(domain or None)
    # The loop's matrices are small, and more threads only get in each other's way.
    environment |= {'OPENBLAS_NUM_THREADS': '1', 'OMP_NUM_THREADS': '1'}
    # The nodes must not remember the gain of an earlier run.
    environment['ROS_HOME'] = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, environment['ROS_HOME'], ignore_errors=True)
    finish = [Shutdown(reason='the example has finished')]
    started = [
        ExecuteProcess(
            cmd=script.command(),
            name=script.name,
            additional_env=environment | script_environment() | {PARENT_VARIABLE: str(os.getpid())},
            output='screen',
            on_exit=launching.on_exit(script.name, finish if script is scripts[0] else None),
        )
        for script in scripts
    ]
    if rviz.lower() == 'true':
        options = {'arguments': ['-d', str(RVIZ_CONFIG)], 'parameters': [{'use_sim_time': True}]}
        viewer = Node(package='rviz2', executable='rviz2', additional_env=environment, **options)
        started = [viewer, *started]  # If it is not installed, nothing else starts.
    return [notice, *started, *launching.nodes(nodes, environment)]
