"""Neighbours whose samples are late: in `Law`, in a controller, in the C header and in a run."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.exports import MODES, build, export, needs_c, pointer
from support.late import PAIR, RATE, pair_fleet, pair_gain
from support.memories import SETPOINT, cart_fleet, cart_gain
from support.paced import Paced

from lqr_learning import Gain, InputError, Law, parse_fleet
from lqr_learning.control.controller import Controller
from lqr_learning.control.pacing import LockStepPace

SPEED, LATE = 0.5, 0.2


def commands_on_a_ramp(law, **more):
    """Return a's commands when both are on their moving places, and it hears b late."""
    times = np.arange(20) / RATE
    return [law.step(SPEED * np.array([t, t - LATE]), [SPEED * t] * 2, **more)[0] for t in times]


def test_a_late_neighbour_on_its_moving_place_pulls_no_longer():
    gain = pair_gain()
    assert commands_on_a_ramp(Law(gain))[-1] == pytest.approx(PAIR[0][1] * SPEED * LATE)
    assert commands_on_a_ramp(Law(gain), age=[0, LATE])[-1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize('age', [[0, 0], [np.nan, -0.01]])
def test_no_age_changes_no_command(age):
    gain = pair_gain()
    assert_array_equal(commands_on_a_ramp(Law(gain), age=age), commands_on_a_ramp(Law(gain)))


def test_a_sample_past_the_link_delay_and_the_timeout_is_a_silence():
    law, modes = Law(pair_gain()), []
    for age in [0, 0.7], [0, 0.75], [0, np.inf], None:
        law.step([0, 0], age=age)
        modes.append(law.modes['a'])
    assert modes == ['control', 'safe', 'safe', 'control']
    with pytest.raises(InputError, match=r'age: expected a list of 2, for a\.x, b\.x'):
        law.step([0, 0], age=[0])


def paced_on_a_ramp(late, skew=0.0, **sections):
    """Return a's controller, whose goal moves while it hears b late by a clock that is off."""
    fleet = parse_fleet(pair_fleet(**sections))
    paced = Paced(fleet, 'a', replace(pair_gain(), evidence={'margins': {'delay': 0.1}}))
    for t in np.arange(80) / RATE:
        for goal in 1, 3:
            paced.hear(t, [SPEED * t], source=goal)
        paced.hear(t, [SPEED * (t - late)], t - late - skew, source=2, age=late + skew)
        paced.hear(t, [SPEED * t])
    return paced


@pytest.mark.parametrize(
    ('options', 'behind'),
    [
        ({}, 0.0),
        ({'link_delay': 0}, LATE),
        ({'skew': 100}, LATE),
        ({'recording': {'clock': 'receive'}}, LATE),
    ],
)
def test_a_controller_uses_the_stamps_with_a_link_delay_and_one_clock(options, behind):
    paced = paced_on_a_ramp(LATE, **options)
    assert paced.sent[-1] == pytest.approx(PAIR[0][1] * SPEED * behind, abs=1e-6)


@pytest.mark.parametrize(
    ('link_delay', 'late', 'named'), [(0.2, 0.2, 0), (0.2, 0.4, 1), (1.5, 1.5, 0), (1.5, 1.7, 1)]
)
def test_a_neighbour_is_named_only_beyond_the_link_delay_and_the_margin(link_delay, late, named):
    paced = paced_on_a_ramp(late, link_delay=link_delay)
    complaint = paced.sources[2].complaint(None, paced.now, 0.5) or ''
    assert ('b comes late' in complaint, paced.controller.mode) == (named, 'control')


def test_a_simulation_holds_back_neighbours_within_each_episode():
    fleet, sent = parse_fleet(pair_fleet(goal=False)), []
    gain = Gain.from_matrix(fleet, [[-1000, -1], [0, 0]])
    controller = Controller(fleet, 'a', gain, lock_step=True)
    pace = LockStepPace(controller, lambda u, stamp: sent.append(u[0]), 0.0)
    samples = [*range(10, 18), *range(70, 76)]
    for k in samples:
        for source in controller.sensors.sources:
            pace.receive(source, [float(k)], round(k * 1e9 / RATE), 0.0)
    heard = [10, 10, 10, 10, 10, 11, 12, 13, 70, 70, 70, 70, 70, 71]
    assert_allclose(sent, 1000 * np.array(samples) + heard)


CODE = """static lqr_a_memory a;
int tick(double *y, double *age, double *shift, double *rate, double *u) {
    a.sample_age_a[0] = age[0];
    a.sample_age_b[0] = age[1];
    a.shift_a[0] = a.shift_b[0] = *shift;
    a.rate_a[0] = a.rate_b[0] = *rate;
    return (int)lqr_a_STEP(&a, y, y + 1, u);
}"""


@needs_c
@pytest.mark.parametrize('step', ['step', 'run'])
def test_c_advances_samples_as_law_does(tmp_path, step):
    gain = cart_gain() if step == 'step' else Gain.from_matrix(cart_fleet(), PAIR)
    gain = replace(gain, coast=0.06)
    law, firmware = Law(gain), build(export(gain, tmp_path, 'c'), CODE.replace('STEP', step))
    random, u, modes = np.random.default_rng(0), np.zeros(1), set()
    for k in range(300):
        shift, rate = np.array([[SPEED * k / gain.rate], [SPEED]])
        # `Law` takes a few steps to estimate the rate.
        age = random.uniform(0, 0.3, 2) * (k > 10) + [0, 200 < k < 210]
        y = SETPOINT + shift + random.normal(0, 0.05, 2) + [0, np.nan if k % 17 == 16 else 0]
        sent = law.step(y, SETPOINT + shift, age=age)
        mode = firmware.tick(*map(pointer, (y, age, shift, rate, u)))
        assert_allclose(u, sent[:1], atol=1e-8, err_msg=f'step {k}')
        assert MODES[mode] == law.modes['a']
        modes.add(mode)
    assert len(modes) == 2
