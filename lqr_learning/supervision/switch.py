"""The two-phase switch: offer a gain to every controller, then order it into force."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

from lqr_learning.control.membership import Membership
from lqr_learning.control.order import Choice, GainRef
from lqr_learning.control.protocol import LEASE
from lqr_learning.errors import listing
from lqr_learning.gain import Gain
from lqr_learning.supervision.archive import Archive
from lqr_learning.supervision.roster import Roster
from lqr_learning.supervision.voice import Voice

# The order is repeated for this many seconds before it counts, so a lost packet delays nobody.
LEAD = 0.15


@dataclass(frozen=True)
class Offer:
    """A gain that awaits acknowledgement, until `deadline` on the wall clock.

    The learner may have no more than the `ref` of a gain of which the controllers keep copies.
    """

    gain: Gain | None
    ref: GainRef
    early: bool
    deadline: float


class Switch:
    """Makes and undoes the fleet's choice of gain. The last change is `due` at a loop time.

    `timeout` is how long an offer stands. With None, as in lock-step, there is no lead either.
    """

    def __init__(
        self,
        membership: Membership,
        roster: Roster,
        archive: Archive,
        voice: Voice,
        timeout: float | None,
    ) -> None:
        self.offer: Offer | None = None
        self.due = -math.inf
        self._membership, self._roster = membership, roster
        self._archive, self._voice = archive, voice
        self._timeout, self._lead = (timeout, LEAD) if timeout else (math.inf, 0.0)

    @property
    def choice(self) -> Choice:
        """The fleet's last switch."""
        return self._membership.order.choice

    @property
    def latest(self) -> Choice:
        """The same, or the one that is remembered from before a reboot of the whole fleet."""
        return self._membership.order.latest

    def propose(self, gain: Gain | None, ref: GainRef, early: bool, wall: float) -> None:
        """Begin a switch."""
        self.offer = Offer(gain, ref, early, wall + self._timeout)

    def awaited(self, wall: float) -> list[str]:
        """Return the agents that have yet to acknowledge the offer."""
        if self.offer is None:
            return []
        late = {*self._roster.absent(wall), *self._roster.lacking(self.offer.ref, wall)}
        return [agent for agent in self._roster.agents if agent in late]

    def carry_on(self, now: float, wall: float) -> None:
        """Order the offered gain once all hold it, or drop the offer once its time is up."""
        offer, late = self.offer, self.awaited(wall)
        if offer is not None and not late and wall < offer.deadline + LEASE:
            self._voice.info(f'All controllers acknowledged gain {offer.ref.id} and switch to it.')
            self.commit(offer.ref, offer.early, now)
        elif offer is not None and wall >= offer.deadline:
            self.offer = None
            self._voice.warning(
                f'{listing(late) or "The fleet"} did not acknowledge gain {offer.ref.id} within '
                f'{self._timeout:g} s, so the old gain stays everywhere.'
            )

    def commit(self, ref: GainRef, early: bool, now: float) -> None:
        """Order a gain into force."""
        running = [self.choice.in_force] if self.choice.in_force else self._roster.running()
        date = time.time_ns() // 1_000_000 if self._lead else 0
        self._order(self.latest.followed_by(ref, running, early, date), now)
        self._archive.note(ref, 'deployed')

    def withdraw(self) -> str:
        """Drop the offer, and say so. The gain in force stays."""
        assert self.offer is not None
        ref, self.offer = self.offer.ref, None
        if self.choice.in_force not in (None, ref):
            self._archive.restore(self.choice.in_force, ref)
        self._archive.note(ref, 'withdrawn')
        return f'Withdrew the offer of gain {ref.id}. The controllers run what they ran before.'

    def undo(self, now: float) -> str:
        """Order the previous gain back, and say so. The controllers still hold it."""
        failed, previous = self.choice.gain, self.choice.previous
        assert failed is not None
        self._order(self.choice.rolled_back(), now)
        self._archive.restore(previous, failed)
        self._archive.note(failed, 'rolled back')
        target = f'gain {previous.id}' if previous else 'what the controllers ran before it'
        return f'Rolled back from gain {failed.id} to {target}.'

    def _order(self, choice: Choice, now: float) -> None:
        self._membership.choose(choice)
        self.offer, self.due = None, now + self._lead
