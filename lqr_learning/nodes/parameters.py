"""The nodes' ROS parameters. They are read once, before a node takes its name, and stay fixed."""

from __future__ import annotations

import contextlib
import copy
import itertools
import math
import re
import sys
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.exceptions import ParameterException
from rclpy.node import Node

from lqr_learning.errors import InputError, listing

# Each parameter's value when it is not given, and its meaning.
DECLARED: dict[str, tuple[str | bool | float, str]] = {
    'fleet': ('', 'The fleet file, or the name of a shipped one.'),
    'agent': ('', "The agent's name, or several with commas between them."),
    'gain': ('', 'A gain file to start from.'),
    'out': ('', "The folder for the learner's files."),
    'method': ('', "The method of learning, in place of the fleet file's."),
    'finish': (False, "Exit with the result once a bag's player has gone."),
    'simulation': (False, 'Run in lock-step with simulators.'),
    'rate': (0.0, 'The rate of the lock-step simulation, in Hz.'),
    'resets': (False, 'The simulation runs in episodes.'),
}
OF_ROLE = {
    'controller': ('fleet', 'agent', 'gain', 'simulation', 'rate'),
    'simulator': ('fleet', 'agent', 'simulation'),
    'markers': ('fleet',),
    'learner': ('fleet', 'gain', 'out', 'method', 'finish', 'simulation', 'rate', 'resets'),
}


def in_namespace(namespace: str) -> list[str]:
    """Return a node's own arguments, which put it there whatever the process was told."""
    return ['--ros-args', '-r', f'__ns:={namespace or "/"}']


class Parameters:
    """What the process was given for nodes of one `role`. `namespace` is its ROS namespace."""

    def __init__(self, role: str) -> None:
        self.role = role
        self._values: dict[str, Any] = {}
        self.namespace = self._read(role, None)
        self._arguments = _argument_text()
        if 'agent' in OF_ROLE[role] and not self.text('agent'):
            self._find_agent()

    def of_node(self, name: str, namespace: str | None = None) -> Parameters:
        """Return these parameters with those that are given under a node's own name."""
        if name not in self._arguments:
            return self
        own = copy.copy(self)
        own._read(name, namespace)
        return own

    def declare(self, node: Any) -> None:
        """Show the values on a node, as read-only."""
        for key in OF_ROLE[self.role]:
            default, meaning = DECLARED[key]
            fixed = ParameterDescriptor(description=meaning, read_only=True)
            value = self._values.get(key)
            value = value if isinstance(value, str | int | float) else default
            node.declare_parameter(key, value, fixed, ignore_override=True)
        clock = copy.copy(node.describe_parameter('use_sim_time'))
        clock.read_only = True
        node.set_descriptor('use_sim_time', clock)

    def text(self, key: str, required: bool = False) -> str | None:
        """Return a text parameter. An empty one counts as not given."""
        value = self._get(key, str, 'text. Put it in quotes')
        if required and not value:
            raise InputError(
                f'{self.role}: the parameter `{key}` is missing. Add `--ros-args -p {key}:=...`.'
            )
        return value or None

    def flag(self, key: str) -> bool:
        """Return a parameter that is false unless given."""
        return bool(self._get(key, bool, 'true or false'))

    def agents(self) -> list[str]:
        """Return the names in `agent`, which has commas between them."""
        names = (self.text('agent', required=True) or '').split(',')
        return list(dict.fromkeys(name.strip() for name in names))

    def simulation_rate(self) -> float | None:
        """Return the rate of the lock-step simulation that this process is part of, if any."""
        if not self.flag('simulation'):
            return None
        rate = self._get('rate', int | float, 'a number')
        if rate is None or not 0 < rate < math.inf:
            raise InputError(f'{self.role}: `simulation` needs a positive parameter `rate`.')
        return float(rate)

    def _get(self, key: str, kind: Any, expected: str) -> Any:
        value = self._values.get(key)
        if value is not None and not isinstance(value, kind):
            raise InputError(
                f'{self.role}: parameter `{key}`: found {value!r}, expected {expected}.'
            )
        return value

    def _read(self, name: str, namespace: str | None) -> str:
        """Add what ROS gives a node of this name, and return that node's namespace."""
        try:
            node = Node(
                name,
                cli_args=None if namespace is None else in_namespace(namespace),
                enable_rosout=False,
                start_parameter_services=False,
            )
        except ParameterException as error:  # Every node declares `use_sim_time` by itself.
            raise InputError(f'{self.role}: {error}') from None
        try:
            given = {'use_sim_time': node.get_parameter('use_sim_time').value or None}
            for key in OF_ROLE[self.role]:
                anything = ParameterDescriptor(dynamic_typing=True)
                given[key] = node.declare_parameter(key, None, anything).value
            self._values = self._values | {k: v for k, v in given.items() if v is not None}
            return str(node.get_namespace()).rstrip('/')
        finally:
            node.destroy_node()

    def _find_agent(self) -> None:
        """Take `agent` from the one section that is named after its own agent."""
        named = sorted(set(re.findall(rf'\b([A-Za-z_]\w*)_{self.role}\b', self._arguments, re.A)))
        sections = {agent: self.of_node(f'{agent}_{self.role}') for agent in named}
        found = [agent for agent, own in sections.items() if own._values.get('agent') == agent]
        if len(found) > 1:
            raise InputError(
                f'{self.role}: the parameter files are for {listing(found)}. Choose with '
                '`-p agent:=...`.'
            )
        if found:
            self._values = sections[found[0]]._values


def _argument_text() -> str:
    """Return the command line with its parameter files, in which a node's name may stand."""
    texts = list(sys.argv)
    for option, path in itertools.pairwise(sys.argv):
        if option == '--params-file':
            with contextlib.suppress(OSError):
                texts.append(Path(path).read_text('utf-8', 'replace'))
    return '\n'.join(texts)
