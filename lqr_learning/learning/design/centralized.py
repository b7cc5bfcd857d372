"""The centralized continuous-time optimum K*, by the paper's damped iteration on the fit."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.design.damping import (
    PolicyEvaluator,
    Schedule,
    Stop,
    damped_policy_iteration,
    policy_iteration,
)
from lqr_learning.learning.design.problem import Problem, floored, spread_of
from lqr_learning.learning.systems.lyapunov import solve_continuous

TOLERANCE = 1e-5  # On a step of K. The error after it is about the square.


@dataclass(frozen=True, eq=False)
class Centralized:
    """K*, or no K if the plant cannot be stabilized.

    No law can beat its `cost`. `history` has α and the scaled λmax(P) for each iteration.
    """

    K: Array | None
    cost: float
    history: tuple[tuple[float, float], ...]


def evaluator(A: Array, B: Array, Q: Array, R: Array) -> PolicyEvaluator:
    """Return policy evaluation on a fit, which is one Lyapunov equation."""
    improve, eye = np.linalg.solve(R, B.T), np.eye(len(A))

    def evaluate(K: Array, alpha: float) -> tuple[Array, Array] | None:
        with np.errstate(over='ignore', invalid='ignore'):
            P = solve_continuous(A - alpha * eye - B @ K, Q + K.T @ R @ K)
        return None if P is None else (P, improve @ P)

    return evaluate


def solve_centralized(problem: Problem) -> Centralized:
    """Return the optimal gain. A semidefinite Q takes two stages, the first with a definite one."""
    A, B, R = problem.plant.recentred, problem.plant.B, problem.weights.R
    Q = np.pad(problem.weights.Q, (0, problem.model.hidden))
    rates, budget = problem.estimate.rates, problem.fleet.learning.budget
    semidefinite = spread_of(Q) < 1e-8
    first_Q = floored(Q, 1.0) if semidefinite else Q
    alpha0 = max(1.5 * rates.real.max(), 0) + 0.1 * (np.abs(rates).mean() or 1.0)
    alpha0 = problem.fleet.learning.alpha0 or alpha0
    schedule = Schedule(alpha0, growth=300.0, budget=budget, tolerance=TOLERANCE)
    result = damped_policy_iteration(evaluator(A, B, first_Q, R), len(R), len(A), schedule)
    history = result.history
    if semidefinite:
        # The trace of weight that stays keeps a drift that Q ignores from being left marginal.
        Q = floored(Q, 1e-12)
        if result.stop is Stop.CONVERGED:
            result = policy_iteration(evaluator(A, B, Q, R), result.K, budget, TOLERANCE, False)
            history += result.history
    P = result.P if result.stop is Stop.CONVERGED else _riccati(A, B, Q, R)
    if P is None:
        return Centralized(None, np.nan, history)
    W = problem.weights.W
    K = result.K if result.stop is Stop.CONVERGED else np.linalg.solve(R, B.T @ P)
    return Centralized(K, float(np.vdot(P[: len(W), : len(W)], W)), history)


def _riccati(A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    """Solve directly a problem so ill-conditioned that round-off stopped the iteration."""
    from scipy.linalg import solve_continuous_are

    try:
        with warnings.catch_warnings():
            warnings.simplefilter('ignore')
            P: Array = solve_continuous_are(A, B, Q, R)
        closed = A - B @ np.linalg.solve(R, B.T @ P)
        return P if np.linalg.eigvals(closed).real.max() < 0 else None
    except (np.linalg.LinAlgError, ValueError):
        return None
