"""What the three nodes share: parameters, quality of service, and diagnostics."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from std_srvs.srv import Trigger

from lqr_learning.errors import InputError
from lqr_learning.nodes.names import DIAGNOSTICS

# Accepts reliable and best-effort publishers, and never waits for a lost sample.
LATEST = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=10)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
COMPLETE = QoSProfile(history=HistoryPolicy.KEEP_ALL)
# Holds more than a stretch of the simulation, so nothing is lost before discovery is complete.
LOCK_STEP = QoSProfile(depth=256, durability=DurabilityPolicy.TRANSIENT_LOCAL)

# A problem is logged once it has lasted this many seconds, and again at this interval.
PATIENCE, REMINDER = 0.9, 30.0


class Parameters:
    """The process's ROS parameters, read before its nodes are named after them."""

    def __init__(self, name: str) -> None:
        self._name = name
        node = Node(
            name,
            enable_rosout=False,
            start_parameter_services=False,
            automatically_declare_parameters_from_overrides=True,
        )
        self.values = {key: p.value for key, p in node.get_parameters_by_prefix('').items()}
        node.destroy_node()

    def text(self, key: str, required: bool = False) -> str | None:
        """Return a text parameter. An empty one counts as not given."""
        value = self._get(key, str, 'text. Put it in quotes')
        if required and not value:
            raise InputError(
                f'{self._name}: the parameter `{key}` is missing. Add `--ros-args -p {key}:=...`.'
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
            raise InputError(f'{self._name}: `simulation` needs a positive parameter `rate`.')
        return float(rate)

    def _get(self, key: str, kind: Any, expected: str) -> Any:
        value = self.values.get(key)
        if value is not None and not isinstance(value, kind):
            raise InputError(
                f'{self._name}: parameter `{key}`: found {value!r}, expected {expected}.'
            )
        return value


class FleetNode:
    """A ROS node as `loop.spin` runs it.

    `tick` is due at `deadline` on the monotonic clock. Up to `burst` messages are taken from a
    subscription at a time. A `lean` node, one of many, has no parameter services and no /rosout.
    """

    burst = 1

    def __init__(self, name: str, lean: bool) -> None:
        self.ros: Any = Node(
            name,
            enable_rosout=not lean,
            start_parameter_services=not lean,
            automatically_declare_parameters_from_overrides=not lean,
        )
        self.log = self.ros.get_logger()
        self.deadline = 0.0
        self.exit_status: int | None = None
        self.rewired = False
        self.message_info: Any = None
        self.sim_time: bool = self.ros.get_parameter('use_sim_time').value
        self._diagnostics: Any = None
        self._problems: dict[str, float] = {}
        self._clock = 0
        self._jumped = -math.inf

    def tick(self, now: float) -> None:
        """Do what is due, and set `deadline`."""
        self.deadline = math.inf

    def close(self) -> None:
        """Send the last messages."""

    def flush(self) -> None:
        """Wait for the last messages to arrive."""

    def subscriptions(self) -> list[Any]:
        """Return the subscriptions as they are now."""
        self.rewired = False
        return list(self.ros.subscriptions)

    def keep_quiet(self) -> None:
        """Log only warnings and errors."""
        self.log.set_level(logging.WARNING)  # ROS numbers its levels as Python does.

    def offer_service(self, name: str, act: Callable[[], tuple[bool, str]]) -> None:
        """Offer a Trigger service under the node's name."""

        def answer(_: Any, response: Any) -> Any:
            response.success, response.message = act()
            self.log.info(f'{name}: {response.message}')
            return response

        self.ros.create_service(Trigger, f'~/{name}', answer)

    def clock_problems(self, now: float) -> list[str]:
        """Return what is wrong with the ROS clock."""
        before, self._clock = self._clock, self.ros.get_clock().now().nanoseconds
        if self._clock < before:
            self._jumped = now
        if self.sim_time and self._clock == 0:
            return ['`use_sim_time` is set, but nothing is published on /clock']
        return ['the clock jumped back'] if now - self._jumped < 5 else []

    def diagnose(
        self, state: str, problems: Sequence[str], values: Mapping[str, object], now: float
    ) -> None:
        """Publish on /diagnostics, and log the problems that last."""
        self._problems = {text: self._problems.get(text, now + PATIENCE) for text in problems}
        due = [text for text, time in self._problems.items() if now >= time]
        if due:
            self.log.warning(_sentence(due))
            self._problems.update(dict.fromkeys(due, now + REMINDER))
        if self._diagnostics is None:
            self._diagnostics = self.ros.create_publisher(DiagnosticArray, DIAGNOSTICS, RELIABLE)
        status = DiagnosticStatus(
            level=DiagnosticStatus.WARN if problems else DiagnosticStatus.OK,
            name=self.ros.get_name(),
            hardware_id='lqr_learning',
            message=f'{state}: {_sentence(problems)}' if problems else state,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self.ros.get_clock().now().to_msg()
        self._diagnostics.publish(array)


def _sentence(problems: Sequence[str], most: int = 8) -> str:
    rest = f'; and {len(problems) - most} more' if len(problems) > most else ''
    return '; '.join(text.rstrip('.') for text in problems[:most]) + rest + '.'
