"""How much gain and delay the loop tolerates, on the fit."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.loop import SampledLoop
from lqr_learning.learning.lyapunov import is_stable
from lqr_learning.learning.modes import Modes
from lqr_learning.learning.problem import Problem
from lqr_learning.learning.structured import SMALL_LOOP

WIDEST_FACTOR = 16.0


def gain_margins(loop: SampledLoop, K: Array) -> tuple[float, float]:
    """Return the factors on all of K between which the loop was found stable, by bisection."""
    feedback = loop.G @ (K @ loop.C)

    def furthest(limit: float) -> float:
        good, bad = 0.0, 1.0
        # Steps are even in the root of the logarithm, so that a narrow margin is still resolved.
        for _ in range(12 if loop.size <= SMALL_LOOP else 4):
            middle = (good + bad) / 2
            if is_stable(loop.F - limit ** (middle**2) * feedback):
                good = middle
            else:
                bad = middle
        if bad == 1 and is_stable(loop.F - limit * feedback):
            return limit
        return float(limit ** (good**2))

    return furthest(1 / WIDEST_FACTOR), furthest(WIDEST_FACTOR)


def delay_margin(problem: Problem, modes: Modes) -> float | None:
    """Return the seconds of further delay that the inputs tolerate, or None for any delay.

    By the small-gain theorem the loop holds while ‖T(ω)‖·|exp(−jωτ) − 1| < 1, with T the
    complementary sensitivity at the inputs. Each input may have its own delay up to τ.
    """
    small = modes.loop.size <= SMALL_LOOP
    angles = modes.angles(*((40, 40) if small else (10, 10)))[:0:-1]
    size = np.sqrt(np.diag(problem.weights.R))
    kind = complex if small else np.complex64
    out, into = size[:, None] * modes.K @ modes.out, modes.into / size
    out, into, periods = out.astype(kind), into.astype(kind), np.inf
    for angle, resolvent in zip(angles, modes.resolvent(angles).T.astype(kind), strict=True):
        T = out * resolvent @ into
        tolerated = 0.5 / np.sin(min(angle * periods, np.pi) / 2)
        if np.linalg.norm(T, 1) * np.linalg.norm(T, np.inf) < tolerated**2:
            continue
        peak = np.sqrt(np.linalg.eigvalsh(T.conj().T @ T)[-1])
        if peak > tolerated:
            periods = 2 * np.arcsin(0.5 / peak) / angle
    if np.isinf(periods):
        return None
    margin = float(0.98 * periods / problem.rate)
    # The bound passes over aliasing, which matters for a fraction of a period in a fast loop.
    if small and periods < 5:
        while margin > 0 and not is_stable(problem.loop_with(later=margin).closed(modes.K)):
            margin = 0.9 * margin if margin * problem.rate > 1e-4 else 0.0
    return margin
