"""What the three nodes share: the clock, quality of service, and diagnostics."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String
from std_srvs.srv import Trigger

from lqr_learning.nodes.clock import LoopClock
from lqr_learning.nodes.names import CLOCK, DIAGNOSTICS
from lqr_learning.nodes.parameters import Parameters, in_namespace

# Accepts reliable and best-effort publishers, and never waits for a lost sample.
LATEST = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=10)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
COMPLETE = QoSProfile(history=HistoryPolicy.KEEP_ALL)
# Holds more than a stretch of the simulation, so nothing is lost before discovery is complete.
LOCK_STEP = QoSProfile(depth=256, durability=DurabilityPolicy.TRANSIENT_LOCAL)

# A problem is logged once it has lasted this many seconds, and again at this interval.
PATIENCE, REMINDER = 0.9, 30.0
CROWD = 10  # Simulated agents in a process, up to which the ROS graph shows each one's topics.

_listeners: dict[tuple[Any, str], list[Callable[[Any], None]]] = {}


class FleetNode:
    """A ROS node as `loop.spin` runs it.

    `tick` is due at `deadline` on the monotonic wall clock, and `clock` has the loop's time. Up to
    `burst` messages are taken from a subscription at a time, and `sent` is the system time at which
    the present one was, if known. A `lean` node, one of many, has no parameter services or /rosout.
    A `patient` one has a crowd in lock-step, where it does not matter when a message is taken.
    `unanswered` counts the calls of its services that wait for their answer.
    """

    burst, patient = 1, False

    def __init__(self, name: str, namespace: str, parameters: Parameters, lean: bool) -> None:
        simulated = parameters.flag('use_sim_time')
        self.ros: Any = Node(
            name,
            cli_args=in_namespace(namespace),
            enable_rosout=not lean,
            start_parameter_services=not lean,
            parameter_overrides=[Parameter('use_sim_time', value=simulated)],
        )
        parameters.declare(self.ros)
        self.log = self.ros.get_logger()
        self.clock = LoopClock(simulated)
        self.deadline = 0.0
        self.exit_status: int | None = None
        self.rewired = False
        self.unanswered = 0
        self.sent: int | None = None
        self._diagnostics: Any = None
        self._problems: dict[str, float] = {}
        if simulated:
            # This is the first subscription, so the time moves before the states that came with it.
            self.ros.create_subscription(Clock, CLOCK, self._on_clock, NEWEST)

    def tick(self, now: float) -> None:
        """Do what is due, and set `deadline`."""
        self.deadline = math.inf

    def time_has_moved(self) -> None:
        """Bring `deadline` forward if /clock has made something due."""

    def close(self) -> None:
        """Send the last messages."""

    def flush(self) -> None:
        """Wait for the last messages to arrive."""

    def subscriptions(self) -> list[Any]:
        """Return the subscriptions as they are now."""
        self.rewired = False
        return list(self.ros.subscriptions)

    def listen(
        self, kind: Any, topic: str, callback: Callable[[Any], None], qos: QoSProfile
    ) -> Any:
        """Subscribe, and return the subscription unless it is shared.

        The `patient` nodes of a process share one for each topic. DDS looks through all of a
        process's subscriptions for each message, which a large simulation cannot afford.
        """
        if not self.patient:
            return self.ros.create_subscription(kind, topic, callback, qos)
        callbacks = _listeners.setdefault((kind, self.ros.resolve_topic_name(topic)), [])
        callbacks.append(callback)
        if len(callbacks) == 1:
            self.ros.create_subscription(kind, topic, partial(_tell_all, callbacks), qos)
        return None

    def keep_quiet(self) -> None:
        """Log only warnings and errors."""
        self.log.set_level(logging.WARNING)  # ROS numbers its levels as Python does.

    def text_sender(self, topic: str, qos: QoSProfile) -> Callable[[str], None]:
        """Return a function that publishes a text."""
        publisher = self.ros.create_publisher(String, topic, qos)
        return lambda text: publisher.publish(String(data=text))

    def offer_service(self, name: str, act: Callable[[], tuple[bool, str] | Future[Any]]) -> None:
        """Offer a Trigger service under the node's name. A future is answered once it is set."""

        async def answer(_: Any, response: Any) -> Any:
            result: Any = act()
            if isinstance(result, Future):
                self.unanswered += 1
                result = await result
                self.unanswered -= 1
            response.success, response.message = result
            self.log.info(f'{name}: {response.message}')
            return response

        # In the default group, a call that waits would hold up every subscription.
        self.ros.create_service(
            Trigger, f'~/{name}', answer, callback_group=ReentrantCallbackGroup()
        )

    def diagnose(
        self, state: str, problems: Sequence[str], values: Mapping[str, object], now: float
    ) -> None:
        """Publish on /diagnostics, and log the problems that last."""
        self._problems = {text: self._problems.get(text, now + PATIENCE) for text in problems}
        due = [text for text, then in self._problems.items() if now >= then]
        if due:
            self.log.warning(_sentence(due))
            self._problems.update(dict.fromkeys(due, now + REMINDER))
        if self._diagnostics is None:
            self._diagnostics = self.ros.create_publisher(DiagnosticArray, DIAGNOSTICS, RELIABLE)
        status = DiagnosticStatus(
            level=DiagnosticStatus.WARN if problems else DiagnosticStatus.OK,
            name=f'{self.ros.get_namespace()}/{self.ros.get_name()}'.lstrip('/'),
            hardware_id='lqr_learning',
            message=f'{state}: {_sentence(problems)}' if problems else state,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self.ros.get_clock().now().to_msg()
        self._diagnostics.publish(array)

    def _on_clock(self, message: Any) -> None:
        published = message.clock.sec * 1_000_000_000 + message.clock.nanosec
        self.clock.follow(published, self.sent or time.time_ns(), time.monotonic())
        self.time_has_moved()


def _tell_all(callbacks: Sequence[Callable[[Any], None]], message: Any) -> None:
    for callback in callbacks:
        callback(message)


def _sentence(problems: Sequence[str], most: int = 8) -> str:
    rest = f'; and {len(problems) - most} more' if len(problems) > most else ''
    return '; '.join(text.rstrip('.') for text in problems[:most]) + rest + '.'
