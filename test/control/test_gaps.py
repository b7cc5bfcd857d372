"""Learned laws over samples that are not finite, and through a neighbour's silence."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.data import DATA, needs_data
from support.learning import gain_of
from support.machines import MACHINES
from support.memories import cart_fleet, cart_gain
from support.proving import column, column_gain, needs_proving

from lqr_learning import Law, parse_fleet
from lqr_learning.control.controller import Controller
from lqr_learning.control.parcel import ref_of
from lqr_learning.gain.coasting import with_coasting
from lqr_learning.learning.model import Model

DRONES = MACHINES['drones']


@cache
def drone_gain():
    pytest.importorskip('rotorpy')
    return gain_of(DRONES.fleet, DRONES.log())


def spoilt(law, places, share=0.1):
    """Return the law's step, with a random share of some entries of y made NaN."""
    random = np.random.default_rng(0)

    def step(y, setpoint=None):
        y = np.array(y)
        y[places] = np.where(random.random(len(places)) < share, np.nan, y[places])
        u = law.step(y, setpoint)
        assert set(law.modes.values()) == {'control'}
        return u

    return step


def test_one_height_in_ten_that_is_nan_costs_a_drone_at_most_a_tenth_more():
    sound = DRONES.trial(Law(drone_gain()).step)
    gaps = DRONES.trial(spoilt(Law(drone_gain()), [2, 5]))
    assert gaps.cost <= 1.1 * sound.cost
    assert np.abs(gaps.y - sound.y).max() < 0.01


@needs_proving
def test_one_nan_in_ten_costs_a_column_at_most_a_tenth_more():
    sound, _ = column().trial(Law(column_gain()).step)
    gaps, _ = column().trial(spoilt(Law(column_gain()), [0, 1]))
    assert gaps <= 1.1 * sound


def column_commands(gain, gap):
    """Return the commands of a trial in which the bottom's analyser gives NaN from step 300 on."""
    law, sent = Law(gain), []

    def step(y, setpoint):
        sent.append(law.step([y[0], np.nan if 300 <= len(sent) < 300 + gap else y[1]], setpoint))
        return sent[-1]

    column().trial(step)
    return np.array(sent)


@needs_proving
def test_five_nan_samples_move_no_valve_more_than_usual():
    steps, usual = (np.abs(np.diff(column_commands(column_gain(), n), axis=0)) for n in (5, 0))
    assert (steps[295:350].max(axis=0) <= usual[:399].max(axis=0)).all()


@needs_proving
def test_a_valve_that_holds_stays_where_it_was_through_a_long_gap():
    sent = column_commands(column_gain('hold'), 40)
    usual = np.abs(np.diff(column_commands(column_gain('hold'), 0)[:400], axis=0)).max(axis=0)
    assert set(sent[305:340, 1]) == {sent[304, 1]}
    assert (np.abs(np.diff(sent[:400], axis=0)).max(axis=0) <= usual).all()


def test_no_law_coasts_past_the_timeout():
    gain = replace(cart_gain(cart_fleet(live={'timeout': 0.1})), coast=10.0)
    law, modes = Law(gain), []
    for k in range(20):
        law.step([np.nan if k >= 10 else 1.0, -0.5])
        modes.append(law.modes['a'])
    assert modes == ['control'] * 15 + ['safe'] * 5


@pytest.mark.parametrize('pole', [50.0, np.nan])
def test_a_law_that_does_not_hold_its_model_does_not_coast(pole):
    gain = cart_gain()
    model = Model(pole * np.eye(2), np.eye(2), np.zeros(2), np.zeros(2), np.ones(2))
    assert with_coasting(cart_fleet(), model, gain) is gain


@pytest.mark.parametrize('switched', [False, True])
def test_a_loaded_drone_keeps_its_height_when_its_neighbour_comes_late(switched):
    gain, fleet = drone_gain(), parse_fleet(DRONES.fleet)
    controller, law = Controller(fleet, 'cf2', gain), Law(gain)
    sensors, random = controller.sensors, np.random.default_rng(0)
    x, acting, heights = DRONES.rest[0][:, None], DRONES.rest[1], []
    for k in range(700):
        y, now = DRONES.measure(x, random)[:, 0], k * DRONES.period
        for source, values in zip(sensors.sources, (y[3:], y[:3]), strict=True):
            if source.agent == 'cf2' or k >= 500:
                sensors.update(source, values.tolist(), 0, now)
        if switched and k == 450:
            other = replace(gain, id='other', delay=0.9 * gain.delay)
            controller.follower.give(other, ref_of(other))
        # The parcel weighs as much as 1.5 m/s² of thrust.
        x = DRONES.advance(x, (acting - [0, 0, 0, 0, 0, 1.5])[:, None], np.zeros((3, 1)), 0.02)
        acting = np.append(law.step(y)[:3], controller.command(now))
        heights.append(y[5])
    assert (controller.mode, controller.follower.running.id == 'other') == ('control', switched)
    assert np.abs(np.array(heights[440:]) - 1).max() < 0.02


@needs_data
@pytest.mark.parametrize('path', sorted(DATA.glob('released/*/*.steps.npz')), ids=lambda p: p.name)
def test_a_stored_gain_gives_the_commands_that_it_gave(path):
    steps, law = np.load(path), Law(str(path).replace('.steps.npz', '.json'))
    sent = [law.step(*pair) for pair in zip(steps['y'], steps['setpoint'], strict=True)]
    np.testing.assert_allclose(sent, steps['u'], rtol=1e-9, atol=1e-9)


def test_a_gain_with_no_coast_sends_the_safe_command_at_the_first_nan():
    law = Law(cart_gain(cart_fleet(command={'safe': 1}), fallback=''))
    law.step([1.0, -0.5])
    assert_array_equal(law.step([np.nan, -0.5]), [1, 1])
