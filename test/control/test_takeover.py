"""Someone else drives the machine for a while, and gives it back."""

from collections import deque
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.learning import gain_of
from support.memories import RATE, SETPOINT, Carts, cart_fleet, cart_gain
from support.paced import Paced
from support.proving import column, column_gain, needs_proving
from support.recordings import message, ticks
from support.wheeled import Robots

from lqr_learning import Gain, InputError, Law, parse_fleet
from lqr_learning.control.controller import Controller
from lqr_learning.recordings.collector import Collector

BASE, PLACE = Robots(np.ones((1, 2)), np.full((1, 2), 0.2)), np.array([1 + 0j])
REPORTED = {'applied_topic': 'out'}


@cache
def base():
    declared = BASE.fleet(PLACE)
    agent = declared['agents']['r1']
    for state in agent['states'][:2]:
        state['integral'] = True
    for signal in agent['inputs']:
        signal.update(REPORTED)
    return parse_fleet(declared), gain_of(declared, BASE.probed(40))


def held_base(held, locked=False):
    """Hold the base from 1 s on. Return its point's x, and the forward commands that acted."""
    fleet, gain = base()
    controller = Controller(fleet, 'r1', gain)

    def through_multiplexer(t, poses):
        controller.sensors.update(controller.sensors.sources[0], poses[0].tolist(), 0, t)
        u, holding = controller.command(t), 1 <= t < 1 + held
        u = [0.0, 0.0] if holding else u
        if not (holding and locked):
            controller.applied.hear('/out', u, t)
        if held and t == 20:
            assert ('nothing on /out' if locked else 'overridden') in controller.intrusion(t)
        return u

    poses, _, u = BASE.run(through_multiplexer, [[0.3, 0, 0]], held + 25)
    assert not controller.intrusion(held + 25)
    return BASE.points(poses[:, 0]).real, u[:, 0, 0]


@pytest.mark.parametrize('locked', [False, True])
def test_a_base_that_a_multiplexer_held_starts_gently_and_overshoots_no_more_than_usual(locked):
    (x, speed), (usual, _) = held_base(30, locked), held_base(0)
    assert np.abs(np.diff(speed[600:])).max() < 0.25 * BASE.limits[0]
    assert x.max() < usual.max() + 0.02
    assert x[-1] == pytest.approx(1, abs=0.01)


def column_by_hand(by_hand):
    """Return what acted in a trial in which an operator has the column from step 260 to 320."""
    law, acted = Law(column_gain()), []

    def step(y, setpoint):
        u = law.step(y, setpoint, applied=acted[-1] if acted else None)
        if by_hand is not None and 0 <= (k := len(acted) - 260) < 60:
            u = acted[259] + (by_hand(k) if callable(by_hand) else by_hand)
        acted.append(u)
        return acted[-1]

    plant = column()
    plant.trial(step)
    assert np.abs(plant.trace[0][-50:].mean(axis=0)).max() < 0.1
    return np.array(acted)


NEAR = [(0.1, 0.05), (-0.1, 0), (0, 0)]
FAR_OFF = [(0.3, 0), (-0.3, 0), (0, 0.3), (0, -0.3), (0.3, -0.3), (-0.3, 0.3)]


@needs_proving
@pytest.mark.parametrize('by_hand', NEAR + FAR_OFF)
def test_a_column_comes_back_from_an_hour_by_hand_with_no_step_larger_than_usual(by_hand):
    steps, usual = (np.abs(np.diff(column_by_hand(u), axis=0)) for u in (by_hand, None))
    assert (steps[319:399].max(axis=0) <= usual[:399].max(axis=0)).all()


@needs_proving
@pytest.mark.parametrize(
    'hand', [lambda k: 0.003 * k, lambda k: -0.01 * k, lambda k: 0.1 * np.sin(k / 8)]
)
def test_a_hand_that_lets_go_on_the_move_leaves_a_step_of_at_most_5_percent_of_the_span(hand):
    plant, steps = column(), np.abs(np.diff(column_by_hand(hand), axis=0))
    assert (steps[319:399] <= 0.05 * (plant.high - plant.low)).all()


def proportional():
    """Return the law u = −x, within ±4."""
    agent = {'states': ['x'], 'inputs': [{'name': 'u', 'limits': [-4, 4]}]}
    fleet = parse_fleet({'version': 1, 'agents': {'a': agent}, 'control': {'rate': RATE}})
    return Law(Gain.from_matrix(fleet, [[1]]))


@pytest.mark.parametrize('wanted', [1.0, 0.0, -1.0])
def test_a_command_on_its_way_back_stays_between_the_last_one_and_the_laws(wanted):
    law = proportional()
    for _ in range(20):
        law.step([-3], applied=[0])
    sent = np.ravel([law.step([-wanted]) for _ in range(400)])
    assert min(wanted, 0) <= sent.min() <= sent.max() <= max(wanted, 0.05)
    assert sent[-1] == wanted


def test_a_long_way_back_to_a_law_of_small_steps_has_none_larger_than_those():
    law = proportional()
    usual = np.diff([law.step([-0.05 * k])[0] for k in range(61)]).max()
    sent = [law.step([-3], applied=[-3])[0], *(law.step([-3])[0] for _ in range(400))]
    assert np.abs(np.diff([-3, *sent])).max() <= usual
    assert sent[-1] == 3


def test_what_is_held_back_after_a_takeover_is_at_most_five_usual_steps():
    law = proportional()
    for k in range(20):
        law.step([-0.05 * (k % 2)])
    for _ in range(20):
        law.step([0], applied=[0.1])
    sent = np.ravel([law.step([-3 * (k >= 40)]) for k in range(60)])
    assert sent[40] == pytest.approx(3 - 5 * 0.05)
    assert np.diff(sent[40:]).max() <= 0.05
    assert sent[-1] == 3


def carts_run(applied):
    law, carts, sent = Law(cart_gain()), Carts(load=[1, -1], start=[1, 0]), []
    for _ in range(300):
        sent.append(carts.push(law.step(carts.y, applied=applied(sent) if sent else None)))
    return sent


@pytest.mark.parametrize('report', [lambda u: u[-1], lambda u: [np.nan, np.inf]])
def test_a_report_of_the_commands_themselves_or_of_nothing_changes_no_command(report):
    assert_allclose(carts_run(report), carts_run(lambda _: None), atol=1e-12)


def test_a_report_of_the_wrong_length_is_named():
    with pytest.raises(InputError, match='applied: expected a list of 2'):
        Law(cart_gain()).step(SETPOINT, applied=[0])


class Cart:
    """The first cart under its controller, and the second under `Law`."""

    def __init__(self, **command):
        fleet = cart_fleet(command=command)
        self.controller = Controller(fleet, 'a', cart_gain(fleet))
        self.carts, self.now = Carts(load=[1, 0], start=[0.5, 0]), 0.0
        self._other = Law(cart_gain())

    def step(self, by_hand=None):
        self.now += 1 / RATE
        sensors, y = self.controller.sensors, self.carts.y
        for source, value in zip(sensors.sources, y, strict=True):
            sensors.update(source, [value], 0, self.now)
        u = self.controller.command(self.now)
        self.carts.push([u[0] if by_hand is None else by_hand, self._other.step(y)[1]])
        return u and u[0]

    def report(self, value):
        self.controller.applied.hear('/out', [value], self.now)


@pytest.mark.parametrize(('late', 'every'), [(0, 1), (6, 1), (2, 5)])
def test_an_echo_that_is_late_slow_or_rounded_is_no_takeover(late, every):
    plain, echoed, under_way = Cart(), Cart(**REPORTED), deque()
    for k in range(300):
        under_way.append(echoed.step())
        assert under_way[-1] == pytest.approx(plain.step(), abs=1e-12)
        if k >= late and (value := round(under_way.popleft(), 2)) is not None and k % every == 0:
            echoed.report(value)
        assert not echoed.controller.intrusion(echoed.now)


@pytest.mark.parametrize('seed', range(6))
def test_a_shaky_hand_on_an_actuator_that_rounds_is_not_taken_for_an_echo(seed):
    cart, random = Cart(**REPORTED), np.random.default_rng(seed)
    for _ in range(300):
        cart.report(round(cart.step(), 2))
    for by_hand in random.normal(-0.3, 0.05, 100).round(2).tolist():
        cart.step(by_hand)
        cart.report(by_hand)
    assert cart.step() == pytest.approx(by_hand, abs=0.25)


def test_a_report_that_ends_is_named_and_the_law_goes_on():
    cart = Cart(**REPORTED)
    for _ in range(20):
        cart.step(0.5)
        cart.report(0.5)
    for _ in range(1000):
        cart.step()
    assert cart.controller.intrusion(cart.now) == 'nothing on /out says what was applied'
    assert_allclose(cart.carts.y, SETPOINT, atol=1e-3)


@pytest.mark.parametrize('reported', [False, True])
def test_a_released_agent_gets_no_command_and_is_engaged_with_no_bump(reported):
    cart, by_hand = Cart(**REPORTED), -0.6 if reported else 0.0
    usual = np.abs(np.diff([0, *(cart.step() for _ in range(400))])).max()
    cart.controller.follower.released = True
    for _ in range(100):
        assert cart.step(by_hand) is None
        if reported:
            cart.report(by_hand)
    assert cart.controller.mode == 'released'
    cart.controller.follower.released, sent = False, []
    for _ in range(600):
        sent.append(cart.step())
        cart.report(sent[-1])
    assert np.abs(np.diff([by_hand, *sent])).max() < 0.25 < usual
    assert_allclose(cart.carts.y, SETPOINT, atol=1e-3)


def test_a_valve_that_holds_is_not_probed_until_its_place_is_known():
    fleet = cart_fleet(command={'safe': 'hold', 'probe': 0.1, **REPORTED})
    controller, sent = Controller(fleet, 'a'), []
    controller.follower.asked_probe = 1.0
    for k in range(100):
        controller.sensors.update(controller.sensors.sources[0], [1.0], 0, k / RATE)
        if k == 50:
            assert controller.regulator.unknown
            assert 'no command to hold' in controller.reason
        if k >= 50:
            controller.applied.hear('/out', [sent[-1] if k > 50 else 2.0], k / RATE)
        sent += controller.command(k / RATE)
    assert_allclose(sent[50:], 2, atol=0.101)
    assert np.ptp(sent[50:]) > 0.05
    assert controller.safe == [2]


def holding(gain=True):
    """Return the first cart's controller with `safe: hold`, after a spell at its setpoint."""
    fleet = cart_fleet(command={'safe': 'hold', **REPORTED})
    tested = Paced(fleet, 'a', cart_gain(fleet) if gain else None)
    for k in range(50):
        tested.hear(k / RATE, SETPOINT[1:].tolist(), source=1)
        tested.hear(k / RATE, SETPOINT[:1].tolist())
        tested.controller.applied.hear('/out', tested.sent[-1:] or [0.2], k / RATE)
    return tested


def test_a_valve_that_is_set_by_hand_while_its_sensor_is_dead_stays_there():
    tested = holding()
    for k in range(50, 300):
        tested.wait(k / RATE)
        tested.controller.applied.hear(
            '/out', [2.0 if 100 <= k < 200 else tested.sent[-1]], k / RATE
        )
    t, sent = np.array(tested.times), np.array(tested.sent)
    assert_allclose(sent[t <= 2], 0.2)
    assert_allclose(sent[t > 2], 2)


@pytest.mark.parametrize('ending', ['stop', 'exit'])
def test_a_valve_that_was_set_by_hand_since_the_last_state_is_held_there(ending):
    controller = holding().controller
    controller.applied.hear('/out', [2.0], 0.985)
    controller.follower.stopped = ending == 'stop'
    send = controller.command if ending == 'stop' else controller.last_command
    assert send(0.99) == pytest.approx([2])


def test_a_valve_that_was_set_by_hand_while_its_controller_was_idle_is_held_there():
    controller = holding(gain=False).controller
    for now, by_hand in (2, 1.0), (10, 2.0):
        controller.applied.hear('/out', [by_hand], now)
        assert controller.command(now) is None
        controller.follower.stopped = True
        assert controller.command(now + 5) == pytest.approx([by_hand])
        controller.follower.stopped = False
        assert controller.command(now + 6) is None


def test_the_learner_collects_what_was_applied():
    inputs = [{'name': 'u', 'topic': '/in', 'field': 'data', 'applied_topic': '/out'}]
    agent = {'states': [{'name': 'x', 'topic': '/x', 'field': 'data'}], 'inputs': inputs}
    collector = Collector(parse_fleet({'version': 1, 'agents': {'a': agent}}))
    assert list(collector.topics) == ['/x', '/out']
    values = np.random.default_rng(0).normal(size=(100, 2))
    for stamp, row in zip(ticks(100).tolist(), values.tolist(), strict=True):
        for topic, value in zip(collector.topics, row, strict=True):
            collector.add(topic, message('std_msgs/Float64', data=value), stamp)
    assert_allclose(collector.recording().inputs[0].values[:, 0], values[:, 1])
