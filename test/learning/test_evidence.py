"""Each figure in the evidence, recomputed on the true plant."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support.learning import gain_of, outcome_of
from support.plants import Plant, discretize, masses, paper_plant, pendulums, record
from support.reference import TrueLoop, lqr

from lqr_learning.fleet import parse_fleet
from lqr_learning.prediction import expected_response


def mixed_chain(count):
    """Hanging and inverted pendulums; the second has no motor, so its neighbours hold it up."""
    plant = pendulums(count)
    for k in range(3, count, 2):
        plant.A[2 * k + 1, 2 * k] -= 20
    plant.A[3, 2] += 3
    sizes = [(2, 1), (2, 0)] + [(2, 1)] * (count - 2)
    return Plant(plant.A, np.delete(plant.B, 1, axis=1), sizes, plant.links)


@pytest.fixture(scope='module', params=[4, 30], ids=['small', 'large'])
def learned(request):
    plant = mixed_chain(request.param)
    gain = gain_of(plant.declare(), record(plant, episodes=60))
    return plant, gain, TrueLoop(plant.A, plant.B, 100, 0.01)


def test_cost_bound_and_radius_are_the_true_ones(learned):
    plant, gain, loop = learned
    assert gain.evidence['cost']['learned'] == pytest.approx(loop.cost(gain.K), rel=1e-4)
    assert gain.evidence['cost']['centralized'] == pytest.approx(lqr(plant.A, plant.B)[1], rel=1e-4)
    assert gain.evidence['loop']['spectral_radius'] == pytest.approx(loop.radius(gain.K), abs=1e-6)
    json.dumps(gain.evidence, allow_nan=False)


def test_margins_hold_and_are_not_far_inside_the_true_ones(learned):
    plant, gain, loop = learned
    (low, high), delay = gain.evidence['margins']['gain'], gain.evidence['margins']['delay']
    assert max(loop.radius(low * gain.K), loop.radius(high * gain.K)) < 1
    assert min(loop.radius(low / 1.5 * gain.K), loop.radius(high * 1.5 * gain.K)) > 1
    assert TrueLoop(plant.A, plant.B, 100, 0.01 + delay).radius(gain.K) < 1
    assert TrueLoop(plant.A, plant.B, 100, 0.01 + 3 * delay).radius(gain.K) > 1


def test_agents_and_links_that_cannot_be_lost_are_the_true_ones(learned):
    plant, gain, loop = learned
    owner = np.repeat(list(gain.agents), [m for _, m in plant.sizes])
    agents = [a for a in owner if loop.radius(gain.K * (owner != a)[:, None]) >= 1]
    links = [
        edge
        for edge, link in zip(plant.edges, plant.links, strict=True)
        if loop.radius(gain.K * plant.mask([other for other in plant.links if other != link])) >= 1
    ]
    assert 0 < len(agents) < len(owner)
    assert 0 < len(links) < len(plant.links)
    assert gain.evidence['cannot_lose']['agents'] == agents
    assert gain.evidence['cannot_lose']['links'] == links


@pytest.mark.parametrize(('count', 'noise'), [(5, 0), (5, 0.02), (30, 0.001)])
def test_a_cart_that_nothing_else_brings_back_cannot_be_lost(count, noise):
    A, B = np.kron(np.eye(count), [[0, 1], [0, -1.0]]), np.kron(np.eye(count), [[0], [1.0]])
    A[1, 0] = -1  # Only the first is on a spring.
    plant = Plant(A, B, [(2, 1)] * count, [(k, k + 1) for k in range(count - 1)])
    gain = gain_of(plant.declare(couplings='none'), record(plant, noise=noise))
    assert gain.evidence['cannot_lose']['agents'] == list(gain.agents)[1:]


@pytest.mark.parametrize('count', [3, 30])
def test_fallbacks_hold_the_true_plant_for_each_silent_neighbour(count):
    plant = pendulums(count)
    gain = gain_of(plant.declare(), record(plant, episodes=60, noise=0.001))
    loop = TrueLoop(plant.A, plant.B, 100, 0.01)
    for silent in gain.agents:
        K, listeners = gain.K, 0
        for k, agent in enumerate(gain.agents.values()):
            if silent in agent.fallback.silent:
                K[k], listeners = 0, listeners + 1
                K[k, 2 * k : 2 * k + 2] = agent.fallback.block
        assert listeners
        assert loop.radius(K) < 1


def test_no_fallback_is_given_for_a_neighbour_that_is_needed():
    plant = Plant(np.diag([-1.0, 1]), np.array([[1.0], [1]]), [(1, 1), (1, 0)], [(0, 1)])
    assert gain_of(plant.declare(), record(plant)).agents['a1'].fallback is None


def test_sensor_noise_is_measured():
    plant, noise = paper_plant(), np.array([0.001, 0.002, 0.004, 0.008, 0.016, 0.032])
    assert_allclose(
        outcome_of(plant.declare(), record(plant, noise=noise)).model.noise, noise, 0.15
    )


def test_cost_spread_matches_the_scatter_of_repeated_recordings():
    plant = masses(2)
    loop = TrueLoop(plant.A, plant.B, 100, 0.01)
    gains = [gain_of(plant.declare(), record(plant, noise=0.02, seed=seed)) for seed in range(25)]
    rises = [loop.cost(gain.K) / gain.evidence['cost']['learned'] - 1 for gain in gains]
    claimed = np.median([gain.evidence['resampling']['cost_spread'] for gain in gains])
    assert 0.6 < claimed / (1.2816 * np.std(rises)) < 1.7


def test_held_out_prediction_follows_clean_data():
    plant = paper_plant()
    prediction = outcome_of(plant.declare(), record(plant)).prediction
    assert np.isfinite(prediction.t).sum() > 50
    assert_allclose(prediction.predicted, prediction.measured, atol=0.02)


def test_expected_response_matches_integrating_the_late_loop():
    plant = pendulums(2)
    declared = plant.declare(control={'rate': 20, 'delay': 0.02})
    outcome = outcome_of(declared, record(plant))
    x, held = np.array([0.3, 0, -0.2, 0.1]), np.zeros(2)
    _, expected, _ = expected_response(parse_fleet(declared), outcome.model, outcome.gain, x, 1.0)
    for row in expected:
        assert_allclose(row, x, atol=1e-6)
        new = -outcome.gain.K @ x
        for span, u in (0.02, held), (0.03, new):
            flow = solve_ivp(lambda _, x, u=u: plant.A @ x + plant.B @ u, (0, span), x, rtol=1e-10)
            x = flow.y[:, -1]
        held = new


def test_derivative_filters_lag_is_part_of_the_design():
    plant, h, a = pendulums(1), 0.02, 0.1 / (0.1 + 0.02)
    declared = plant.declare(control={'rate': 1 / h, 'delay': 0}, cost={'Q': 100})
    declared['agents']['a1']['states'][1] = {'name': 'x2', 'derivative_of': 'x1', 'filter': 0.1}
    t, x, u, episode = record(plant, rate=500, hold=50)
    gain = gain_of(declared, (t, x[:, :1], u, episode))
    Ad, Bd = discretize(plant.A, plant.B, h / 20)

    def simulated_cost(K):
        x, rate, before, total = np.eye(2), np.zeros(2), np.array([1.0, 0]), 0
        for _ in range(600):
            rate, before = a * rate + (1 - a) * (x[0] - before) / h, x[0]
            u = -K @ np.array([x[0], rate])
            for _ in range(20):
                x, last = Ad @ x + Bd @ u, x
                total += (50 * (np.sum(x**2) + np.sum(last**2)) + np.sum(u**2)) * h / 20
        return total

    cost = simulated_cost(gain.K)
    assert gain.evidence['cost']['learned'] == pytest.approx(cost, rel=0.005)
    for factors in [1.1, 1], [0.9, 1], [1, 1.1], [1, 0.9]:
        assert simulated_cost(gain.K * factors) > cost
