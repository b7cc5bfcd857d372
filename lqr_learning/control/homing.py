"""Keeps a mobile base inside its bounds while it is probed with no law to hold it."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.control.pose import Pose
from lqr_learning.control.sensors import Sensors, wrap
from lqr_learning.fleet import Input, State
from lqr_learning.gain.signals import ends

# Steering sets in over this last part of the way from the middle to a bound. A base that rolls out
# all the same is still steered while it is less than the second part of that way outside.
ZONE, LEEWAY = 0.4, 0.25
SMOOTHING = 1.0  # Seconds. Beside this, a base's lag and the noise on its pose are small.
# The response is known after this many seconds, once it explains this share of the motion.
LEAST_SECONDS, EXPLAINED = 2.0, 0.6
RECALL = 20.0  # Seconds. A push or a jump of the pose spoils the fit for about so long.
UNSTEERED = 0.5  # The share of the probe that is left at a bound while it is not known.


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
        self._before: tuple[float, complex, float] | None = None
        # The smoothed commands and then the two velocities, and the sums of their products.
        self._smooth: Array = np.zeros(len(self._drive) + 2)
        self._products: Array = np.zeros((len(self._smooth),) * 2)
        self._seconds = 0.0
        self._response: Array | None = None

    @property
    def leeway(self) -> dict[int, float]:
        """How far outside their bounds x and y may be: not at all before it has been probed."""
        if self._before is None:
            return {}
        return {
            k: LEEWAY * min((abs(way) for _, way in walls), default=0.0)
            for k, walls in self._walls.items()
        }

    def steered(self, probe: list[float], sent: Sequence[float], now: float) -> list[float]:
        """Return the probe with steering in it, given the command that has been acting."""
        x, pose = self._sensors.x, self._pose
        self._observe(sent, now)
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

    def _observe(self, sent: Sequence[float], now: float) -> None:
        x, before = self._sensors.x, self._before
        point, heading = self._pose.point(x), x[self._pose.heading]
        self._before = now, point, heading
        if before is None or not 0 < (step := now - before[0]) <= self._sensors.timeout:
            return
        went = (point - before[1]) * cmath.rect(1.0, wrap(heading - before[2]) / 2 - heading)
        sample = [*(sent[k] for k in self._drive), went.real / step, went.imag / step]
        self._smooth += step / (SMOOTHING + step) * (sample - self._smooth)
        self._products += (
            step / (RECALL + step) * (np.outer(self._smooth, self._smooth) - self._products)
        )
        self._seconds += step
        if self._seconds >= LEAST_SECONDS:
            m, products = len(self._drive), self._products
            response = np.linalg.lstsq(products[:m, :m], products[:m, m:], rcond=None)[0]
            if np.vdot(response, products[:m, m:]) > EXPLAINED * np.trace(products[m:, m:]):
                self._response = response[:2].T

    def _command_for(self, direction: complex) -> Array | None:
        """Return the first two commands, as large as the probe, that move the point that way."""
        if self._response is None or not self._amplitudes.all():
            return None
        command = np.linalg.lstsq(self._response, [direction.real, direction.imag], rcond=None)[0]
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
