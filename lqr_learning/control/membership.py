"""One node's part in keeping the fleet's order, alike for the learner and the controllers."""

from __future__ import annotations

import contextlib
import json
import secrets
from dataclasses import replace

from lqr_learning.control.cache import Shelf
from lqr_learning.control.order import Choice, Order, Stop
from lqr_learning.control.protocol import (
    LEASE,
    Answer,
    Bulletin,
    Status,
    decode,
    encode_bulletin,
    read_stops,
    seats_of,
)
from lqr_learning.control.releases import Stranger, fleet_key
from lqr_learning.errors import InputError
from lqr_learning.fleet import Fleet


class Membership:
    """Holds the order, merges what its own fleet says into it, and keeps the stops on a shelf.

    `sender` names this process. It `had_company` if the shelf shows that it was in a fleet before.
    `strangers_gain` is the id of the last gain that a node of another release had in force. Times
    are on the wall clock.
    """

    def __init__(self, fleet: Fleet, shelf: Shelf) -> None:
        self.sender = secrets.token_hex(4)
        self.seats = seats_of(*fleet.agents)
        self.order = Order()
        self.strangers_gain: str | None = None
        self._key, self._shelf = fleet_key(fleet), shelf
        self._stops = self._bulletins = 0
        self._oddities: dict[str, float] = {}
        kept = shelf.recall_stops()
        self.had_company = self._is_on_record = kept is not None
        if kept is not None:
            try:
                self.order = Order(stops=read_stops(json.loads(kept)))
            except (ValueError, TypeError):
                self.stop()  # A damaged record may have been a stop.

    def hear(self, text: str, wall: float) -> Bulletin | Status | None:
        """Merge a message's order, and return it if it is from another node of this fleet."""
        with contextlib.suppress(InputError):
            message = decode(text)
            if isinstance(message, Stranger):
                self._hear_stranger(message, wall)
            elif message.sender != self.sender and not self.seats.isdisjoint(message.seats):
                self._adopt(self.order.merge(message.order))
                if isinstance(message, Bulletin) and message.seats != self.seats:
                    who = 'a controller' if message.probe is None else 'the learner'
                    self.note(f"{who}'s fleet file has other agents or command topics", wall)
                return message
        return None

    def stop(self) -> Answer:
        """Stop the whole fleet from here. No resume that was called before clears this stop."""
        self._stops += 1
        self._adopt(self.order.merge(Order(stops=(Stop(self.sender, self._stops),))))
        return True, 'The fleet is stopped until `resume`.'

    def resume(self) -> Answer:
        """Clear every stop that this node has heard of."""
        if not self.order.stopped:
            return True, 'This node has heard of no stop, so nothing changes.'
        self._adopt(self.order.resumed())
        return True, 'The fleet resumes.'

    def choose(self, choice: Choice) -> None:
        """Order a switch or a rollback."""
        self._adopt(replace(self.order, choice=choice))

    def bulletin(self, wait: float, probe: float | None) -> str:
        """Return the text of the next bulletin."""
        self._bulletins += 1
        bulletin = Bulletin(self.sender, self.seats, self.order, self._bulletins, wait, probe)
        return encode_bulletin(bulletin, self._key)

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
        if order.stops != self.order.stops or not self._is_on_record:
            self._shelf.keep_stops(json.dumps(order.stops))
        self.order, self._is_on_record = order, True
