"""From the windows' fit to the continuous-time plant.

On an even grid with held inputs, the windows' trapezoid rule sees (2/h)·tanh(Ah/2) in place of A,
exactly. Undoing that makes noise-free data give the plant to round-off, at any usable rate.
"""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array

# Beyond this a mode settles within one sample, and the data cannot tell how fast it is.
FASTEST = 0.9


def unwarp(theta: Array, period: float) -> tuple[Array, Array]:
    """Return the continuous-time [A B c], and the matrix that carries errors over to it."""
    n = len(theta)
    square = np.linalg.matrix_power(theta[:, :n] * period / 2, 2)
    eye = np.eye(n)
    if np.linalg.norm(np.linalg.matrix_power(square, 2), 1) < 1e-5:
        order, power, factor = 1, square, eye.copy()
        while order < 12 and np.abs(power).max() > 1e-17:
            factor, power, order = factor + power / (2 * order + 1), power @ square, order + 1
    else:
        values = np.linalg.eigvals(square)
        if np.any((values.real > FASTEST**2) & (np.abs(values.imag) < 0.2 * values.real)):
            return theta, eye
        # atanh(M)/M = ∫₀¹ (I − s²M²)⁻¹ ds
        nodes, weights = np.polynomial.legendre.leggauss(40)
        pairs = zip(nodes[20:], weights[20:], strict=True)
        factor = np.sum([w * np.linalg.inv(eye - node**2 * square) for node, w in pairs], axis=0)
    return factor @ theta, np.linalg.inv(eye - square)
