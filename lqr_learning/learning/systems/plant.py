"""The plant as a controller meets it: sampled, late, and with its commands held."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.errors import InputError
from lqr_learning.learning.systems.controller import Controller
from lqr_learning.matrices import hold

MAX_SIZE = 12_000
HEARD = 0.05  # The share of a direction of x from which some of the states are taken to show it.


@dataclass(frozen=True, eq=False)
class Timing:
    """A command acts for one `period`, from its entry of `delays` after its state was measured."""

    period: float
    delays: Array | float

    @property
    def delay(self) -> float:
        """The longest delay."""
        return float(np.max(self.delays))

    def pieces(self, inputs: int) -> list[tuple[float, Indices]]:
        """Return the parts of one period: their lengths, and each command's age in periods."""
        periods = np.zeros(inputs) + np.divide(self.delays, self.period)
        whole = np.floor(periods + 1e-6).astype(int)
        late = np.where(periods - whole < 1e-6, 0.0, periods - whole)
        edges = np.unique(np.append(late, [0.0, 1.0]))
        return [((b - a) * self.period, whole + (late > a)) for a, b in pairwise(edges)]


@dataclass(frozen=True, eq=False)
class Weights:
    """The cost is the mean of ∫(xᵀQx + uᵀRu)dt over starts x(0) of covariance W.

    Hidden states have no weight, and start at rest.
    """

    Q: Array
    R: Array
    W: Array


class SampledPlant:
    """s ← F·s + G·u, where s holds x and then the commands still under way, newest first.

    A law must be `blind` to some directions of x. `free` takes x to its part along those in which
    the plant can rest anywhere. Such a loop has a pole at one, which says nothing of the law.
    """

    def __init__(
        self, A: Array, B: Array, timing: Timing, blind: Any = None, free: Array | None = None
    ) -> None:
        self.A, self.B, self.timing, self.free = A, B, timing, free
        self.blind: Array = np.zeros((len(A), 0)) if blind is None else blind
        n, m = B.shape
        pieces = timing.pieces(m)
        waiting = int(pieces[0][1].max())
        self.size = size = n + m * waiting
        if size > MAX_SIZE:
            raise InputError(
                f'control: a delay and lag of {timing.delay:g} s is {waiting} periods, which gives '
                f'the loop {size} states; the limit is {MAX_SIZE}. Lower the rate or the delay.'
            )
        # The columns of [F G] that hold each command, at each age.
        self.columns = np.append(size, n + m * np.arange(waiting))[:, None] + np.arange(m)
        step = np.zeros((size, size + m))
        step[:n, :n] = np.eye(n)
        self._pieces = []
        self._costs: dict[Weights, Array] = {}
        for span, ages in pieces:
            acting = self.columns[ages, np.arange(m)]
            self._pieces.append((span, step[:n].copy(), acting))
            transition = hold(A, B, span)
            if len(self._pieces) == 1:
                step[:n, :n] = transition[:, :n]
            else:
                step[:n] = transition[:, :n] @ step[:n]
            step[:n, acting] += transition[:, n:]
        step[self.columns[1:], self.columns[:-1]] = 1
        self.F, self.G = step[:, :size], step[:, size:]

    def response(self, z: Any) -> Any:
        """Return the response of x to u at each z."""
        n, m = self.B.shape
        by_age = np.hstack([self.G[:n], self.F[:n, n:]]).reshape(n, -1, m)
        pushes = np.tensordot(z[:, None] ** -np.arange(by_age.shape[1]), by_age, (1, 1))
        return np.linalg.solve(z[:, None, None] * np.eye(n) - self.F[:n, :n], pushes)

    def closed(self, law: Controller, factor: float = 1.0) -> Array:
        """Return the transition of [s z] under a law, whose commands act `factor` times over."""
        size, n = self.size, law.D.shape[1]
        closed = np.zeros((size + len(law.A),) * 2)
        closed[:size, :size], closed[size:, :n], closed[size:, size:] = self.F, law.B, law.A
        into = np.vstack([factor * self.G, law.E])
        rows = np.flatnonzero(into.any(axis=1))
        closed[rows, :n] -= into[rows] @ law.D
        closed[rows, size:] -= into[rows] @ law.C
        return self.recentre(closed, law)

    def recentre(self, F: Array, law: Controller | None = None) -> Array:
        """Move the origin of s, or of [s z], halfway along each free motion in every period.

        That takes its pole to a half and leaves the others alone (Wielandt's deflation).
        """
        if (free := self.free) is not None:
            n = free.shape[1]
            if law and law.frames is not None:
                free = np.vstack([law.frames @ free[:n], free[n:]]) @ np.linalg.inv(law.frames)
            F[: len(free), :n] -= free / 2
            if law:
                F[self.size :, :n] -= law.settled()[0] @ free[:n] / 2
        return F

    @property
    def recentred(self) -> Array:
        """A, with the same in continuous time."""
        return self.A + self.recentre(0 * self.A) / self.timing.period

    @np.errstate(over='ignore', invalid='ignore')  # No law is chosen at a cost that is not finite.
    def period_cost(self, weights: Weights) -> Array:
        """Return the M for which [s u]·M·[s u]ᵀ is the integral of the cost over one period."""
        if weights not in self._costs:
            Q, m = np.pad(weights.Q, (0, len(self.A) - len(weights.Q))), len(weights.R)
            M = np.zeros((self.size + m,) * 2)
            for span, state, command in self._pieces:
                both = np.vstack([state, np.eye(self.size + m)[command]])
                M += both.T @ _cost_integral(self.A, self.B, Q, weights.R, span) @ both
            self._costs = {weights: M}
        return self._costs[weights]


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
