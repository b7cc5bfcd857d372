"""What the launch files share: their arguments, and the launch actions for a plan."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from lqr_learning.errors import InputError, LqrLearningError
from lqr_learning.nodes import plan
from lqr_learning.nodes.processes import PARENT_VARIABLE

ARGUMENTS = {
    'fleet': 'The fleet file, or the name of a shipped one.',
    'agent': "The agent's name, or several with commas between them.",
    'bag': 'The bag to play.',
    'gain': 'A gain file to start from.',
    'out': 'The folder for the gain and the report. Default: runs/<fleet>, or for the learner of '
    'a real fleet $ROS_HOME/lqr_learning/<fleet>.',
    'method': "`robust`, `paper` or `local`. Default: the fleet file's.",
    'agents_per_process': 'Agents in one simulator or controller process. Default: by fleet size.',
    'domain': 'The ROS domain to use on this host. Default: a free one.',
    'delay': 'Seconds for DDS to connect the player, which starts once the learner listens.',
    'namespace': "The nodes' ROS namespace, in which relative topics resolve too.",
    'use_sim_time': '`true` to follow /clock.',
    'params_file': 'A ROS parameter file. The other arguments take precedence.',
}
_TRUTHS = {'true': 'true', '1': 'true', 'false': 'false', '0': 'false'}


def describe(actions: Callable[..., list[Action]], **defaults: str | None) -> LaunchDescription:
    """Declare the arguments, and pass their values to `actions` once they are known.

    A default of None makes an argument required. An empty default is passed as None.
    """

    def expand(context: LaunchContext) -> list[Action]:
        values = {name: context.launch_configurations[name] or defaults[name] for name in defaults}
        for name, value in values.items():
            if value is None:
                raise InputError(f'{name}:= is empty. {ARGUMENTS[name]}')
        return actions(**{name: value or None for name, value in values.items()})

    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=ARGUMENTS[name])
        for name, default in defaults.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=expand)])


def whole_number(name: str, text: str | None, least: int) -> int | None:
    """Read a launch argument that counts something."""
    if text is None:
        return None
    if not text.isdecimal() or int(text) < least:
        raise InputError(f'{name}:= takes a whole number from {least} up, not {text!r}.')
    return int(text)


def isolate(domain: str | None) -> tuple[dict[str, str], Action]:
    """Return the variables that keep a run on this host, and a message that says where it is."""
    environment = plan.isolated_environment(whole_number('domain', domain, 0))
    message = f'Running on this host only, with ROS_DOMAIN_ID={environment["ROS_DOMAIN_ID"]}.'
    return environment, LogInfo(msg=message)


def site_arguments(use_sim_time: str | None, params_file: str | None) -> list[str]:
    """Return the ROS arguments for the launch arguments that a real site adds."""
    words = []
    if params_file:
        path = Path(params_file).expanduser().absolute()
        if not path.is_file():
            raise InputError(f'params_file:={params_file}: there is no such file.')
        words += ['--params-file', str(path)]
    if use_sim_time:
        if use_sim_time.lower() not in _TRUTHS:
            raise InputError(f'use_sim_time:= takes true or false, not {use_sim_time!r}.')
        words += ['-p', f'use_sim_time:={_TRUTHS[use_sim_time.lower()]}']
    return words


def nodes(
    processes: Sequence[plan.Process],
    environment: Mapping[str, str] | None = None,
    namespace: str | None = None,
    ros_arguments: Sequence[str] = (),
) -> list[Action]:
    """Start the processes. The first one's exit ends the launch, and any other's is a failure."""

    def start(context: LaunchContext) -> list[Action]:
        variables = {'PYTHONUNBUFFERED': '1', **(environment or {})}
        # `ros2 launch` passes on no SIGTERM, so a node must notice that it has gone. Under a prefix
        # such as a debugger, the node has another parent from the start.
        if not context.launch_configurations.get('launch-prefix'):
            variables[PARENT_VARIABLE] = str(os.getpid())
        # An including file often pushes its own argument `namespace`, which this one inherits.
        pushed = f'/{context.launch_configurations.get("ros_namespace", "")}'
        is_pushed = namespace is not None and pushed.endswith(f'/{namespace.strip("/")}')
        finish = [Shutdown(reason=f'{processes[0].name} has finished')]
        return [
            Node(
                package=plan.PACKAGE,
                executable=process.executable,
                exec_name=process.name,
                namespace=None if is_pushed else namespace,
                ros_arguments=[*ros_arguments, *process.ros_arguments()],
                additional_env=variables,
                output='screen',
                on_exit=on_exit(process.name, finish if process is processes[0] else None),
            )
            for process in processes
        ]

    return [OpaqueFunction(function=start)]


def on_exit(name: str, success: list[Action] | None) -> Callable[..., list[Action]]:
    """Return an exit handler: `success` follows a clean exit, and any other fails the launch."""

    def handle(event: Any, context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        if event.returncode == 0 and success is not None:
            return success
        # Only an exception makes `ros2 launch` exit with a status other than 0.
        raise LqrLearningError(f'{name} ended with status {event.returncode}, so the launch ends.')

    return handle
