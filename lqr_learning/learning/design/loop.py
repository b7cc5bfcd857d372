"""The loop as it will run: sampled, late, held, and with the memory of its law."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import InputError
from lqr_learning.learning.design.filters import Filter

MAX_SIZE = 12_000


@dataclass(frozen=True)
class Timing:
    """A command acts `delay` seconds after its state was measured, and for one `period`."""

    period: float
    delay: float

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
    """The cost is the mean of ∫(xᵀQx + uᵀRu)dt over starts x(0) of covariance W.

    Hidden states have no weight, and start at rest.
    """

    Q: Array
    R: Array
    W: Array


class SampledPlant:
    """s ← F·s + G·u, where s holds x and then the commands still under way, newest first."""

    def __init__(self, A: Array, B: Array, timing: Timing) -> None:
        self.A, self.B, self.timing = A, B, timing
        n, m = B.shape
        waiting = timing.pieces[0][1]
        self.size = size = n + m * waiting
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
        self._costs: dict[Weights, Array] = {}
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
        self.F, self.G = step[:, :size], step[:, size:]

    def response(self, z: Any) -> Any:
        """Return the response of x to u at each z."""
        n, m = self.B.shape
        by_age = np.hstack([self.G[:n], self.F[:n, n:]]).reshape(n, -1, m)
        pushes = np.tensordot(z[:, None] ** -np.arange(by_age.shape[1]), by_age, (1, 1))
        return np.linalg.solve(z[:, None, None] * np.eye(n) - self.F[:n, :n], pushes)

    def closed(self, law: Filter, factor: float = 1.0) -> Array:
        """Return the transition of [s z] under a law, whose commands act `factor` times over."""
        size, n = self.size, law.D.shape[1]
        closed = np.zeros((size + len(law.A),) * 2)
        closed[:size, :size], closed[size:, :n], closed[size:, size:] = self.F, law.B, law.A
        into = np.vstack([factor * self.G, law.E])
        rows = np.flatnonzero(into.any(axis=1))
        closed[rows, :n] -= into[rows] @ law.D
        closed[rows, size:] -= into[rows] @ law.C
        return closed

    def period_cost(self, weights: Weights) -> Array:
        """Return the M for which [s u]·M·[s u]ᵀ is the integral of the cost over one period."""
        if weights not in self._costs:
            Q, m = np.pad(weights.Q, (0, len(self.A) - len(weights.Q))), len(weights.R)
            M = np.zeros((self.size + m,) * 2)
            for span, state, command in self._pieces:
                both = np.vstack([state, np.eye(m, self.size + m, command.start)])
                M += both.T @ _cost_integral(self.A, self.B, Q, weights.R, span) @ both
            self._costs = {weights: M}
        return self._costs[weights]


class SampledLoop:
    """s ← F·s + G·u, with u = −K·C·s, where C·s is what a filter gives.

    s holds the plant's state and then the filter's. A `noisy` loop ends in one sample of noise on
    each measured state. `start` takes x(0) to s(0), and `acting` is the part of G that reaches the
    plant.
    """

    def __init__(self, plant: SampledPlant, seen: Filter, noisy: bool = False) -> None:
        self.plant, self.filter = plant, seen
        n, x, z = seen.D.shape[1], plant.size, slice(plant.size, plant.size + len(seen.A))
        self.size = z.stop + n * noisy
        y = np.eye(n, self.size) + np.eye(n, self.size, z.stop)
        self.F = np.zeros((self.size, self.size))
        self.F[:x, :x], self.F[z] = plant.F, seen.B @ y
        self.F[z, z] = seen.A
        self.acting = np.pad(plant.G, ((0, self.size - x), (0, 0)))
        self.G, self.C = self.acting.copy(), seen.D @ y
        self.G[z], self.C[:, z] = seen.E, seen.C
        self.start = np.eye(self.size, len(plant.A))
        self.start[z, :n] = seen.start

    def closed(self, K: Array) -> Array:
        """Return the closed loop's transition matrix."""
        return np.asarray(self.F - self.G @ (K @ self.C))


class Objective:
    """The cost of a sampled loop, as a function of its gain.

    `upsets` adds to the covariance of s(0).
    """

    def __init__(self, loop: SampledLoop, weights: Weights, upsets: Array | float = 0.0) -> None:
        self.loop, self.weights, self._upsets = loop, weights, upsets
        M, size = loop.plant.period_cost(weights), loop.plant.size
        more = 0, loop.size - size
        self.Q, self.R = np.pad(M[:size, :size], more), M[size:, size:]
        self.N = np.pad(M[size:, :size], ((0, 0), more))

    @cached_property
    def W(self) -> Array:
        """The covariance of s(0)."""
        start = self.loop.start[:, : len(self.weights.W)]
        return np.asarray(start @ self.weights.W @ start.T + self._upsets)

    def stage(self, K: Array) -> Array:
        """Return the matrix of one period's cost under the gain."""
        KC = K @ self.loop.C
        half = KC.T @ (self.R @ KC / 2 - self.N)
        return np.asarray(self.Q + half + half.T)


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
