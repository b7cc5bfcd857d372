"""One agent's command from its law: the fallback, the safe command, the limits, and no kick."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Collection, Sequence
from itertools import zip_longest

from lqr_learning.control.feedback import Feedback, Moment, Observer, known_or
from lqr_learning.control.guard import AgentGuard
from lqr_learning.control.law import AgentLaw
from lqr_learning.control.sensors import Sensors
from lqr_learning.control.takeover import SAVED_UP, Takeover
from lqr_learning.fleet import Input
from lqr_learning.gain.signals import ABSURD, ECHO

# A new law learns from this many past periods: many times an observer's quick motions.
REPLAY = 100
# The rate that is assumed for `rate_limit` where neither the fleet nor the gain has one.
SOME_RATE = 100.0


class Regulator:
    """Runs whichever law it is given, for a controller node and for `Law` alike.

    `mode` is idle, probing, control, fallback, safe or released, and `reason` says why for the last
    three. `last` is the command that was sent last, at the time `sent`, or what acted in its place.
    `leeway` widens the bounds of some states, by their places. `unknown` has the places of the
    inputs that are to hold their last command, and have not had one. What is applied may trail the
    commands by `echo` periods. A `guard` has the last word before the rate limits.
    """

    def __init__(
        self,
        agent: str,
        inputs: Sequence[Input],
        sensors: Sensors,
        rate: float | None,
        echo: int = ECHO,
        guard: AgentGuard | None = None,
    ) -> None:
        self.mode, self.reason, self.guard = 'idle', '', guard
        self.bounds = [(k, b) for k in sensors.places[agent] if (b := sensors.states[k].bounds)]
        self.leeway: dict[int, float] = {}
        self._agent, self._inputs, self._sensors = agent, inputs, sensors
        self._period = 1 / (rate or SOME_RATE)
        self._slews = [(k, s.rate_limit) for k, s in enumerate(inputs) if s.rate_limit]
        pose = sensors.poses.get(agent)
        self._drive = [k for k, s in enumerate(inputs) if pose and s.name in pose.base.drive]
        self._holding = [k for k, signal in enumerate(inputs) if signal.holds]
        self.unknown = set(self._holding)
        self.safe = [signal.safe for signal in inputs]
        self.takeover = Takeover(inputs, echo)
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
        # Whether someone else has driven since a feedback last acted, and the offset is theirs.
        self._taken = self._returning = False

    def restrict(self, ranges: Sequence[tuple[float, float]]) -> None:
        """Keep each command within what its message can hold, as well as within its limits."""
        self._limits = []
        for signal, (least, most) in zip(self._inputs, ranges, strict=True):
            low, high = signal.limits or (least, most)
            self._limits.append((max(low, least), min(high, most)))
        self.safe = self._clip(self.safe)

    def judge(self, k: int, report: float) -> float:
        """Return a report of what reached an input, or NaN if it comes from the commands."""
        if not abs(report) < ABSURD:
            return math.nan
        return report if k in self.unknown else self.takeover.foreign(k, report)

    def take_applied(self, applied: Sequence[float]) -> None:
        """Learn what someone else applied in place of the last command, as `judge` gave it.

        The next command starts from there. NaN stands for what was sent.
        """
        for feedback in (self._law.main, self._law.spare) if self._law else ():
            if feedback:
                feedback.amend(applied)
        if self._past and self._past[-1].time > self.sent - self._period:
            moment = self._past.pop()
            self._past.append(moment._replace(sent=known_or(applied, moment.sent)))
        first = [k for k in self.unknown if not math.isnan(applied[k])]
        later = [math.nan if k in first else value for k, value in enumerate(applied)]
        steps = self.takeover.steps(later, self.last, self._holding if self.mode == 'safe' else ())
        for k in first:
            steps[k] = applied[k] - self.last[k]
        if first or any(steps):
            self.last = [old + step for old, step in zip(self.last, steps, strict=True)]
            offset = self._offset or [0.0] * len(steps)
            self._offset = [old + step for old, step in zip(offset, steps, strict=True)]
            self._taken = True
            self._hold(self.last, [k for k in self._holding if steps[k] or k in first])

    def stand_by(self, law: AgentLaw | None, now: float, periods: int, informed: bool) -> None:
        """Send nothing, while an operator drives. The memory keeps up if it is `informed`.

        Otherwise it rests, and the machine is taken to be left on the safe command.
        """
        blind, _, observers = self._look(law, now, periods, deaf=not informed)
        self.mode, self.reason = 'released', 'an operator has it until `engage`'
        self._acting, self._probe, self._taken = None, [], True
        self.takeover.note_silence()
        self._end_period(
            self.last if informed else self.safe, now, observers, not blind and informed
        )

    def rest(self) -> None:
        """Send nothing, for want of a job."""
        self.mode, self.reason = 'idle', ''
        self.takeover.note_silence()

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
        blind, silent, observers = self._look(law, now, periods)
        feedback = law.feedback_without(silent) if law else None
        refusal = veto or blind or self._out_of_bounds()
        self.reason = refusal or '; '.join(silent.values())
        u, unbroken = None, feedback is self._acting and not (self._probe or probe)
        if not refusal and (feedback or law is None):
            if not periods:
                return None
            u = self._act(law, feedback, now, periods, None if silent else probe)
        if u is None:
            u, self.mode, self._acting, self._probe = self.safe, 'safe', None, []
        else:
            self.mode = 'fallback' if silent else 'probing' if probe else 'control'
            if law and self._holding:
                self._hold(u, self._holding)
        if not blind:
            self._warm = self._warm or self._acting is not None or not silent
        self._end_period(u, now, observers, not blind)
        self.takeover.note_sent(u, unbroken and self._acting is not None)
        return u

    def _look(
        self, law: AgentLaw | None, now: float, periods: int, deaf: bool = False
    ) -> tuple[str | None, dict[str, str], list[Feedback]]:
        """Return why its own states are of no use, why each neighbour's, and the memories fed."""
        sensors = self._sensors
        sensors.follow(now, ahead=bool(law and law.has_goals))
        blind = (sensors.obstacle if law else sensors.fault)(self._agent, now)
        silent = {j: why for j in law.needs if (why := sensors.absence(j, now))} if law else {}
        if law is not self._law:
            self._change_law(law, now)
        if self.guard:
            self.guard.watch(law, self.last, now)
        if law and law.has_memory:
            return blind, silent, self._observe(law, bool(blind) or deaf, silent, periods)
        return blind, silent, []

    def _end_period(
        self, u: list[float], now: float, observers: Sequence[Feedback], sound: bool
    ) -> None:
        for observer in observers:
            observer.advance(u)
        if sound and (not self._past or now - self._past[-1].time > self._period / 2):
            self._past.append(Moment(now, self._sensors.x.copy(), u))
        self.last, self.sent = u, now

    def _hold(self, u: Sequence[float], places: Collection[int]) -> None:
        """Make some entries of a command the safe ones."""
        if places:
            self.safe = self._clip([u[k] if k in places else v for k, v in enumerate(self.safe)])
            self.unknown.difference_update(places)

    def _observe(
        self, law: AgentLaw, blind: bool, silent: Collection[str], periods: int
    ) -> list[Feedback]:
        """Feed each memory whose states are there, whether or not it is the one that acts."""
        # A silence can pass with no command in it, as between the episodes of a simulation.
        unnoticed = self._sensors.leads[self._agent].pulse.since > self.sent
        observers, alone = [], bool(silent) and not law.coasts
        for feedback, gap in (law.main, blind or alone), (law.spare, blind):
            if feedback and (gap or unnoticed):
                feedback.pause()
            if feedback and periods and not gap:
                feedback.observe(periods, self.last, silent)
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
        returning = self._returning = self._returning or self._taken
        self._taken = False
        if self._offset and feedback:
            u = self._faded(u, periods)
        if feedback and (returning or self.takeover.is_recovering):
            u = self.takeover.eased(self._clip(u), self._unprobed(), periods, returning)
        self._probe = probe() if probe else []
        for k, value in enumerate(self._probe):
            u[k] += value
        if self.guard:
            u = self.guard.guarded(self._clip(u), self._limits, self.last, now)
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
        self._returning = False
        if (self._fade and self._warm) or self._taken:
            self._offset = self._way_from(self._clip(u))

    def _unprobed(self) -> list[float]:
        """Return the last command less its probe."""
        return [was - probe for was, probe in zip_longest(self.last, self._probe, fillvalue=0.0)]

    def _way_from(self, u: list[float]) -> list[float]:
        """Return how far the last command, less its probe, is from a new one."""
        return [was - new for was, new in zip(self._unprobed(), u, strict=True)]

    def _faded(self, u: list[float], periods: int) -> list[float]:
        u = self._clip(u)
        if self._returning:
            offset = self.takeover.faded(self._offset, self._way_from(u), self._fade, periods)
            self._returning = any(offset)
        else:
            offset = [value * self._fade**periods for value in self._offset]
        faded = [new + left for new, left in zip(u, offset, strict=True)]
        self._offset = offset if any(offset) else []
        return faded

    def _change_law(self, law: AgentLaw | None, now: float) -> None:
        self._law, self._sensors.grace = law, law.grace if law else 0.0
        if law and self.unknown:
            self.safe = self._clip(
                [law.trim[k] if k in self.unknown else v for k, v in enumerate(self.safe)]
            )
            self.last = [self.safe[k] if k in self.unknown else v for k, v in enumerate(self.last)]
        if law and law.has_memory and law.rate:
            for feedback, others in (law.main, law.needs), (law.spare, []):
                if feedback:
                    self._begin(feedback, others, law.coasts, law.rate, now)

    def _begin(
        self, feedback: Feedback, others: Sequence[str], coasts: bool, rate: float, now: float
    ) -> None:
        """Let a memory learn from the last periods, back to a gap in the states that it reads.

        One that `coasts` does without a neighbour that had a gap. In a gap of its own it learns
        from the time before, so that it knows the load afterwards.
        """
        sensors, own = self._sensors, self._agent
        since = {
            j: math.inf
            if (sensors.obstacle if j == own else sensors.absence)(j, now)
            else sensors.sound_since(j)
            for j in (own, *others)
        }
        past = self._recall(since[own] if coasts else max(since.values()), rate, now)
        if not coasts or not self._past:
            feedback.begin(past)
        elif past:
            feedback.begin(past, [j for j in others if since[j] > past[0].time])
        else:
            feedback.begin(self._recall(-math.inf, rate, self._past[-1].time + 1 / rate), others)
            feedback.pause()

    def _recall(self, since: float, rate: float, now: float) -> list[Moment]:
        """Return a moment for each of the last periods, from a local time on."""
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
