"""Setpoints that move, on plants that are simulated here and learned from noisy data."""

import json

import numpy as np
import pytest
from scipy.linalg import expm
from support.exports import build, export, needs_c, pointer

import lqr_learning
from lqr_learning import Law
from lqr_learning.fleet import parse_fleet
from lqr_learning.gain.file import dump_gain, parse_gain
from lqr_learning.learning.design.goals import find_motions, with_goals
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.identify.model_set import identify
from lqr_learning.learning.model import Estimate, Model
from lqr_learning.learning.pipeline import learn_gain
from lqr_learning.prediction import ClosedLoop
from lqr_learning.recordings.from_arrays import recording_from_arrays

RATE = 50
SPEED = [[-2.0]], [[1.6]]
MOTOR = [[-1.0, 2.0], [-1.0, -8.0]], [[0.0], [6.0]]  # The speed and the current.
CART = [[0.0, 1.0], [0.0, -0.8]], [[0.0], [1.5]]


def run(plant, measured, law, seconds, noise=0.0, load=0.0, seed=0):
    """Return t, the measured states and the commands, which act one period late."""
    A, B = map(np.array, plant)
    n, m = B.shape
    step = expm(np.block([[A, B], [np.zeros((m, n + m))]]) / RATE)[:n]
    random, x, acting, log = np.random.default_rng(seed), np.zeros(n), np.zeros(m), []
    for k in range(seconds * RATE):
        y = x[measured] + noise * random.normal(size=len(measured))
        log.append((k / RATE, y, acting))
        x, acting = step @ np.append(x, acting + load), np.array(law(k / RATE, y))
    return tuple(np.array(part) for part in zip(*log, strict=True))


def recorded(plant, measured, states, seed=0, **sections):
    levels = np.random.default_rng(seed).uniform(-1, 1, 300)
    data = run(
        plant, measured, lambda t, y: [levels[int(t * 4)] - 0.3 * y[0]], 60, 0.002, seed=seed
    )
    agents = {'a': {'states': states, 'inputs': ['u']}}
    fleet = parse_fleet({'version': 1, 'agents': agents, 'control': {'rate': RATE}} | sections)
    return fleet, recording_from_arrays(fleet, *data)


def learned(*plant, **sections):
    return parse_gain(dump_gain(lqr_learning.learn(*recorded(*plant, **sections))))


def follow(plant, measured, gain, goal, seconds, **more):
    law = Law(gain)
    return run(plant, measured, lambda t, y: law.step(y, setpoint=goal(t)), seconds, **more)


CARTS = {
    'static': ([0, 1], ['p', 'v']),
    'derived': ([0], ['p', {'name': 'v', 'derivative_of': 'p', 'filter': 0.05}]),
    'memory': ([0], ['p']),
    'integral': ([0], [{'name': 'p', 'integral': True}]),
}


@pytest.fixture(scope='module', params=CARTS)
def cart(request):
    measured, states = CARTS[request.param]
    law = 'dynamic' if request.param == 'memory' else 'auto'
    return measured, learned(CART, measured, states, control={'rate': RATE, 'law': law})


def at(place, measured):
    return [place, 0.0][: len(measured)]


@pytest.mark.parametrize('law', ['static', 'dynamic'])
def test_a_speed_far_from_the_learned_one_is_met_without_integral(law):
    gain = learned(SPEED, [0], ['v'], control={'rate': RATE, 'law': law})
    _, y, _ = follow(SPEED, [0], gain, lambda t: [5.0], 10)
    assert y[-1, 0] == pytest.approx(5, rel=0.02)


def test_the_predicted_step_of_a_setpoint_has_the_feed_forward():
    fleet, recording = recorded(SPEED, [0], ['v'])
    outcome = learn_gain(fleet, recording)
    _, x, u = ClosedLoop(fleet, outcome.model, outcome.gain).response(10, shift=np.array([2.0]))
    assert (x[-1, 0], u[-1, 0]) == pytest.approx((2, 2 * 2.0 / 1.6), rel=0.02)


def test_other_states_make_way_for_the_one_with_a_setpoint_topic():
    gain = learned(MOTOR, [0, 1], [{'name': 'speed', 'setpoint_topic': 'goal'}, 'current'])
    _, y, _ = follow(MOTOR, [0, 1], gain, lambda t: [3.0, 0.0], 10)
    assert y[-1] == pytest.approx([3, 1.5], rel=0.02)


def test_a_speed_is_met_where_the_position_has_no_weight():
    gain = learned(CART, [0, 1], ['p', 'v'], cost={'Q': [0, 1]})
    _, y, _ = follow(CART, [0, 1], gain, lambda t: [2 * t, 2.0], 10)
    assert y[-1, 1] == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize('updates', [RATE, 4])
def test_a_cart_follows_a_steady_goal_however_far_it_goes(cart, updates):
    measured, gain = cart
    t, y, _ = follow(
        CART, measured, gain, lambda t: at(0.4 * int(t * updates + 1e-6) / updates, measured), 60
    )
    assert np.abs(y[:, 0] - 0.4 * t)[t > 25].max() < 0.03


def without_acceleration(gain):
    data = json.loads(dump_gain(gain))
    del data['agents']['a']['goals']['acceleration']
    return parse_gain(json.dumps(data))


def test_a_goal_that_speeds_up_steadily_is_followed_closely(cart):
    measured, gain = cart
    fed, plain = (
        follow(CART, measured, each, lambda t: at(0.25 * t**2, measured), 8)[1][-1, 0] - 15.92
        for each in (gain, without_acceleration(gain))
    )
    assert abs(fed) < max(0.3 * abs(plain), 0.02)


def test_jitter_on_a_goal_is_not_taken_for_acceleration(cart):
    (measured, gain), jitter = cart, np.random.default_rng(0).normal(0, 0.003, 20 * RATE)

    def goal(t):
        return at(0.3 * t + jitter[round(t * RATE)], measured)

    fed, plain = (
        follow(CART, measured, g, goal, 20)[2] for g in (gain, without_acceleration(gain))
    )
    assert np.diff(fed[:, 0]).std() < 1.01 * np.diff(plain[:, 0]).std()


@needs_c
@pytest.mark.parametrize('kind', ['static', 'integral'])
def test_c_feeds_an_acceleration_forward_as_law_does(tmp_path, kind):
    measured, states = CARTS[kind]
    gain, law = (gain := learned(CART, measured, states)), Law(gain)
    code = f"""static lqr_a_memory a;
    void tick(double *x, double *goal, double *u) {{
        a.shift_a[0] = goal[0];
        a.rate_a[0] = goal[1];
        a.acceleration_a[0] = goal[2];
        lqr_a_{'run' if kind == 'static' else 'step'}(&a, x, u);
    }}"""
    library, u = build(export(gain, tmp_path, 'c'), code), np.zeros(1)
    for k in range(20):
        # The goal is t², and `Law` has its rate from the middle one of five slopes.
        t, y = k / RATE, np.full(len(measured), 0.1)
        goal = np.array([t**2, 2 * (t - 2.5 / RATE) * (k > 3), 2.0 * (k > 8)])
        library.tick(pointer(y), pointer(goal), pointer(u))
        expected = law.step(y, at(t**2, measured))
        if k > 9 and kind == 'static':
            assert u == pytest.approx(expected, abs=1e-9)
    assert u == pytest.approx(expected, abs=1e-9 if kind == 'static' else 0.02)


@pytest.mark.parametrize('shear', [0, 30])
def test_the_feed_forward_does_not_depend_on_the_hidden_coordinates(shear):
    """The fit has a slight spring that is not real, and its hidden state is v + shear·p."""
    fleet, recording = recorded(CART, [0], ['p'])
    T, spring = np.array([[1.0, 0], [shear, 1]]), np.array([[0, 0], [-0.02, 0]])
    A, scatter = (T @ M @ np.linalg.inv(T) for M in (CART[0] + spring, np.array([[0, 0], [1, 1]])))
    model = Model(A, T @ CART[1], np.zeros(2), np.zeros(1), np.array([0.002]), np.array([0]))

    def refit(k):
        return np.pad((-1) ** k * 0.02 * scatter, ((0, 0), (0, 2))), 0.0

    estimate = Estimate(model, np.ones(2), 'by hand', refit, 1.0)
    problem = Problem(fleet, estimate, identify(fleet, recording, RATE).recorded, RATE, 1 / RATE)
    gain = with_goals(problem, find_motions(problem), lqr_learning.learn(fleet, recording))
    t, y, _ = follow(CART, [0], gain, lambda t: [0.4 * t], 40)
    assert abs(y[-1, 0] - 0.4 * t[-1]) < 0.03


def test_a_speed_that_is_given_with_the_place_is_not_counted_twice():
    gain = learned(CART, *CARTS['static'])
    t, y, _ = follow(CART, [0, 1], gain, lambda t: [0.4 * t, 0.4], 20)
    assert abs(y[-1, 0] - 0.4 * t[-1]) < 0.03


def test_carts_on_one_spring_that_do_not_hear_each_other_do_not_overshoot():
    A = [[0, 1, 0, 0], [-2, -0.3, 2, 0], [0, 0, 0, 1], [2, 0, -2, -0.3]]
    plant, seen = (A, np.kron(np.eye(2), [[0], [1]])), [0, 1, 2, 3]
    levels = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    data = run(plant, seen, lambda t, y: levels[int(t * 4)] - y[::2], 60, 0.001)
    agents = {name: {'states': ['p', 'v'], 'inputs': ['u']} for name in 'ab'}
    fleet = parse_fleet({'version': 1, 'agents': agents, 'control': {'rate': RATE}})
    gain = lqr_learning.learn(fleet, recording_from_arrays(fleet, *data))
    together = follow(plant, seen, gain, lambda t: [1, 0, 1, 0], 30)[1][-1]
    assert together == pytest.approx([1, 0, 1, 0], abs=0.01)
    apart = follow(plant, seen, gain, lambda t: [1, 0, 0, 0], 30)[1][-1]
    assert 0 < apart[2] < apart[0] < 1


@pytest.mark.parametrize(
    ('plant', 'integral', 'warned'),
    [(CART, False, True), (CART, True, False), (MOTOR, False, False)],
)
def test_a_goal_that_rests_on_poorly_known_slow_motion_is_warned_of(plant, integral, warned):
    state = {'name': 'p', 'integral': integral, 'setpoint_topic': '/goal', 'setpoint_field': 'data'}
    gain = learned(plant, [0], [state], control={'rate': RATE, 'law': 'dynamic'})
    assert any('may settle off the goal' in text for text in gain.evidence['warnings']) == warned


def test_a_jump_of_the_goal_gives_no_kick(cart):
    measured, gain = cart
    plain = json.loads(dump_gain(gain))
    del plain['agents']['a']['goals']
    with_goals, without = (
        follow(CART, measured, each, lambda t: at(float(t > 1) + (t > 1.5), measured), 6)[2]
        for each in (gain, parse_gain(json.dumps(plain)))
    )
    assert np.abs(with_goals).max() <= 1.02 * np.abs(without).max()


def test_integral_action_stays_exact_at_a_far_goal_under_a_load():
    gain = learned(SPEED, [0], [{'name': 'v', 'integral': True}])
    _, y, _ = follow(SPEED, [0], gain, lambda t: [20.0], 30, load=0.5)
    assert y[-1, 0] == pytest.approx(20, abs=1e-4)


def test_a_static_gain_stays_version_1_and_is_its_matrix_while_the_setpoint_rests():
    gain = learned(CART, *CARTS['static'])
    assert json.loads(dump_gain(gain))['version'] == 1
    y = np.array([0.3, -0.2])
    assert Law(gain).step(y) == pytest.approx(gain.trim - gain.K @ y, rel=1e-12)


def test_a_gain_whose_link_was_taken_out_by_hand_still_opens():
    goals = {'reads': [['b', 'x'], ['a', 'x']], 'shift': [[7, 1]], 'rate': [[7, 0]]}
    agent = {'states': ['x'], 'inputs': ['u'], 'blocks': {'a': [[2]]}, 'goals': goals}
    data = {'format': 'lqr_learning/gain', 'version': 1, 'agents': {'a': agent}}
    assert Law(parse_gain(json.dumps(data))).step([0], setpoint=[1]) == [2 + 1]


@needs_c
def test_c_feeds_a_static_gain_forward_as_law_does(tmp_path):
    gain = learned(MOTOR, [0, 1], ['speed', 'current'])
    code = """void tick(double *x, double *goal, double *u) {
        lqr_a_goals goals = {{0.0}, {0.0}};
        goals.shift_a[0] = goal[0];
        goals.rate_a[0] = goal[1];
        lqr_a_follow(&goals, x, u);
    }"""
    firmware, law = build(export(gain, tmp_path, 'c'), code), Law(gain)
    y, u = np.array([0.3, -0.2]), np.zeros(1)
    sent = [law.step(y, [1 + 0.5 * k / RATE, 0]) for k in range(11)][-1]
    firmware.tick(pointer(y), pointer(np.array([1.1, 0.5])), pointer(u))
    assert u == pytest.approx(sent, abs=1e-9)
    arrays = np.load(export(gain, tmp_path, 'npz'))
    ahead = arrays['goal_shift'] @ [1.1, 0] + arrays['goal_rate'] @ [0.5, 0]
    assert arrays['trim'] - arrays['K'] @ (y - [1.1, 0]) + ahead == pytest.approx(sent)
