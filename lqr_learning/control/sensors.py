"""The latest states of some agents: their values, their age, and the derived ones."""

from __future__ import annotations

import cmath
import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from lqr_learning.control.frame_source import FrameSource
from lqr_learning.control.goal import Goal
from lqr_learning.control.pose import Pose
from lqr_learning.control.source import Source
from lqr_learning.control.stream import INTERVALS, Stream, Values
from lqr_learning.fleet import Agent
from lqr_learning.gain.signals import ABSURD
from lqr_learning.recordings.fields import by_source
from lqr_learning.recordings.frames.tree import frames_of

__all__ = ['Sensors', 'Source', 'wrap']

# A topic is slower than the loop, or than another topic, at this many times the interval.
SLOWER = 1.5


def wrap(angle: float) -> float:
    """Return the same angle within ±π."""
    return angle if -math.pi <= angle <= math.pi else (angle + math.pi) % math.tau - math.pi


class Sensors:
    """Holds x of the given agents as one list, in their order.

    `shift` is how far each setpoint has been moved, with its `speed` and its `acceleration`.
    `goals` has those that ever were. `timeout` is the age at which a state is stale.
    `leads` has the source that sets each agent's pace: its first, unless that is too slow for the
    rate and another is faster. Samples that cannot be true are passed over if `screened`.

    For `grace` seconds a value that is not finite leaves the last good one in x, and its place is
    in `missing`. `released` has the agents that an operator has taken over.

    `sampled` has each state's last good sample as it came, and `taken` the local time at which it
    was taken. While `advancing`, x has that sample plus its age times the `speed` of its setpoint.
    A sample that is more than `oldest` seconds old when it comes is of no use to a law.
    """

    def __init__(
        self, agents: Sequence[Agent], rate: float | None, timeout: float, screened: bool = True
    ) -> None:
        self.states = [state for agent in agents for state in agent.states]
        self.x = [0.0] * len(self.states)
        self.shift = [0.0] * len(self.states)
        self.speed = [0.0] * len(self.states)
        self.acceleration = [0.0] * len(self.states)
        self.sampled = [0.0] * len(self.states)
        self.taken = [-math.inf] * len(self.states)
        self.advancing, self.oldest = False, math.inf
        self.goals: dict[int, Goal] = {}
        self._followed: tuple[float, bool] | None = None
        self.timeout, self.grace = timeout, 0.0
        self.missing: set[int] = set()
        self.released: Collection[str] = ()
        self.sources: list[Source] = []
        self.places: dict[str, list[int]] = {}
        self.leads: dict[str, Source] = {}
        self._of_agent: dict[str, list[Source]] = {}
        self._period, self._screened = 1 / rate if rate else None, screened
        self._arrived = [-math.inf] * len(self.states)
        self._good = [-math.inf] * len(self.states)
        self._baselines: dict[int, tuple[float, float, int]] = {}
        self._unheard: dict[str, dict[int, str]] = {}
        # The goals that were taken before the frame of their states was known, by their sources.
        self._unchecked: dict[Source, str] = {}
        place = {(state.agent, state.name): k for k, state in enumerate(self.states)}
        self.poses = {a.name: Pose.among(self.states, a.name, a.base) for a in agents if a.base}
        self._derived = {
            place[state.agent, state.derivative_of]: k
            for k, state in enumerate(self.states)
            if state.derivative_of
        }
        for agent in agents:
            moving = [
                replace(s, topic=s.setpoint_topic, field=s.setpoint_field, type=None)
                for s in agent.states
                if s.setpoint_topic and not s.disturbance
            ]
            shifts = [replace(s, derivative_of=None, frame=None, parent=None) for s in moving]
            measured, goals = (
                [
                    (FrameSource if frames_of(signals[0]) else Source)(
                        topic,
                        signals,
                        [place[agent.name, signal.name] for signal in signals],
                        self._period,
                        timeout,
                        is_setpoint=states is shifts,
                    )
                    for topic, signals in by_source(states)
                ]
                for states in (agent.states, shifts)
            )
            self.sources += measured + goals
            self._of_agent[agent.name] = measured
            self._unheard[agent.name] = {k: goal.topic for goal in goals for k in goal.places}
            self.places[agent.name] = [place[agent.name, state.name] for state in agent.states]
            self.leads[agent.name] = measured[0]

    def update(self, source: Source, values: Values, stamp: int, now: float) -> bool:
        """Take in a message, and tell whether it was a sample. None stands for an absent signal."""
        before = source.pulse.received
        stream = source.admit(values, stamp, now, self._screened)
        if stream is None:
            return False
        source.count += 1
        if source.is_setpoint:
            self._move(source, values, stamp, now)
            return True
        x, arrived, missing, finite, oldest = self.x, self._arrived, self.missing, True, now
        for k, value in zip(source.places, values, strict=True):
            if value is None:
                oldest = min(oldest, arrived[k])
            elif (sound := abs(value) < ABSURD) or self._is_past_grace(k, now):
                x[k], arrived[k] = value if sound else math.nan, now
                self._good[k] = now if sound else -math.inf
                if sound:
                    self.sampled[k], self.taken[k] = value, now
                missing.discard(k)
                if k in self._derived:
                    self._differentiate(k, source, stream, now)
            else:
                arrived[k] = now
                missing.add(k)
            finite = finite and not math.isnan(x[k])
        if not source.finite or now - source.received > self.timeout:
            source.recovered = now
        held = [self._good[k] for k in source.places if k in missing] if missing else None
        source.coasts_until = min(held) + self.grace if held else math.inf
        if held or not finite:
            source.note('a sample was not finite, or absurdly large', now)
        source.received, source.stamp, source.finite = oldest, stamp, finite
        if source is not self.leads[source.agent] and stream is source.pulse:
            self._compare_paces(source, before, now)
        if self._unchecked:
            self._check_early_goals()
        return True

    def date(self, source: Source, ages: Sequence[float], now: float) -> None:
        """Note how many seconds old each of the values was that `update` has just taken in."""
        for k, age in zip(source.places, ages, strict=True):
            if self._good[k] == now and not source.is_setpoint:
                self.taken[k] = now - (min(age, ABSURD) if age > 0 else 0.0)
        if self.advancing:
            self._followed = None
        if self.oldest < math.inf:
            source.outdated = any(
                self._good[k] - self.taken[k] > self.oldest for k in source.places
            )

    def tolerate(self, age: float) -> None:
        """Take a sample as late from now on if its stamp is more than so many seconds old."""
        for source in self.sources:
            source.lateness.borne = math.inf if source.is_setpoint else age

    def lateness(self, agent: str, now: float) -> str:
        """Return why the agent's states are too late for the law, or nothing."""
        lead = self.leads[agent]
        if not lead.lateness.lasts or self.fault(agent, now):
            return ''
        return lead.lateness.words(agent, lead.topic)

    def move(self, k: int, shift: float, stamp: int, now: float) -> None:
        """Take in the shift of one setpoint, which counts from the next `follow`."""
        if k not in self.goals:
            self.goals[k] = Goal(self.states[k].angle, bunched=self._screened)
        self.goals[k].take(shift, stamp, now)
        self._followed = None

    def follow(self, now: float, ahead: bool = False) -> None:
        """Bring `shift` and `speed` up to date. With `ahead`, a goal goes on between messages."""
        if not self.goals or (now, ahead) == self._followed:
            return
        self._followed, shift, speed = (now, ahead), self.shift, self.speed
        turning = [pose for pose in self.poses.values() if pose.base.turn_with_goal]
        for pose in turning:
            shift[pose.x] = shift[pose.y] = speed[pose.x] = speed[pose.y] = 0.0
        for k, goal in self.goals.items():
            further, speed[k] = goal.at(now) if ahead or self.advancing else (goal.value, 0.0)
            shift[k] = further if ahead else goal.value
            self.acceleration[k] = goal.acceleration if speed[k] else 0.0
        for x, y, heading, _ in turning:
            place = complex(self.states[x].setpoint, self.states[y].setpoint)
            turned = place * cmath.rect(1.0, shift[heading])
            for values, more in (shift, turned - place), (speed, 1j * speed[heading] * turned):
                values[x] += more.real
                values[y] += more.imag
        for k, good in enumerate(self._good) if self.advancing else ():
            if good > -math.inf and k not in self.missing:
                self.x[k] = self.sampled[k] + (now - self.taken[k]) * speed[k]

    def fault(self, agent: str, now: float) -> str | None:
        """Return why the agent's state cannot be used, or None if it can."""
        for source in self._of_agent[agent]:
            if now - source.received > self.timeout:
                return f'{agent} is silent on {source.topic}'
            if not source.finite or now > source.coasts_until:
                return f'{agent} is not finite on {source.topic}'
            if source.outdated:
                return f'the samples of {agent} are too old'
            if now < source.screen.disputed:
                return f'two publishers disagree about {agent} on {source.topic}'
        return None

    def obstacle(self, agent: str, now: float) -> str | None:
        """Return why the agent's distance from its setpoint is not known, or None if it is."""
        for topic in self._unheard[agent].values():
            return self.fault(agent, now) or f'the goal of {agent} has not been heard on {topic}'
        return self.fault(agent, now)

    def absence(self, agent: str, now: float) -> str | None:
        """Return why its neighbours must do without an agent, or None if they need not."""
        return f'{agent} is released' if agent in self.released else self.obstacle(agent, now)

    def sound_since(self, agent: str) -> float:
        """Return the local time at which the agent's last gap ended."""
        return max(source.recovered for source in self._of_agent[agent])

    def near_setpoint(self, k: int) -> float:
        """Return a finite state's value; for an angle, the turn nearest to its setpoint."""
        state = self.states[k]
        return state.setpoint + wrap(self.x[k] - state.setpoint) if state.angle else self.x[k]

    def errors(self) -> list[float]:
        """Return every state's distance from its setpoint, as the fleet file and topics give it.

        For a differential drive these are the errors of its point, and none in its free heading.
        """
        errors = []
        for state, value, shift in zip(self.states, self.x, self.shift, strict=True):
            error = value - state.setpoint - shift
            errors.append(wrap(error) if state.angle else error)
        for pose in self.poses.values():
            if not pose.base.holonomic and math.isfinite(self.x[pose.heading]):
                ahead, errors[pose.heading] = pose.ahead(self.x), 0.0
                errors[pose.x] += ahead.real
                errors[pose.y] += ahead.imag
        return errors

    def _is_past_grace(self, k: int, now: float) -> bool:
        return not self.grace or now - self._good[k] > self.grace

    def _misframed(self, goal: Source, frame: str) -> str | None:
        """Return why a goal in some frame is not one for its states."""
        for source in self._of_agent[goal.agent] if frame else ():
            for k in (k for k in goal.places if k in source.places):
                own = source.frame_of(k)
                wanted = (self.states[k].setpoint_frame or own).lstrip('/')
                if own and frame not in (wanted, own):
                    return (
                        f'a goal on {goal.topic} was passed over: it is in the frame {frame!r}, '
                        f'and {self.states[k].label} takes {wanted!r}. Publish it in that frame, '
                        'or set `setpoint_frame` if the two are one'
                    )
        return None

    def _is_measured(self, agent: str) -> bool:
        return all(source.count for source in self._of_agent[agent])

    def _check_early_goals(self) -> None:
        for goal in [goal for goal in self._unchecked if self._is_measured(goal.agent)]:
            if misframed := self._misframed(goal, self._unchecked.pop(goal)):
                goal.misframed = misframed
                self._unheard[goal.agent].update(dict.fromkeys(goal.places, goal.topic))

    def _move(self, source: Source, values: Values, stamp: int, now: float) -> None:
        source.misframed = self._misframed(source, source.frame)
        if source.misframed:
            return
        if not self._is_measured(source.agent):
            self._unchecked[source] = source.frame
        for k, value in zip(source.places, values, strict=True):
            if value is not None and abs(value) < ABSURD:
                self.move(k, float(value), stamp, now)
                source.received = now
                self._unheard[source.agent].pop(k, None)
            elif value is not None:
                source.note('a goal that was not finite was passed over', now)
        self.follow(now)

    def _compare_paces(self, source: Source, before: float, now: float) -> None:
        """Hand the lead to a source that has come twice while the one that has it is overdue."""
        lead = self.leads[source.agent].pulse
        interval = max(lead.usual, now - lead.received)
        needed = max(source.pulse.usual, self._period or 0.0)
        if lead.received <= before and SLOWER * needed < interval <= self.timeout:
            self.leads[source.agent] = source

    def _differentiate(self, k: int, source: Source, stream: Stream, now: float) -> None:
        """Run v ← a·v + (1 − a)·Δx/Δt, starting from rest after a gap."""
        target, value, stamp = self._derived[k], self.x[k], stream.stamp
        old, then, old_stamp = self._baselines.get(k, (math.nan, now, 0))
        change, elapsed = value - old, (stamp - old_stamp) * 1e-9
        longest = max(self.timeout, self.grace + (self._period or 0.0))
        if math.isnan(change) or now - then > longest:
            self.x[target], self._baselines[k] = 0.0, (value, now, stamp)
            return
        if not 0 < elapsed <= longest:
            # Messages that were sent evenly can arrive in a burst.
            elapsed = max(now - then, (self._period or 1e-3) / 2)
        elif stream.is_crowded(elapsed):
            if stream.count > INTERVALS:
                source.note('two samples were stamped almost together', now)
            return
        lag = self.states[target].filter or 0.0
        change = wrap(change) if self.states[k].angle else change
        self.x[target] = (lag * self.x[target] + change) / (lag + elapsed)
        self._baselines[k] = value, now, stamp
