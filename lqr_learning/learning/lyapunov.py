"""Stability and Lyapunov equations by repeated squaring, which needs only matrix products."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array

# A mode that has not died away in 2⁴⁰ steps cannot be told from a marginal one.
MOST_SQUARINGS = 40


def decaying_powers(F: Array, small: float = 1e-6) -> list[Array] | None:
    """Return F, F², F⁴, … until the next has a norm under `small`, or None if F is not stable.

    A power with a norm under one proves that the spectral radius is under one.
    """
    powers = []
    for _ in range(MOST_SQUARINGS):
        norm = np.linalg.norm(F)
        if norm < small:
            return powers
        if not norm < 1e15:
            return None
        powers.append(F)
        if norm**2 < small:
            return powers
        F = F @ F
    return None


def is_stable(F: Array) -> bool:
    """Return whether x ← Fx decays."""
    return decaying_powers(F, 0.5) is not None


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
    powers = decaying_powers(2 * shift * inverse - eye, 1e-8)
    if powers is None:
        return None
    return accumulate(powers, 2 * shift * inverse.T @ M @ inverse)
