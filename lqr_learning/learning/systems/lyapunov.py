"""Stability, and Lyapunov and Riccati equations, by repeated squaring."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array

# A mode that has not died away in 2⁴⁰ steps cannot be told from a marginal one.
MOST_SQUARINGS = 40
# Single precision halves the work on a large loop. It is believed only if the loop decays soon
# and grows little on the way, so that round-off stays far below the decay.
SINGLE_FROM = 100
SINGLE_SQUARINGS = 13
SINGLE_GROWTH = 100.0


def decaying_powers(
    F: Array, small: float = 1e-6, most: int = MOST_SQUARINGS
) -> list[Array] | None:
    """Return F, F², F⁴, … until the next has a norm under `small`, or None if F is not stable.

    A power with a norm under one proves that the spectral radius is under one.
    """
    powers: list[Array] = []
    for _ in range(most):
        squared_norm = float(np.vdot(F, F))
        if squared_norm < small**2:
            return powers
        if not squared_norm < 1e30:
            return None
        powers.append(F)
        if squared_norm < small:
            return powers
        F = F @ F
    return None


def is_stable(F: Array) -> bool:
    """Return whether x ← Fx decays."""
    if len(F) > SINGLE_FROM:
        F = _balanced(F)
        # The added dust keeps products clear of subnormal numbers, which are slow.
        powers = decaying_powers((F + 1e-15).astype(np.float32), 0.5, SINGLE_SQUARINGS)
        if powers is not None and all(np.vdot(M, M) < SINGLE_GROWTH * len(F) for M in powers):
            return True
    return decaying_powers(F, 0.5) is not None


def _balanced(F: Array) -> Array:
    """Rescale the states so that each row is about as large as its column (Osborne's iteration)."""
    squares, scale = F * F + 1e-30, np.ones(len(F))
    for _ in range(12):
        scale *= ((squares @ scale / scale) / (squares.T @ (1 / scale) * scale)) ** 0.4
    scale = np.sqrt(scale)
    return np.asarray(F * scale / scale[:, None])


def accumulate(powers: list[Array], M: Array, transpose: bool = False) -> Array:
    """Return the P of P = FᵀPF + M, or with `transpose` of P = FPFᵀ + M."""
    for power in powers:
        F = power.T if transpose else power
        M = M + F.T @ (M @ F)
    return (M + M.T) / 2


def solve_continuous(A: Array, M: Array) -> Array | None:
    """Return the P of AᵀP + PA + M = 0, or None if A is not stable."""
    sign, log_determinant = np.linalg.slogdet(-A)
    if sign <= 0:
        return None
    # The Cayley transform, about the geometric mean of the eigenvalues' sizes.
    shift = np.exp(log_determinant / len(A))
    eye = np.eye(len(A))
    try:
        inverse = np.linalg.inv(shift * eye - A)
    except np.linalg.LinAlgError:
        return None
    powers = decaying_powers(2 * shift * inverse - eye, 1e-6)
    if powers is None:
        return None
    return accumulate(powers, 2 * shift * inverse.T @ M @ inverse)


def solve_riccati(A: Array, G: Array, H: Array) -> Array | None:
    """Return the stabilizing P of P = AᵀP(I + GP)⁻¹A + H, by doubling, or None if there is none."""
    eye = np.eye(len(A))
    for _ in range(MOST_SQUARINGS):
        if (size := np.vdot(A, A)) < 1e-12:
            return (H + H.T) / 2
        if not size < 1e30:
            break
        try:
            first, second = np.hsplit(np.linalg.solve(eye + G @ H, np.hstack([A, G])), 2)
        except np.linalg.LinAlgError:
            break
        A, G, H = A @ first, G + A @ second @ A.T, H + A.T @ H @ first
    return None
