import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_continuous_are
from support.paper import K_D, K_STAR, A, B, as_recording, episodes, example_fleet, record

from lqr_learning.errors import Cause, Refusal
from lqr_learning.fleet import parse_fleet
from lqr_learning.learning.design.damping import Schedule
from lqr_learning.learning.paper import integrals, sdp
from lqr_learning.learning.paper.method import learn_paper, optimal_gain
from lqr_learning.learning.paper.rank import informative_integrals
from lqr_learning.recordings.recording import Recording, Stream


def riccati(A=A, B=B, Q=None, R=None):
    Q = np.eye(len(A)) if Q is None else Q
    R = np.eye(B.shape[1]) if R is None else R
    return np.linalg.solve(R, B.T @ solve_continuous_are(A, B, Q, R))


def abscissa(M):
    return np.linalg.eigvals(M).real.max()


def refusal_of(fleet, recording):
    with pytest.raises(Refusal) as caught:
        learn_paper(fleet, recording)
    return caught.value


@pytest.fixture(scope='module')
def clean():
    return record()


@pytest.mark.parametrize('solver', ['clarabel', 'scs'])
def test_example_at_1_khz_gives_the_published_gains(solver):
    settings = {'alpha0': 2.46, 'eta': 0.001, 'sigma': 100, 'solver': solver}
    result = learn_paper(example_fleet(learning=settings), record(rate=1000, count=5))
    assert_allclose(result.centralized, K_STAR, atol=0.006)
    assert_allclose(result.K, K_D, rtol=0.02)  # So blocks off the graph are exactly zero.
    assert_allclose([result.details['trace'], result.details['s']], [1927.66, 1.3489], rtol=1e-3)
    json.dumps(result.details, allow_nan=False)


def test_100_hz_gives_the_riccati_gain_with_no_setting_given(clean):
    result = learn_paper(example_fleet(learning={}), clean)
    assert_allclose(result.centralized, riccati(), atol=1e-3)
    assert result.details['alpha0'] > abscissa(A)
    P = solve_continuous_are(A, B, np.eye(6), np.eye(3))
    assert_allclose(result.history[-1], (0, np.linalg.eigvalsh(P)[-1]), rtol=1e-3)


@pytest.mark.parametrize('noise', [0, 1e-6])
def test_path_and_gain_equal_those_of_the_direct_transcription(noise):
    from benchmarks import transcription

    arrays = episodes(A, B, noise=noise)
    settings = {'alpha0': 2.46, 'eta': 0.01, 'sigma': 100, 'window': 0.1}
    result = learn_paper(example_fleet(learning=settings), as_recording(*arrays))
    direct = transcription.learn(*arrays, np.eye(6), np.eye(3), 2.46, 0.01, 100, 0.1)
    assert_allclose(result.centralized, direct.K, atol=1e-8 + 1e3 * noise)
    if not noise:
        assert_allclose(result.history, direct.history, rtol=1e-7)


def test_semidefinite_q_gives_its_own_riccati_gain(clean):
    Q = np.diag([1.0, 0, 2, 0, 0, 0])
    result = learn_paper(example_fleet(cost={'Q': Q}), clean)
    assert_allclose(result.centralized, riccati(Q=Q), atol=2e-3)
    assert abscissa(A - B @ result.K) < 0


def test_r_that_couples_agents_keeps_the_gain_on_the_graph(clean):
    R = np.array([[2, 0.5, 0.3], [0.5, 0.2, 0], [0.3, 0, 5]])
    result = learn_paper(example_fleet(cost={'R': R}, learning={}), clean)
    assert_allclose(result.centralized, riccati(R=R), rtol=1e-3, atol=1e-3)
    assert not result.K[0, 4:].any()
    assert abscissa(A - B @ result.K) < 0


def test_agents_may_differ_in_size():
    rng = np.random.default_rng(1)
    A = block_diag(0.5, rng.normal(size=(3, 3)), [[0, 1], [2, 0]], -1) + 0.1 * rng.random((7, 7))
    B = np.vstack([block_diag(1, rng.normal(size=(3, 2)), [[0], [1]]), np.zeros(4)])
    agents = {
        'a': {'states': ['x'], 'inputs': ['u']},
        'b': {'states': ['x', 'y', 'z'], 'inputs': ['u', 'v']},
        'c': {'states': ['x', 'v'], 'inputs': ['u']},
        'd': {'states': ['x']},
    }
    fleet = parse_fleet({'version': 1, 'agents': agents, 'edges': [['a', 'b'], ['b', 'c']]})
    result = learn_paper(fleet, record(A, B))
    assert_allclose(result.centralized, riccati(A, B), atol=1e-3)
    assert not result.K[~fleet.gain_mask()].any()
    assert abscissa(A - B @ result.K) < 0


def test_one_way_link_leaves_the_forbidden_direction_unused(clean):
    edges = [['a1', 'a2'], ['a2', 'a3'], {'from': 'a1', 'to': 'a3'}]
    K = learn_paper(example_fleet(edges=edges), clean).K
    assert not K[0, 4:].any()
    assert_allclose(K, K_D, rtol=0.02, atol=0.05)


def test_setpoint_that_needs_a_trim_does_not_change_the_gain():
    t, x, u, episode = episodes(A, B, drift=np.arange(6.0))
    states = [{'name': 'x1', 'setpoint': 1000}, {'name': 'x2', 'setpoint': -300}]
    agents = {name: {'states': states, 'inputs': ['u1']} for name in ('a1', 'a2', 'a3')}
    fleet = example_fleet(agents=agents)
    result = learn_paper(fleet, as_recording(t, x + fleet.setpoint, u, episode))
    assert_allclose(result.centralized, riccati(), atol=1e-3)


@pytest.mark.parametrize('estimate', [0.03, 0.032])
def test_inputs_are_shifted_by_the_lag(estimate):
    result = learn_paper(example_fleet(), record(late=3), lag=estimate)
    assert_allclose(result.centralized, riccati(), atol=1e-3)


def test_input_that_changes_between_state_samples_is_integrated_exactly():
    state = Stream(np.array([0]), np.array([0.0, 1, 2]), np.full((3, 1), 2.0))
    held = Stream(np.array([0]), np.array([0, 0.25, 0.5, 1.4]), np.array([[1.0], [5], [-2], [10]]))
    recording = Recording((state,), (held,), np.array([[0.0, 2]]))
    moments = integrals.Samples(recording, np.zeros(1), 0.0).integrate(2).moments
    assert_allclose(moments[0, 1], 2 * (0.25 + 5 * 0.25 - 2 * 0.9 + 10 * 0.6))


def test_compressing_in_chunks_does_not_change_the_gain(monkeypatch):
    fleet, noisy = example_fleet(learning={'window': 0.03}), record(noise=1e-6)
    whole = learn_paper(fleet, noisy)
    monkeypatch.setattr(integrals, 'CHUNK', 2000)
    assert_allclose(learn_paper(fleet, noisy).centralized, whole.centralized, atol=1e-7)


def test_rescaling_signals_with_their_weights_rescales_the_optimal_gain():
    t, x, u, episode = episodes(A, B)
    unit = np.array([1e3, 1, 1e-2, 1, 10, 1])
    samples = integrals.Samples(as_recording(t, x * unit, u, episode), np.zeros(6), 0.0)
    data = informative_integrals(example_fleet(), samples)
    result = optimal_gain(data, np.diag(unit**-2), np.eye(3), Schedule())
    assert_allclose(result.K * unit, riccati(), atol=1e-3)


@pytest.mark.parametrize(
    ('probe', 'cause', 'words'),
    [
        (lambda rng, t, x, m: np.zeros(m), Cause.NO_PROBE, 'a1.u1, a2.u1, a3.u1 never moved'),
        (lambda rng, t, x, m: -K_STAR @ x, Cause.NO_PROBE, 'feedback'),
        (lambda rng, t, x, m: rng.normal(size=2)[[0, 1, 1]], Cause.INPUTS_TOGETHER, ': a2.u1, a3'),
    ],
)
def test_failed_rank_condition_names_its_cause(probe, cause, words):
    refusal = refusal_of(example_fleet(), record(probe=probe))
    assert refusal.cause is cause
    assert 'of 39' in refusal.message
    assert words in refusal.message


def test_one_episode_of_sinusoids_is_too_narrow():
    def probe(rng, t, x, m):
        return np.sin(np.array([20, 40, 60]) * t)

    refusal = refusal_of(example_fleet(), record(5 * A - 12 * np.eye(6), B, probe=probe, count=1))
    assert refusal.cause in (Cause.NARROW_PROBE, Cause.NOT_EXCITED)


def test_too_few_samples_or_windows_are_refused(clean):
    assert refusal_of(example_fleet(), record(rate=20, count=2)).cause is Cause.TOO_SHORT
    refusal = refusal_of(example_fleet(learning={'window': 5}), clean)
    assert 'at least 45 windows, but 20 s gives 20' in refusal.message


def test_noise_ends_in_a_refusal_with_the_history_so_far():
    refusal = refusal_of(example_fleet(), record(noise=0.01))
    assert 'robust' in refusal.message
    assert 0 < len(refusal.history) < 200


def test_budget_is_kept(clean):
    refusal = refusal_of(example_fleet(learning={'budget': 3}), clean)
    assert 'learning.budget' in refusal.message
    assert len(refusal.history) == 3


def test_unstabilizable_plant_is_named():
    agents = {'a': {'states': ['x', 'y'], 'inputs': ['u']}}
    fleet = parse_fleet({'version': 1, 'agents': agents})
    refusal = refusal_of(fleet, record(np.diag([0.5, 1.0]), np.array([[0.0], [1]])))
    assert refusal.cause is Cause.NOT_STABILIZABLE
    assert 'α = 0.5 ' in refusal.message


@pytest.mark.parametrize('solver', ['clarabel', 'scs'])
def test_graph_with_no_solution_is_blamed(solver):
    agents = {'a': {'states': ['x'], 'inputs': ['u']}, 'b': {'states': ['x']}}
    fleet = parse_fleet({'version': 1, 'agents': agents, 'learning': {'solver': solver}})
    unheard = record(np.array([[0.0, 0], [1, 1]]), np.array([[1.0], [0]]))  # b runs away alone.
    assert refusal_of(fleet, unheard).cause is Cause.GRAPH


def test_wrong_answer_from_the_solver_is_caught(clean, monkeypatch):
    monkeypatch.setattr(sdp, '_solve', lambda maps, *_, **__: np.trace(maps[0]))  # P = I
    assert 'breaks its constraints' in refusal_of(example_fleet(), clean).message


def test_inputs_that_drive_other_agents_are_not_masked_away():
    agents = {name: {'states': ['x'], 'inputs': ['u']} for name in 'ab'}
    swapped = record(np.eye(2), np.array([[0.0, 1], [1, 0]]))
    refusal = refusal_of(parse_fleet({'version': 1, 'agents': agents}), swapped)
    assert 'off the graph' in refusal.message


def test_large_fleet_is_refused_before_the_data_is_touched():
    agents = {f'a{i}': {'states': ['x', 'v'], 'inputs': ['u']} for i in range(100)}
    assert (
        '40,100 unknowns' in refusal_of(parse_fleet({'version': 1, 'agents': agents}), None).message
    )
