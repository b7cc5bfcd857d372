"""One agent's command from its law: the fallback, the safe command, the limits, and no kick."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Sequence

from lqr_learning.control.feedback import Feedback, Moment, Observer
from lqr_learning.control.law import AgentLaw
from lqr_learning.control.sensors import Sensors
from lqr_learning.fleet import Input

# A new law learns from this many past periods: many times an observer's quick motions.
REPLAY = 100
# After a pause the command must not leap by all the change that it has saved up, but by this many
# periods' worth at most.
SAVED_UP = 2
# The rate that is assumed for `rate_limit` where neither the fleet nor the gain has one.
SOME_RATE = 100.0


class Regulator:
    """Runs whichever law it is given, for a controller node and for `Law` alike.

    `mode` is idle, probing, control, fallback or safe, and `reason` says why for the last two.
    `last` is the command that was sent last, at the time `sent`. `leeway` widens the bounds of some
    states, by their places.
    """

    def __init__(
        self, agent: str, inputs: Sequence[Input], sensors: Sensors, rate: float | None
    ) -> None:
        self.mode, self.reason = 'idle', ''
        self.bounds = [(k, b) for k in sensors.places[agent] if (b := sensors.states[k].bounds)]
        self.leeway: dict[int, float] = {}
        self._agent, self._inputs, self._sensors = agent, inputs, sensors
        self._period = 1 / (rate or SOME_RATE)
        self._slews = [(k, s.rate_limit) for k, s in enumerate(inputs) if s.rate_limit]
        pose = sensors.poses.get(agent)
        self._drive = [k for k, s in enumerate(inputs) if pose and s.name in pose.base.drive]
        self.restrict([(-math.inf, math.inf)] * len(inputs))
        self.last, self.sent = self.safe, -math.inf
        self._law: AgentLaw | None = None
        self._acting: Feedback | None = None
        self._past: deque[Moment] = deque(maxlen=2 * REPLAY)
        # Whether the machine has had a command from here that a new one could be a step from.
        self._warm = False
        self._probe: list[float] = []
        self._offset: list[float] = []
        self._fade = 0.0

    def restrict(self, ranges: Sequence[tuple[float, float]]) -> None:
        """Keep each command within what its message can hold, as well as within its limits."""
        self._limits = []
        for signal, (least, most) in zip(self._inputs, ranges, strict=True):
            low, high = signal.limits or (least, most)
            self._limits.append((max(low, least), min(high, most)))
        self.safe = self._clip([signal.safe for signal in self._inputs])

    def command(
        self,
        law: AgentLaw | None,
        now: float,
        periods: int = 1,
        veto: str = '',
        probe: Callable[[], list[float]] | None = None,
    ) -> list[float] | None:
        """Return the command to send, or None if the last one holds for the rest of its period.

        `periods` of a law with memory have begun since the last call. A `veto` is a reason for the
        safe command. `probe` gives what to add to the law, or to the safe command if there is none.
        """
        sensors = self._sensors
        sensors.follow(now, ahead=bool(law and law.has_goals))
        blind = (sensors.obstacle if law else sensors.fault)(self._agent, now)
        silent = {j: why for j in law.needs if (why := sensors.obstacle(j, now))} if law else {}
        if law is not self._law:
            self._change_law(law, now)
        observers = []
        if law and law.has_memory:
            observers = self._observe(law, bool(blind), bool(silent), periods)
        feedback = law.feedback_without(silent) if law else None
        refusal = veto or blind or self._out_of_bounds()
        self.reason = refusal or '; '.join(silent.values())
        u = None
        if not refusal and (feedback or law is None):
            if not periods:
                return None
            u = self._act(law, feedback, now, periods, None if silent else probe)
        if u is None:
            u, self.mode, self._acting, self._probe = self.safe, 'safe', None, []
        else:
            self.mode = 'fallback' if silent else 'probing' if probe else 'control'
        for observer in observers:
            observer.advance(u)
        if not blind:
            self._warm = self._warm or self._acting is not None or not silent
            if not self._past or now - self._past[-1].time > self._period / 2:
                self._past.append(Moment(now, sensors.x.copy(), u))
        self.last, self.sent = u, now
        return u

    def _observe(self, law: AgentLaw, blind: bool, alone: bool, periods: int) -> list[Feedback]:
        """Feed each memory whose states are there, whether or not it is the one that acts."""
        # A silence can pass with no command in it, as between the episodes of a simulation.
        unnoticed = self._sensors.leads[self._agent].pulse.since > self.sent
        observers = []
        for feedback, gap in (law.main, blind or alone), (law.spare, blind):
            if feedback and (gap or unnoticed):
                feedback.pause()
            if feedback and periods and not gap:
                feedback.observe(periods, self.last)
                observers.append(feedback)
        return observers

    def _act(
        self,
        law: AgentLaw | None,
        feedback: Feedback | None,
        now: float,
        periods: int,
        probe: Callable[[], list[float]] | None,
    ) -> list[float] | None:
        """Return the command within its limits, or None if it is not finite."""
        u = feedback.command() if feedback else list(self.safe)
        if not math.isfinite(sum(u)):
            self.reason = 'the command is not finite'
            if feedback:
                feedback.begin(())
            return None
        span = min(now - self.sent, SAVED_UP * self._period)
        if law and law.has_memory and law.rate:
            span = min(periods, SAVED_UP) / law.rate
        if feedback is not self._acting:
            self._hand_over(feedback, u)
        if self._offset:
            u = self._faded(u, periods)
        self._probe = probe() if probe else []
        for k, value in enumerate(self._probe):
            u[k] += value
        return self._clip(self._slewed(u, span) if self._slews else u)

    def _slewed(self, u: list[float], span: float) -> list[float]:
        """Return the command within its rate limits. A base's goes straight towards the new one."""
        u, last, share = self._clip(u), self.last, 1.0
        for k, slew in self._slews:
            if k not in self._drive:
                u[k] = min(max(u[k], last[k] - slew * span), last[k] + slew * span)
            elif abs(u[k] - last[k]) > slew * span:
                share = min(share, slew * span / abs(u[k] - last[k]))
        for k in self._drive if share < 1 else ():
            u[k] = last[k] + share * (u[k] - last[k])
        return u

    def _hand_over(self, feedback: Feedback | None, u: list[float]) -> None:
        """Take the step from the last command to a new feedback's as an offset that fades."""
        old, self._acting = self._acting, feedback
        # A static gain has no fade of its own, and takes that of a law with memory before it.
        pacer = feedback if isinstance(feedback, Observer) else feedback and old
        self._fade, self._offset = pacer.fade if pacer else 0.0, []
        if self._fade and self._warm:
            self._offset = [was - new for was, new in zip(self.last, self._clip(u), strict=True)]
            for k, value in enumerate(self._probe):
                self._offset[k] -= value

    def _faded(self, u: list[float], periods: int) -> list[float]:
        offset = [value * self._fade**periods for value in self._offset]
        faded = [new + left for new, left in zip(self._clip(u), offset, strict=True)]
        self._offset = offset if any(offset) else []
        return faded

    def _change_law(self, law: AgentLaw | None, now: float) -> None:
        self._law = law
        if law and law.has_memory and law.rate:
            law.main.begin(self._recall([self._agent, *law.needs], law.rate, now))
            if law.spare:
                law.spare.begin(self._recall([self._agent], law.rate, now))

    def _recall(self, agents: Sequence[str], rate: float, now: float) -> list[Moment]:
        """Return a moment for each of the last periods, back to a gap in these agents' states."""
        sensors = self._sensors
        if any(sensors.obstacle(agent, now) for agent in agents):
            return []
        since = max(map(sensors.sound_since, agents))
        past = [moment for moment in self._past if moment.time >= since]
        times = [moment.time for moment in past]
        found = (bisect_right(times, now - (age - 0.5) / rate) for age in range(REPLAY, 0, -1))
        return [past[count - 1] for count in found if count]

    def _out_of_bounds(self) -> str:
        for k, (low, high) in self.bounds:
            more = self.leeway.get(k, 0.0)
            if not low - more <= self._sensors.near_setpoint(k) <= high + more:
                label = self._sensors.states[k].label
                return f'{label} is outside its bounds [{low:g}, {high:g}]'
        return ''

    def _clip(self, u: list[float]) -> list[float]:
        """Return the command within its limits. A base's is scaled, so that it keeps its course.

        A way that is barred altogether, such as backwards, does not hold up the other commands.
        """
        share = 1.0
        for k in self._drive:
            limit = self._limits[k][1 if u[k] > 0 else 0]
            if limit * u[k] > 0:
                share = min(share, limit / u[k])
        if share < 1:
            u = [share * value if k in self._drive else value for k, value in enumerate(u)]
        return [min(max(v, low), high) for v, (low, high) in zip(u, self._limits, strict=True)]
