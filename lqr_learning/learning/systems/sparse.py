"""The model and the sampled plant of a large fleet, as sparse matrices."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix

from lqr_learning.arrays import Array, Indices
from lqr_learning.learning.model import Model
from lqr_learning.learning.systems.controller import Blocks, Controller

# An effect over one period that is left out, where every signal has size one. Without this, each
# agent would move every other.
NEGLIGIBLE = 1e-11
SERIES_TERMS = 14  # Enough for round-off, over a span in which ‖A‖·span is at most a half.


class SparseModel(Model):
    """A model whose `entries` are [A B drift]. A and B are filled in only if they are read.

    `scale` is the size of each of the fleet's states and inputs.
    """

    scale: Array

    def __init__(
        self, entries: csr_matrix, lags: Array, noise: Array, owners: Indices, scale: Array
    ) -> None:
        drift = entries[:, -1].toarray()[:, 0]
        vars(self).update(entries=entries, lags=lags, scale=scale)
        vars(self).update(drift=drift, noise=noise, owners=owners)

    @cached_property
    def A(self) -> Array:
        """The full A."""
        return np.asarray(self.entries[:, : len(self.drift)].toarray())

    @cached_property
    def B(self) -> Array:
        """The full B."""
        return np.asarray(self.entries[:, len(self.drift) : -1].toarray())

    @cached_property
    def matrices(self) -> tuple[csr_matrix, csr_matrix]:
        """A and B in units in which every signal has size one."""
        x, u = self.sizes(self.scale), self.scale[len(self.noise) :]
        both = _between(1 / x, self.entries[:, :-1], np.append(x, u))
        return both[:, : len(x)], both[:, len(x) :]


class SparsePlant:
    """s ← F·s + G·u, as in `SampledPlant`, where each input has its own delay."""

    def __init__(self, A: csr_matrix, B: csr_matrix, period: float, delays: Array) -> None:
        n, m = B.shape
        whole = np.floor(delays / period + 1e-6).astype(int)
        late = (delays / period - whole).clip(0)
        late[late < 1e-6] = 0
        step, held, newer = sparse_hold(A, B, period, 1 - late)
        waiting = int((whole + (late > 0)).max())
        by_age = [
            _columns(newer, whole == age) + _columns(held - newer, whole + 1 == age)
            for age in range(waiting + 1)
        ]
        self.size = n + m * waiting
        both = sparse.vstack(
            [sparse.hstack([step, *by_age]), sparse.eye(m * waiting, self.size + m, n)], 'csr'
        )
        self.F, self.G = both[:, np.r_[:n, n + m : self.size + m]], both[:, n : n + m]

    def closed(self, law: Controller, factor: complex = 1.0) -> csr_matrix:
        """Return the transition of [s z] under a law, whose commands act `factor` times over."""
        seen = sparse.eye(law.D.shape[1], self.size, format='csr')
        unforced = sparse.bmat([[self.F, None], [law.B @ seen, law.A]], 'csr')
        into = sparse.vstack([factor * self.G, law.E], 'csr')
        return csr_matrix(unforced - into @ sparse.hstack([law.D @ seen, law.C], 'csr'))


def placed(blocks: Blocks, rows: int, columns: int) -> csr_matrix:
    """Return the matrix with each block in the given rows and columns."""
    found: list[tuple[Indices, Indices, Array]] = [
        (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    ]
    for down, across, block in blocks:
        i, j = block.nonzero()
        found.append((down[i], across[j], block[i, j]))
    i, j, values = map(np.concatenate, zip(*found, strict=True))
    return csr_matrix((values, (i, j)), (rows, columns))


def sparse_hold(
    A: csr_matrix, B: csr_matrix, period: float, shares: Array
) -> tuple[csr_matrix, csr_matrix, csr_matrix]:
    """Return exp(A·period), and the effect of holding each input throughout and for a last share.

    A series gives them for a short span, which is then doubled. Each share is built up from its
    binary digits on the way.
    """
    doublings = math.ceil(math.log2(max(2 * period * abs(A).sum(axis=1).max(), 1)))
    span, small = period / 2**doublings, NEGLIGIBLE / 2**doublings
    spans, rest = np.divmod(shares * 2**doublings, 1)
    term = step = sparse.identity(A.shape[0], format='csr')
    held = newer = csr_matrix(B.shape)
    for order in range(1, SERIES_TERMS + 1):
        pushed = term @ B * (span / order)
        held, newer = held + pushed, newer + _columns(pushed, rest**order)
        term = _pruned(term @ A * (span / order), small)
        step = step + term
        if not term.nnz:
            break
    for digit in range(doublings + 1):
        if (longer := spans // 2**digit % 2 == 1).any():
            newer = _columns(newer, ~longer) + _columns(held + step @ newer, longer)
        if digit < doublings:
            step, held = _pruned(step @ step, small), _pruned(held + step @ held, small)
    return step, held, _pruned(newer, small)


def _pruned(matrix: csr_matrix, small: float) -> csr_matrix:
    matrix.data[np.abs(matrix.data) < small] = 0
    matrix.eliminate_zeros()
    return matrix


def _diagonal(values: Array) -> csr_matrix:
    index = np.arange(len(values) + 1)
    return csr_matrix((np.array(values, dtype=float), index[:-1], index), (len(values),) * 2)


def _columns(matrix: csr_matrix, factors: Array) -> csr_matrix:
    return matrix @ _diagonal(factors)


def _between(left: Array, matrix: csr_matrix, right: Array) -> csr_matrix:
    return _diagonal(left) @ _columns(matrix, right)
