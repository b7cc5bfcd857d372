"""The numerical parts against SciPy, closed forms and finite differences."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_lyapunov
from support.plants import discretize, paper_plant
from support.reference import TrueLoop, lqr

import lqr_learning
from lqr_learning.fleet import parse_fleet
from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.identify.regression import Regression, block_size
from lqr_learning.learning.identify.windowed.windows import integrate
from lqr_learning.learning.systems.controller import differences
from lqr_learning.learning.systems.loop import Objective, SampledLoop
from lqr_learning.learning.systems.lyapunov import is_stable, solve_continuous
from lqr_learning.learning.systems.plant import (
    SampledPlant,
    Timing,
    Weights,
    hold,
)
from lqr_learning.recordings.recording import Recording, Stream

PLANT = paper_plant()
K = lqr(PLANT.A, PLANT.B)[0]
WEIGHTS = Weights(np.eye(6), np.eye(3), np.eye(6))


def loop_of(declared, A, B, timing):
    seen = differences(parse_fleet(declared), timing.period, np.ones(len(A)))
    return SampledLoop(SampledPlant(A, B, timing), seen)


@pytest.mark.parametrize('span', [1e-4, 0.2, 3.0])
def test_held_input_step_matches_the_matrix_exponential(span):
    expected = np.hstack(discretize(PLANT.A, PLANT.B, span))
    assert_allclose(hold(PLANT.A, PLANT.B, span), expected, atol=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize('delay', [0, 0.013, 0.05, 0.071, 0.1])
def test_sampled_cost_matches_van_loans_formula(delay):
    objective = Objective(loop_of(PLANT.declare(), PLANT.A, PLANT.B, Timing(0.05, delay)), WEIGHTS)
    expected = TrueLoop(PLANT.A, PLANT.B, 20, delay).cost(K)
    assert Point(objective, K).cost == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize('alpha', [0, 0.7])
def test_gradient_matches_finite_differences(alpha):
    A, B = np.array([[0.0, 1], [4, 0]]), np.array([[0.0], [1]])
    states = ['x', {'name': 'v', 'derivative_of': 'x', 'filter': 0.015}]
    declared = {'version': 1, 'agents': {'a': {'states': states, 'inputs': ['u']}}}
    loop = loop_of(declared, A, B, Timing(0.02, 0.03))
    objective, gain = (
        Objective(loop, Weights(np.eye(2), np.eye(1), np.eye(2))),
        np.array([[9.0, 5]]),
    )
    for step in 1e-4 * np.eye(2):
        up, down = (Point(objective, gain + sign * step, alpha).cost for sign in (1, -1))
        slope = np.vdot(Point(objective, gain, alpha).gradient, step)
        assert slope == pytest.approx((up - down) / 2, rel=1e-4)


@pytest.mark.parametrize('size', [5, 120])
@pytest.mark.parametrize('radius', [0.5, 0.995, 0.99999, 1.00001, 1.005])
def test_squaring_agrees_with_the_spectral_radius(size, radius):
    rng = np.random.default_rng(size)
    units = 10 ** rng.uniform(-2, 2, size)
    F = rng.normal(size=(size, size)) * units / units[:, None]
    assert is_stable(F * radius / np.abs(np.linalg.eigvals(F)).max()) == (radius < 1)


def test_continuous_lyapunov_solution_matches_scipy_and_needs_stability():
    closed = PLANT.A - PLANT.B @ K
    assert_allclose(
        solve_continuous(closed, np.eye(6)), solve_continuous_lyapunov(closed.T, -np.eye(6))
    )
    assert solve_continuous(PLANT.A, np.eye(6)) is None


@pytest.mark.parametrize('rows', [50, 1000])
def test_held_out_residuals_are_those_of_fits_without_each_block(rows):
    rng = np.random.default_rng(0)
    Z, Y = rng.normal(size=(rows, 4)), rng.normal(size=(rows, 2))
    full, block = np.column_stack([Z, np.ones(rows)]), np.arange(rows) // block_size(rows)
    held_out = Regression(Z, Y).held_out
    for left in (block == k for k in np.unique(block)):
        theta = np.linalg.lstsq(full[~left], Y[~left], rcond=None)[0]
        assert_allclose(held_out[left], Y[left] - full[left] @ theta, atol=1e-7)


def test_windows_of_a_ramp_and_a_step_are_exact_on_uneven_samples():
    t = np.concatenate([[0], np.sort(np.random.default_rng(0).uniform(0, 2, 4000)), [2]])
    ramp = Stream(np.array([0]), t, 3 * t[:, None])
    step = Stream(np.array([0]), np.array([0, 0.9]), np.array([[0.0], [4.0]]))
    recording = Recording((ramp,), (step,), np.array([[0.0, 2]]))
    windows = integrate(recording, np.array([0.5]), 1.0, lag=0.1)
    assert_allclose([windows.Y, windows.X, windows.U], [[[3]], [[3]], [[2]]], rtol=1e-6)


def test_a_static_gain_from_clean_data_loads_no_scipy(tmp_path):
    """Importing it takes as long as learning for dozens of agents."""
    lqr_learning.simulate('three_agents', tmp_path / 'a.npz')
    script = (
        'import sys, lqr_learning; lqr_learning.learn("three_agents", sys.argv[1]);'
        'print("scipy" in sys.modules)'
    )
    assert subprocess.check_output([sys.executable, '-c', script, tmp_path / 'a.npz']) == b'False\n'
