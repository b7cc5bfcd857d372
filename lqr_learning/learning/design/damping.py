"""Policy iteration with no stabilizing gain to start from.

These are Algorithms 1 and 2 of "Learning Distributed Stabilizing Controllers for Multi-Agent
Systems" (Jing, Bai, George, Chakrabortty and Sharma). K = 0 stabilizes A − αI for a large α. Each
iteration lowers α as far as the policy allows and then improves the policy, until α = 0.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from lqr_learning.arrays import Array

PolicyEvaluator: TypeAlias = 'Callable[[Array, float], tuple[Array, Array] | None]'
"""Maps (K, α) to the cost-to-go P of u = −Kx on A − αI and the improved gain R⁻¹BᵀP.

It returns None if it can tell by itself that A − αI − BK is unstable.
"""

DEFAULT_GROWTH = 10.0
FINE_GRID = 2**36  # Steps from α₀ to 0 when no step is given.
LARGEST_ALPHA = 1e12
PATIENCE = 30  # Iterations without progress that count as a stall.
ROUND_OFF_FLOOR = 1e-5  # A relative change of K below this that stops shrinking is round-off.


class Stop(str, enum.Enum):
    """Why the iteration ended."""

    CONVERGED = 'converged'
    NO_START = 'no_start'  # No α₀ gave P ≻ 0 with K = 0.
    STALLED = 'stalled'  # α would not fall, or K would not settle.
    UNSTABLE = 'unstable'  # A policy that should stabilize the damped plant did not.
    BUDGET = 'budget'


@dataclass(frozen=True)
class Schedule:
    """How α falls.

    `alpha0` is found when it is None, and raised when it is too small. With `step`, the paper's η,
    each iteration ends where a walk down that grid would. Without, it takes the first admissible
    stride that it finds. `jump`, the paper's σ, bounds ‖Pₖ − Pₖ₋₁‖; without it, λmax(P) may grow by
    the factor `growth`. `budget` counts iterations and `tolerance` is the paper's ε.
    """

    alpha0: float | None = None
    step: float | None = None
    jump: float | None = None
    growth: float | None = None
    budget: int = 2000
    tolerance: float = 1e-9


@dataclass(frozen=True, eq=False)
class DampedResult:
    """The last policy and its cost-to-go. K is optimal only if `stop` is CONVERGED.

    `history` has α and λmax(P) for each iteration, and `alpha0` is the damping that it began with.
    """

    K: Array
    P: Array
    alpha: float
    history: tuple[tuple[float, float], ...]
    stop: Stop
    evaluations: int
    alpha0: float = 0.0

    def then(self, later: DampedResult) -> DampedResult:
        """Return the result of a later stage, with this one's steps before its own."""
        history, count = self.history + later.history, self.evaluations + later.evaluations
        return replace(later, history=history, evaluations=count, alpha0=self.alpha0)


@dataclass(frozen=True, eq=False)
class _Iterate:
    """The cost-to-go P at damping α, its largest eigenvalue, and the gain that improves on it."""

    alpha: float
    P: Array
    size: float
    K: Array


class _Evaluator:
    """Counts evaluations, and keeps only those whose P shows that the policy is stable."""

    def __init__(self, evaluate: PolicyEvaluator) -> None:
        self._evaluate = evaluate
        self.count = 0

    def __call__(self, K: Array, alpha: float, definite: bool = True) -> _Iterate | None:
        self.count += 1
        found = self._evaluate(K, alpha)
        if found is None or not all(np.isfinite(M).all() for M in found):
            return None
        P, improved = found
        if definite and not is_definite(P):
            return None
        return _Iterate(alpha, P, float(np.linalg.eigvalsh(P)[-1]), improved)


class _Settling:
    """Tells when a sequence of gains has converged, to the tolerance or to its round-off floor."""

    def __init__(self, K: Array, tolerance: float) -> None:
        self._K, self._tolerance = K, tolerance
        self._negligible = 1e-6 * float(np.linalg.norm(K))  # The scale to use if K* = 0.
        self._least, self._idle = math.inf, 0

    def add(self, K: Array) -> Stop | None:
        change = float(np.linalg.norm(K - self._K))
        scale = max(float(np.linalg.norm(K)), self._negligible)
        self._idle = 0 if change < 0.9 * self._least else self._idle + 1
        self._K, self._least = K, min(self._least, change)
        at_floor = self._idle >= 3 and change <= ROUND_OFF_FLOOR * scale
        if change <= self._tolerance * scale or at_floor:
            return Stop.CONVERGED
        return Stop.STALLED if self._idle >= PATIENCE else None


def is_definite(P: Array) -> bool:
    """Tell whether a symmetric matrix is positive definite, whatever the units of its rows."""
    try:
        np.linalg.cholesky(P)
    except np.linalg.LinAlgError:
        return False
    return True


def damped_policy_iteration(
    evaluate: PolicyEvaluator, m: int, n: int, schedule: Schedule
) -> DampedResult:
    """Find the optimal m×n gain of u = −Kx, starting from K = 0 (Algorithm 1).

    The evaluator's Q must be positive definite, so that P ≻ 0 means a stable loop.
    """
    stable = _Evaluator(evaluate)
    zero = np.zeros((m, n))
    start = _first_damping(stable, zero, schedule)
    if start is None:
        return DampedResult(zero, np.zeros((n, n)), math.inf, (), Stop.NO_START, stable.count)

    step = schedule.step or start.alpha / FINE_GRID
    level = stride = round(start.alpha / step)  # α = level·step, so that it ends at exactly 0.
    if schedule.jump is None:
        now, history = start, [(start.alpha, start.size)]
    else:
        now, history = _Iterate(start.alpha, np.zeros((n, n)), 0.0, zero), []
    settling, stop = _Settling(now.K, schedule.tolerance), None
    while level > 0 and stop is None:
        if len(history) >= schedule.budget:
            stop = Stop.BUDGET
            break
        stride, following = _lower_damping(stable, now, level, stride, step, schedule)
        if following is None:
            stop = Stop.UNSTABLE
            break
        now, level = following, level - stride
        history.append((now.alpha, now.size))
        if stride:
            settling = _Settling(now.K, schedule.tolerance)
        elif settling.add(now.K):  # The best policy for this α allows no lower one.
            stop = Stop.STALLED

    result = DampedResult(
        now.K, now.P, now.alpha, tuple(history), stop or Stop.BUDGET, stable.count, start.alpha
    )
    if stop is not None or len(history) >= schedule.budget:
        return result
    rest = policy_iteration(evaluate, now.K, schedule.budget - len(history), schedule.tolerance)
    return result.then(rest)


def policy_iteration(
    evaluate: PolicyEvaluator,
    K: Array,
    budget: int = 2000,
    tolerance: float = 1e-9,
    definite: bool = True,
) -> DampedResult:
    """Improve a stabilizing gain at α = 0 until it is optimal (step 3 of Algorithm 1).

    Pass `definite=False` when the evaluator's Q is only semidefinite, as P may then be singular.
    """
    stable = _Evaluator(evaluate)
    P: Array = np.zeros((K.shape[1],) * 2)
    history: list[tuple[float, float]] = []
    settling, stop = _Settling(K, tolerance), None
    while stop is None and len(history) < budget:
        now = stable(K, 0.0, definite)
        if now is None:
            stop = Stop.UNSTABLE
            break
        K, P = now.K, now.P
        history.append((0.0, now.size))
        stop = settling.add(K)
    return DampedResult(K, P, 0.0, tuple(history), stop or Stop.BUDGET, stable.count)


def _first_damping(stable: _Evaluator, zero: Array, schedule: Schedule) -> _Iterate | None:
    """Raise α until K = 0 gives P ≻ 0."""

    def attempt(alpha: float) -> _Iterate | None:
        if schedule.step:
            alpha = schedule.step * max(1, math.ceil(alpha / schedule.step * (1 - 1e-12)))
        return stable(zero, alpha)

    if schedule.alpha0 and (given := attempt(schedule.alpha0)):
        return given
    alpha = 2 * schedule.alpha0 if schedule.alpha0 else 1.0
    while alpha < LARGEST_ALPHA:
        # The first α that works may lie just above an eigenvalue of A, where P is enormous.
        if attempt(alpha) and (clear := attempt(2 * alpha)):
            return clear
        alpha *= 4
    return None


def _lower_damping(
    stable: _Evaluator, now: _Iterate, level: int, last_stride: int, step: float, schedule: Schedule
) -> tuple[int, _Iterate | None]:
    """Lower α while the policy still stabilizes A − αI (Algorithm 2). Return the steps taken.

    A step is kept if its cost-to-go P is positive definite and close enough to the last one. With
    no such step, the policy is improved at the same α.
    """

    def attempt(stride: int) -> _Iterate | None:
        trial = stable(now.K, (level - stride) * step)
        if trial is None:
            return None
        if schedule.jump is None:
            return trial if trial.size <= (schedule.growth or DEFAULT_GROWTH) * now.size else None
        return trial if np.abs(np.linalg.eigvalsh(trial.P - now.P)).max() < schedule.jump else None

    search = _longest_stride if schedule.step else _some_stride
    return search(attempt, level, last_stride) or (0, stable(now.K, level * step))


_Attempt: TypeAlias = 'Callable[[int], _Iterate | None]'


def _longest_stride(attempt: _Attempt, level: int, last: int) -> tuple[int, _Iterate] | None:
    """Find where a walk down the grid would stop, by galloping and then bisecting.

    For a fixed policy P rises as α falls, so the admissible strides from 1 on are an interval.
    """
    best = attempt(1)
    if best is None:
        return None
    good, bad = 1, level + 1
    while bad - good > 1:
        stride = min(max(2 * good, last), level) if bad > level else (good + bad) // 2
        if trial := attempt(stride):
            good, best = stride, trial
        else:
            bad = stride
    return good, best


def _some_stride(attempt: _Attempt, level: int, last: int) -> tuple[int, _Iterate] | None:
    """Try a longer stride than the last one, then ever shorter ones."""
    stride = min(level, 2 * last or level)
    failures = 0
    while stride:
        if trial := attempt(stride):
            return stride, trial
        failures += 1
        stride >>= max(1, failures - 2)
    return None
