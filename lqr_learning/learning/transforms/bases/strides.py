"""A base's recorded motion over short spans, put down to the commands that led to it.

This rough fit needs no model, and so can tell what the odometry takes for granted.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lqr_learning.arrays import Array

# A stride lasts SPAN bins of BIN seconds, and follows from the commands in the last MEMORY bins.
BIN, SPAN, MEMORY = 0.3, 3, 8
TICKS = 6  # Samples of the commands in a bin.
ROWS_PER_UNKNOWN = 3
WINDY = 0.7  # A wind is believed if it leaves under this share of the unexplained motion.


class Path(NamedTuple):
    """The times at which a base's x was sampled, its x + iy, and its unwrapped heading."""

    t: Array
    position: Any
    heading: Array


class Lever(NamedTuple):
    """A differential drive's way `forward` in its pose's frame, and how far ahead its point is."""

    forward: complex
    length: float
    error: float

    def turn(self, step: Any) -> Any:
        """Return the change of heading that goes with a step of the point in the pose's frame."""
        return (step / self.forward).imag / self.length


class Strides:
    """The strides along a `path`, given the times and values of each command of the drive."""

    def __init__(self, path: Path, drive: Sequence[tuple[Array, Array]], segments: Array) -> None:
        self.path = t, position, heading = path
        ends = np.concatenate([np.arange(a + MEMORY * BIN, b, BIN) for a, b in segments])
        ticks = ends[:, None] - BIN / TICKS * (np.arange(MEMORY * TICKS) + 0.5)
        self._sent = [u[(np.searchsorted(at, ticks, 'right') - 1).clip(0)] for at, u in drive]
        self._commands = _by_bin(self._sent)
        edges = ends[:, None] - BIN * np.arange(SPAN, -1, -1)
        self._steps = np.diff(np.interp(edges, t, position))
        self._headings = np.interp(edges[:, 1:] - BIN / 2, t, heading)
        self._turns = np.diff(np.interp(edges[:, [0, -1]], t, heading))[:, 0]
        self.enough = len(ends) > ROWS_PER_UNKNOWN * self._commands.shape[1]

    def _fit(self, factor: float = 1.0, windy: bool = True) -> tuple[Any, Any, complex]:
        """Return what the commands explain of the strides, what nothing does, and the wind.

        The strides are seen from a frame that turns by `factor` times the heading.
        """
        back = np.exp(-1j * factor * self._headings)
        causes = np.column_stack([self._commands, windy * BIN * back.sum(axis=1)])
        strides = (self._steps * back).sum(axis=1)
        effects = np.linalg.lstsq(causes, strides, rcond=None)[0]
        return self._commands @ effects[:-1], strides - causes @ effects, effects[-1]

    def unexplained(self, factor: float = 1.0, windy: bool = True) -> float:
        """Return the squared motion that is left over, in such a frame."""
        return float(np.square(np.abs(self._fit(factor, windy)[1])).sum())

    def wind(self) -> complex:
        """Return the base's steady drift in the fixed frame, or zero if none stands out."""
        if self.enough and self.unexplained() < WINDY * self.unexplained(windy=False):
            return self._fit()[2]
        return 0.0

    def as_a_car(self) -> float:
        """Return the turning that speed times steering leaves unexplained, beside the commands."""
        v, w = self._sent
        turning = _by_bin([w * v, w * np.abs(v), np.sign(w) * np.abs(v)]), self._commands
        if len(v) < ROWS_PER_UNKNOWN * turning[0].shape[1]:
            return 1.0
        y = self._turns
        car, base = (y - M @ np.linalg.lstsq(M, y, rcond=None)[0] for M in turning)
        return float((car @ car + 1e-12) / (base @ base + 1e-12))

    def lever(self, reach: float) -> Lever:
        """Return where the point is beside the axle. It is as declared if the data cannot tell."""
        commands = self._commands
        if not (self.enough and np.ptp(self._turns)):
            return Lever(1.0, reach, np.inf)
        turns = commands @ np.linalg.lstsq(commands, self._turns, rcond=None)[0]
        driven, left, _ = self._fit()
        turns, driven = turns - turns.mean(), driven - driven.mean()
        swing = driven @ turns / (turns @ turns)
        forward = np.exp(0.5j * np.angle(np.square(driven - swing * turns).sum()))
        error = (left / forward).imag.std() * np.sqrt(SPAN / (turns @ turns))
        return Lever(forward, ((swing + 1j * reach) / forward).imag, error)


def _by_bin(signals: Sequence[Array]) -> Array:
    means = (values.reshape(-1, MEMORY, TICKS).mean(axis=2) for values in signals)
    return np.column_stack([*means, np.ones(len(signals[0]))])
