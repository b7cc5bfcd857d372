"""The high-order ARX model: each output as a linear function of the past of every signal.

It assumes no order, and it stays consistent under feedback because it looks only at the past. The
past is seen through a bank of orthonormal filters: a few plain delays, then ever slower lags.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.learning.identify.hidden.filtering import Bank, Starts, free_response, triangular
from lqr_learning.learning.identify.hidden.grid import Block, Grid

# The banks to choose from: the plain delays, and the ratio of one lag's time to the last one's.
BANKS = ((4, 3.0), (4, 1.7), (14, 2.5))
SMALL_BANK = (2, 4.0)
ROWS_PER_COEFFICIENT = 5
MOST_COEFFICIENTS = 200
FEEDBACK = 3.0  # χ² for each coefficient, from which an input is taken to answer the outputs.
CLEAR = 12.0  # The gain in χ² for which a longer lag is preferred.


class Arx:
    """y = Θᵀφ + ε, with φ the bank's view of the signals [outputs, drives].

    `R` is the triangular factor of the columns [φ, signals], with the constant and the unknown
    starts taken out. Inputs are `lags` late.
    """

    def __init__(self, grid: Grid, block: Block, lags: Array, bank: Bank, R: Array) -> None:
        self.grid, self.block, self.lags, self.bank, self.R = grid, block, lags, bank, R
        self.p = len(block.outputs)
        self.signals = self.p + len(block.inputs) + len(block.causes)
        self.size = size = len(bank.poles) * self.signals
        self.rows = len(grid.t) - len(bank.poles) * len(grid.bounds)
        left = R[size:, size : size + self.p]
        self.covariance = left.T @ left / max(self.rows - size, 1)

    @classmethod
    def fit(cls, grid: Grid, block: Block, lags: Array, bank: Bank) -> Arx:
        """Fit by least squares."""
        signals = np.vstack([grid.x[:, block.outputs].T, grid.drives(block, lags)[0]])
        rows = len(grid.t)
        columns = np.vstack([np.ones(rows), bank.filtered(signals), signals])
        F, g = bank.matrices
        Starts(free_response(F.T, g[None], rows), grid.bounds).clear(columns[:, None])
        return cls(grid, block, lags, bank, triangular(columns)[1:, 1:])

    def shortened(self, filters: int) -> Arx:
        """Return the fit with only the bank's first filters."""
        kept = np.r_[: filters * self.signals, self.size : len(self.R)]
        R = _upper(self.R[:, kept])
        return Arx(self.grid, self.block, self.lags, Bank(self.bank.poles[:filters]), R)

    def loss(self, filters: int | None = None) -> float:
        """Return −2 log likelihood with that many filters, plus Schwarz's penalty for them."""
        size = self.size if filters is None else filters * self.signals
        left = self.R[size:, self.size : self.size + self.p]
        variance = left.T @ left / max(self.rows - size, 1)
        fit = len(self.grid.t) * np.linalg.slogdet(variance)[1]
        return float(fit + (np.log(len(self.grid.t)) - 1) * size * self.p)

    @cached_property
    def root(self) -> Array:
        """Θ's error is root·Z·√covariance, with Z standard normal."""
        return np.asarray(np.linalg.inv(self.R[: self.size, : self.size]))

    @cached_property
    def theta(self) -> Array:
        """The coefficients, as (filters · signals) × outputs."""
        known = self.R[: self.size]
        return np.linalg.solve(known[:, : self.size], known[:, self.size : self.size + self.p])

    @cached_property
    def whitener(self) -> Array:
        """The matrix that gives ε the identity for its covariance."""
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self.covariance)))

    @cached_property
    def under_feedback(self) -> bool:
        """Whether the outputs help to predict an input, beyond what the drives' own past does."""
        own = np.flatnonzero(np.arange(self.size) % self.signals >= self.p)
        inputs = self.size + self.p + np.arange(len(self.block.inputs))
        alone = _upper(self.R[:, np.append(own, inputs)])[len(own) :, len(own) :]
        helped = self.R[self.size + self.p :, inputs]
        gain = np.log(np.square(alone).sum(axis=0) / np.square(helped).sum(axis=0))
        return bool(np.any(self.rows * gain > FEEDBACK * (self.size - len(own) + self.p)))

    def evidence(self, signals: Indices, outputs: Indices) -> float:
        """Return χ² for each coefficient of some signals on some outputs, which chance makes 1."""
        rows = (np.arange(len(self.bank.poles))[:, None] * self.signals + signals).ravel()
        root = _upper(self.root[rows].T)
        standard = np.linalg.solve(root.T, self.theta[np.ix_(rows, outputs)])
        noise = self.covariance[np.ix_(outputs, outputs)]
        return float(np.trace(np.linalg.solve(noise, standard.T @ standard)) / standard.size)


def _upper(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode='r'))


def most_filters(grid: Grid, block: Block) -> int:
    """Return how large a bank the data can support."""
    signals = len(block.outputs) + len(block.inputs) + len(block.causes)
    supported = len(grid.t) // (ROWS_PER_COEFFICIENT * signals + len(grid.bounds))
    return min(supported, max(MOST_COEFFICIENTS // signals, BANKS[0][0]), grid.span // 3)


def arx_models(grid: Grid, block: Block, lags: Array) -> list[Arx]:
    """Return a fit on each kind of bank, with the one that predicts best for its size first."""
    most = most_filters(grid, block)
    found: list[tuple[float, int, Arx]] = []
    for delays, ratio in BANKS:
        if found and delays >= most:
            break
        arx = Arx.fit(grid, block, lags, Bank.of(delays, ratio, grid.span, most))
        counts = range(min(delays, most), len(arx.bank.poles) + 1)
        found.append(min((arx.loss(count), count, arx) for count in counts))
    found.sort(key=lambda entry: entry[0])
    return [found[0][2].shortened(found[0][1]), *(arx for _, _, arx in found[1:])]


def dead_times(grid: Grid, blocks: Sequence[Block], inputs: int, each: bool) -> Array:
    """Return the dead times, in whole rows, with which a small bank predicts best.

    One is found for all the inputs. With `each`, it is then lengthened for each input in turn.
    """

    @cache
    def loss(rows: tuple[int, ...], kind: tuple[int, float]) -> float:
        lags = np.array(rows) * grid.period
        banks = ((b, Bank.of(*kind, grid.span, most_filters(grid, b))) for b in blocks)
        return sum(Arx.fit(grid, b, lags[b.inputs], bank).loss() for b, bank in banks)

    # Past the true lag the loss soars. Where it only wanders, a longer lag may yet be better.
    hopeless = 0.2 * len(grid.t) * sum(len(block.outputs) for block in blocks)

    def lengthened(base: Indices, which: Indices, reach: float) -> Indices:
        def at(rows: int, kind: tuple[int, float] = SMALL_BANK) -> float:
            return loss(tuple(base + rows * which), kind)

        best, rows = 0, 1
        while rows <= grid.span / 4:
            if at(rows) < at(best) - CLEAR:
                best = rows
            elif at(rows) > at(best) + hopeless * which.mean() or rows > max(4 * best, reach):
                break
            rows += 1 + rows // 4
        # A small bank takes a quick lag for dead time, which a larger one can tell apart.
        while best and at(sooner := best - 1 - best // 8, BANKS[1]) < at(best, BANKS[1]) - CLEAR:
            best = sooner
        return base + best * which

    rows = lengthened(np.zeros(inputs, dtype=int), np.ones(inputs, dtype=int), grid.span / 20)
    for k in blocks[0].inputs if each and len(blocks[0].inputs) > 1 else ():
        rows = lengthened(rows, np.eye(inputs, dtype=int)[k], 1)
    return rows * grid.period
