"""The value, rate and acceleration of one coordinate, from samples at any times."""

from __future__ import annotations

import math

from lqr_learning.gain.guard import SAME_SAMPLE


class Track:
    """A critically damped α-β-γ filter.

    `value` is the last sample as it came, and `time` is when that was taken. `pushed` is the change
    of the rate that commands have made since, and `load` is the acceleration that they did not.
    What a sample has moved by more than `jump`, beyond its rate, is no motion but a new origin.
    """

    __slots__ = '_angle', '_estimate', '_jump', 'load', 'pushed', 'rate', 'time', 'value'

    def __init__(self, jump: float = math.inf, angle: bool = False) -> None:
        self._jump, self._angle, self.time = jump, angle, -math.inf
        self.value = self._estimate = self.rate = self.load = self.pushed = 0.0

    def take(self, value: float, time: float, bandwidth: float, longest: float) -> None:
        """Take in a sample, if it is a newer one. After a gap over `longest`, start from rest."""
        if not (step := time - self.time) > SAME_SAMPLE:
            return
        if step > longest:
            self._estimate, self.rate, self.load = value, 0.0, 0.0
        else:
            kept, gained = math.exp(-bandwidth * step), self.load * step + self.pushed
            expected = (self.rate + gained / 2) * step
            miss = value - self._estimate - expected
            if abs(surprise := value - self.value - expected) > self._jump:
                miss = self.value - self._estimate + math.copysign(self._jump, surprise)
            miss = math.remainder(miss, math.tau) if self._angle else miss
            self._estimate = value - kept**3 * miss
            self.rate += gained + 1.5 * (1 - kept) ** 2 * (1 + kept) * miss / step
            self.load += (1 - kept) ** 3 * miss / step**2
        self.value, self.time, self.pushed = value, time, 0.0
