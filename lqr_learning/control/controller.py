"""One agent's controller: the law or its fallback, the probe, the limits and the safe command."""

from __future__ import annotations

import math
from collections.abc import Callable

from lqr_learning.control.follower import LEASE, Follower
from lqr_learning.control.law import Law
from lqr_learning.control.probe import LiveProbe
from lqr_learning.control.protocol import Status
from lqr_learning.control.sensors import Sensors
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain

# The probe fades out over this last part of the way from the setpoint to a bound.
FADE = 0.4


class Controller:
    """Turns the latest states into a command.

    `mode` is idle, probing, control, fallback or safe, and `reason` says why for the last two.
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
        recall: Callable[[str], str | None] = lambda _: None,
    ) -> None:
        self.agent = fleet.agent(agent)
        self.rate = rate or fleet.control.rate or (gain.rate if gain else None)
        timeout = 5 / self.rate if lock_step and self.rate else fleet.live.stale_after(self.rate)
        heard = [self.agent, *map(fleet.agent, self.agent.hears)]
        self.sensors = Sensors(heard, self.rate, timeout)
        lease = math.inf if lock_step else LEASE
        self.follower = Follower(fleet, agent, self.sensors, gain, lease, recall)
        self.mode, self.reason = 'idle', ''
        inputs = self.agent.inputs
        self._limits = [signal.limits or (-math.inf, math.inf) for signal in inputs]
        self._slews = [(k, s.rate_limit) for k, s in enumerate(inputs) if s.rate_limit]
        self._bounds = [(k, s.bounds) for k, s in enumerate(self.agent.states) if s.bounds]
        self._probe = LiveProbe(inputs)
        self._engaged = lock_step
        self.safe = self._clip([signal.safe for signal in inputs])
        self._last, self._last_time = self.safe, -math.inf

    def command(self, now: float) -> list[float] | None:
        """Return the command to send now, or None while this controller has never had a job."""
        follower = self.follower
        law, probing = follower.law(now), follower.probing(now)
        self._engaged = self._engaged or bool(
            law or probing or follower.order.stopped or follower.order.gain
        )
        if not self._engaged:
            return None
        elapsed = now - self._last_time
        u = self._decide(law, probing, now, elapsed)
        if u is None:
            u = self.safe
        else:
            # After a pause the command must not leap by all the change that it has saved up.
            span = min(elapsed, 2 / (self.rate or 100.0))
            for k, slew in self._slews:
                u[k] = min(max(u[k], self._last[k] - slew * span), self._last[k] + slew * span)
            u = self._clip(u)
        self._last, self._last_time = u, now
        return u

    def status(self, now: float) -> Status:
        """Return the report for the learner."""
        follower = self.follower
        law = follower.law(now)
        return Status(
            fleet=follower.key,
            order=follower.order,
            agent=self.agent.name,
            mode=self.mode,
            reason=self.reason,
            gain=law.id if law else None,
            holds=list(follower.held),
            probe=follower.probing(now),
        )

    def _decide(
        self, law: Law | None, probing: float, now: float, elapsed: float
    ) -> list[float] | None:
        """Return the command before its limits, or None for the safe one."""
        sensors, order = self.sensors, self.follower.order
        self.mode = 'safe'
        self.reason = (
            'the fleet is stopped'
            if order.stopped
            else sensors.fault(self.agent.name, now) or self._trespass()
        )
        if self.reason:
            return None
        if law is None:
            if not probing or (order.gain and order.gain not in self.follower.held):
                self.reason = f'gain {order.gain} has not arrived' if order.gain else 'no gain'
                return None
            u, mode = list(self.safe), 'probing'
        elif silent := {j: fault for j in law.needs if (fault := sensors.fault(j, now))}:
            self.reason = '; '.join(silent.values())
            spare = law.fallback(silent)
            if spare is None:
                return None
            u, mode = spare, 'fallback'
        else:
            u, mode = law.command(), 'probing' if probing else 'control'
        if not math.isfinite(sum(u)):
            self.reason = 'the command is not finite'
            return None
        if mode == 'probing':
            periods = min(1.0, elapsed * self.rate) if self.rate else 1.0
            room, values = self._room(), self._probe.advance(periods, probing)
            u = [base + room * value for base, value in zip(u, values, strict=True)]
        self.mode = mode
        return u

    def _trespass(self) -> str:
        for k, (low, high) in self._bounds:
            if not low <= self.sensors.near_setpoint(k) <= high:
                return f'{self.agent.states[k].label} is outside its bounds [{low:g}, {high:g}]'
        return ''

    def _room(self) -> float:
        """Return the share of the probe to apply: 1 well inside the bounds, and 0 at one."""
        room = 1.0
        for k, bounds in self._bounds:
            value, setpoint = self.sensors.near_setpoint(k), self.agent.states[k].setpoint
            for bound in bounds:
                if 0 < (zone := FADE * abs(bound - setpoint)) < math.inf:
                    room = min(room, abs(bound - value) / zone)
        return room

    def _clip(self, u: list[float]) -> list[float]:
        return [min(max(v, low), high) for v, (low, high) in zip(u, self._limits, strict=True)]
