"""How much gain and delay the loop tolerates, on the fit."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.design.loop import SampledLoop
from lqr_learning.learning.design.lyapunov import is_stable
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.design.structured import SMALL_LOOP
from lqr_learning.learning.evidence.modes import Modes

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
    angles = modes.angles(*((40, 40) if small else (8, 8)))[1:]
    size = np.sqrt(np.diag(problem.weights.R))
    kind = complex if small else np.complex64
    out, into = (size[:, None] * modes.K @ modes.out).astype(kind), (modes.into / size).astype(kind)
    peaks = []
    for some in np.array_split(angles, 1 if small else len(angles)):
        T = out * modes.resolvent(some).T[:, None].astype(kind) @ into
        peaks.extend(np.sqrt(np.linalg.eigvalsh(T.conj().swapaxes(1, 2) @ T)[:, -1].clip(0)))
    limited = np.array(peaks) > 0.5
    if not limited.any():
        return None
    periods = (2 * np.arcsin(0.5 / np.array(peaks)[limited]) / angles[limited]).min()
    margin = float(0.98 * periods / problem.rate)
    # The bound passes over aliasing, which matters for a fraction of a period in a fast loop.
    if small and periods < 5:
        while margin > 0 and not is_stable(problem.loop_with(later=margin).closed(modes.K)):
            margin = 0.9 * margin if margin * problem.rate > 1e-4 else 0.0
    return margin
