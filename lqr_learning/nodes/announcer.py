"""The learner's side of the topics that it shares with the controllers."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from std_msgs.msg import String

from lqr_learning.control.protocol import (
    Bulletin,
    Order,
    Status,
    decode_bulletin,
    decode_status,
    encode,
    gain_message,
)
from lqr_learning.errors import InputError
from lqr_learning.gain import Gain
from lqr_learning.nodes import names
from lqr_learning.nodes.base import LATCHED, LATEST, FleetNode
from lqr_learning.nodes.topics import BEST_EFFORT
from lqr_learning.supervision.supervisor import Supervisor

ORDER_PERIOD, OFFER_PERIOD = 0.2, 0.2


class Announcer:
    """Publishes the supervisor's order, offer and gain in force, and tells it what comes back."""

    def __init__(self, node: FleetNode, supervisor: Supervisor, clock: Callable[[], float]) -> None:
        self._node, self._supervisor, self._clock = node, supervisor, clock
        self._switch = supervisor.switch
        self._orders = node.ros.create_publisher(String, names.ORDER, LATEST)
        self._offers = {a: self._latched(names.offer_topic(a)) for a in self._switch.controllers}
        self._gains = {a: self._latched(names.gain_topic(a)) for a in supervisor.sensors.places}
        subscribe = partial(node.ros.create_subscription, String)
        subscribe(names.STATUS, partial(self._hear, decode_status), BEST_EFFORT)
        subscribe(names.ORDER, partial(self._hear, decode_bulletin), LATEST)
        self._ordered: tuple[Order, float] | None = None
        self._offered: Gain | None = None
        self._published: tuple[Gain | None, int] = None, 0
        self._next_order = self._next_offer = -math.inf

    def publish(self, wall: float) -> None:
        """Send what has changed, and repeat what may have been lost."""
        switch, now, probe = self._switch, self._clock(), self._supervisor.probe
        ordered = switch.order, probe
        if ordered != self._ordered or wall >= self._next_order or now < switch.due:
            self._ordered, self._next_order = ordered, wall + ORDER_PERIOD
            self._orders.publish(String(data=encode(switch.bulletin(probe, now))))
        if switch.offer and (switch.offer is not self._offered or wall >= self._next_offer):
            self._offered, self._next_offer = switch.offer, wall + OFFER_PERIOD
            for agent in switch.lagging(now):
                self._offers[agent].publish(String(data=gain_message(switch.offer, agent, None)))
        if now >= switch.due:
            self._publish_gain()

    def close(self) -> None:
        """End the probing at once, not when the controllers notice the silence."""
        self._orders.publish(String(data=encode(self._switch.bulletin(0.0, self._clock()))))

    def _publish_gain(self) -> None:
        """Publish the gain in force.

        With no controllers about, a learned gain is published too, with an empty order: tools can
        read it, and a controller that turns up only holds it.
        """
        supervisor, order = self._supervisor, self._switch.order
        gain = supervisor.deployment.in_force()
        if order.gain is None and supervisor.passive and supervisor.result:
            gain = supervisor.result.outcome.gain
        if (gain, order.gain_version) == self._published:
            return
        before, self._published = self._published[0], (gain, order.gain_version)
        for agent, publisher in self._gains.items():
            if gain is not None and agent in gain.agents:
                publisher.publish(String(data=gain_message(gain, agent, order)))
            elif before is not None:  # Only a new publisher forgets its last message.
                self._node.ros.destroy_publisher(publisher)
                self._gains[agent] = self._latched(names.gain_topic(agent))

    def _hear(self, decode: Callable[[str], Status | Bulletin], message: Any) -> None:
        with contextlib.suppress(InputError):
            self._switch.hear(decode(message.data), self._clock())

    def _latched(self, topic: str) -> Any:
        return self._node.ros.create_publisher(String, topic, LATCHED)
