"""Matrix functions that spare the usual cases the time that SciPy takes to load."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array


def hold(A: Array, B: Array, span: float) -> Array:
    """Return the n×(n + m) matrix that takes [x u] to x after u has been held for `span`."""
    n = len(A)
    size = np.linalg.norm(A, 1) * span
    if size > 1:
        from scipy.linalg import expm

        return np.asarray(expm(np.pad(np.hstack([A, B]), ((0, B.shape[1]), (0, 0))) * span)[:n])
    # The usual case, in which the series is several times as quick.
    term = total = np.eye(n) * span
    for order in range(2, 20):
        term = A @ term * (span / order)
        total = total + term
        if np.abs(term).max() < 1e-12 * span:
            break
    return np.hstack([np.eye(n) + total @ A, total @ B])


def block_diag(*blocks: Array) -> Array:
    """Return the matrix that has these along its diagonal."""
    ends = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    matrix = np.zeros(ends[-1])
    for block, (top, left), (bottom, right) in zip(blocks, ends, ends[1:], strict=False):
        matrix[top:bottom, left:right] = block
    return matrix
