"""Whether a large sparse loop is stable, in time that grows with its non-zero entries.

Let F have an eigenvalue λ with |λ| ≥ 1, and a left eigenvector w of length one. Then |wᴴx| cannot
shrink under x ← Fx, nor under x ← (I − aF)⁻¹(F − aI)x with 0 < a < 1, which maps the outside of the
unit circle to itself. From a standard normal x, |wᴴx| is below ε with a chance of about ε at most.
So if ‖x‖ falls below ε, F is stable, but for that chance. No mode escapes, however far it spans.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from lqr_learning.arrays import Array

GONE = 1e-8  # ε.
# A loop that amplifies its start this much is of no use even if it decays in the end, and its
# round-off would be as large as ε.
RUNAWAY = 1e5
ROUNDS, STEPS, LEAPS = 50, 100, 60  # The budget: each round has so many steps and leaps.
BETWEEN_LOOKS = 10
LONG_RUN = 1200  # Steps, the last three quarters of which show the spectral radius.
PATIENCE = 4  # Rounds of plain steps that are cheaper than the factors for a leap.
SLOW = 0.5  # Change of x in one step, beside x, under which a leap goes further than a step.


def spectral_radius(F: sparse.csr_matrix) -> float | None:
    """Return an estimate of F's spectral radius if x ← Fx is shown to decay, and otherwise None."""
    paces = _paces(F)
    if paces is None:
        return None
    x, shrinking = np.random.default_rng(0).normal(size=F.shape[0]), []
    for _ in range(LONG_RUN):
        x = F @ (x / (np.linalg.norm(x) or 1.0))
        shrinking.append(np.log(np.linalg.norm(x) + 1e-300))
    radius = float(np.exp(-abs(np.mean(shrinking[LONG_RUN // 4 :]))))
    # So few steps do not single out a mode that is slow enough to have needed leaps.
    return max(radius, 1 - min(*paces, _nearest_to_one(F))) if paces else radius


def _nearest_to_one(F: sparse.csr_matrix) -> float:
    """Return about the least |1 − λ| of a stable F, by inverse iteration."""
    from scipy.sparse.linalg import splu

    factors = splu((sparse.identity(F.shape[0]) - F).tocsc())
    x, growth = np.random.default_rng(0).normal(size=F.shape[0]), []
    for _ in range(LEAPS):
        x = factors.solve(x / np.linalg.norm(x))
        growth.append(np.log(np.linalg.norm(x)))
    return float(np.exp(-np.mean(growth[LEAPS // 2 :])))


def decays(F: sparse.csr_matrix) -> bool:
    """Return whether x ← Fx is shown to decay."""
    return _paces(F) is not None


def _paces(F: sparse.csr_matrix) -> list[float] | None:
    """Return 1 − a for the leaps that took a random start under ε, or None if nothing did."""
    x, paces = np.random.default_rng(0).normal(size=F.shape[0]), []
    limit = RUNAWAY * np.linalg.norm(x)

    def undecided() -> bool:
        return bool(GONE < np.linalg.norm(x) < limit)

    def run(step: Callable[[Array], Array], count: int) -> None:
        nonlocal x
        for k in range(count):
            if k % BETWEEN_LOOKS == 0 and not undecided():
                return
            x = step(x)

    with np.errstate(all='ignore'):
        for _ in range(ROUNDS):
            before = np.linalg.norm(x)
            run(F.dot, STEPS)
            if not undecided():
                break
            size = np.linalg.norm(x)
            pace = float(np.linalg.norm(F @ x - x) / size)
            if size * (size / before) ** PATIENCE > GONE and pace < SLOW:
                paces.append(max(pace, GONE))
                try:
                    run(_leap(F, 1 - paces[-1]), LEAPS)
                except RuntimeError:  # I − aF is singular, so 1/a is an eigenvalue.
                    return None
        return paces if np.linalg.norm(x) <= GONE else None


def _leap(F: sparse.csr_matrix, a: float) -> Callable[[Array], Array]:
    """Return the map that wipes out the modes near a, however many steps those would take."""
    from scipy.sparse.linalg import splu

    factors = splu((sparse.identity(F.shape[0]) - a * F).tocsc())
    return lambda x: np.asarray(factors.solve(F @ x - a * x))
