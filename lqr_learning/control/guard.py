"""One controller's guard: the barrier, on a learned model or on what probing has shown so far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lqr_learning.control.barrier import Barrier
from lqr_learning.control.law import AgentLaw
from lqr_learning.control.response import ResponseFit
from lqr_learning.control.sensors import Sensors
from lqr_learning.control.vectors import Limits, Vector
from lqr_learning.errors import listing
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.gain.guard import Guard, drive_of, ramp_lag

# With no model, a robot is taken to answer within so many seconds beyond the loop's own delay, and
# its place to have this share of the distance as noise.
ASSUMED_LAG, ASSUMED_NOISE = 0.5, 0.01
# It gives way when it changes a command by this share of the input's probe, and so many seconds on.
NOTICEABLE, LINGER = 0.25, 1.0


class AgentGuard:
    """`watch` it every period, and pass every command but the safe one through `guarded`.

    Until a law has brought a model, the robot's response is fitted as it moves. Until that is sure,
    the guard knows no direction, and can only fade the probe as another robot comes near.
    """

    def __init__(self, fleet: Fleet, agent: Agent, sensors: Sensors, rate: float | None) -> None:
        self._barrier = barrier = Barrier(fleet, agent, sensors, rate)
        self._agent, self._sensors, self._drive = agent, sensors, drive_of(agent)
        self._safe = [signal.safe for signal in agent.inputs]
        self._sizes = [signal.amplitude for signal in agent.inputs]
        lag = ASSUMED_LAG + ramp_lag(agent)
        lag += (fleet.control.delay or 0.0) + (1.5 / rate if rate else 0.0)
        unknown = np.zeros((len(barrier.places), len(agent.inputs)))
        noise = ASSUMED_NOISE * barrier.distance
        self._assumed = Guard('velocity', unknown, lag, stopping=lag, noise=noise)
        barrier.rely_on(self._assumed, self._safe)
        self._fit: ResponseFit | None = ResponseFit(len(unknown), len(self._drive), sensors.timeout)
        self._blocker, self._blocked, self._faded = '', -math.inf, -math.inf

    def watch(self, law: AgentLaw | None, acted: Sequence[float], now: float) -> None:
        """Take in the latest places, and the command that has acted since the last call."""
        if law and law.guard:
            self._barrier.rely_on(law.guard, law.trim)
            self._fit = None
        self._barrier.watch(now, acted)

    def guarded(self, u: Vector, limits: Limits, acted: Sequence[float], now: float) -> Vector:
        """Return the command, which is within its limits, or the nearest that keeps apart."""
        if self._fit and not self._knows_its_way(self._fit, acted, now):
            return self._fade(u, now)
        if self._fit:  # On a rough model it asks no more of a robot than the probe does.
            limits = [
                (max(low, min(value, safe - size)), min(high, max(value, safe + size)))
                for value, safe, size, (low, high) in zip(
                    u, self._safe, self._sizes, limits, strict=True
                )
            ]
        safer, blocker = self._barrier.guarded(u, limits)
        if blocker and any(abs(safer[k] - u[k]) > NOTICEABLE * self._sizes[k] for k in self._drive):
            self._blocker, self._blocked = blocker, now
        return safer

    def giving_way(self, now: float) -> str:
        """Return whom it has lately given way to, in words, or nothing."""
        return f'its guard gives way to {self._blocker}' if now - self._blocked < LINGER else ''

    def problems(self, now: float) -> list[str]:
        """Return how it falls short of keeping the robots apart."""
        name, found = self._agent.name, []
        if unheard := self._barrier.unheard:
            found.append(
                f'the guard has never heard where {listing(unheard)} is, and cannot avoid it'
            )
        if near := self._barrier.too_near():
            found.append(f'{name} is closer than {self._barrier.distance:g} m to {listing(near)}')
        if now - self._faded < LINGER:
            found.append(
                f'{name} is near another robot before its response is known, so the guard can only '
                'fade its probe. Start the robots further apart'
            )
        return found

    def _knows_its_way(self, fit: ResponseFit, acted: Sequence[float], now: float) -> bool:
        x, pose, before = self._sensors.x, self._sensors.poses.get(self._agent.name), fit.sure
        place = [x[k] for k in self._barrier.places]
        if pose:
            place = [pose.point(x).real, pose.point(x).imag]
        sent = [acted[k] - self._safe[k] for k in self._drive]
        fit.observe(place, x[pose.heading] if pose else 0.0, sent, now)
        if fit.sure is not None and fit.sure is not before:
            response = self._assumed.response.copy()
            response[:, self._drive] = fit.sure
            self._barrier.rely_on(replace(self._assumed, response=response), self._safe)
        return fit.sure is not None

    def _fade(self, u: Vector, now: float) -> Vector:
        """Shrink the probe with the room. A differential drive may still turn on the spot."""
        share = max(self._barrier.least_room() / self._barrier.distance, 0.0)
        if share >= 1:
            return u
        self._faded, base, faded = now, self._agent.base, list(u)
        for k in self._drive[: 1 if base and not base.holonomic else None]:
            faded[k] = self._safe[k] + share * (u[k] - self._safe[k])
        return faded
