"""The loop as it will run: sampled, late, held, and with filtered derivatives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import InputError

MAX_SIZE = 12_000


@dataclass(frozen=True)
class Difference:
    """State `target` is not measured: it is v ← smoothing·v + (1 − smoothing)·factor·Δsource/Δt."""

    target: int
    source: int
    smoothing: float
    factor: float = 1.0


@dataclass(frozen=True)
class Timing:
    """A command acts `delay` seconds after its state was measured, and for one `period`."""

    period: float
    delay: float
    differences: tuple[Difference, ...] = ()

    @property
    def pieces(self) -> list[tuple[float, int]]:
        """The parts of one period: their lengths, and the age in periods of the command in each."""
        whole = math.floor(self.delay / self.period + 1e-6)
        part = self.delay - whole * self.period
        if part < 1e-6 * self.period:
            return [(self.period, whole)]
        return [(part, whole + 1), (self.period - part, whole)]


@dataclass(frozen=True, eq=False)
class Weights:
    """The cost is the mean of ∫(xᵀQx + uᵀRu)dt over starts x(0) of covariance W."""

    Q: Array
    R: Array
    W: Array


class SampledLoop:
    """s ← F·s + G·u, with u = −K·C·s.

    The loop's state s holds x, the commands still under way (newest first), and one memory for
    each derivative filter. `start` takes x(0) to s(0).
    """

    def __init__(self, A: Array, B: Array, timing: Timing) -> None:
        self.A, self.B, self.timing = A, B, timing
        n, m = B.shape
        waiting = timing.pieces[0][1]
        self.size = size = n + m * waiting + len(timing.differences)
        if size > MAX_SIZE:
            raise InputError(
                f'control: a delay and lag of {timing.delay:g} s is {waiting} periods, which gives '
                f'the loop {size} states; the limit is {MAX_SIZE}. Lower the rate or the delay.'
            )
        # The columns of [F G] that hold the command of each age.
        ages = [slice(size, size + m)] + [slice(n + m * k, n + m * (k + 1)) for k in range(waiting)]
        step = np.zeros((size, size + m))
        step[:n, :n] = np.eye(n)
        self._pieces = []
        for span, age in timing.pieces:
            self._pieces.append((span, step[:n].copy(), ages[age]))
            transition = hold(A, B, span)
            if len(self._pieces) == 1:
                step[:n, :n] = transition[:, :n]
            else:
                step[:n] = transition[:, :n] @ step[:n]
            step[:n, ages[age]] += transition[:, n:]
        for age in range(waiting):
            step[ages[age + 1], ages[age]] = np.eye(m)
        self.C, self.start = np.eye(n, size), np.eye(size, n)
        for memory, rule in enumerate(timing.differences, n + m * waiting):
            slope = (1 - rule.smoothing) * rule.factor / timing.period
            self.C[rule.target, [rule.target, rule.source, memory]] = 0, slope, 1
            step[memory, :size] = rule.smoothing * self.C[rule.target]
            step[memory, rule.source] -= slope
            self.start[memory, rule.source] = -slope
        self.F, self.G = step[:, :size], step[:, size:]

    def closed(self, K: Array) -> Array:
        """Return the closed loop's transition matrix."""
        return self.F - self.G @ (K @ self.C)

    def period_cost(self, Q: Array, R: Array) -> Array:
        """Return the M for which [s u]·M·[s u]ᵀ is the integral of the cost over one period."""
        m = len(R)
        M = np.zeros((self.size + m,) * 2)
        for span, state, command in self._pieces:
            both = np.vstack([state, np.eye(m, self.size + m, command.start)])
            M += both.T @ _cost_integral(self.A, self.B, Q, R, span) @ both
        return M


class Objective:
    """The cost of a sampled loop, as a function of its gain."""

    def __init__(self, loop: SampledLoop, weights: Weights) -> None:
        self.loop, self.weights = loop, weights
        M, size = loop.period_cost(weights.Q, weights.R), loop.size
        self.Q, self.N, self.R = M[:size, :size], M[size:, :size], M[size:, size:]

    @cached_property
    def W(self) -> Array:
        """The covariance of s(0)."""
        return self.loop.start @ self.weights.W @ self.loop.start.T

    def stage(self, K: Array) -> Array:
        """Return the matrix of one period's cost under the gain."""
        KC = K @ self.loop.C
        half = KC.T @ (self.R @ KC / 2 - self.N)
        return self.Q + half + half.T


def hold(A: Array, B: Array, span: float) -> Array:
    """Return the n×(n + m) matrix that takes [x u] to x after u has been held for `span`."""
    n = len(A)
    size = np.linalg.norm(A, 1) * span
    if size > 1:
        from scipy.linalg import expm

        return np.asarray(
            expm(np.block([[A, B], [np.zeros((B.shape[1], n + B.shape[1]))]]) * span)[:n]
        )
    # The usual case, in which the series is several times as quick.
    term = total = np.eye(n) * span
    for order in range(2, 20):
        term = A @ term * (span / order)
        total = total + term
        if np.abs(term).max() < 1e-12 * span:
            break
    return np.hstack([np.eye(n) + total @ A, total @ B])


def _cost_integral(A: Array, B: Array, Q: Array, R: Array, span: float) -> Array:
    """Return the cost of holding u as a form in [x u], by Simpson's rule and doubling.

    Van Loan's formula would overflow on a stiff plant, and costs eight times as much.
    """
    n, m = B.shape
    doublings = math.ceil(math.log2(max(np.linalg.norm(A, 1) * span / 0.2, 1)))
    step = span / 2**doublings
    half = np.vstack([hold(A, B, step / 2), np.eye(m, n + m, n)])
    E = half @ half
    M = step / 6 * (4 * half[:n].T @ Q @ half[:n] + E[:n].T @ Q @ E[:n])
    M[:n, :n] += step / 6 * Q
    M[n:, n:] += step * R
    for _ in range(doublings):
        M, E = M + E.T @ M @ E, E @ E
    return np.asarray(M)
