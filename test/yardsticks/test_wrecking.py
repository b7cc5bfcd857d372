"""The judge of deployed laws, on laws made by hand, and the rigs against their own recordings."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import cases, field
from support.duty import plan_duty
from support.field.loops import KINDS
from support.rigs import Rig
from support.stability import Truth
from support.wrecking import how_it_wrecks

from lqr_learning import Gain, parse_fleet
from lqr_learning.gain.goals import Goals

# −18/(40s + 1), which u = 0.4 holds at 97. Only the ranges of the recording count.
TRIM, STEADY_GAIN, LIMITS = 0.4, -18, [-0.5, 1.3]
TRUTH = Truth(np.array([[-1 / 40]]), np.array([[STEADY_GAIN / 40]]), np.eye(1))
RIG = Rig(TRUTH, np.array([97.0]), np.array([TRIM]))
ARRAYS = np.arange(2), np.array([[93.0], [101.0]]), np.array([[0.1], [0.7]])


def fleet(limits=None, R=300):
    inputs = [{'name': 'u', 'limits': limits} if limits else 'u']
    agent = {'states': [{'name': 'y', 'setpoint': 97}], 'inputs': inputs}
    return {'version': 1, 'agents': {'a': agent}, 'cost': {'Q': 1, 'R': R}}


def verdict(K=-0.05, trim=TRIM, forward=1 / STEADY_GAIN, rig=RIG, arrays=ARRAYS, **settings):
    declared = fleet(**settings)
    gain = Gain.from_matrix(parse_fleet(declared), [[K]], trim=[trim], rate=1, delay=1)
    goals = Goals((('a', 'y'),), np.array([[forward]]), np.zeros((1, 1)))
    gain = replace(gain, agents={'a': replace(gain.agents['a'], goals=goals)})
    return how_it_wrecks(gain, rig, declared, arrays)


@pytest.mark.parametrize('limits', [None, LIMITS], ids=['free', 'limited'])
class TestWithAndWithoutLimits:
    def test_a_sound_law_passes(self, limits):
        assert verdict(limits=limits) is None

    def test_a_law_that_does_next_to_nothing_passes(self, limits):
        assert verdict(K=-1e-5, forward=0, limits=limits) is None

    def test_a_wild_trim_wrecks_at_switch_on(self, limits):
        assert 'at switch-on' in verdict(trim=-50, limits=limits)

    def test_a_wild_feed_forward_wrecks_after_the_step(self, limits):
        assert 'after a setpoint step' in verdict(forward=-20, limits=limits)

    def test_a_gain_beyond_the_closed_form_limit_is_unstable(self, limits):
        """y[k+1] = a·y[k] − b·K·y[k−1] needs b·K < 1, and b is −0.44."""
        assert 'unstable' in verdict(K=-2.3, limits=limits)


def test_a_bold_law_passes_only_where_the_weights_ask_for_one():
    """The step of 2 kicks the command by 3.7, which is six recorded ranges, and into its limit."""
    assert verdict(K=-1.8, R=0.1, limits=LIMITS) is None
    assert 'but for the limits' in verdict(K=-1.8, R=300, limits=LIMITS)


def test_a_trim_that_keeps_the_command_at_its_limit_wrecks_though_it_is_not_far():
    assert 'at a limit for 100%' in verdict(K=-1e-3, trim=1.5, limits=LIMITS)


def test_a_law_is_judged_on_the_nonlinear_plant():
    """This valve works backwards beyond a tenth of the recorded range."""
    rig = replace(RIG, actuator=lambda v: np.where(np.abs(v) < 0.06, v, -v))
    assert 'reaches' in verdict(K=-0.2, rig=rig)


def test_the_load_and_the_step_move_the_plant_by_a_quarter_of_its_recorded_range():
    duty = plan_duty(RIG, fleet(), ARRAYS, 1)
    assert_allclose([STEADY_GAIN * duty.load, duty.step], [[-2], [2]], rtol=1e-6)


def replayed(case):
    """Return the rig's answer to the recorded commands."""
    t, _, u = case.arrays[:3]
    advance = case.rig.start(t[1] - t[0], 0)
    return np.array([case.rig.y, *(advance(command, 0) for command in u[:-1])])


STABLE = [kind.__name__ for kind in KINDS if kind.__name__ != 'integrating']


@pytest.mark.parametrize('family', [*STABLE, *field.PROCESSES, *field.LOADS, *field.COUPLED])
def test_a_rig_answers_the_commands_of_a_usable_test_as_its_plant_did(family):
    case = next(case for seed in range(20) if (case := field.draw(family, seed)).usable)
    y, again = (values[len(values) // 2 :] for values in (case.arrays[1], replayed(case)))
    assert (np.sqrt(np.mean((y - again) ** 2, axis=0)) < 0.3 * case.arrays[1].std(axis=0)).all()


def test_the_true_trim_cancels_a_recorded_offset():
    case = cases.draw(cases.offset_and_lag, 0)
    assert case.rig.u.any()
    assert_allclose(case.truth.B @ case.rig.u, -case.drift, atol=1e-9)
