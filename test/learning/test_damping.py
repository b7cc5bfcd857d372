from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

from lqr_learning.learning.design.damping import (
    Schedule,
    Stop,
    damped_policy_iteration,
    policy_iteration,
)


def exact(A, B, Q=None, disturb=lambda K: K):
    """Evaluate policies on a known plant with R = I, leaving stability to the caller."""
    A, B = np.atleast_2d(A), np.atleast_2d(B)
    Q = np.eye(len(A)) if Q is None else Q

    def evaluate(K, alpha):
        loop = A - alpha * np.eye(len(A)) - B @ K
        poles = np.linalg.eigvals(loop)
        if np.abs(poles[:, None] + poles).min() <= 1e-14 * np.abs(poles).max():
            return None
        P = solve_continuous_lyapunov(loop.T, -Q - K.T @ K)
        return (P + P.T) / 2, disturb(B.T @ P)

    return evaluate


def optimal(A, B):
    return B.T @ solve_continuous_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))


def random_plant(seed, n=4, m=2):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, n)) + np.eye(n), rng.normal(size=(n, m))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([1e-4, 1.0, 1e4]))
def test_gain_matches_riccati_solution_on_any_time_scale(seed, speed):
    A, B = (speed * M for M in random_plant(seed))
    result = damped_policy_iteration(exact(A, B), 2, 4, Schedule())
    assert result.stop is Stop.CONVERGED
    assert_allclose(result.K, optimal(A, B), rtol=1e-6, atol=1e-8)
    assert result.evaluations < 70


def test_search_stops_where_a_walk_down_the_grid_does():
    A, B = random_plant(1)
    evaluate = exact(A, B)
    level, K, last, walked, solves = 500, np.zeros((2, 4)), np.zeros((4, 4)), [], 0
    while level:
        kept = None
        while level:
            P, improved = evaluate(K, (level - 1) * 0.01)
            solves += 1
            if np.linalg.eigvalsh(P)[0] <= 0 or np.linalg.norm(P - last, 2) >= 20:
                break
            level, kept = level - 1, (P, improved)
        last, K = kept or evaluate(K, level * 0.01)
        walked.append((level * 0.01, np.linalg.eigvalsh(last)[-1]))
    result = damped_policy_iteration(evaluate, 2, 4, Schedule(alpha0=5, step=0.01, jump=20))
    assert_allclose(result.history[: len(walked)], walked, rtol=1e-9)
    assert result.evaluations < solves / 3


def test_growth_bounds_the_rise_of_the_cost_to_go():
    result = damped_policy_iteration(exact(*random_plant(2)), 2, 4, Schedule(growth=1.5))
    assert result.stop is Stop.CONVERGED
    assert all(b[1] <= 1.5 * a[1] and b[0] <= a[0] for a, b in pairwise(result.history))


@pytest.mark.parametrize('step', [None, 0.01])
def test_first_damping_that_is_too_small_is_raised(step):
    result = damped_policy_iteration(exact(3.0, 1.0), 1, 1, Schedule(alpha0=0.5, step=step))
    assert result.alpha0 > 3
    assert_allclose(result.K, [[3 + np.sqrt(10)]])


def test_barely_controllable_plant_is_still_solved():
    result = damped_policy_iteration(exact(1.0, 1e-6), 1, 1, Schedule())
    assert result.stop is Stop.CONVERGED
    assert_allclose(result.K, [[2e6]], rtol=1e-6)


@pytest.mark.parametrize('pole', [0.0, 0.7])
@pytest.mark.parametrize('schedule', [Schedule(), Schedule(2.0, 0.01, 100.0)])
def test_unstabilizable_plant_stalls_just_above_its_pole(pole, schedule):
    result = damped_policy_iteration(exact(np.diag([pole, 1]), [[0], [1]]), 1, 2, schedule)
    assert result.stop is Stop.STALLED
    assert pole < result.alpha < pole + 0.02
    assert len(result.history) < 60


def test_budget_ends_the_iteration():
    result = damped_policy_iteration(exact(*random_plant(3)), 2, 4, Schedule(budget=3))
    assert (result.stop, len(result.history)) == (Stop.BUDGET, 3)


def test_evaluator_that_never_finds_stability_gives_no_start():
    assert damped_policy_iteration(lambda K, alpha: None, 1, 1, Schedule()).stop is Stop.NO_START


def test_round_off_floor_above_the_tolerance_counts_as_converged():
    A, B = random_plant(4)
    rng = np.random.default_rng(0)
    evaluate = exact(A, B, disturb=lambda K: K * (1 + 1e-7 * rng.normal(size=K.shape)))
    result = damped_policy_iteration(evaluate, 2, 4, Schedule())
    assert result.stop is Stop.CONVERGED
    assert_allclose(result.K, optimal(A, B), rtol=1e-5)


def test_gain_that_never_settles_stalls():
    rng = np.random.default_rng(0)
    evaluate = exact(-1.0, 1.0, disturb=lambda K: K * rng.uniform(0.5, 1.5))
    assert policy_iteration(evaluate, np.zeros((1, 1))).stop is Stop.STALLED


@pytest.mark.parametrize('start', [0.0, 5.0])
def test_zero_optimal_gain_converges(start):
    result = policy_iteration(exact(-1.0, 1.0, Q=0.0), np.array([[start]]), definite=False)
    assert result.stop is Stop.CONVERGED
    assert abs(result.K.item()) < 1e-12
    assert len(result.history) < 15


def test_destabilizing_start_is_reported():
    assert policy_iteration(exact(1.0, 1.0), np.zeros((1, 1))).stop is Stop.UNSTABLE
