"""Subscriptions and publishers for users' topics, whose type and reliability the graph reveals."""

from __future__ import annotations

import importlib
import math
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from lqr_learning.control.frame_source import FrameSource
from lqr_learning.control.source import Source
from lqr_learning.errors import InputError, listing
from lqr_learning.fleet import Input, Signal
from lqr_learning.nodes.base import COMPLETE, LATCHED, LATEST, LOCK_STEP, FleetNode
from lqr_learning.nodes.twins import Twins
from lqr_learning.recordings.field_writer import FieldWriter
from lqr_learning.recordings.fields import TF_MESSAGE, type_of
from lqr_learning.recordings.frames.tree import static_topic

DISCOVERY = 1.5
# The nodes that subscribe to commands and move nothing.
ONLOOKERS = 'learner', 'rosbag2_recorder'
BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
# Every robot's transforms share one topic, and each broadcaster of static ones latches a message.
TRANSFORMS = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def message_class(name: str, topic: str) -> Any:
    """Return the class of a type such as `geometry_msgs/msg/Twist`."""
    package, *_, kind = name.split('/')
    try:
        found = getattr(importlib.import_module(f'{package}.msg'), kind)
        found.get_fields_and_field_types()
    except (ImportError, AttributeError, ValueError, TypeError):
        if name == TF_MESSAGE:
            raise InputError(
                f'{topic}: poses from TF need the package tf2_msgs, which is not installed and is '
                'not on PyPI. Run `apt install ros-$ROS_DISTRO-tf2-msgs`.'
            ) from None
        raise InputError(
            f'{topic}: the message type {name} is not installed. Check the spelling, and source '
            'the workspace that defines it.'
        ) from None
    return found


def follow_static(
    node: FleetNode, sources: Iterable[Source], also: Callable[[str, Any], None] | None = None
) -> None:
    """Give the static transforms to the sources that read TF, and to `also` with their topic."""
    readers = [(static_topic(s.topic), s.frames) for s in sources if isinstance(s, FrameSource)]

    def deliver(topic: str, message: Any) -> None:
        for wanted, reader in readers:
            if wanted == topic:
                reader.take_static(message)
        if also:
            also(topic, message)

    for topic in dict(readers):
        kind = message_class(TF_MESSAGE, topic)
        node.ros.create_subscription(kind, topic, partial(deliver, topic), STATIC)


class _Port:
    """One end of a topic. Unless a signal gives the `type`, it follows that of the other end."""

    def __init__(self, node: FleetNode, topic: str, signals: Sequence[Signal]) -> None:
        self.topic = topic
        self.type = type_of(signals)
        self.count = 0
        self._node, self._signals = node, signals
        self._fixed = any(signal.type or not (signal.topic or signal.field) for signal in signals)
        self._counted: tuple[int, float] = 0, -math.inf

    def rate(self, now: float) -> float:
        """Return the messages per second since the last call."""
        (count, then), self._counted = self._counted, (self.count, now)
        return (self.count - count) / (now - then)

    def _check_type(self, others: Sequence[Any], role: str) -> str | None:
        types = sorted({other.topic_type for other in others})
        if not types or self.type in types:
            return None
        if self._fixed:
            return f'type mismatch on {self.topic}: its {role} has {types[0]}, not {self.type}'
        try:
            self._open(types[0])
        except InputError as error:
            return f'type mismatch on {self.topic}: its {role} has {types[0]}. {error}'
        return None

    def _open(self, type_name: str) -> None:
        raise NotImplementedError


class Feed(_Port):
    """A subscription. A reliable one turns best-effort if its publisher is.

    A robot's driver complains of a reliable subscriber that it cannot serve, so one for a
    signal's own `topic` is made in `adapt`, once the publisher has had time to show itself.
    A goal may have been published only once, so its feed also takes latched messages.
    """

    def __init__(
        self,
        node: FleetNode,
        topic: str,
        signals: Sequence[Signal],
        qos: QoSProfile,
        deliver: Callable[[Any], None],
    ) -> None:
        super().__init__(node, topic, signals)
        self.last: Any = None
        self._qos = TRANSFORMS if qos is LATEST and self.type == TF_MESSAGE else qos
        self._deliver = deliver
        self.fault: str | None = None
        self._checked = 0
        self._subscription: Any = None
        self._latched: dict[Any, Any] = {}
        self._is_goal = any(s.topic and s.topic == getattr(s, 'setpoint_topic', 0) for s in signals)
        self._twins = Twins(node)
        self._patience = time.monotonic() + DISCOVERY
        message_class(self.type, topic)
        if qos is not COMPLETE or not any(signal.topic for signal in signals):
            self._open(self.type)

    def check(self) -> str | None:
        """Adapt to the publisher if nothing has arrived since the last call. Return any fault."""
        silent, self._checked = self.count == self._checked, self.count
        self.look_for_latched()
        return (self.adapt() if silent else None) or (
            self.fault if self._is_goal or not silent else None
        )

    def adapt(self) -> str | None:
        """Take on the publisher's reliability and type. Return what cannot be taken on."""
        publishers = self._node.ros.get_publishers_info_by_topic(self.topic)
        if self._qos.reliability == ReliabilityPolicy.RELIABLE and any(
            other.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for other in publishers
        ):
            self._qos = BEST_EFFORT
            self._open(self.type)
        elif self._subscription is None and (publishers or time.monotonic() > self._patience):
            self._open(self.type)
        mismatch = self._check_type(publishers, 'publisher')
        if not mismatch:
            self.look_for_latched()
        return mismatch

    def publishers(self) -> int:
        """Return how many publish on the topic."""
        return int(self._node.ros.count_publishers(self._node.ros.resolve_topic_name(self.topic)))

    def look_for_latched(self) -> None:
        """Subscribe to a goal again: a latched subscription hears only latched publishers."""
        if not (self._is_goal and self._subscription) or self._qos is LOCK_STEP:
            return
        ros = self._node.ros
        for other in ros.get_publishers_info_by_topic(self.topic):
            offered = other.qos_profile
            known = offered.reliability in self._latched or other.topic_type != self.type
            if offered.durability == LATCHED.durability and not known:
                qos = QoSProfile(depth=10, durability=offered.durability)
                qos.reliability = offered.reliability
                kind, self._node.rewired = message_class(self.type, self.topic), True
                take = partial(self._take, latched=True)
                self._latched[qos.reliability] = ros.create_subscription(
                    kind, self.topic, take, qos
                )

    def _open(self, type_name: str) -> None:
        ros, kind = self._node.ros, message_class(type_name, self.topic)
        for subscription in filter(None, (self._subscription, *self._latched.values())):
            ros.destroy_subscription(subscription)
        self._subscription, self._latched, self._node.rewired = None, {}, True
        try:
            self._subscription = self._node.listen(kind, self.topic, self._take, self._qos)
        except RuntimeError:
            return  # This process has the topic with another type. Try again at the next check.
        self.type = type_name

    def _take(self, message: Any, latched: bool = False) -> None:
        if self._is_goal and self._twins.is_twin(message):
            return
        if latched and self._twins.is_outdated:
            self.fault = (
                f'a latched goal on {self.topic} was passed over, since a later one has come'
            )
            return
        self.count += 1
        self.last, self.fault = message, None
        try:
            self._deliver(message)
        except InputError as error:
            self.fault = str(error)


class Outlet(_Port):
    """A publisher of some of an agent's inputs, on a topic that so many `agents` command.

    `ranges` has what its messages can hold for each input.
    """

    def __init__(
        self,
        node: FleetNode,
        topic: str,
        signals: Sequence[Input],
        qos: QoSProfile,
        agents: int = 1,
    ) -> None:
        super().__init__(node, topic, signals)
        self._qos, self._agents = qos, agents
        self._publisher: Any = None
        self._open(self.type)

    def send(self, values: Sequence[float], stamp: int) -> None:
        """Publish the values, with a stamp in nanoseconds if the type has one."""
        self._writer.write(self._message, values)
        if self._stamp is not None:
            self._stamp.sec, self._stamp.nanosec = divmod(stamp, 1_000_000_000)
        self._publisher.publish(self._message)
        self.count += 1

    def check(self) -> str | None:
        """Adapt to the subscribers, and return what keeps one from obeying the commands."""
        others = self._node.ros.get_subscriptions_info_by_topic(self.topic)
        for other in others:
            asked = other.qos_profile
            latched = asked.durability == DurabilityPolicy.TRANSIENT_LOCAL != self._qos.durability
            if latched or 0 < asked.deadline.nanoseconds < 1e18:
                what = 'transient-local durability' if latched else 'a deadline'
                return f'QoS mismatch on {self.topic}: {other.node_name} asks for {what}'
        if mismatch := self._check_type(self._receivers(), 'subscriber'):
            return mismatch
        publishers = self._node.ros.get_publishers_info_by_topic(self.topic)
        if len(publishers) > self._agents:
            nodes = listing(sorted(other.node_name for other in publishers))
            return f'a second publisher commands {self.topic}: its publishers are {nodes}'
        return None

    def is_heard(self) -> bool:
        """Tell whether anything but a learner or a recorder subscribes to the commands."""
        return bool(self._receivers())

    def flush(self) -> None:
        """Wait a moment for the subscribers to confirm the last command."""
        self._publisher.wait_for_all_acked(Duration(seconds=0.3))

    def _receivers(self) -> list[Any]:
        """Return the subscribers but for the onlookers, which do not decide the type either."""
        others = self._node.ros.get_subscriptions_info_by_topic(self.topic)
        onlookers = *ONLOOKERS, self._node.ros.get_name()
        return [other for other in others if other.node_name not in onlookers]

    def _open(self, type_name: str) -> None:
        ros, kind = self._node.ros, message_class(type_name, self.topic)
        message = kind()
        writer = FieldWriter(self._signals, message)
        for entries, value in (writer.zeroed, '0'), (writer.blank, 'NaN'):
            if entries:
                raise InputError(
                    f'no input sets {listing(entries)} on {self.topic}, which would be commanded '
                    f'to {value}. Give the whole array as the `array` of {self._signals[0].label}.'
                )
        self._writer, self.ranges = writer, writer.ranges
        if self._publisher is not None:
            ros.destroy_publisher(self._publisher)
        self._publisher = ros.create_publisher(kind, self.topic, self._qos)
        self._message, self.type = message, type_name
        self._stamp = message.header.stamp if hasattr(message, 'header') else None
