"""The controller's half of the two-phase switch: hold gains ready, and follow the fleet's order."""

from __future__ import annotations

import math
from collections.abc import Callable

from lqr_learning.arrays import finite_array
from lqr_learning.control.law import AgentLaw
from lqr_learning.control.protocol import Bulletin, Order, fleet_key, read_gain_message
from lqr_learning.control.sensors import Sensors
from lqr_learning.errors import InputError, listing
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain, parse_gain

MAX_HELD = 8
# Probing ends, and controllers pass the order on, when the learner has been silent this long.
LEASE = 1.5


class Follower:
    """Decides which law is in force for one agent, and whether it probes.

    `recall` returns the text of a gain that was held before a restart, given its id.
    """

    def __init__(
        self,
        fleet: Fleet,
        agent: str,
        sensors: Sensors,
        gain: Gain | None = None,
        lease: float = LEASE,
        recall: Callable[[str], str | None] = lambda _: None,
    ) -> None:
        self.order = Order()
        self.key = fleet_key(fleet)
        self.held: dict[str, AgentLaw] = {}
        self._fleet, self._agent, self._sensors = fleet, agent, sensors
        self._lease, self._recall = lease, recall
        self._setpoints = {name: fleet.setpoint[fleet.agent(name).x] for name in sensors.places}
        self._due = math.inf
        self._probe, self._probe_until = 0.0, -math.inf
        self._heard = -math.inf
        self._law: AgentLaw | None = None
        self._law = self._first = self._hold(gain) if gain else None

    def law(self, now: float) -> AgentLaw | None:
        """Return the law in force: None if there is none, or the ordered one has not arrived."""
        if now >= self._due:
            self._law = self._first if self.order.gain is None else self.held.get(self.order.gain)
            if self._law or self.order.gain is None:
                self._due = math.inf
        return self._law

    def probing(self, now: float) -> float:
        """Return the multiple of the probe that the learner asks for."""
        return self._probe if now < self._probe_until else 0.0

    def hold(self, text: str) -> str:
        """Validate an offered gain and hold it ready. Return its id, or raise InputError."""
        return self._hold(parse_gain(text)).id

    def take(self, text: str, now: float) -> str | None:
        """Validate a message of the gain topic, or raise InputError.

        The learner's gain is held until its order is due, and its id returned. Anyone else's takes
        effect at once.
        """
        gain, order = read_gain_message(text)
        if order is not None:
            self._hold(gain)
            self._follow(order, now)
            return gain.id
        law = self._build(gain)
        self.law(now)
        self._law = law
        if now >= self._due:
            self._due = math.inf
        if self.order.gain is None:
            self._first = law
        return None

    def hear(self, bulletin: Bulletin, now: float) -> None:
        """Take in an order from the learner or from another controller."""
        if bulletin.fleet != self.key:
            return
        self._follow(bulletin.order, now + bulletin.wait)
        if bulletin.order == self.order:
            self._heard = now
        if bulletin.probe is not None:
            self._probe, self._probe_until = bulletin.probe, now + self._lease

    def set_stopped(self, stopped: bool, epoch: int) -> None:
        """Stop or resume the whole fleet from here."""
        self.order = self.order.with_stop(stopped, epoch)
        self._heard = -math.inf

    def bulletin(self, now: float, patience: float = 0.0) -> Bulletin | None:
        """Return the order to pass on, if nobody has repeated it for `patience` seconds."""
        if self.order == Order() or now - self._heard < patience:
            return None
        self._heard = now
        wait = self._due - now if now < self._due < math.inf else 0.0
        return Bulletin(self.key, self.order, wait)

    def _follow(self, order: Order, due: float) -> None:
        before, self.order = self.order, self.order.merge(order)
        if (self.order.gain_version, self.order.gain) == (before.gain_version, before.gain):
            return
        self._due = due
        wanted = self.order.gain
        if wanted is not None and wanted not in self.held and (text := self._recall(wanted)):
            try:
                self.hold(text)
            except InputError:
                return  # The fleet file has changed since. The learner's copy may yet arrive.

    def _hold(self, gain: Gain) -> AgentLaw:
        law = self._build(gain)
        self.held.pop(law.id, None)
        self.held[law.id] = law
        spare = [key for key in self.held if key not in (self.order.gain, self.order.previous)]
        for key in spare[:-MAX_HELD]:
            del self.held[key]
        return law

    def _build(self, gain: Gain) -> AgentLaw:
        if self._agent not in gain.agents:
            raise InputError(f'gain: it is for {listing(gain.agents)}, not for {self._agent}.')
        if not gain.id.isprintable():
            raise InputError(f'gain: id: {gain.id!a} is not printable.')
        gain.require_fit(self._fleet)
        for name in gain.neighbours.keys() & self._setpoints.keys():
            shape = self._setpoints[name].shape
            finite_array(gain.neighbours[name], f'gain: neighbours.{name}', shape)
        setpoints = self._law.setpoints if self._law else self._setpoints
        return AgentLaw(gain, self._agent, self._sensors, setpoints)
