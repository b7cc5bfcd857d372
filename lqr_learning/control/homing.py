"""Keeps a mobile base inside its bounds while it is probed with no law to hold it."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.control.pose import Pose
from lqr_learning.control.response import ResponseFit
from lqr_learning.control.sensors import Sensors
from lqr_learning.fleet import Input, State
from lqr_learning.gain.signals import ends

# Steering sets in over this last part of the way from the middle to a bound. A base that rolls out
# all the same is still steered while it is less than the second part of that way outside.
ZONE, LEEWAY = 0.4, 0.25
UNSTEERED = 0.5  # The share of the probe that is left at a bound while the response is not known.


class Homing:
    """Trades the probe for a command towards the middle, the more the nearer a bound is.

    Nothing is known of the base beforehand, not even which way it turns. So its response is fitted
    as it moves: the velocity of its point in its own frame, on its commands.
    """

    def __init__(self, sensors: Sensors, pose: Pose, inputs: Sequence[Input]) -> None:
        self._sensors, self._pose = sensors, pose
        names = [signal.name for signal in inputs]
        self._drive = [names.index(name) for name in pose.base.drive]
        self._amplitudes = np.array([inputs[k].amplitude for k in self._drive[:2]])
        self._walls = {k: _walls(sensors.states[k]) for k in (pose.x, pose.y)}
        self._fit = ResponseFit(2, len(self._drive), sensors.timeout)

    @property
    def leeway(self) -> dict[int, float]:
        """How far outside their bounds x and y may be: not at all before it has been probed."""
        if not self._fit.has_begun:
            return {}
        return {
            k: LEEWAY * min((abs(way) for _, way in walls), default=0.0)
            for k, walls in self._walls.items()
        }

    def steered(self, probe: list[float], sent: Sequence[float], now: float) -> list[float]:
        """Return the probe with steering in it, given the command that has been acting."""
        x, pose = self._sensors.x, self._pose
        point, drive = pose.point(x), [sent[k] for k in self._drive]
        self._fit.observe([point.real, point.imag], x[pose.heading], drive, now)
        inward = complex(*(_inward(x[k], self._walls[k]) for k in (pose.x, pose.y)))
        if not (depth := min(abs(inward), 1.0)):
            return probe
        home = self._command_for(inward * cmath.rect(1.0, -x[pose.heading]))
        share = 1 - depth * (1 - UNSTEERED if home is None else 1)
        for k in self._drive:
            probe[k] *= share
        for k, value in zip(self._drive, () if home is None else home.tolist(), strict=False):
            probe[k] += depth * value
        return probe

    def _command_for(self, direction: complex) -> Array | None:
        """Return the first two commands, as large as the probe, that move the point that way."""
        if self._fit.matrix is None or not self._amplitudes.all():
            return None
        response = self._fit.matrix[:, :2]
        command = np.linalg.lstsq(response, [direction.real, direction.imag], rcond=None)[0]
        size = np.abs(command / self._amplitudes).max()
        return command / size if size else None


def _walls(state: State) -> list[tuple[float, float]]:
    """Return each finite bound, and the way to it from the middle or else from the setpoint."""
    low, high = ends(state.bounds)
    middle = (low + high) / 2 if math.isfinite(high - low) else state.setpoint
    return [(bound, bound - middle) for bound in (low, high) if 0 < abs(bound - middle) < math.inf]


def _inward(value: float, walls: Sequence[tuple[float, float]]) -> float:
    """Return 0 well inside the bounds, and ±1 at one, with the sign of the way back."""
    return -sum(
        math.copysign(max(1 - (bound - value) / (ZONE * way), 0.0), way) for bound, way in walls
    )
