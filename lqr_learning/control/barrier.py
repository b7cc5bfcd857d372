"""Keep one robot apart from the others: a control barrier function on where each would stop.

The guard acts on the velocity w of the robot's stopping point, which answers a command at once.
Each other robot allows n·w ≤ b along the line n towards it, where b shrinks with the room between
their stopping points. w = 0 always brakes, so some command is always allowed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from lqr_learning.control.sensors import Sensors
from lqr_learning.control.steering import Bound, allowed_share, steered
from lqr_learning.control.track import Track
from lqr_learning.control.vectors import Limits, Vector, clipped, dot, plus, turned
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.gain.guard import (
    APPROACH,
    BANDWIDTH,
    JUST_OVER,
    SAME_SAMPLE,
    SLIP,
    Guard,
    drive_of,
)


class Barrier:
    """Follows the robots' places, and bounds one robot's commands. `rely_on` comes first."""

    def __init__(self, fleet: Fleet, agent: Agent, sensors: Sensors, rate: float | None) -> None:
        assert fleet.separation
        separation, self._sensors = fleet.separation, sensors
        self.distance, self._link_delay = separation.distance, fleet.control.link_delay
        self._timeout = min(sensors.timeout, fleet.live.stale_after(rate))
        self._longest = self._timeout * JUST_OVER
        index = {state.label: k for k, state in enumerate(sensors.states)}
        self.places = [index[state.label] for state in separation.places[agent.name]]
        self._own = [Track(self.distance) for _ in self.places]
        self._others = {
            j: [Track(self.distance) for _ in self.places] for j in separation.watched_by(agent)
        }
        self._tracks = list(zip(self.places, self._own, strict=True))
        self._theirs = {j: [index[s.label] for s in separation.places[j]] for j in self._others}
        for name, tracks in self._others.items():
            self._tracks += zip(self._theirs[name], tracks, strict=True)
        self._heading, self._reach, self._forward = Track(angle=True), 0.0, 0
        if base := agent.base:
            self._tracks.append((sensors.poses[agent.name].heading, self._heading))
            self._reach = base.reach
            self._forward = drive_of(agent)[0]
        self._now, self._acting = -math.inf, [0.0] * len(self.places)
        self._guard: Guard | None = None

    @property
    def unheard(self) -> list[str]:
        """The robots whose places have never come."""
        taken = self._sensors.taken
        return [
            name for name, places in self._theirs.items() if -math.inf in (taken[k] for k in places)
        ]

    def rely_on(self, guard: Guard, rest: Sequence[float]) -> None:
        """Take on a model of the robot, with the command that has no effect."""
        if guard is not self._guard:
            self._response, self._inverse = guard.response.tolist(), guard.inverse.tolist()
        self._guard, self._rest = guard, rest

    def watch(self, now: float, acted: Sequence[float]) -> None:
        """Take in the latest places, and the command that has acted since the last call."""
        guard, sensors = self._model, self._sensors
        step, self._now = min(now - self._now, self._timeout), now
        if guard.accelerates:
            share, pushes = -math.expm1(-step / guard.lag), self._effect(acted, self._heading.value)
            for i, (track, push) in enumerate(zip(self._own, pushes, strict=True)):
                self._acting[i] += share * (push - self._acting[i])
                track.pushed += self._acting[i] * step
        for k, track in self._tracks:
            track.take(sensors.sampled[k], sensors.taken[k], BANDWIDTH / guard.lag, self._longest)

    def guarded(self, u: Vector, limits: Limits) -> tuple[Vector, str]:
        """Return the nearest command that keeps apart, and whom it gives way to if it is not u."""
        guard, heading = self._model, self._heading.value + self._heading.rate * self._model.lag
        velocity, stopping, bounds = self._bounds()
        drift, gain = [0.0] * len(velocity), 1.0
        if guard.accelerates:
            drift = [v + stopping * t.load for v, t in zip(velocity, self._own, strict=True)]
            gain = stopping

        def motion(u: Vector) -> Vector:
            return plus(drift, gain, self._effect(u, heading))

        def command(w: Vector) -> Vector:
            change = turned(plus(w, -1.0, motion(u)), -heading)
            return plus(u, 1 / gain, [dot(row, change) for row in self._inverse])

        wanted, safer = motion(u), u
        brake = clipped(command([0.0] * len(wanted)), limits) if bounds else u
        if any(dot(bound.towards, wanted) > bound.speed for bound in bounds):
            detour = self.distance / (APPROACH * guard.lag + self._link_delay)
            safer = _on_course(brake, command(steered(wanted, bounds, detour)), limits)
        if self._reach:
            safer = self._rolling(safer, brake, bounds)
        elif safer is not u:
            share = allowed_share([motion(safer)], bounds)
            safer = plus(brake, share, plus(safer, -1.0, brake))
        return safer, '' if safer is u else min(bounds, key=lambda bound: bound.speed).robot

    def least_room(self) -> float:
        """Return the least room between its stopping point and another's."""
        return min((bound.room for bound in self._bounds()[2]), default=math.inf)

    def too_near(self) -> list[str]:
        """Return the robots whose last places are within the distance of its own."""
        own = [track.value for track in self._own]
        return [
            name
            for name, tracks in self._others.items()
            if _time([*tracks, *self._own]) > -math.inf
            and math.dist(own, [track.value for track in tracks]) < self.distance
        ]

    @property
    def _model(self) -> Guard:
        assert self._guard
        return self._guard

    def _effect(self, u: Sequence[float], heading: float) -> Vector:
        excess = plus(u, -1.0, self._rest)
        return turned([dot(row, excess) for row in self._response], heading)

    def _bounds(self) -> tuple[Vector, float, list[Bound]]:
        """Return its velocity, for how many seconds' worth it would roll on, and the bounds.

        A robot that comes nearer is taken to go on for the age of its sample, until its own
        controller would time out. One that leaves makes way only while its samples are fresh.
        It may be anywhere on the way that it has gone since, so the nearest point of that sets a
        bound too. Otherwise a robot could cut in between another and its late image.
        """
        guard, now = self._model, self._now
        blind = min(now - _time(self._own), self._timeout)
        velocity = [track.rate + track.pushed + track.load * blind for track in self._own]
        speed, bounds = math.hypot(*velocity), []
        stopping = guard.stopping + speed / guard.braking
        apart = self.distance + guard.margin(self.distance)
        for name, tracks in self._others.items():
            if (overdue := max(now - _time(tracks) - self._link_delay, 0.0)) == math.inf:
                continue
            age = self._link_delay + min(overdue, self._timeout)
            way = [theirs.value - own.value for theirs, own in zip(tracks, self._own, strict=True)]
            (length, towards), rates = _polar(way), [track.rate for track in tracks]
            delay = APPROACH * (guard.lag + age + blind)
            leaving, rolling = dot(towards, rates), math.hypot(*rates) / guard.braking
            room = length - apart - max(dot(towards, velocity), 0.0) * (stopping + blind)
            room -= max(-leaving, 0.0) * (guard.stopping + rolling + age)
            allowed = room / delay - SLIP * speed
            allowed += max(leaving, 0.0) * max(1 - overdue / guard.lag, 0.0)
            bounds.append(Bound(towards, allowed, room, name))
            if leaving < 0 and age > SAME_SAMPLE:
                pace = math.hypot(*rates)
                since = min(-leaving / pace * length / pace, age)
                length, towards = _polar(plus(way, since, rates))
                room = length - apart - max(dot(towards, velocity), 0.0) * (stopping + blind)
                bounds.append(Bound(towards, room / delay - SLIP * speed, room, name))
        return velocity, stopping, bounds

    def _rolling(self, u: Vector, brake: Vector, bounds: Sequence[Bound]) -> Vector:
        """Slow a differential drive, whose centre can only go along its heading as that turns."""
        (ahead, aside), track = self._effect(u, 0.0), self._heading
        turns = 0.0, track.rate, aside / self._reach
        ways = [turned([ahead, 0.0], track.value + turn * self._model.lag) for turn in turns]
        if (share := allowed_share(ways, bounds)) == 1:
            return u
        k, slowed = self._forward, list(u)
        slowed[k] = brake[k] + share * (u[k] - brake[k])
        return slowed


def _on_course(brake: Vector, u: Vector, limits: Limits) -> Vector:
    """Go from the braking command towards another as far as the limits allow.

    A way that is barred altogether, such as backwards, does not hold up the other commands.
    """
    share, change = 1.0, plus(u, -1.0, brake)
    for start, step, (low, high) in zip(brake, change, limits, strict=True):
        room = high - start if step > 0 else start - low
        if 0 < room < abs(step):
            share = min(share, room / abs(step))
    return clipped(plus(brake, share, change), limits)


def _polar(way: Vector) -> tuple[float, Vector]:
    """Return the length and the direction, which is along x if there is none."""
    length = math.hypot(*way)
    return length, [x / length for x in way] if length else [1.0, 0.0, 0.0][: len(way)]


def _time(tracks: Sequence[Track]) -> float:
    return min(track.time for track in tracks)
