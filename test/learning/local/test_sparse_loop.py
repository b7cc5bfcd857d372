"""The sparse loop and its test of decay, against dense matrices and known eigenvalues."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from support.patchwork import ring
from support.plants import discretize, pendulums

from lqr_learning.learning.systems.decay import decays, spectral_radius
from lqr_learning.learning.systems.sparse import SparsePlant


@pytest.mark.parametrize('period', [0.01, 0.3])
def test_each_input_acts_after_its_own_delay(period):
    plant, periods = pendulums(4), np.array([0, 0.3, 1, 1.77])
    found = SparsePlant(*map(sparse.csr_matrix, (plant.A, plant.B)), period, periods * period)
    state = np.zeros(found.size)
    for _ in range(3):
        state = found.F @ state + found.G @ np.arange(1.0, 5)
    expected = sum(
        (k + 1) * discretize(plant.A, plant.B, (3 - late) * period)[1][:, k]
        for k, late in enumerate(periods)
    )
    assert_allclose(state[:8], expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize('backward', [0, 10])
@pytest.mark.parametrize('growth', [-1, -1e-2, 0, 1e-4, 1])
def test_a_slow_mode_that_spans_a_ring_decides_its_stability(growth, backward):
    F = sparse.csr_matrix(np.eye(200) + 0.01 * ring(200, growth, 10, backward).A)
    assert decays(F) == (growth < 0)


@pytest.mark.parametrize('radius', [0.9, 0.995, 0.99999])
def test_the_slowest_time_constant_is_estimated(radius):
    F = sparse.diags([np.append(np.linspace(0, radius**3, 99), radius)], [0], format='csr')
    assert 1 - spectral_radius(F) == pytest.approx(1 - radius, rel=0.5)


def test_the_slowest_time_constant_of_a_flowing_ring_is_that_of_its_mean():
    F = sparse.csr_matrix(np.eye(64) + 0.02 * ring(64, -1e-3, 10, 0).A)
    assert 1 - spectral_radius(F) == pytest.approx(0.02 * 1e-3, rel=0.1)
