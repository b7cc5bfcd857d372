"""One agent's controller: the law that the fleet has ordered, at its rate, and the probe."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection
from functools import partial

from lqr_learning.control.applied import Applied
from lqr_learning.control.follower import Follower
from lqr_learning.control.guard import AgentGuard
from lqr_learning.control.homing import Homing
from lqr_learning.control.law import AgentLaw
from lqr_learning.control.probe import LiveProbe
from lqr_learning.control.regulator import Regulator
from lqr_learning.control.sensors import Sensors, Source
from lqr_learning.control.stream import Metronome
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.gain.signals import ECHO

# The probe fades out over this last part of the way from the setpoint to a bound.
FADE = 0.4
# States this many periods apart are reported: they add most of a period to the loop's delay.
SLOW = 2.5
# At this many no law is run, and sooner if the delay that they add is past the gain's margin.
TOO_SLOW = 6.0
# Seconds within which a command comes back on an `applied_topic`.
ECHO_TIME = 0.2


class Controller:
    """Turns the latest states into a command.

    In `lock_step` the time is the stamp, and every state gets an answer.
    """

    def __init__(
        self,
        fleet: Fleet,
        agent: str,
        gain: Gain | None = None,
        *,
        rate: float | None = None,
        lock_step: bool = False,
    ) -> None:
        self.agent = fleet.agent(agent)
        self.rate = rate or fleet.control.rate or (gain.rate if gain else None)
        timeout = 5 / self.rate if lock_step and self.rate else fleet.live.stale_after(self.rate)
        heard = [self.agent, *map(fleet.agent, self.agent.hears)]
        heard += fleet.separation.only_watched(fleet, self.agent) if fleet.separation else []
        self.sensors = Sensors(heard, self.rate, timeout, screened=not lock_step)
        self.link_delay = fleet.control.link_delay
        self.sensors.advancing = self.link_delay > 0
        for source in self.sensors.sources:
            source.lateness.link_delay = 0.0 if source.agent == agent else self.link_delay
        self.follower = Follower(fleet, agent, self.sensors, gain)
        echo = max(ECHO, round(ECHO_TIME * (self.rate or 0)))
        guard = AgentGuard(fleet, self.agent, self.sensors, self.rate) if fleet.separation else None
        self.regulator = Regulator(agent, self.agent.inputs, self.sensors, self.rate, echo, guard)
        self.applied = Applied(self.agent, self.regulator, timeout)
        self._stamped = fleet.recording.clock != 'receive'
        self._probe = LiveProbe(self.agent.inputs)
        pose = self.sensors.poses.get(agent)
        self._homing = pose and Homing(self.sensors, pose, self.agent.inputs)
        self._lock_step, self._was_probed = lock_step, False
        self._law: AgentLaw | None = None
        self._metronome: Metronome | None = None
        self._longest = math.inf

    @property
    def mode(self) -> str:
        """One of idle, probing, control, fallback, safe and released."""
        return self.regulator.mode

    @property
    def reason(self) -> str:
        """Why the mode is fallback, safe or released."""
        return self.regulator.reason

    @property
    def safe(self) -> list[float]:
        """The command for when control is not possible."""
        return self.regulator.safe

    def note_age(self, source: Source, age: float, now: float) -> None:
        """Take in the age of the stamp on a new sample, which counts where the clocks agree."""
        if source.lateness.take(age, now) and self._stamped:
            self.sensors.date(source, [age] * len(source.places), now)

    def command(self, now: float) -> list[float] | None:
        """Return the command to send now.

        It is None while this controller has no job or is released, and while a law with memory
        waits for its next period.
        """
        follower = self.follower
        follower.advance(now)
        law, probing = follower.law, follower.probe
        if law is not self._law:
            self._time_for(law)
        if not (follower.engaged or follower.released or self._lock_step):
            self.regulator.rest()
            return None
        pulse = self.sensors.leads[self.agent.name].pulse
        periods = self._metronome.count(pulse) if self._metronome else 1
        if self.applied.topics and (periods or self._may_be_safe(now)):
            self.applied.deliver(now)
        if follower.released:
            self.regulator.stand_by(law, now, periods, self.applied.is_complete(now))
            return None
        veto = self._veto(law, probing, now)
        if not veto and pulse.usual > self._longest:
            veto = self.sensors.fault(self.agent.name, now) or self._slowness(self.agent.name)
        homing = self._homing if probing and law is None else None
        self.regulator.leeway = homing.leeway if homing else {}
        probe = partial(self._probe_values, probing, now, homing) if probing else None
        return self.regulator.command(law, now, periods, veto, probe)

    def last_command(self, now: float) -> list[float] | None:
        """Return the safe command to end on, or None if an operator has the agent."""
        if self.follower.released:
            return None
        # This follows an internal error too, and no second one may keep the command back.
        with contextlib.suppress(Exception):
            self.applied.deliver(now)
        return self.safe

    def problems(self, now: float) -> list[str]:
        """Return what is wrong with the states and goals that it hears, and with its commands."""
        sensors = self.sensors
        found = (sensors.obstacle(agent, now) or self._slowness(agent) for agent in sensors.leads)
        late = sensors.lateness(self.agent.name, now)
        own = late, self._unknown(self.follower.law), *self.applied.alterations(now)
        unguarded = self.regulator.guard.problems(now) if self.regulator.guard else []
        return list(filter(None, [*found, *own, *unguarded]))

    def intrusion(self, now: float) -> str:
        """Return how someone else keeps the fleet's gain from acting on this agent, or nothing."""
        if gain := self.follower.by_hand:
            return f'gain {gain.id} was given by hand'
        guard = self.regulator.guard
        return '; '.join(self.applied.problems(now)) or (guard.giving_way(now) if guard else '')

    def _may_be_safe(self, now: float) -> bool:
        """Tell whether the safe command may be due, which waits for no period of the law."""
        blind = self.sensors.absence(self.agent.name, now)
        return self.follower.stopped or self.mode == 'safe' or bool(blind)

    def _veto(self, law: AgentLaw | None, probing: float, now: float) -> str:
        """Return why the fleet's order allows only the safe command, or nothing."""
        if self.follower.stopped:
            return 'the fleet is stopped'
        self._was_probed = self._was_probed or bool(probing)
        if unknown := self._unknown(law):
            return unknown
        if law is None and not probing:
            return self.sensors.fault(self.agent.name, now) or self.follower.lack
        return self.sensors.lateness(self.agent.name, now)

    def _unknown(self, law: AgentLaw | None) -> str:
        """Return why there is no command to add the probe to."""
        if law or not self._was_probed or self._lock_step or not self.regulator.unknown:
            return ''
        label = self.agent.inputs[min(self.regulator.unknown)].label
        return (
            f'{label} has `safe: hold`, and no command to hold while it is probed. Report one on '
            'an `applied_topic`, or start with a `gain`'
        )

    def _time_for(self, law: AgentLaw | None) -> None:
        self._law, self._metronome, self._longest = law, None, math.inf
        self.sensors.tolerate(math.inf)
        if law and (rate := law.rate or self.rate):
            if law.delay_margin is not None and self._stamped:
                delay = 1 / rate if law.delay is None else law.delay
                self.sensors.tolerate(delay + law.delay_margin)
            # Holding a command for h rather than T adds (h − T)/2 to the loop's delay.
            borne = math.inf if law.delay_margin is None else 1 + 2 * law.delay_margin * rate
            self._longest = min(max(borne, SLOW), TOO_SLOW) / rate
            self._metronome = Metronome(rate) if law.has_memory else None

    def _slowness(self, agent: str) -> str:
        lead, rate = self.sensors.leads[agent], (self._law and self._law.rate) or self.rate
        if not rate or lead.pulse.usual * rate <= SLOW:
            return ''
        return f'{agent} comes too slowly on {lead.topic} for a loop at a rate of {rate:g} Hz'

    def _probe_values(self, boost: float, now: float, homing: Homing | None) -> list[float]:
        periods = min(1.0, (now - self.regulator.sent) * self.rate) if self.rate else 1.0
        values = self._probe.advance(periods, boost)
        if homing:
            values = homing.steered(values, self.regulator.last, now)
        room = self._room(homing.leeway if homing else ())
        return [room * value for value in values]

    def _room(self, steered: Collection[int]) -> float:
        """Return the share of the probe to apply: 1 well inside the bounds, and 0 at one."""
        room = 1.0
        for k, bounds in self.regulator.bounds:
            if k in steered:
                continue
            value, setpoint = self.sensors.near_setpoint(k), self.agent.states[k].setpoint
            for bound in bounds:
                if 0 < (zone := FADE * abs(bound - setpoint)) < math.inf:
                    room = min(room, abs(bound - value) / zone)
        return room
