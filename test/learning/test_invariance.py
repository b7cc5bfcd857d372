"""The law depends on the plant and the cost, not on order, units or the clock's zero."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.learning import gain_of
from support.plants import pendulums, record

PLANT = pendulums(3)
quick = settings(max_examples=10, deadline=None, derandomize=True)
seeds = st.integers(0, 1000)


def arrays(seed):
    return record(PLANT, noise=0.01, lag=0.02, drift=PLANT.B @ [1, 2, 3], seed=seed)


def assert_same_law(K, trim, gain):
    assert_allclose(K, gain.K, atol=1e-4 * np.abs(gain.K).max())
    assert_allclose(trim, gain.trim, rtol=1e-3)


@quick
@given(seeds, st.permutations(range(3)))
def test_reordering_agents_does_not_change_the_law(seed, order):
    t, x, u, episode = data = arrays(seed)
    declared, states = PLANT.declare(), np.arange(6).reshape(3, 2)[order].ravel()
    declared['agents'] = {f'a{k + 1}': declared['agents'][f'a{k + 1}'] for k in order}
    gain = gain_of(declared, (t, x[:, states], u[:, order], episode))
    back = np.argsort(order)
    K = gain.K[np.ix_(back, np.argsort(states))]
    assert_same_law(K, gain.trim[back], gain_of(PLANT.declare(), data))


@quick
@given(seeds, st.lists(st.floats(-3, 3), min_size=9, max_size=9))
def test_rescaling_signals_with_their_weights_does_not_change_the_law(seed, exponents):
    t, x, u, episode = data = arrays(seed)
    sx, su = np.split(10 ** np.array(exponents), [6])
    cost = {'Q': sx**-2, 'R': su**-2, 'disturbance': sx**2}
    gain = gain_of(PLANT.declare(cost=cost), (t, x * sx, u * su, episode))
    assert_same_law(gain.K * sx / su[:, None], gain.trim / su, gain_of(PLANT.declare(), data))


@quick
@given(seeds, st.floats(-1e4, 2e9))
def test_shifting_time_does_not_change_the_law(seed, shift):
    t, *rest = data = arrays(seed)
    gain = gain_of(PLANT.declare(), (t + shift, *rest))
    assert_same_law(gain.K, gain.trim, gain_of(PLANT.declare(), data))
