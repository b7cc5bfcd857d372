"""A controller that runs a law with memory: its timing, and its changes of law."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.memories import RATE, SETPOINT, TRIM, Carts, cart_fleet, cart_gain
from support.paced import EPOCH, Paced

from lqr_learning import Gain, Law
from lqr_learning.control.controller import Controller
from lqr_learning.control.law import AgentLaw
from lqr_learning.control.pacing import LockStepPace
from lqr_learning.control.regulator import Regulator
from lqr_learning.control.sensors import Sensors

FLEET, GAIN = cart_fleet(), cart_gain()
PERIOD = 1 / RATE
STATIC = Gain.from_matrix(FLEET, 2 * np.eye(2), trim=TRIM)


def wave(time):
    return SETPOINT + 0.2 * np.sin([2 * time, 3 * time])


def play(arrivals):
    """Return a's commands for samples given as (time of arrival, time of sampling, stamp)."""
    tested = Paced(FLEET, 'a', GAIN)
    for now, time, stamp in arrivals:
        for source in 1, 0:
            tested.hear(now, [wave(time)[source]], stamp, source)
    return tested.sent


TIMES = np.arange(150) * PERIOD
JITTER = np.append(0, np.random.default_rng(0).uniform(-0.3, 0.3, 149)) * PERIOD
ARRIVALS = {
    'on time': [(t, t, t) for t in TIMES],
    'ten times as many': [(t, t, t) for t in np.arange(1491) * PERIOD / 10],
    'twice as many with no stamps': [(t, t, -EPOCH) for t in np.arange(299) * PERIOD / 2],
    'jitter and no stamps': [(t + late, t, -EPOCH) for t, late in zip(TIMES, JITTER, strict=True)],
    'bursts of five': [(TIMES[k - k % 5], t, t) for k, t in enumerate(TIMES)],
    'a slow simulator': [(10 * t, t, t) for t in TIMES],
    'each one twice': [(t, t, t) for t in TIMES.repeat(2)],
    'a counter for a stamp': [(t, t, (k + 1) * 1e-9 - EPOCH) for k, t in enumerate(TIMES)],
}


@pytest.mark.parametrize('arrivals', ARRIVALS)
def test_memory_advances_once_a_period_whatever_the_messages_do(arrivals):
    law = Law(GAIN)
    assert_allclose(play(ARRIVALS[arrivals]), [law.step(wave(t))[0] for t in TIMES], atol=1e-9)


@pytest.mark.parametrize('rate', [25, 31, 47, 53, 80])
def test_integral_action_keeps_its_speed_at_other_rates_of_messages(rate):
    y, law, tested = SETPOINT + np.array([0.01, 0]), Law(GAIN), Paced(FLEET, 'a', GAIN)
    for k in range(10 * rate + 1):
        for source in 1, 0:
            tested.hear(k / rate, [y[source]], source=source)
    expected = [law.step(y)[0] for _ in range(501)][-1]
    assert tested.sent[-1] - TRIM[0] == pytest.approx(expected - TRIM[0], rel=0.03)
    assert len(tested.sent) == pytest.approx(10 * min(rate, RATE) + 1, abs=1)


def test_in_lock_step_every_state_is_answered_and_a_new_episode_is_no_leap():
    controller, sent = Controller(FLEET, 'a', GAIN, rate=2 * RATE, lock_step=True), []
    pace = LockStepPace(controller, lambda u, _: sent.extend(u), 0)
    for k in [*range(10), 100]:
        for source, y in zip(controller.sensors.sources, SETPOINT + 0.1 * (k > 9), strict=True):
            pace.receive(source, [y], 10**9 + k * 10**7, 0)
    assert_allclose(sent, [TRIM[0]] * 10 + [Law(GAIN).step(SETPOINT + 0.1)[0]], atol=1e-12)


class Loop:
    """The carts under a load, with a regulator for each."""

    def __init__(self):
        self.carts, self.now = Carts(load=[1.5, -1]), 0.0
        self.sensors = Sensors(FLEET.agents, RATE, 0.5)
        self.regulators = [Regulator(a.name, a.inputs, self.sensors, RATE) for a in FLEET.agents]

    def run(self, gain, steps, **options):
        if gain:
            self.laws = [AgentLaw(gain, name, self.sensors, {}) for name in 'ab']
        sent = []
        for _ in range(steps):
            self.now += PERIOD
            for source, value in zip(self.sensors.sources, self.carts.y, strict=True):
                self.sensors.update(source, [value], 0, self.now)
            pairs = zip(self.regulators, self.laws, strict=True)
            u = [regulator.command(law, self.now, **options)[0] for regulator, law in pairs]
            sent.append(self.carts.push(np.array(u)))
        return np.array(sent)


def largest_step(before, after):
    return np.abs(np.diff([before[-1], *after], axis=0)).max()


def test_switch_between_laws_with_memory_under_a_load_moves_nothing():
    loop = Loop()
    steady = loop.run(GAIN, 1500)[-1]
    assert_allclose(loop.run(cart_gain(weight=300), 200) - steady, 0, atol=1e-5)


def test_switch_from_a_static_gain_takes_over_the_load_and_removes_its_error():
    loop = Loop()
    before = loop.run(STATIC, 1500)
    error = loop.carts.y - SETPOINT
    after = loop.run(GAIN, 1500)
    assert error[0] > 0.3
    assert largest_step(before, after) < 0.2 * abs(Law(GAIN).step(SETPOINT + error) - TRIM).max()
    assert_allclose(loop.carts.y, SETPOINT, atol=1e-5)


def test_switch_back_to_a_static_gain_fades_and_ends_on_that_gain():
    loop = Loop()
    before, after = loop.run(GAIN, 1500), loop.run(STATIC, 400)
    assert largest_step(before, after) < 0.2
    y = loop.carts.y
    assert_allclose(loop.run(None, 1)[0], TRIM - 2 * (y - SETPOINT), atol=1e-12)


def test_switch_while_probing_and_moving_finds_the_memory_that_running_all_along_gives():
    results = []
    for again in None, GAIN:
        loop, rng = Loop(), np.random.default_rng(0)
        loop.run(GAIN, 1000, probe=lambda rng=rng: [rng.uniform(-1, 1)])
        results.append(loop.run(again, 100))
    assert_allclose(*results, atol=0.1)


def test_memory_follows_the_machine_through_a_stop():
    loop = Loop()
    loop.run(GAIN, 1000)
    stopped = loop.run(None, 40, veto='the fleet is stopped')
    drift = np.abs(loop.carts.y - SETPOINT).max()
    after = loop.run(None, 1000)
    assert not stopped.any()
    assert drift > 0.2
    assert largest_step(stopped, after) <= 0.1 * 4 + 0.05
    assert_allclose(loop.carts.y, SETPOINT, atol=1e-4)
