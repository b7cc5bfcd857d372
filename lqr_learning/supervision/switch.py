"""The learner's half of the two-phase switch: offer a gain to all, then order it into force."""

from __future__ import annotations

import math
from collections.abc import Callable

from lqr_learning.control.follower import LEASE
from lqr_learning.control.protocol import Bulletin, Order, Status, fleet_key
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain

# The order is repeated for this long before it takes effect, so that a lost packet delays nobody.
LEAD = 0.15


class Switch:
    """Knows the controllers by their reports, and holds the fleet's order.

    `offer` is the gain that awaits acknowledgement. In `lock_step` nothing times out.
    """

    def __init__(self, fleet: Fleet, epoch: Callable[[], int], lock_step: bool = False) -> None:
        self.order = Order()
        self.offer: Gain | None = None
        self.due = -math.inf
        self.reports: dict[str, Status] = {}
        self.key = fleet_key(fleet)
        self.controllers = [agent.name for agent in fleet.agents if agent.inputs]
        self._epoch = epoch
        self._lead = 0.0 if lock_step else LEAD
        self._lease = math.inf if lock_step else LEASE
        self._timeout = math.inf if lock_step else fleet.live.switch_timeout
        self._heard: dict[str, float] = {}
        self._early = False
        self._deadline = math.inf

    def hear(self, message: Status | Bulletin, now: float) -> None:
        """Take in a report or a repeated order. A restarted learner thus adopts the fleet's."""
        if message.fleet != self.key:
            return
        self.order = self.order.merge(message.order)
        if isinstance(message, Status) and message.agent in self.controllers:
            self.reports[message.agent], self._heard[message.agent] = message, now

    def absent(self, now: float) -> list[str]:
        """Return the agents whose controllers are silent."""
        heard = self._heard
        return [a for a in self.controllers if a not in heard or now - heard[a] > self._lease]

    def lagging(self, now: float) -> list[str]:
        """Return the agents that have yet to acknowledge the offer."""
        absent, offer = set(self.absent(now)), self.offer
        return [
            agent
            for agent in self.controllers
            if offer and (agent in absent or offer.id not in self.reports[agent].holds)
        ]

    def strays(self) -> list[str]:
        """Return the agents that report another gain than the ordered one."""
        wanted = self.order.gain
        return [name for name, report in self.reports.items() if wanted and report.gain != wanted]

    def in_step(self, probe: float) -> bool:
        """Tell whether nothing is on offer, and every controller has confirmed the order."""
        return (
            self.offer is None
            and len(self.reports) == len(self.controllers)
            and all(r.order == self.order and r.probe == probe for r in self.reports.values())
        )

    def propose(self, gain: Gain, early: bool, now: float) -> None:
        """Begin a switch."""
        self.offer, self._early, self._deadline = gain, early, now + self._timeout

    def resolve(self, now: float) -> list[str] | None:
        """End a switch if it is time. Return nothing while it is open, else who did not answer."""
        if self.offer is None:
            return None
        lagging = self.lagging(now)
        if not lagging:
            self.commit(self.offer, self._early, now)
        elif now < self._deadline:
            return None
        self.offer = None
        return lagging

    def commit(self, gain: Gain, early: bool, now: float) -> None:
        """Order a gain into force."""
        order = self.order
        previous = order.previous if order.gain == gain.id else order.gain
        self.order = order.with_gain(gain.id, previous, early, self._epoch())
        self.due = now + self._lead

    def roll_back(self, now: float) -> None:
        """Order the previous gain back. The controllers still hold it, so there is no offer."""
        self.order = self.order.with_gain(self.order.previous, None, False, self._epoch())
        self.offer, self.due = None, now + self._lead

    def set_stopped(self, stopped: bool) -> None:
        """Stop or resume the fleet."""
        self.order = self.order.with_stop(stopped, self._epoch())

    def bulletin(self, probe: float, now: float) -> Bulletin:
        """Return the order as it is to be sent now."""
        return Bulletin(self.key, self.order, max(self.due - now, 0.0), probe)
