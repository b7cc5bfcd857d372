"""One node's part in keeping the fleet's order, alike for the learner and the controllers."""

from __future__ import annotations

import contextlib
import json
import math
import secrets
from dataclasses import replace

from lqr_learning.control.cache import Shelf
from lqr_learning.control.order import Choice, GainRef, Order, Stop
from lqr_learning.control.protocol import (
    LEASE,
    Answer,
    Bulletin,
    Status,
    decode,
    encode_bulletin,
    read_order,
    read_stops,
    seats_of,
    write_order,
)
from lqr_learning.control.releases import Stranger, fleet_key
from lqr_learning.errors import InputError
from lqr_learning.fleet import Fleet

# What reading a damaged record raises.
_DAMAGED = ValueError, TypeError, LookupError, AttributeError, RecursionError


class Membership:
    """Holds the order, merges what its own fleet says into it, and keeps it on a shelf.

    `sender` names this process. It `had_company` if the shelf shows that it was in a fleet before.
    `strangers_gain` is the id of the last gain that a node of another release had in force. A
    controller has its `agent`, on whose release it has the last word. Times are on the wall clock.
    """

    def __init__(self, fleet: Fleet, shelf: Shelf, agent: str | None = None) -> None:
        self.sender = secrets.token_hex(4)
        self.seats = seats_of(*fleet.agents)
        self.order = Order()
        self.strangers_gain: str | None = None
        self._key, self._shelf = fleet_key(fleet), shelf
        self._stops = self._bulletins = 0
        self._oddities: dict[str, float] = {}
        self._agent = agent
        self._doubts_until = -math.inf
        stops, rest = shelf.recall_stops(), shelf.recall_order()
        self.had_company = self._is_on_record = stops is not None
        self._is_damaged = False
        try:
            self.order = read_order(json.loads(rest)).dormant() if rest is not None else Order()
        except _DAMAGED:
            self._is_damaged = True
        try:
            self.order = replace(
                self.order, stops=read_stops(json.loads('[]' if stops is None else stops))
            )
        except _DAMAGED:
            self._is_damaged = True
        # Without a call or a record of its own, the controller goes by what the fleet says.
        self._insists = self._released = agent in self.order.released
        if self._is_damaged:
            self.stop()  # A damaged record may have been a stop, a release or a rollback.

    def hear(self, text: str, wall: float) -> Bulletin | Status | None:
        """Merge a message's order, and return it if it is from another node of this fleet."""
        with contextlib.suppress(InputError):
            message = decode(text)
            if isinstance(message, Stranger):
                self._hear_stranger(message, wall)
            elif message.sender != self.sender and not self.seats.isdisjoint(message.seats):
                heard = message.order.dormant() if wall < self._doubts_until else message.order
                self._adopt(self.order.merge(heard))
                if isinstance(message, Bulletin) and message.seats != self.seats:
                    who = 'a controller' if message.probe is None else 'the learner'
                    self.note(f"{who}'s fleet file has other agents or command topics", wall)
                return message
        return None

    def stop(self) -> Stop:
        """Stop the whole fleet from here. No resume that was called before clears this stop."""
        self._stops += 1
        stop = Stop(self.sender, self._stops)
        self._adopt(self.order.merge(Order(stops=(stop,))))
        return stop

    def resume(self) -> Answer:
        """Clear every stop that this node has heard of."""
        if not self.order.stopped:
            return True, 'This node has heard of no stop, so nothing changes.'
        self._adopt(self.order.resumed())
        return True, 'The fleet resumes.'

    def choose(self, choice: Choice) -> None:
        """Order a switch or a rollback."""
        self._adopt(replace(self.order, choice=choice, remembered=Choice()))

    def hand_over(self, released: bool) -> None:
        """Release or engage this controller's agent."""
        self._insists, self._released = True, released
        self._adopt(self.order)

    def wake(self, wall: float) -> None:
        """Go on after a sleep as after a restart. The messages that waited meanwhile are as old."""
        self.order, self._doubts_until = self.order.dormant(), wall + LEASE

    def bulletin(
        self,
        wait: float,
        probe: float | None,
        wanted: GainRef | None = None,
        listening: bool = False,
    ) -> str:
        """Return the text of the next bulletin."""
        self._bulletins += 1
        wants = (self._agent, wanted.numbers) if self._agent and wanted else None
        parts = self.sender, self.seats, self.order, self._bulletins, wait, probe, wants
        return encode_bulletin(Bulletin(*parts, listening), self._key)

    def note(self, oddity: str, wall: float) -> None:
        """Count something about another node among the problems, for as long as it recurs."""
        self._oddities[oddity] = wall

    def problems(self, wall: float) -> list[str]:
        """Return what is wrong with the other nodes, or with the shelf."""
        self._oddities = {text: at for text, at in self._oddities.items() if wall - at <= LEASE}
        return [*self._oddities, *filter(None, [self._shelf.trouble])]

    def _hear_stranger(self, stranger: Stranger, wall: float) -> None:
        if stranger.fleet != self._key:
            return
        self.note(f'{stranger.name} is of another release, and shares only stops with this', wall)
        self.strangers_gain = stranger.gain or self.strangers_gain
        self._adopt(self.order.merge(Order(stops=(stranger.stop,))))

    def _adopt(self, order: Order) -> None:
        if self._agent and self._insists and (self._agent in order.released) != self._released:
            order = order.handed_over(self._agent, self._released)
        if order.stops != self.order.stops or not self._is_on_record:
            self._shelf.keep_stops(json.dumps(order.stops))
        rest = order.latest, order.handovers
        if rest != (self.order.latest, self.order.handovers) or self._is_damaged:
            self._shelf.keep_order(json.dumps(write_order(replace(order, stops=()))))
        self.order, self._is_on_record, self._is_damaged = order, True, False
