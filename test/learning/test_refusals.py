"""A gain that is handed out stabilizes the true plant, and a refusal names its cause."""

import numpy as np
import pytest
from support import cases
from support.learning import outcome_of
from support.plants import Plant, pendulums, record, whole
from support.reference import TrueLoop, lqr
from support.stability import linear_law
from support.wrecking import how_it_wrecks

SEEDS = range(8)


def outcomes(kind):
    drawn = [cases.draw(kind, seed) for seed in SEEDS]
    return [(case, outcome_of(case.declared, case.arrays)) for case in drawn]


@pytest.mark.parametrize('kind', cases.GOOD, ids=lambda kind: kind.__name__)
def test_good_recordings_are_accepted_and_hold_the_true_plant(kind):
    for case, outcome in outcomes(kind):
        assert case.is_stable(outcome.require_gain().K)


@pytest.mark.slow
@pytest.mark.parametrize(
    ('kind', 'causes'),
    [
        (cases.no_probe, {'no_probe'}),
        (cases.weak_probe, {'no_probe', 'too_noisy'}),
        (cases.one_sinusoid, {'narrow_probe'}),
        (cases.inputs_together, {'inputs_together'}),
        (cases.too_short, {'too_short'}),
        (cases.too_noisy, {'too_noisy'}),
        (cases.nonlinear, {'nonlinear', 'missing_state'}),
        (cases.unstabilizable, {'not_stabilizable'}),
    ],
    ids=lambda value: getattr(value, '__name__', ''),
)
def test_poor_recordings_are_refused_for_their_cause_or_give_a_stable_gain(kind, causes):
    found = outcomes(kind)
    assert all(
        case.linear.holds(linear_law(outcome.gain, case.declared))
        for case, outcome in found
        if outcome.gain
    )
    refused = [outcome for _, outcome in found if outcome.refusal]
    assert len(refused) >= len(SEEDS) - 2
    assert {outcome.evidence['cause'] for outcome in refused} <= causes


@pytest.mark.parametrize('seed', [1031, 1035])
def test_swings_far_beyond_what_squares_and_cubes_describe_are_refused(seed):
    case = cases.draw(cases.nonlinear, seed)
    assert outcome_of(case.declared, case.arrays).refusal.cause == 'nonlinear'


@pytest.mark.parametrize(
    ('kind', 'seed'),
    [(cases.missing_state, 70009), (cases.quiet, 70015), (cases.weak_probe, 90005)],
    ids=[
        'only a larger model shows the instability',
        'the graph makes a setpoint step kick',
        'a model of free order is that of the closed loop',
    ],
)
def test_a_law_that_would_wreck_the_plant_is_not_handed_out(kind, seed):
    case = cases.draw(kind, seed)
    gain = outcome_of(case.declared, case.arrays).gain
    assert gain is None or not how_it_wrecks(gain, case.rig, case.declared, case.arrays)


def blind_pair():
    """a2 drifts off on its own, and only a1's input can push it."""
    A, B = np.array([[-1.0, 0], [0, 1]]), np.array([[1.0], [1]])
    return Plant(A, B, [(1, 1), (1, 0)], [])


def test_graph_is_blamed_with_the_link_that_cures_it():
    plant = blind_pair()
    outcome = outcome_of(plant.declare(), record(plant, noise=1e-4))
    assert outcome.refusal.cause == 'graph'
    assert '{from: a2, to: a1}' in str(outcome.refusal)
    cured = outcome_of(plant.declare(edges=[{'from': 'a2', 'to': 'a1'}]), record(plant))
    assert TrueLoop(plant.A, plant.B, 100, 0.01).radius(cured.gain.K) < 1


def test_costly_graph_gets_the_link_that_helps_most():
    A, B = np.diag([-1.0, -0.01, -1]), np.array([[1.0, 0], [1, 0], [0, 1]])
    plant = Plant(A, B, [(1, 1), (1, 0), (1, 1)], [])
    evidence = outcome_of(plant.declare(), record(plant)).gain.evidence
    link = evidence['helpful_links'][0]
    loop, mask = TrueLoop(A, B, 100, 0.01), plant.mask([(0, 1)])
    assert (link['from'], link['to']) == ('a2', 'a1')
    assert link['cost'] == pytest.approx(loop.cost(loop.best(mask)), rel=1e-3)


def test_loop_that_is_too_slow_is_blamed():
    plant = whole([[3.0]], [[1.0]])
    outcome = outcome_of(plant.declare(control={'rate': 2, 'delay': 0.5}), record(plant))
    assert outcome.refusal.cause == 'loop_too_slow'
    loop = TrueLoop(plant.A, plant.B, 2, 0.5)
    assert min(loop.radius(np.array([[k]])) for k in np.linspace(0, 10, 500)) > 1


def test_input_that_never_changed_is_named():
    plant = pendulums(2)
    outcome = outcome_of(plant.declare(), record(plant, probe=np.array([1, 0])))
    assert str(outcome.refusal).startswith('a2.u1 never changed')


def test_state_that_repeats_another_is_named():
    plant = whole([[-1, 0, 0], [0, -2, 0], [-1, 0, 0]], [[1], [1], [1]])
    t, x, u, episode = record(plant)
    x[:, 2] = x[:, 0]
    refusal = outcome_of(plant.declare(), (t, x, u, episode)).refusal
    assert str(refusal).startswith('a1.x1, a1.x3 did not move independently')


def test_runaway_states_are_blamed():
    plant = whole([[3, 1], [4, 2]], [[1], [1]])
    refusal = outcome_of(plant.declare(), record(plant, seconds=11, episodes=5)).refusal
    assert 'ran away' in str(refusal)


def test_hanging_pendulum_gives_no_gain_for_standing_it_up():
    plant = whole([[0, 1], [-9.8, -0.1]], [[0], [1]])
    declared = plant.declare()
    declared['agents']['a1']['states'][0] = {'name': 'x1', 'angle': True, 'setpoint': 3.1}
    refusal = outcome_of(declared, record(plant, start=0, episodes=1, seconds=20)).refusal
    assert 'Record near the setpoint' in str(refusal)


def test_heading_may_be_set_far_from_where_it_was_recorded():
    plant = whole([[0, 1], [0, -2]], [[0], [1]])
    declared = plant.declare()
    declared['agents']['a1']['states'][0] = {'name': 'x1', 'angle': True, 'setpoint': 3.1}
    gain = outcome_of(declared, record(plant, start=0, episodes=1, seconds=20, noise=1e-4)).gain
    assert TrueLoop(plant.A, plant.B, 100, 0.01).radius(gain.K) < 1


@pytest.mark.parametrize('derived', [False, True])
def test_sensor_glitches_are_counted_and_do_no_harm(derived):
    plant = pendulums(2)
    declared, (t, x, u, episode) = plant.declare(), record(plant, noise=1e-4)
    if derived:
        declared['agents']['a1']['states'][1] = {'name': 'x2', 'derivative_of': 'x1'}
    clean = outcome_of(declared, (t, x, u, episode)).gain
    x[[150, 777, 1560], [0, 2, 3]] += [40, -300, 1e6]
    gain = outcome_of(declared, (t, x, u, episode)).gain
    assert gain.evidence['data']['dropped'] == {'sensor glitches': 3}
    np.testing.assert_allclose(gain.K, clean.K, atol=0.02)


def test_quick_decay_from_a_reset_is_no_glitch():
    plant = whole([[-200.0]], [[1.0]])
    assert not outcome_of(plant.declare(), record(plant)).gain.evidence['data']['dropped']


def test_fast_unlogged_actuator_is_no_reason_to_refuse():
    plant = whole([[0, 1, 0], [9, 0, 1], [0, 0, -40]], [[0], [0], [40]])
    held = {'feedback': lqr(plant.A, plant.B)[0], 'episodes': 1, 'seconds': 60, 'start': 0}
    t, x, u, episode = record(plant, noise=1e-5, **held)
    gain = outcome_of(whole(np.eye(2), [[0], [1]]).declare(), (t, x[:, :2], u, episode)).gain
    assert TrueLoop(plant.A, plant.B, 100, 0.01).radius(np.pad(gain.K, ((0, 0), (0, 1)))) < 1


def test_hidden_state_that_noise_nearly_hides_gives_no_gain_that_ignores_it():
    case = cases.draw(cases.missing_state, 1043)
    gain = outcome_of(case.declared, case.arrays).gain
    assert gain is None or case.linear.holds(linear_law(gain, case.declared))
