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


def span(columns: Array, least: float = 1e-6) -> Array:
    """Return orthonormal columns for the directions that are over `least` of the largest."""
    if not columns.size:
        return columns[:, :0]
    U, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return U[:, sizes > least * sizes.max(initial=1e-6)]


def null_space(M: Array, most: float) -> Array:
    """Return orthonormal columns for the directions that M takes to a length under `most`."""
    if not M.size:
        return np.eye(M.shape[1])
    _, sizes, Vt = np.linalg.svd(M)
    return Vt[np.count_nonzero(sizes >= most) :].T
