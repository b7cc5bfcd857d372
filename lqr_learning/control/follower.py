"""Which law one agent runs: its own, the one that the fleet has chosen, or one given by hand."""

from __future__ import annotations

import math

from lqr_learning.arrays import finite_array
from lqr_learning.control.law import AgentLaw
from lqr_learning.control.order import Choice, GainRef
from lqr_learning.control.parcel import completed, ref_of
from lqr_learning.control.sensors import Sensors
from lqr_learning.errors import InputError, listing
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.gain.guard import require_guard

# How many laws are held ready, besides those that a switch or a rollback may need.
MOST_SPARE = 8


class Follower:
    """Holds laws ready, and changes between them when the fleet's choice is due.

    `law` is the one to run, under the name `running`. If there is none, `lack` says why. `own` is
    the gain that the controller was started with. A `Station` sets `stopped`, `released`,
    `listening` and `asked_probe`.
    """

    def __init__(
        self, fleet: Fleet, agent: str, sensors: Sensors, gain: Gain | None = None
    ) -> None:
        self.law: AgentLaw | None = None
        self.running: GainRef | None = None
        self.lack = 'no gain'
        self.held: dict[GainRef, AgentLaw] = {}
        self.own: tuple[Gain, GainRef] | None = None
        self.stopped = self.released = self.listening = False
        self.asked_probe = 0.0
        self.choice = self._current = self._remembered = Choice()
        self.due = math.inf
        self._fleet, self._agent, self._sensors = fleet, agent, sensors
        self._setpoints = {name: fleet.setpoint[fleet.agent(name).x] for name in sensors.places}
        self._by_hand: GainRef | None = None
        self._strangers_gain: str | None = None
        self._had_a_job = False
        if gain is not None:
            gain.require_fit(fleet)
            gain = completed(gain, fleet)
            self.give(gain, ref_of(gain))

    @property
    def probe(self) -> float:
        """The multiple of the probe to apply: none while the fleet's gain has not arrived."""
        return 0.0 if self.law is None and self._current.in_force else self.asked_probe

    @property
    def engaged(self) -> bool:
        """Commands are due. A controller that has never had a job sends them only in a stop."""
        return self.stopped or (self._had_a_job and not self.listening)

    @property
    def by_hand(self) -> GainRef | None:
        """The gain that was given by hand, if it runs in place of the fleet's."""
        return self._by_hand if self._by_hand != self._current.in_force else None

    def advance(self, now: float) -> None:
        """Make the switch if it is due."""
        if now >= self.due:
            self._current, self.due, self._by_hand = self.choice, math.inf, None
            self._remembered = Choice()
            self._select()
        if not self._had_a_job:
            self._had_a_job = bool(self.own or self.choice.gain or self.asked_probe)

    def follow(self, choice: Choice, due: float) -> None:
        """Take on the fleet's choice from the time `due`."""
        self.choice, self.due = choice, due

    def remember(self, choice: Choice) -> None:
        """Know of a choice that is not in force, and so of the gains that it has ruled out."""
        self._remembered = choice
        self._select()

    def hold(self, gain: Gain, ref: GainRef) -> None:
        """Validate a gain and hold it ready, or raise InputError."""
        law = self._build(gain)
        self.held[ref] = self.held.pop(ref, law)
        needed = {self.running, self.choice.gain, self.choice.previous, self.own and self.own[1]}
        needed.add(self._remembered.in_force)
        for spare in [other for other in self.held if other not in needed][:-MOST_SPARE]:
            del self.held[spare]
        self._select()

    def give(self, gain: Gain, ref: GainRef) -> None:
        """Run a gain at this agent alone until the fleet's next switch, or raise InputError.

        One that is there from the start, such as a latched one, gives way to the fleet's choice.
        """
        self.hold(gain, ref)
        if self.listening or self._current.in_force is None:
            self.own = gain, ref
        if not self.listening and (self.choice.gain or self._remembered.gain):
            self._by_hand = ref
        self._select()

    def defer_to(self, strangers_gain: str | None) -> None:
        """Run no gain of its own beside nodes of another release that have another in force."""
        if strangers_gain != self._strangers_gain:
            self._strangers_gain = strangers_gain
            self._select()

    def _select(self) -> None:
        wanted, self.lack = self._by_hand or self._current.in_force, 'no gain'
        if last := self._remembered.in_force:
            self.lack = f'no gain is in force until `deploy` brings back {last.id}'
        if wanted is None and self.own is not None:
            wanted = None if (objection := self._objection(*self.own)) else self.own[1]
            self.lack = objection or self.lack
        elif wanted is not None:
            self.lack = f'gain {wanted.id} has not arrived'
        self.law = self.held.get(wanted) if wanted else None
        self.running = wanted if self.law else None

    def _objection(self, gain: Gain, ref: GainRef) -> str | None:
        """Return why the controller's own gain must not run. A part of one is known by its id."""
        is_part = len(gain.agents) < len(self._fleet.agents)

        def is_among(*others: GainRef | None) -> bool:
            return any(o and (ref == o or (is_part and ref.id == o.id)) for o in others)

        choice = self._current if self._current.number else self._remembered
        if is_among(*choice.rejected):
            return f'its own gain {ref.id} was rolled back'
        if (last := choice.in_force) and is_among(*choice.replaced) and not is_among(last):
            return f'its own gain {ref.id} was replaced by {last.id}, which `deploy` brings back'
        if self._strangers_gain not in (None, ref.id):
            return f'nodes of another release run gain {self._strangers_gain}, not {ref.id}'
        return None

    def _build(self, gain: Gain) -> AgentLaw:
        if self._agent not in gain.agents:
            raise InputError(f'gain: it is for {listing(gain.agents)}, not for {self._agent}.')
        if not gain.id.isprintable():
            raise InputError(f'gain: id: {gain.id!a} is not printable.')
        gain.require_fit(self._fleet)
        require_guard(gain.agents[self._agent].guard, self._fleet, self._agent)
        for name in gain.neighbours.keys() & self._setpoints.keys():
            shape = self._setpoints[name].shape
            finite_array(gain.neighbours[name], f'gain: neighbours.{name}', shape)
        setpoints = self.law.setpoints if self.law else self._setpoints
        return AgentLaw(gain, self._agent, self._sensors, setpoints, self._fleet.live)
