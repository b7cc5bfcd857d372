"""An error that the fits of all the agents have in common.

Where each agent is fitted on its own, the refits' errors cancel over a mode that spans many agents,
and a bias does not. So each agent takes the mixture of its refits that most slows the loop's decay.
The matrices here are in scaled units, and may be full or sparse.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices

BIAS = 2.0  # In magnified standard errors of one agent's fit: about as far as its furthest refit.
LOOKS, STRIDE = 40, 50  # Of a run that brings out the slow modes, and the steps between them.
FINDING = (
    'the whole fleet settles so slowly with the law that a slight error, common to the fits of its '
    'agents, could hide a mode that grows'
)
CURE = (
    'Raise Q for a stronger law, or record with quieter sensors, a larger probe or a higher rate.'
)

Changes = Sequence[tuple[Any, Any]]  # How A and B move in a few refits.


def most_growth(changes: Changes, magnified: float, period: float) -> float:
    """Return the growth in a period from all the errors in a row of A added up.

    A loop that outruns this is spared the test.
    """
    doubt = magnified * max(abs(A).sum() / A.shape[0] for A, _ in changes)
    return float(np.exp(min(doubt * period, 1.0)))


def worst_mixture(F: Any, law: Any, changes: Changes, owners: Indices) -> Array:
    """Return the weight of each change on each row of the model, before it is magnified.

    F is the closed loop under `law`, and `owners` has the agent of each row.
    """
    states, costates = _slow_motion(F)
    size, memory = len(owners), F.shape[0] - law.C.shape[1]
    commands = -(law.D @ states[: law.D.shape[1]] + law.C @ states[memory:])
    by_row = ((A @ states[:size] + B @ commands) * costates[:size] for A, B in changes)
    harm = np.array([np.bincount(owners, rows.sum(axis=1)) for rows in by_row])
    harm = harm / np.linalg.norm(harm, axis=0).clip(1e-300)
    return np.asarray(BIAS / np.sqrt(len(changes)) * harm[:, owners])


def _slow_motion(F: Any) -> tuple[Array, Array]:
    """Return states late in a run of x ← Fx, as columns, and how its last size depends on each."""

    def run(step: Any, x: Array, looks: int) -> list[Array]:
        seen = [x]
        for _ in range(looks):
            for _ in range(STRIDE):
                x = step @ x
            seen.append(x := x / (np.linalg.norm(x) or 1.0))
        return seen

    states = run(F, np.random.default_rng(0).normal(size=F.shape[0]), LOOKS)
    costates = run(F.T, states[-1], LOOKS // 2)
    return np.column_stack(states[-len(costates) :]), np.column_stack(costates[::-1])
