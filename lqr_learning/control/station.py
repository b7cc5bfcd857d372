"""A controller's side of the protocol: what it hears of the fleet, and what it says."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

from lqr_learning.control.cache import Shelf
from lqr_learning.control.controller import Controller
from lqr_learning.control.membership import Membership
from lqr_learning.control.order import Choice, GainRef
from lqr_learning.control.parcel import pack_with_copies, unpack, wards_of, with_copies
from lqr_learning.control.protocol import LEASE, Answer, Bulletin, Status, encode_status, seats_of
from lqr_learning.errors import InputError
from lqr_learning.fleet import Fleet

REPORT_PERIOD = 0.25
# A large fleet's controllers take turns to repeat the order, this many seconds apart.
RELAY_TURN = 0.05
# In lock-step no lease needs reports, so those with no news take turns too.
REPORT_TURN = 0.01
# A controller that starts listens for a stop before it acts: for a lease from its first contact, or
# for this many seconds without one. DDS repeats a lost announcement only after three.
DISCOVERY = 5.0
# Seconds between two copies of a gain for the same peer.
SUPPLY_PERIOD = 1.0

Send = Callable[[str], None]


class Station:
    """Sets a controller's `Follower` from the fleet's messages. It touches no ROS.

    `now` is the loop's time, on which a switch is due. Leases and repeats go by the `wall` clock,
    on which `tick` is due at `deadline`. With no `relay`, as in lock-step, nothing times out.
    `supply` sends a peer's agent the gain that it asks for.
    """

    def __init__(
        self,
        fleet: Fleet,
        controller: Controller,
        shelf: Shelf,
        report: Send,
        relay: Send | None,
        wall: float,
        supply: Callable[[str, str], None] | None = None,
    ) -> None:
        self.membership = Membership(fleet, shelf, controller.agent.name)
        self._fleet, self._supply = fleet, supply
        self._wards = wards_of(fleet) if supply else {}
        self._supplied: dict[str, float] = {}
        self._refused: set[GainRef] = set()
        self._remembered = Choice()
        self.connected = relay is None
        self.deadline = -math.inf
        self._controller, self._follower, self._shelf = controller, controller.follower, shelf
        self._report, self._relay = report, relay
        self._seats = seats_of(controller.agent)
        self._lease = LEASE if relay else math.inf
        self._listens_until = wall + DISCOVERY if relay else -math.inf
        self._learner: Bulletin | None = None
        self._learner_until = math.inf
        self._rejection: str | None = None
        self._missed: list[str] = []
        names = [agent.name for agent in fleet.agents if agent.inputs]
        self._relay_period = max(REPORT_PERIOD, RELAY_TURN * len(names))
        self._report_period = max(REPORT_PERIOD, 0.0 if relay else REPORT_TURN * len(names))
        self._turn = self._relay_period * (names.index(controller.agent.name) + 1) / len(names)
        self._relayed = self.membership.order
        self._next_relay, self._next_report = wall + self._turn, -math.inf
        self._follower.listening = relay is not None
        self._keep_own()
        self._obey()

    def hear(self, text: str, now: float, wall: float) -> None:
        """Take in a message of the order topic."""
        before = self._news()
        bulletin = self.membership.hear(text, wall)
        if isinstance(bulletin, Bulletin):
            self._follow(now if self._follower.listening else now + bulletin.wait)
            self._hear_learner(bulletin, wall)
            if not bulletin.listening:
                self._make_contact(wall)
            if bulletin.wants:
                self._serve(*bulletin.wants, wall)
        self._obey()
        self._follower.defer_to(self.membership.strangers_gain)
        if self._news() != before:
            self._hurry()

    def note_state(self, wall: float) -> None:
        """Count a state as contact, unless the controller has known a fleet to wait for."""
        if not self.membership.had_company:
            self._make_contact(wall)

    def take_gain(self, text: str, offered: bool, now: float) -> str | None:
        """Take in a message of a gain topic. Return why it is rejected, if it is.

        A learner's gain, and any that is `offered`, is only held. Any other runs at once.
        """
        self._follower.advance(now)
        parcel = None
        try:
            parcel = unpack(text)
            if parcel.seats is not None and self._seats.isdisjoint(parcel.seats):
                return None
            if parcel.seats is None and not offered:
                self._follower.give(parcel.gain, parcel.ref)
                self._keep_own()
            else:
                is_new = parcel.ref not in self._follower.held
                self._follower.hold(parcel.gain, parcel.ref)
                # A message without copies must not take the place of one that has them.
                if parcel.copies or (is_new and not self._shelf.recall_gain(parcel.ref.numbers)):
                    self._shelf.keep_gain(parcel.ref.numbers, text)
            self._rejection = None
        except InputError as error:
            if parcel and parcel.ref == self.membership.order.latest.in_force:
                self._refused = {parcel.ref}
            why = ''.join(c if c.isprintable() else '?' for c in str(error)[:500])
            self._rejection = f'rejected a gain and kept the old one: {why}'
        self._hurry()
        return self._rejection

    def set_stopped(self, stopped: bool) -> Answer:
        """Stop or resume the whole fleet from here."""
        if stopped:
            self.membership.stop()
            answer = (
                True,
                (
                    'The stop holds here until `resume`, and is passed on to every node that hears '
                    'this one. `stop` at the learner says who has confirmed it.'
                ),
            )
        else:
            answer = self.membership.resume()
        self._obey()
        self._hurry()
        return answer

    def set_released(self, released: bool) -> Answer:
        """Hand this agent to an operator, or take it back."""
        self.membership.hand_over(released)
        self._obey()
        self._hurry()
        name = self._controller.agent.name
        if released:
            return True, f'{name} is released. Its controller sends nothing until `engage`.'
        but = ', but the fleet is stopped until `resume`' if self._follower.stopped else ''
        return True, f'{name} is engaged{but}.'

    def tick(self, now: float, wall: float) -> None:
        """End what has timed out, and send what is due."""
        follower, order = self._follower, self.membership.order
        if wall >= self._learner_until:
            self._learner, self._learner_until, follower.asked_probe = None, math.inf, 0.0
        if follower.listening and wall >= self._listens_until:
            follower.listening, self._next_report = False, wall
        follower.advance(now)
        # The order is repeated whoever else does so: a peer may hear nobody but this controller.
        if self._relay and (order != self._relayed or wall >= self._next_relay):
            if not follower.listening or order.stopped or order.latest.number or order.handovers:
                wait, unsure = _left(follower.due, now), follower.listening and not order.stopped
                self._relay(self.membership.bulletin(wait, None, self._wanted(), unsure))
            self._next_relay = wall + (self._relay_period if order == self._relayed else self._turn)
            self._relayed = order
        if wall >= self._next_report:
            self._next_report = wall + self._report_period
            self._report(encode_status(self._status(now)))
        self.deadline = min(
            self._next_report,
            self._learner_until,
            self._next_relay if self._relay else math.inf,
            self._listens_until if follower.listening else math.inf,
        )

    def problems(self, wall: float) -> list[str]:
        """Return what is wrong with the gains that came, or with the other nodes."""
        return [*filter(None, [self._rejection]), *self.membership.problems(wall)]

    def _obey(self) -> None:
        """Pass on what counts at once, which is all of the order but a switch."""
        order, follower = self.membership.order, self._follower
        self._controller.sensors.released = released = order.released
        follower.stopped, follower.released = order.stopped, self._controller.agent.name in released
        if order.remembered.number and order.remembered != self._remembered:
            self._remembered = order.remembered
            follower.remember(order.remembered)
            self._recall(order.remembered.in_force)

    def _wanted(self) -> GainRef | None:
        ref = self.membership.order.latest.in_force
        return None if ref in self._follower.held or ref in self._refused else ref

    def _serve(self, agent: str, numbers: str, wall: float) -> None:
        """Send a peer its part of a gain, with the copies that it is to keep in turn."""
        if not self._supply or wall - self._supplied.get(agent, -math.inf) < SUPPLY_PERIOD:
            return
        if agent not in self._wards[self._controller.agent.name]:
            return
        self._supplied[agent] = wall
        with contextlib.suppress(InputError, ValueError, LookupError, TypeError):
            text = self._shelf.recall_gain(numbers) or ''
            known = {**unpack(text).copies, self._controller.agent.name: with_copies(text, {})}
            copies = {name: known[name] for name in self._wards[agent] if name in known}
            self._supply(agent, with_copies(known[agent], copies))

    def _make_contact(self, wall: float) -> None:
        self._listens_until = min(self._listens_until, wall + LEASE)

    def _news(self) -> object:
        return self.membership.order, self._follower.asked_probe, self._learner is None

    def _hurry(self) -> None:
        self.deadline = self._next_report = -math.inf

    def _hear_learner(self, bulletin: Bulletin, wall: float) -> None:
        last = self._learner
        if bulletin.probe is None or self._seats.isdisjoint(bulletin.seats):
            return
        if last is None or bulletin.sender != last.sender or bulletin.serial > last.serial:
            self._learner, self._learner_until = bulletin, wall + self._lease
            self._follower.asked_probe = bulletin.probe

    def _follow(self, due: float) -> None:
        choice = self.membership.order.choice
        if choice != self._follower.choice:
            self._follower.follow(choice, due)
            self._recall(choice.in_force)

    def _recall(self, ref: GainRef | None) -> None:
        if (
            ref
            and ref not in self._follower.held
            and (text := self._shelf.recall_gain(ref.numbers))
        ):
            # If the fleet file has changed since, the learner's copy may yet arrive.
            with contextlib.suppress(InputError):
                parcel = unpack(text)
                self._refused = {ref}  # A peer's copy would fit no better.
                self._follower.hold(parcel.gain, parcel.ref)

    def _keep_own(self) -> None:
        """Keep the gain that the controller was given, since a rollback may return to it."""
        if self._follower.own is not None:
            gain, ref = self._follower.own
            name = self._controller.agent.name
            text = pack_with_copies(gain, ref, self._fleet, name, self._wards.get(name, []))
            self._shelf.keep_gain(ref.numbers, text)

    def _hindrance(self, now: float) -> str:
        """Return which states or goals have kept the controller from its job for two reports.

        One bad sample is thus none. In lock-step every sample is waited for.
        """
        controller = self._controller
        if self._follower.released:
            return f'{controller.agent.name} is released until `engage`'
        problems = controller.problems(now) if controller.reason and self._relay else []
        before, self._missed = self._missed, [p for p in problems if p in controller.reason]
        return '; '.join(self._missed) if before else ''

    def _status(self, now: float) -> Status:
        controller, follower = self._controller, self._follower
        return Status(
            sender=self.membership.sender,
            seats=self._seats,
            order=self.membership.order,
            agent=controller.agent.name,
            mode=controller.mode,
            reason=controller.reason,
            gain=follower.running,
            holds=frozenset(follower.held),
            probe=follower.asked_probe,
            learner=self._learner.sender if self._learner else None,
            listening=follower.listening,
            connected=self.connected,
            hindrance=self._hindrance(now),
            intrusion=controller.intrusion(now),
            outdated=follower.own is not None and follower.law is None,
        )


def _left(due: float, now: float) -> float:
    return due - now if due < math.inf else 0.0
