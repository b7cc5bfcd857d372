"""The paper from end to end: integrals, the optimal gain, then a gain on the graph."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, Refusal
from lqr_learning.fleet import Fleet
from lqr_learning.learning.design.damping import (
    DampedResult,
    Schedule,
    Stop,
    damped_policy_iteration,
    is_definite,
    policy_iteration,
)
from lqr_learning.learning.paper.integrals import Integrals, Samples, unknowns
from lqr_learning.learning.paper.rank import informative_integrals
from lqr_learning.learning.paper.regression import Regression
from lqr_learning.learning.paper.sdp import Distributed, distribute
from lqr_learning.learning.paper.units import state_sizes, unlike_units
from lqr_learning.recordings.recording import Recording

MAX_UNKNOWNS = 2600  # 25 agents with two states and one input each. Work grows with its cube.
EXACT = 1e-7  # Data with a smaller misfit counts as free of noise.


@dataclass(frozen=True, eq=False)
class PaperResult:
    """The optimal gain K*, the distributed gain K_d, and α and λmax(P) for each iteration.

    `details` is plain JSON data on the windows, the iteration and the semidefinite program.
    """

    centralized: Array
    K: Array
    history: tuple[tuple[float, float], ...]
    details: Mapping[str, Any]


class PaperRefusal(Refusal):
    """A refusal that came after the iteration began, with the iteration's history."""

    history: tuple[tuple[float, float], ...] = ()


def learn_paper(fleet: Fleet, recording: Recording, lag: float = 0.0) -> PaperResult:
    """Learn u = −K(x − setpoint) by Algorithms 1 to 3, or raise a `Refusal`.

    `lag` is the seconds from a logged command to its effect. The gains are for continuous time:
    whether they hold at the fleet's rate and delay is for the caller to check.
    """
    require_size(fleet)
    data, lag = _best_integrals(fleet, recording, lag)
    settings = fleet.learning
    schedule = Schedule(settings.alpha0, settings.eta, settings.sigma, budget=settings.budget)
    optimal = optimal_gain(data, fleet.Q, fleet.R, schedule)
    try:
        _require_convergence(fleet, optimal, data, schedule)
        found, start = _distributed_gain(fleet, data, optimal.K, schedule)
    except Refusal as refusal:
        told = PaperRefusal(refusal.cause, refusal.message)
        told.history = optimal.history
        raise told from None
    details = {
        'lag': lag,
        'window': data.window,
        'windows': data.windows,
        'rank': data.unknowns,
        'misfit': data.misfit,
        'alpha0': optimal.alpha0,
        'iterations': len(optimal.history),
        'evaluations': optimal.evaluations,
        'stop': optimal.stop.value,
        'two_stage': not _is_clearly_definite(fleet.Q),
        'solver': settings.solver,
        'start': start,
        'trace': float(np.trace(found.P)),
        's': found.s,
    }
    return PaperResult(optimal.K, found.K, optimal.history, details)


def require_size(fleet: Fleet) -> None:
    """Refuse a fleet that is too large for the paper's regression."""
    count = unknowns(fleet.n, fleet.m)
    if count > MAX_UNKNOWNS:
        raise Refusal(
            Cause.METHOD_FAILED,
            f"the fleet is too large for the paper's method: {fleet.n} states and {fleet.m} inputs "
            f'make {count:,} unknowns, and the limit is {MAX_UNKNOWNS:,}. Use the method `robust`.',
        )


def optimal_gain(data: Integrals, Q: Array, R: Array, schedule: Schedule) -> DampedResult:
    """Run Algorithm 1. A semidefinite Q takes two stages, as in the remark after Theorem 1."""
    if _is_clearly_definite(Q):
        return damped_policy_iteration(Regression(data, Q, R), data.m, data.n, schedule)
    diagonal = np.diag(Q)
    definite = Q + np.diag(np.where(diagonal > 0, diagonal, diagonal.mean() or 1.0))
    first = damped_policy_iteration(Regression(data, definite, R), data.m, data.n, schedule)
    if first.stop is not Stop.CONVERGED:
        return first
    left = schedule.budget - len(first.history)
    second = policy_iteration(Regression(data, Q, R), first.K, left, definite=False)
    return first.then(second)


def _best_integrals(fleet: Fleet, recording: Recording, lag: float) -> tuple[Integrals, float]:
    """Integrate with `lag`, or with the nearest whole number of samples if that fits better.

    An estimate that is off by a tenth of a sample is enough to stall the iteration.
    """
    samples = Samples(recording, fleet.setpoint, lag)
    data = informative_integrals(fleet, samples)
    period = samples.seconds / samples.intervals
    whole = period * round(lag / period)
    if fleet.learning.lag is None and data.misfit > EXACT and abs(whole - lag) > 1e-9 * period:
        with contextlib.suppress(Refusal):
            other = informative_integrals(fleet, Samples(recording, fleet.setpoint, whole))
            if other.misfit < data.misfit:
                return other, whole
    return data, lag


def _is_clearly_definite(Q: Array) -> bool:
    return is_definite(Q - 1e-6 * np.diag(np.diag(Q)))


def _distributed_gain(
    fleet: Fleet, data: Integrals, optimal: Array, schedule: Schedule
) -> tuple[Distributed, str]:
    """Run Algorithm 3 from K*, as the paper's example does, or else from its own Q = I, R = I."""
    try:
        return distribute(fleet, data, optimal), 'optimal'
    except Refusal:
        Q, R = np.eye(fleet.n), np.eye(fleet.m)
        if np.array_equal(fleet.Q, Q) and np.array_equal(fleet.R, R):
            raise
        plain = optimal_gain(data, Q, R, Schedule(budget=schedule.budget))
        if plain.stop is not Stop.CONVERGED:
            raise
    return distribute(fleet, data, plain.K), 'unit_weights'


def _require_convergence(
    fleet: Fleet, result: DampedResult, data: Integrals, schedule: Schedule
) -> None:
    if result.stop is Stop.CONVERGED:
        return
    where = f'at α = {result.alpha:.3g} after {len(result.history)} iterations'
    freer = 'leave out learning.eta and learning.sigma'
    constrained = schedule.step is not None or schedule.jump is not None
    if result.stop is Stop.BUDGET:
        raise Refusal(
            Cause.METHOD_FAILED,
            f"the paper's iteration used up its budget {where}. Raise learning.budget"
            f'{f", or {freer}" if constrained else ""}.',
        )
    what = {
        Stop.NO_START: 'found no α₀ that gives a positive definite P',
        Stop.STALLED: f'stalled {where}',
        Stop.UNSTABLE: f'lost the positive definiteness of P {where}',
    }[result.stop]
    if units := unlike_units(fleet, state_sizes(data), f'its iteration {what}'):
        raise units
    if data.misfit > EXACT:
        raise Refusal(
            Cause.METHOD_FAILED,
            f"the paper's iteration {what}. It needs nearly exact data, and up to "
            f'{100 * data.misfit:.2g}% of these integrals fits no linear plant. Use the method '
            '`robust`, which is made for noise.',
        )
    if constrained:
        raise Refusal(
            Cause.METHOD_FAILED,
            f"the paper's iteration {what}. Either the plant cannot be stabilized, or one step η "
            f'changes P by more than σ. To tell which, {freer}.',
        )
    raise Refusal(
        Cause.NOT_STABILIZABLE,
        f"the paper's iteration {what}: the inputs have little or no hold on a mode that grows at "
        'about that rate, in 1/s. Add an input that acts on it.',
    )
