"""What the learner sends to the controllers, and when it sends it again. It touches no ROS."""

from __future__ import annotations

import math
from typing import Protocol

from lqr_learning.control.order import GainRef
from lqr_learning.control.parcel import pack, pack_with_copies, ref_of, wards_of
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.supervision.supervisor import Supervisor

# Seconds on the wall clock between repeats of the order, and of a gain that a controller lacks.
REPEAT = 0.2


class Outbox(Protocol):
    """The learner's topics."""

    def send_order(self, text: str) -> None:
        """Send a bulletin to all."""

    def send_offer(self, agent: str, text: str) -> None:
        """Send a controller a gain to hold."""

    def show_gain(self, agent: str, text: str | None) -> None:
        """Latch the agent's part of the gain in force, or nothing."""


class Announcer:
    """Sends a supervisor's order, its offer and the gain in force."""

    def __init__(self, fleet: Fleet, supervisor: Supervisor, outbox: Outbox) -> None:
        self._fleet, self._supervisor, self._outbox = fleet, supervisor, outbox
        self._switch, self._membership = supervisor.switch, supervisor.membership
        self._wards = {} if supervisor.lock_step else wards_of(fleet)
        self._sent: object = None
        self._shown: Gain | None = None
        self._next_repeat = -math.inf

    def publish(self, now: float, wall: float) -> None:
        """Send what has changed, and repeat what may have been lost."""
        switch, probe = self._switch, self._supervisor.probe
        news = self._membership.order, probe, switch.offer
        repeat = news != self._sent or wall >= self._next_repeat
        if repeat or now < switch.due:
            self._send_order(probe, now)
        if repeat:
            self._sent, self._next_repeat = news, wall + REPEAT
            if switch.offer is not None:
                self._supply(switch.offer.gain, switch.offer.ref, wall)
            self._supply(self._supervisor.in_force(), switch.choice.in_force, wall)
        if now >= switch.due:
            self._show_gain()

    def close(self, now: float) -> None:
        """End the probing at once, not when the controllers notice the silence."""
        self._send_order(0.0, now)

    def _send_order(self, probe: float, now: float) -> None:
        self._outbox.send_order(self._membership.bulletin(max(self._switch.due - now, 0), probe))

    def _supply(self, gain: Gain | None, ref: GainRef | None, wall: float) -> None:
        if gain is None or ref is None:
            return
        for name in self._supervisor.roster.lacking(ref, wall):
            if name in gain.agents:
                text = pack_with_copies(gain, ref, self._fleet, name, self._wards.get(name, []))
                self._outbox.send_offer(name, text)

    def _show_gain(self) -> None:
        """Latch the gain in force or, with no controllers about, the one that was learned."""
        supervisor = self._supervisor
        gain = supervisor.in_force()
        if gain is None and supervisor.passive and supervisor.result and supervisor.candidate:
            gain = supervisor.candidate
        if gain is self._shown:
            return
        self._shown, ref = gain, gain and ref_of(gain)
        for agent in self._fleet.agents:
            shown = gain and ref and agent.name in gain.agents and pack(gain, ref, agent)
            self._outbox.show_gain(agent.name, shown or None)
