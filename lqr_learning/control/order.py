"""The fleet's order: which gain is in force, whether the fleet is stopped, and who is released.

An order is state, not an event. Any node may repeat it, in any sequence, and merging two orders
gives the same result on every node. No clock plays a part in that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

# A node that has missed more resumes than this may stop the fleet again. It cannot resume it.
REMEMBERED_RESUMES = 16
# A controller that is started with one of this many gains last rolled back does not run it.
REMEMBERED_REJECTIONS = 8
# Of the gains that were replaced, the first and the last so many are known as such.
REMEMBERED_REPLACEMENTS = 4
# The origin of every stop that a node of another release has called.
OTHER_RELEASE = 'other release'


@dataclass(frozen=True)
class GainRef:
    """Names a gain. Two are the same if their `numbers` are, whatever their `id`."""

    numbers: str
    id: str = field(compare=False)


@dataclass(frozen=True)
class Choice:
    """The fleet's last switch, from `previous` to `gain`. A rollback marks it as `undone`.

    None stands for whatever gain each controller was started with. An `early` gain only holds the
    fleet while it is probed. `rejected` are the gains that were rolled back and not deployed since,
    and `replaced` those that a switch has taken out of force.
    """

    number: int = 0
    gain: GainRef | None = None
    previous: GainRef | None = None
    early: bool = False
    undone: bool = False
    rejected: tuple[GainRef, ...] = ()
    replaced: tuple[GainRef, ...] = ()

    @property
    def in_force(self) -> GainRef | None:
        """The gain that every controller is to run."""
        return self.previous if self.undone else self.gain

    @property
    def is_provisional(self) -> bool:
        """The gain in force is an early one."""
        return self.early and not self.undone

    @property
    def can_undo(self) -> bool:
        """The switch changed the gain, and has not been rolled back."""
        return not self.undone and self.gain != self.previous

    def followed_by(
        self, gain: GainRef, running: Sequence[GainRef | None], early: bool, date: int = 0
    ) -> Choice:
        """Return the switch to `gain` from those that the controllers are `running`.

        Deploying a gain again keeps the way back. The number is at least the `date`, so that the
        switch also outranks those of which every node that it reaches has lost the record.
        """
        ran = [other for other in dict.fromkeys(running) if other not in self.rejected]
        previous = ran[0] if len(ran) == len(set(running)) == 1 and ran[0] else self.in_force
        previous = self.previous if gain == previous and self.can_undo else previous
        rejected = tuple(other for other in self.rejected if other != gain)
        ousted = dict.fromkeys([*self.replaced, self.in_force, *ran])
        replaced = [other for other in ousted if other and other != gain]
        del replaced[REMEMBERED_REPLACEMENTS:-REMEMBERED_REPLACEMENTS]
        number = max(self.number + 1, date)
        return Choice(number, gain, previous, early, False, rejected, tuple(replaced))

    def rolled_back(self) -> Choice:
        """Return this switch undone. That outranks only this switch, never a later one."""
        assert self.gain is not None
        rejected = (*self.rejected, self.gain)[-REMEMBERED_REJECTIONS:]
        replaced = tuple(other for other in self.replaced if other != self.previous)
        return replace(self, undone=True, rejected=rejected, replaced=replaced)

    def merge(self, other: Choice) -> Choice:
        """Return the later of the two."""
        return max(self, other, key=lambda c: (c.number, c.undone, len(c.replaced), repr(c)))


class Stop(NamedTuple):
    """The latest stop called at one process, and the number of the resume that cleared it, or 0."""

    origin: str
    number: int
    cleared_by: int = 0


class Handover(NamedTuple):
    """The latest `release` or `engage` of one agent. Only its own controller makes one."""

    agent: str
    number: int
    released: bool


@dataclass(frozen=True)
class Order:
    """A resume clears only the stops that its node had heard, so any other stop holds.

    A node that starts has only a `remembered` choice, which moves nothing. The latest choice is in
    force as soon as any node has one in force, and the other of the two is then empty.
    """

    choice: Choice = Choice()
    stops: tuple[Stop, ...] = ()
    remembered: Choice = Choice()
    handovers: tuple[Handover, ...] = ()

    @property
    def stopped(self) -> bool:
        """Some stop has not been cleared."""
        return any(not stop.cleared_by for stop in self.stops)

    @property
    def released(self) -> frozenset[str]:
        """The agents that an operator has."""
        return frozenset(handover.agent for handover in self.handovers if handover.released)

    @property
    def latest(self) -> Choice:
        """The fleet's last switch, whether it is in force or only remembered."""
        return self.choice if self.choice.number else self.remembered

    def merge(self, other: Order) -> Order:
        """Return all that the two orders know."""
        if other == self:
            return self
        handovers = {each.agent: each for each in sorted(self.handovers + other.handovers)}
        stops, latest = _latest(self.stops + other.stops), self.latest.merge(other.latest)
        merged = Order(latest, stops, handovers=tuple(handovers.values()))
        return merged if self.choice.number or other.choice.number else merged.dormant()

    def dormant(self) -> Order:
        """Return this order with its choice only remembered."""
        return replace(self, choice=Choice(), remembered=self.latest)

    def handed_over(self, agent: str, released: bool) -> Order:
        """Return this order with an agent released, or engaged."""
        number = 1 + max((each.number for each in self.handovers if each.agent == agent), default=0)
        return self.merge(Order(handovers=(Handover(agent, number, released),)))

    def resumed(self) -> Order:
        """Return this order with its stops cleared."""
        number = 1 + max((stop.cleared_by for stop in self.stops), default=0)
        stops = tuple(stop._replace(cleared_by=stop.cleared_by or number) for stop in self.stops)
        return replace(self, stops=_latest(stops))


def _latest(stops: tuple[Stop, ...]) -> tuple[Stop, ...]:
    """Keep each origin's latest stop, unless it was cleared long ago."""
    latest = {stop.origin: stop for stop in sorted(stops)}.values()
    kept = {0, *sorted({stop.cleared_by for stop in latest})[-REMEMBERED_RESUMES:]}
    return tuple(s for s in latest if s.cleared_by in kept or s.origin == OTHER_RELEASE)
