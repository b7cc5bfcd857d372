"""Which processes to start, for `lqr-learning run` and the launch files alike. Needs no rclpy.

Each function validates its input, so that a mistake is reported once, before anything starts.
"""

from __future__ import annotations

import json
import math
import os
import random
import socket
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lqr_learning.control.wiring import load_wiring
from lqr_learning.errors import InputError, suggest
from lqr_learning.fleet import Fleet, load_fleet
from lqr_learning.fleet.design_settings import METHODS
from lqr_learning.nodes.names import require_ros_names
from lqr_learning.recordings.collector import Collector
from lqr_learning.recordings.fields import LEARNED_UNTIL
from lqr_learning.simulation.plant import load_plant

PACKAGE = 'lqr_learning'
LEARNER = 'learner_node'
# By default a simulation has at most this many simulator processes, as many of controllers, and the
# learner. Cyclone DDS on Humble finds nine on the loopback interface, which leaves two for tools.
MOST_GROUPS = 3
# How often a bag's player publishes /clock, in Hz. The learner interpolates in between.
CLOCK_RATE = 200
# Fast DDS finds at most 32 processes on the loopback interface.
MAX_PROCESSES = 29

Location = str | os.PathLike[str]
Value = str | float | bool

_domain_locks: list[socket.socket] = []


@dataclass(frozen=True)
class Process:
    """One process to start. Its nodes name themselves; `name` is a label for messages."""

    executable: str
    name: str
    parameters: Mapping[str, Value]

    def ros_arguments(self) -> list[str]:
        """Return the parameters as the words that follow `--ros-args`."""
        return [
            word
            for key, value in self.parameters.items()
            for word in ('-p', f'{key}:={json.dumps(value, ensure_ascii=False)}')
        ]

    def command(self) -> list[str]:
        """Return the command line that starts it with this Python."""
        module = f'{PACKAGE}.nodes.{self.executable.removesuffix("_node")}'
        return [sys.executable, '-m', module, '--ros-args', *self.ros_arguments()]


def simulation(
    fleet: Location,
    out: Location,
    method: str | None = None,
    gain: Location | None = None,
    agents_per_process: int | None = None,
) -> list[Process]:
    """Return the learner, simulators and controllers. The run is over when the learner exits."""
    plant = load_plant(fleet)
    shared: dict[str, Value] = {**_fleet(plant.fleet), 'simulation': True, 'rate': plant.rate}
    own = _learner(plant.fleet, out, method, gain)
    processes = [
        Process(LEARNER, 'learner', {**own, **shared, 'resets': plant.resets, 'finish': True})
    ]
    agents = plant.fleet.agents
    if agents_per_process is not None and agents_per_process < 1:
        raise InputError(f'A process must hold at least one agent, not {agents_per_process}.')
    size = agents_per_process or _agents_per_process(len(agents))
    for role, names in (
        ('simulator', [agent.name for agent in agents]),
        ('controller', [agent.name for agent in agents if agent.inputs]),
    ):
        for first in range(0, len(names), size):
            group = names[first : first + size]
            parameters = {**shared, 'agent': ','.join(group)}
            processes.append(Process(f'{role}_node', _label(group, role), parameters))
    if len(processes) > MAX_PROCESSES:
        least = math.ceil(len(agents) / (MAX_PROCESSES // 2))
        raise InputError(
            f'{len(processes)} processes are more than the {MAX_PROCESSES} that DDS finds on one '
            f'host. Put at least {least} agents in a process.'
        )
    return processes


def learner(
    fleet: Location | None,
    out: Location | None = None,
    method: str | None = None,
    gain: Location | None = None,
    *,
    more_to_come: bool = False,
) -> list[Process]:
    """Return the learner of a real fleet, which runs until it is stopped.

    With `more_to_come`, a parameter file may name the fleet.
    """
    if not fleet and not more_to_come:
        raise InputError('The learner needs a `fleet`: a fleet file, or the name of a shipped one.')
    loaded = load_fleet(fleet) if fleet else None
    return [Process(LEARNER, 'learner', _learner(loaded, out, method, gain))]


def replay(
    fleet: Location, out: Location | None = None, method: str | None = None
) -> list[Process]:
    """Return a learner for `ros2 bag play --clock`. It exits with its result after the player."""
    parameters = _learner(load_fleet(fleet), out, method, None)
    return [Process(LEARNER, 'learner', {**parameters, 'finish': True, 'use_sim_time': True})]


def player(fleet: Location, bag: Location, delay: int) -> list[str]:
    """Return the command that plays the topics of a bag that the learner collects, and no more."""
    path, collector = Path(bag).expanduser().absolute(), Collector(load_fleet(fleet))
    if not path.exists():
        raise InputError(f'{bag}: there is no such bag.')
    options = ['--clock', str(CLOCK_RATE), '--disable-keyboard-controls']
    if delay:  # The player rejects a delay of 0.
        options += ['--delay', str(delay)]
    topics = [*collector.topics, *collector.static_topics, LEARNED_UNTIL]
    return ['ros2', 'bag', 'play', str(path), *options, '--topics', *topics]


def after_learner(command: Sequence[str]) -> list[str]:
    """Return a command that waits until the learner listens, and then becomes the given one."""
    return [sys.executable, '-m', f'{PACKAGE}.nodes.after_learner', *command]


def robot(
    fleet: Location | None, agent: str, gain: Location | None = None, *, more_to_come: bool = False
) -> list[Process]:
    """Return the controller of an agent, or of several with commas between their names.

    With `more_to_come`, a parameter file may name the fleet or the gain.
    """
    names = [name.strip() for name in agent.split(',')]
    parameters: dict[str, Value] = {'agent': ','.join(names)}
    if fleet or not more_to_come:
        wiring, _ = load_wiring(fleet, gain, names)
        require_ros_names(wiring)
        parameters.update(_fleet(wiring) if fleet else {})
    if gain:
        parameters['gain'] = _absolute(gain)
    return [Process('controller_node', _label(names, 'controller'), parameters)]


def isolated_environment(domain: int | None = None) -> dict[str, str]:
    """Return the variables that keep ROS traffic on this host and in a domain of its own."""
    if domain is not None and not 0 <= domain <= 232:
        raise InputError(f'The domain must be from 0 to 232, not {domain}.')
    variables = {
        'ROS_DOMAIN_ID': str(_free_domain() if domain is None else domain),
        'ROS_AUTOMATIC_DISCOVERY_RANGE': 'LOCALHOST',
    }
    for name in (
        'ROS_STATIC_PEERS',
        'ROS_DISCOVERY_SERVER',
        'ROS_LOCALHOST_ONLY',
        'FASTRTPS_DEFAULT_PROFILES_FILE',
        'FASTDDS_DEFAULT_PROFILES_FILE',
        'CYCLONEDDS_URI',
    ):
        if os.environ.get(name):
            variables[name] = ''
    if os.environ.get('ROS_DISTRO') == 'humble':
        variables['ROS_LOCALHOST_ONLY'] = '1'
    return variables


def _free_domain() -> int:
    """Return a domain that no process on this host uses, and hold it until this one exits."""
    for domain in random.sample(range(1, 101), 100):
        if str(domain) == os.environ.get('ROS_DOMAIN_ID'):
            continue
        first_port = 7400 + 250 * domain
        lock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            lock.bind(('127.0.0.1', first_port + 249))
            for port in first_port, *range(first_port + 10, first_port + 74, 2):
                with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as trial:
                    trial.bind(('127.0.0.1', port))
        except OSError:
            lock.close()
            continue
        _domain_locks.append(lock)
        return domain
    raise InputError('No ROS domain from 1 to 100 is free on the loopback interface.')


def _agents_per_process(agents: int) -> int:
    if agents <= MOST_GROUPS:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count()
    return math.ceil(agents / min(max((cores or 2) // 2, 1), MOST_GROUPS))


def _fleet(fleet: Fleet) -> dict[str, Value]:
    require_ros_names(fleet)
    assert fleet.path is not None
    return {'fleet': _absolute(fleet.path)}


def _learner(
    fleet: Fleet | None, out: Location | None, method: str | None, gain: Location | None
) -> dict[str, Value]:
    parameters = _fleet(fleet) if fleet else {}
    if out:
        parameters['out'] = _absolute(out)
    if method:
        if method not in METHODS:
            raise InputError(
                f'There is no method {method!r}. {suggest(method, METHODS, "methods")}'
            )
        parameters['method'] = method
    if gain and fleet:
        load_wiring(fleet.path, gain, [agent.name for agent in fleet.agents if agent.inputs])
    if gain:
        parameters['gain'] = _absolute(gain)
    return parameters


def _absolute(path: Location) -> str:
    return str(Path(path).expanduser().absolute())


def _label(names: Sequence[str], role: str) -> str:
    return f'{names[0]}_{role}' if len(names) == 1 else f'{names[0]}_to_{names[-1]}_{role}s'
