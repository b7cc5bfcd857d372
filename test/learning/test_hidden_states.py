"""Linear plants that are not fully measured, against the truth that made their logs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import tf2ss
from support.learning import gain_of, outcome_of
from support.patchwork import ring
from support.plants import Plant, discretize, record, whole
from support.stability import Truth, linear_law

import lqr_learning
from lqr_learning import Law
from lqr_learning.learning.identify.model_set import identify
from lqr_learning.learning.validate.checks import Check, Checks, Failure
from lqr_learning.recordings.recording import Recording, Stream

RATE = 50.0
# A room's air, its radiator and its wall.
ROOM = whole([[-1.5, 1, 0.4], [0, -3, 0], [0.3, 0, -0.4]], [[0], [3], [0]])
# A cart behind a slow amplifier.
CART = whole([[0, 1, 0], [0, -0.5, 1], [0, 0, -8]], [[0], [0], [8]])
PUSHED_OVER = whole([[0, 1, 0], [0.01, -0.5, 1], [0, 0, -8]], [[0], [0], [8]])


def declare(*states, inputs=('u',), **sections):
    agent = {'states': list(states), 'inputs': list(inputs)}
    return {'version': 1, 'agents': {'a': agent}, 'control': {'rate': RATE}, **sections}


def log(plant, seen, **options):
    options = {'episodes': 1, 'seconds': 60, 'start': 0, 'noise': 1e-3, 'rate': RATE} | options
    t, x, u, _ = record(plant, **options)
    return t, x[:, seen], u


def run(plant, seen, step, seconds, push=0.0, start=0.0):
    """Return the measured states and the commands, one period late and with `push` added to ẋ."""
    n = len(plant.A)
    F, G = discretize(plant.A, np.eye(n), 1 / RATE)
    x, u, rows = np.zeros(n) + start, np.zeros(plant.B.shape[1]), []
    for _ in range(round(seconds * RATE)):
        y, x = x[seen], F @ x + G @ (plant.B @ u + push)
        u = step(y)
        rows.append(np.r_[y, u])
    return np.hsplit(np.array(rows), [len(seen)])


def test_poles_and_dead_time_are_found_under_feedback():
    held = {'feedback': np.array([[3.0, 0, 0]]), 'lag': 0.107, 'process': 0.002}
    outcome = outcome_of(declare({'name': 'y', 'integral': True}), log(ROOM, [0], **held))
    poles = np.sort(np.linalg.eigvals(outcome.model.A).real)
    assert_allclose(poles, np.sort(np.linalg.eigvals(ROOM.A)), rtol=0.25)
    assert outcome.evidence['data']['lag'] == pytest.approx(0.107, abs=0.01)


def test_fit_works_on_signals_with_their_own_sample_times():
    t, y, u = log(ROOM, [0, 2], rate=200, hold=40)
    states = (
        Stream(np.array([0]), t[::4], y[::4, :1]),
        Stream(np.array([1]), t[3::10], y[3::10, 1:]),
    )
    inputs = (Stream(np.array([0]), t[::8], u[::8]),)
    declared = declare({'name': 'air', 'integral': True}, 'wall')
    gain = lqr_learning.learn(declared, Recording(states, inputs, np.array([[0.1, 59.9]])))
    y, _ = run(ROOM, [0, 2], Law(gain).step, 30, push=ROOM.B[:, 0])
    assert abs(y[-1, 0]) < 1e-3 * np.abs(y[:, 0]).max()


@pytest.mark.parametrize('push', [[0, 3, 0], [0, 0, 0.5], [1, 0, 0]], ids=['input', 'wall', 'air'])
def test_integral_state_returns_under_any_load_while_another_state_stays_off(push):
    gain = gain_of(declare({'name': 'air', 'integral': True}, 'wall'), log(ROOM, [0, 2]))
    y, _ = run(ROOM, [0, 2], Law(gain).step, 40, push=np.array(push))
    assert abs(y[-1, 0]) < 2e-3 * np.abs(y[:, 0]).max()


def test_nothing_winds_up_against_limits_or_rate_limit():
    inputs = [{'name': 'u', 'limits': [-0.5, 0.5], 'rate_limit': 2}]
    declared = declare({'name': 'x', 'integral': True}, inputs=inputs, cost={'Q': 4})
    gain = gain_of(declared, log(CART, [0], feedback=np.array([[1.0, 1, 0]]), noise=1e-4))
    y, u = run(CART, [0], Law(gain).step, 40, start=np.array([-10, 0, 0]))
    assert np.mean(np.abs(u) == 0.5) > 0.2
    assert y.max() < 1
    assert abs(y[-1, 0]) < 1e-3


def test_new_setpoint_is_reached_without_a_kick():
    gain = gain_of(declare({'name': 'x', 'integral': True}), log(CART, [0], feedback=np.eye(1, 3)))
    law, goals = Law(gain), iter([0.0] * 50 + [1.0] * 1000)
    y, u = run(CART, [0], lambda y: law.step(y, setpoint=[next(goals)]), 20)
    assert y[-1, 0] == pytest.approx(1, abs=1e-3)
    # With Q = R = 1 the best law pushes by one for each unit of error.
    assert np.abs(u).max() < 1.5


def test_measured_disturbance_is_met_before_it_shows():
    A = np.block([[ROOM.A, np.array([[1.0], [0], [0]])], [np.zeros(3), -0.2]])
    plant, rng = whole(A, [[0], [3], [0], [0]]), np.random.default_rng(0)
    weather = rng.normal(size=(3001, 1)) * [0, 0, 0, 3]
    rows = iter(weather)
    t, y, u = log(plant, [0, 3], extra=lambda _: next(rows))
    air, outside = {'name': 'air', 'integral': True}, {'name': 'outside', 'disturbance': True}
    peaks = []
    for states, seen in ([air], [0]), ([air, outside], [0, 3]):
        gain = gain_of(declare(*states, cost={'R': 0.01}), (t, y[:, : len(seen)], u))
        cold = 0.2 * np.eye(4)[3]
        calm, slow, sudden = (
            run(plant, seen, Law(gain).step, 40, **change)[0][:, 0]
            for change in ({}, {'push': cold}, {'start': cold})
        )
        # The slow change ends at one, which with no law would move the air by about as much.
        assert np.abs(slow - calm).max() < 0.01
        assert abs(slow - calm)[-1] < 2e-3
        peaks.append(np.abs(sudden - calm).max())
    assert peaks[1] < peaks[0]


def test_disturbance_leaves_a_static_gain_where_the_measured_states_suffice():
    plant, rng = whole([[-1, 1], [0, -0.3]], [[1], [0]]), np.random.default_rng(0)
    t, y, u = log(plant, [0, 1], extra=lambda _: [0, 3 * rng.normal()])
    gain = gain_of(
        declare('air', {'name': 'outside', 'disturbance': True}), (t, y + np.array([0, 12]), u)
    )
    # The feedback part of the optimum of ẋ = −x + u.
    assert gain.K[0, 0] == pytest.approx(np.sqrt(2) - 1, rel=0.05)
    assert gain.K[0, 1] > 0.1
    assert gain.setpoint[1] == pytest.approx(12 + y[:, 1].mean())


@pytest.mark.parametrize('law', ['auto', 'static', 'dynamic'])
def test_kind_of_law_is_the_one_asked_for(law):
    plant, declared = whole([[-1.0]], [[1.0]]), declare('y')
    declared['control']['law'] = law
    assert gain_of(declared, log(plant, [0])).has_memory == (law == 'dynamic')


def test_position_alone_needs_memory_and_a_static_gain_is_told_so():
    arrays, declared = (
        log(CART, [0], feedback=np.eye(1, 3), noise=1e-4),
        declare('x', cost={'Q': 100}),
    )
    truth, gain = Truth(CART.A, CART.B, np.eye(1, 3)), gain_of(declared, arrays)
    assert gain.has_memory
    assert truth.holds(linear_law(gain, declared))
    declared['control']['law'] = 'static'
    static = gain_of(declared, arrays)
    assert truth.holds(linear_law(static, declared))
    assert any('a law with memory would cost' in text for text in static.evidence['warnings'])


def test_plant_that_no_static_gain_holds_is_pointed_to_memory():
    A, B, C, _ = tf2ss([4], [1, 0, -4])
    plant, declared = whole(A, B), declare('angle')
    t, x, u = log(plant, [0, 1], feedback=np.array([[5.0, 14]]), noise=1e-5)
    declared['control']['law'] = 'static'
    assert 'leave out `control.law`' in str(outcome_of(declared, (t, x @ C.T, u)).refusal)


def test_bold_weights_do_not_set_a_rate_limited_servo_swinging():
    plant = whole([[0, 1], [0, -1]], [[0], [1]])
    inputs = [{'name': 'u', 'limits': [-2, 2], 'rate_limit': 1}]
    declared = declare({'name': 'x', 'integral': True}, inputs=inputs, cost={'R': 0.01})
    gain = gain_of(declared, log(plant, [0], feedback=np.eye(1, 2)))
    y, _ = run(plant, [0], Law(gain).step, 60, start=np.array([5, 0]))
    assert np.abs(y[-500:]).max() < 1e-3


def test_integral_action_goes_to_the_input_with_a_lasting_effect():
    # The first input's push washes out; the second is slow, but lasts.
    plant = whole([[-5, -5, 5], [0, -1, 0], [0, 0, -0.3]], [[5, 0], [1, 0], [0, 0.3]])
    gain = gain_of(declare({'name': 'y', 'integral': True}, inputs=['a', 'b']), log(plant, [0]))
    y, u = run(plant, [0], Law(gain).step, 80, push=np.array([1, 0, 0]))
    assert abs(y[-1, 0]) < 1e-3
    # At rest the slow input has to give all of 0.2, and the other one stays at its trim.
    assert u[-1] - gain.trim == pytest.approx([0, -0.2], abs=0.01)


def test_integral_that_no_input_can_meet_is_named():
    washout = whole([[-5, -5], [0, -1]], [[5], [1]])
    refusal = outcome_of(declare({'name': 'y', 'integral': True}), log(washout, [0])).refusal
    assert str(refusal).startswith('`integral` cannot be met for a.y')


def test_smooth_disturbance_gets_no_wild_effect():
    plant = whole([[-0.5, 0.2], [0, 0]], [[1], [0]])
    arrays = log(plant, [0, 1], drift=np.array([0, 4 / 60]), noise=np.array([0.01, 0]))
    states = {'name': 'air', 'integral': True}, {'name': 'outside', 'disturbance': True}
    y, u = run(
        plant, [0, 1], Law(gain_of(declare(*states), arrays)).step, 30, start=np.array([0, 2])
    )
    assert np.abs(y[:, 0]).max() < 0.3
    assert u[-1, 0] == pytest.approx(-0.4, abs=0.01)


def test_loop_faster_than_its_log_holds_a_resonance_that_the_log_aliases():
    plant = whole([[-1, 0, 0], [0, 0, 1], [0, -1600, -0.8]], [[1], [0], [200]])
    t, x, u = log(plant, [0, 1], rate=10.0, seconds=120, hold=3)
    declared = declare({'name': 'y', 'integral': True}, cost={'R': 0.01})
    gain = gain_of(declared, (t, x.sum(axis=1), u))
    assert Truth(plant.A, plant.B, np.array([[1.0, 1, 0]])).holds(linear_law(gain, declared))


@pytest.mark.parametrize(('plant', 'served'), [(ROOM, True), (PUSHED_OVER, False)])
def test_only_a_plant_that_settles_gets_a_law_however_feeble(plant, served, monkeypatch):
    """The check is made to pass no law with over a thousandth of the best one's direct gain."""
    gains = []

    def failure(checks, law, searched=False):
        gains.append(np.abs(law.D).max())
        return Failure(Check.BOOTSTRAP, 'it is too bold') if gains[-1] > gains[0] / 1000 else None

    monkeypatch.setattr(Checks, 'failure', failure)
    t, x, u, episode = record(plant, rate=RATE, seconds=4, noise=1e-3)
    declared = declare({'name': 'y', 'integral': True}, cost={'R': 1e-3})
    assert (outcome_of(declared, (t, x[:, :1], u, episode)).gain is not None) == served


def test_a_spring_that_was_left_out_is_named_behind_lagging_motors():
    ring_of_four = 2 * np.eye(4) - np.roll(np.eye(4), 1, 0) - np.roll(np.eye(4), -1, 0)
    A = np.kron(np.eye(4), [[0, 1, 0], [0.3, -0.3, 1], [0, 0, -4]])
    A[1::3, ::3] -= ring_of_four
    B, seen = np.kron(np.eye(4), [[0], [0], [4]]), [k for k in range(12) if k % 3 < 2]
    feedback = np.kron(np.eye(4), [[1.5, 2, 0]])
    arrays = log(whole(A, B), seen, rate=25.0, seconds=50, noise=2e-4, hold=5, feedback=feedback)
    chain = Plant(A, B, [(2, 1)] * 4, [(0, 1), (1, 2), (2, 3)])
    gain = gain_of(declared := chain.declare(couplings=chain.edges), arrays)
    assert gain.evidence['undeclared_couplings'] == {'a1': ['a4'], 'a4': ['a1']}
    assert Truth(A, B, np.eye(12)[seen]).holds(linear_law(gain, declared))


@pytest.mark.parametrize('seed', [1, 2])
def test_each_of_three_noisy_positions_gets_a_speed(seed):
    axes, seen = np.eye(3), [0, 3, 6]
    plant = whole(np.kron(axes, CART.A), np.kron(axes + np.roll(axes, 1, 0) / 2, CART.B))
    gusts, feedback = np.tile([0, 0.1, 0], 3), np.kron(axes, [[2, 2, 0]])
    arrays = log(
        plant, seen, seconds=30, noise=0.03, hold=40, process=gusts, feedback=feedback, seed=seed
    )
    gain = gain_of(declared := declare('x', 'y', 'z', inputs='abc'), arrays)
    assert gain.evidence['model']['hidden'] >= 3
    assert Truth(plant.A, plant.B, np.eye(9)[seen]).holds(linear_law(gain, declared))


def test_the_data_does_not_contradict_a_measured_plant_with_quick_couplings():
    plant = ring(24, 0.05, 20, 20)
    fleet = lqr_learning.parse_fleet(plant.declare(couplings=plant.edges))
    recording = lqr_learning.recording_from_arrays(fleet, *record(plant, seed=1, noise=1e-3))
    models = identify(fleet, recording, 100.0)
    assert models.comparisons
    assert models.estimates == (models.measured,)
