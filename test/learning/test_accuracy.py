"""The default method against the true plant."""

import json

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.data import DATA, needs_data
from support.learning import gain_of, outcome_of
from support.plants import masses, paper_plant, pendulums, random_chain, record, whole
from support.reference import TrueLoop, continuous_cost, lqr

PAPER = paper_plant()


def best_cost(loop, plant, mask=None):
    mask = plant.mask() if mask is None else mask
    return loop.cost(loop.best(mask, lqr(plant.A, plant.B)[0]))


def test_paper_plant_at_1_khz_costs_little_more_than_the_centralized_optimum():
    gain = gain_of(PAPER.declare(control={'delay': 0}), record(PAPER, rate=1000, hold=100))
    K, optimum = lqr(PAPER.A, PAPER.B)
    assert_allclose(gain.centralized, K, atol=1e-6)
    assert continuous_cost(PAPER.A, PAPER.B, gain.K) <= 1.045 * optimum
    assert [list(a.blocks) for a in gain.agents.values()] == [
        ['a1', 'a2'],
        ['a1', 'a2', 'a3'],
        ['a2', 'a3'],
    ]


def test_damping_starts_at_the_given_alpha0_and_ends_at_zero():
    history = outcome_of(PAPER.declare(learning={'alpha0': 5}), record(PAPER)).history
    assert (history[0][0], history[-1][0]) == (5, 0)


@pytest.mark.slow
@pytest.mark.parametrize(('noise', 'excess'), [(0.01, 0.005), (0.1, 0.03)])
def test_sensor_noise_leaves_every_gain_stable_and_the_median_near_the_best(noise, excess):
    loop = TrueLoop(PAPER.A, PAPER.B, 100, 0.01)
    recordings = (record(PAPER, noise=noise, probe=2, seed=seed) for seed in range(20))
    costs = [loop.cost(gain_of(PAPER.declare(), arrays).K) for arrays in recordings]
    assert np.isfinite(costs).all()
    assert np.median(costs) <= (1 + excess) * best_cost(loop, PAPER)


@pytest.mark.slow
@pytest.mark.parametrize('linked', [True, False])
def test_noisy_random_chains_cost_what_the_search_finds_on_the_exact_plant(linked):
    ratios = []
    for seed in range(8):  # `benchmarks.accuracy` has 80.
        plant = random_chain(3 + seed, seed)
        declared = plant.declare(edges=plant.edges if linked else [])
        loop = TrueLoop(plant.A, plant.B, 100, 0.01)
        # Noise-free data gives the exact plant, as the test at 1 kHz shows.
        exact, noisy = (
            outcome_of(declared, record(plant, episodes=40, noise=noise, seed=seed))
            for noise in (0, 0.001)
        )
        if exact.refusal and not linked:  # With no links, the best gain can need wild commands.
            assert exact.refusal.cause == noisy.refusal.cause == 'graph'
        else:
            ratios.append(loop.cost(noisy.require_gain().K) / loop.cost(exact.require_gain().K))
    assert len(ratios) >= 7
    assert max(ratios) <= 1.05


@pytest.mark.parametrize('seed', range(4))
def test_search_without_links_does_as_well_as_an_independent_optimizer(seed):
    plant = random_chain(3, seed)
    loop = TrueLoop(plant.A, plant.B, 100, 0.01)
    gain = gain_of(plant.declare(edges=[]), record(plant))
    assert loop.cost(gain.K) <= 1.001 * best_cost(loop, plant, plant.mask([]))


@needs_data
@pytest.mark.parametrize('path', sorted(DATA.glob('plants/*.json')), ids=lambda path: path.stem)
def test_benchmark_plant_is_learned_to_python_controls_cost(path):
    found = json.loads(path.read_text())
    plant = whole(found['A'], found['B'])
    n, m = plant.B.shape
    rate = 100 * max(np.abs(np.linalg.eigvals(plant.A)).max(), 1.0)
    arrays = record(plant, rate=rate, seconds=100 / rate, episodes=max(20, n))
    gain = gain_of(plant.declare(control={'delay': 0}), arrays)
    optimum = continuous_cost(
        plant.A, plant.B, control.lqr(plant.A, plant.B, np.eye(n), np.eye(m))[0]
    )
    assert np.isfinite(optimum)
    assert continuous_cost(plant.A, plant.B, gain.centralized) <= 1.01 * optimum
    assert continuous_cost(plant.A, plant.B, gain.K) <= 1.01 * optimum


@pytest.mark.parametrize(('linked', 'loss'), [(True, 0.025), (False, 0.08)])
def test_fifty_masses_lose_little_to_the_graph(linked, loss):
    plant = masses(50)
    W = plant.B @ plant.B.T
    declared = plant.declare(
        edges=plant.edges if linked else [],
        cost={'R': 10, 'disturbance': np.diag(W)},
        control={'delay': 0},
    )
    gain = gain_of(declared, record(plant, episodes=100, noise=0.001))
    optimum = lqr(plant.A, plant.B, 1, 10, W)[1]
    assert continuous_cost(plant.A, plant.B, gain.K, 1, 10, W) <= (1 + loss) * optimum


@pytest.mark.parametrize(('data_rate', 'delay'), [(100, 0.1), (10, 0.1), (100, 0.135)])
def test_slow_late_loop_gets_the_best_static_gain_where_the_continuous_one_fails(data_rate, delay):
    plant, Q, R = pendulums(3), 100, 0.1
    loop = TrueLoop(plant.A, plant.B, 10, delay, Q, R)
    assert loop.radius(lqr(plant.A, plant.B, Q, R)[0]) > 1
    arrays = record(plant, noise=0.001, rate=data_rate, hold=data_rate // 10, episodes=40)
    declared = plant.declare(cost={'Q': Q, 'R': R}, control={'rate': 10, 'delay': delay})
    assert loop.cost(gain_of(declared, arrays).K) <= 1.05 * loop.cost(loop.best(plant.mask()))


@pytest.mark.parametrize('lag', [0.004, 0.037, 0.12])
def test_lag_is_found_and_designed_for(lag):
    plant = pendulums(2)
    outcome = outcome_of(plant.declare(), record(plant, lag=lag, noise=0.001, episodes=40))
    loop = TrueLoop(plant.A, plant.B, 100, 0.01 + lag)
    assert outcome.model.lag == pytest.approx(lag, abs=0.001)
    assert loop.cost(outcome.gain.K) <= 1.002 * best_cost(loop, plant)


def test_lag_is_found_to_a_fraction_of_a_sample_under_a_white_probe():
    arrays = record(whole([[-1]], [[1]]), episodes=200, seconds=0.1, hold=1, lag=0.013)
    lag = outcome_of(whole([[-1]], [[1]]).declare(), arrays).model.lag
    assert lag == pytest.approx(0.013, abs=0.0005)


def test_trim_cancels_a_constant_force_at_the_setpoint():
    plant, force = pendulums(2), np.array([1.5, -0.5])
    declared, setpoint = plant.declare(), np.array([0.2, 0, -0.1, 0])
    for agent, value in zip(declared['agents'].values(), setpoint[::2], strict=True):
        agent['states'][0] = {'name': 'x1', 'setpoint': value}
    gain = gain_of(declared, record(plant, drift=plant.B @ force, noise=1e-4))
    assert_allclose(plant.A @ setpoint + plant.B @ (gain.trim + force), 0, atol=2e-3)


def test_trim_is_zero_where_only_noise_suggests_one():
    assert not gain_of(PAPER.declare(), record(PAPER, noise=0.01)).trim.any()


def test_process_noise_under_feedback_does_not_bias_the_fit():
    plant = whole([[-1]], [[1]])
    options = {'episodes': 1, 'seconds': 600, 'feedback': np.array([[1.0]]), 'start': 0}
    model = outcome_of(plant.declare(), record(plant, process=0.4, **options)).model
    # Plain least squares on the windows gives A near 0 here.
    assert_allclose([model.A[0, 0], model.B[0, 0]], [-1, 1], atol=0.25)


def test_one_way_link_is_used_one_way():
    plant = pendulums(2)
    gain = gain_of(plant.declare(edges=[{'from': 'a1', 'to': 'a2'}]), record(plant))
    assert [list(agent.blocks) for agent in gain.agents.values()] == [['a1'], ['a1', 'a2']]
    loop, mask = TrueLoop(plant.A, plant.B, 100, 0.01), np.array([[1, 1, 0, 0], [1, 1, 1, 1]], bool)
    assert loop.cost(gain.K) == pytest.approx(best_cost(loop, plant, mask), rel=1e-5)


def test_agents_may_differ_in_size_and_have_no_input():
    plant = random_chain(3, 5)
    plant.sizes, plant.links = [(3, 2), (1, 0), (2, 1)], [(0, 1), (1, 2)]
    gain = gain_of(plant.declare(), record(plant))
    loop = TrueLoop(plant.A, plant.B, 100, 0.01)
    assert loop.cost(gain.K) <= 1.001 * best_cost(loop, plant)


def test_semidefinite_weight_gives_the_riccati_gain():
    plant, Q = pendulums(2), np.diag([4.0, 0, 0, 0])
    gain = gain_of(plant.declare(cost={'Q': Q}), record(plant))
    assert_allclose(gain.centralized, lqr(plant.A, plant.B, Q)[0], atol=1e-5)


def test_weighting_only_differences_damps_all_but_the_common_place():
    plant = masses(3)
    plant.A[1::2] = 0
    declared = plant.declare(cost={'Q': 0, 'differences': 1})
    gain = gain_of(declared, record(plant, noise=0.001))
    assert TrueLoop(plant.A, plant.B, 100, 0.01).radius(gain.K) < 1 + 1e-9
    *damped, free = np.sort(np.linalg.eigvals(plant.A - plant.B @ gain.K).real)
    assert max(damped) < -0.01
    assert free == pytest.approx(0, abs=1e-9)


def test_couplings_let_a_fleet_learn_from_less_data_than_it_has_signals():
    plant = pendulums(40)
    arrays = record(plant, episodes=2, noise=1e-4, hold=5)
    assert outcome_of(plant.declare(), arrays).refusal.cause == 'too_short'
    gain = gain_of(plant.declare(couplings=plant.edges), arrays)
    assert continuous_cost(plant.A, plant.B, gain.K) <= 1.06 * lqr(plant.A, plant.B)[1]
    assert not gain.evidence['warnings']


def test_coupling_that_was_left_out_is_named_and_allowed_for():
    plant = pendulums(5)
    declared = plant.declare(couplings=[edge for edge in plant.edges if edge != ['a2', 'a3']])
    gain = gain_of(declared, record(plant, noise=0.001))
    assert gain.evidence['undeclared_couplings'] == {'a2': ['a3'], 'a3': ['a2']}
    assert 'contradicts `couplings`' in gain.evidence['warnings'][0]
    assert_allclose(gain.centralized, lqr(plant.A, plant.B)[0], atol=0.1)
