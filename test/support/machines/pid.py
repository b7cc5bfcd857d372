"""A PID for each input, which runs many candidate tunings side by side."""

from typing import NamedTuple

import numpy as np


class Term(NamedTuple):
    """Adds −(kp + ki/s + kd·s/(1 + smoothing·s)) times one measurement's error to one input."""

    input: int
    measurement: int
    kp: float
    ki: float
    kd: float
    smoothing: float


class Pid:
    """The sum of the terms and the true steady command, within the limits.

    `tunings` (4 × terms × candidates) replaces the terms' own four numbers. The derivative starts
    at zero, and an integral stands still while it would push its input further past a limit.
    """

    def __init__(self, machine, terms, tunings=None):
        table = np.array(terms, dtype=float).T
        self.inputs, self.reads = table[:2].astype(int)
        self.kp, self.ki, self.kd, smoothing = table[2:, :, None] if tunings is None else tunings
        self.blend = machine.period / (machine.period + smoothing)
        self.adder = np.eye(len(machine.limits))[:, self.inputs]
        self.period, self.setpoint = machine.period, machine.setpoint[:, None]
        self.trim = machine.rest[1][:, None]
        self.low, self.high = machine.limits.T[:, :, None]
        self.last, self.slope, self.integral = None, 0.0, 0.0

    def step_all(self, y):
        """Return a column of commands for each column of measurements."""
        error = (y - self.setpoint)[self.reads]
        change = 0.0 if self.last is None else error - self.last
        self.last = error
        self.slope = self.slope + self.blend * (change / self.period - self.slope)
        wanted = self.trim - self.adder @ (self.kp * error + self.integral + self.kd * self.slope)
        u = np.minimum(np.maximum(wanted, self.low), self.high)
        growth = self.ki * error * self.period
        self.integral = self.integral + growth * ((wanted - u)[self.inputs] * growth >= 0)
        return u

    def step(self, y):
        return self.step_all(y[:, None])[:, 0]
