"""The fleet's order: which gain is in force, and whether the fleet is stopped.

An order is state, not an event. Any node may repeat it, in any sequence, and merging two orders
gives the same result on every node. No clock plays a part.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

# A node that has missed more resumes than this may stop the fleet again. It cannot resume it.
REMEMBERED_RESUMES = 16
# A controller that is started with one of this many gains last rolled back does not run it.
REMEMBERED_REJECTIONS = 8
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
    fleet while it is probed. `rejected` are the gains that were rolled back and not deployed since.
    """

    number: int = 0
    gain: GainRef | None = None
    previous: GainRef | None = None
    early: bool = False
    undone: bool = False
    rejected: tuple[GainRef, ...] = ()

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

    def followed_by(self, gain: GainRef, running: GainRef | None, early: bool) -> Choice:
        """Return the switch to `gain` from `running`. Deploying it again keeps the way back."""
        previous = self.previous if gain == running and self.can_undo else running
        rejected = tuple(other for other in self.rejected if other != gain)
        return Choice(self.number + 1, gain, previous, early, False, rejected)

    def rolled_back(self) -> Choice:
        """Return this switch undone. That outranks only this switch, never a later one."""
        assert self.gain is not None
        rejected = (*self.rejected, self.gain)[-REMEMBERED_REJECTIONS:]
        return replace(self, undone=True, rejected=rejected)

    def merge(self, other: Choice) -> Choice:
        """Return the later of the two."""
        return max(self, other, key=lambda choice: (choice.number, choice.undone, repr(choice)))


class Stop(NamedTuple):
    """The latest stop called at one process, and the number of the resume that cleared it, or 0."""

    origin: str
    number: int
    cleared_by: int = 0


@dataclass(frozen=True)
class Order:
    """A resume clears only the stops that its node had heard, so any other stop holds."""

    choice: Choice = Choice()
    stops: tuple[Stop, ...] = ()

    @property
    def stopped(self) -> bool:
        """Some stop has not been cleared."""
        return any(not stop.cleared_by for stop in self.stops)

    def merge(self, other: Order) -> Order:
        """Return all that the two orders know."""
        if other == self:
            return self
        return Order(self.choice.merge(other.choice), _latest(self.stops + other.stops))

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
