"""The judge of stability and the field recordings, against closed forms and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lsim
from support import field
from support.plants import paper_plant
from support.reference import TrueLoop, lqr
from support.stability import Truth, linear_law

from lqr_learning import Gain, Law, parse_fleet
from lqr_learning.gain.memory import Memory


def single(*states):
    return {'version': 1, 'agents': {'a': {'states': list(states), 'inputs': ['u']}}}


def static(declared, K, rate=1, delay=0):
    return Gain.from_matrix(parse_fleet(declared), K, rate=rate, delay=delay)


def integrator(lag=0.0):
    return Truth(np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1)), lag)


@pytest.mark.parametrize(('delay', 'lag'), [(0, 0), (1, 0), (1, 4), (0.5, 9.5)])
def test_the_gain_margin_of_a_late_integrator_is_the_closed_form(delay, lag):
    """x[k+1] = x[k] − K·x[k−d] is stable for K < 2·sin(π/(4d + 2))."""
    law = linear_law(static(single('x'), [[0.14]], delay=delay), single('x'))
    limit = 2 * np.sin(np.pi / (4 * (delay + lag) + 2))
    assert integrator(lag).gain_margin(law) == pytest.approx(limit / 0.14, rel=0.003)
    assert not integrator(lag).holds(law, 1.01 * limit / 0.14)


def test_a_fleets_static_gain_has_the_radius_of_the_reference_loop():
    plant = paper_plant()
    K = lqr(plant.A, plant.B)[0] * plant.mask()
    law = linear_law(static(plant.declare(), K, 20, 0.03), plant.declare())
    expected = TrueLoop(plant.A, plant.B, 20, 0.09).radius(K)
    assert Truth(plant.A, plant.B, np.eye(6), 0.06).radius(law) == pytest.approx(expected)


def test_a_derived_rate_is_a_filtered_difference():
    declared = single('x', {'name': 'v', 'derivative_of': 'x', 'filter': 3})
    law = linear_law(static(declared, [[0.1, 3.5]]), declared)
    # With v = (z − 1)/(4z − 3)·x, the loop is (z − 1)(4z − 3) + 0.1(4z − 3) + 3.5(z − 1).
    assert integrator().radius(law) == pytest.approx(np.abs(np.roots([4, -3.1, -0.8])).max())


def test_a_law_with_memory_hears_its_own_command_without_the_factor():
    gain = static(single('x'), [[0.0]])
    A, B, E, C, D, *unused = np.reshape([0.5, 0.2, -0.3, 0.4, 0.6, 0, 0, 0, 0], (9, 1, 1))
    memory = Memory((('a', 'x'),), A, B, E, C, D, np.zeros(1), *unused, fade=0.5)
    gain = replace(gain, agents={'a': replace(gain.agents['a'], blocks={}, memory=memory)})
    closed = [[1 - 3 * 0.6, -3 * 0.4], [0.2 + 0.3 * 0.6, 0.5 + 0.3 * 0.4]]
    radius = integrator().radius(linear_law(gain, single('x')), factor=3)
    assert radius == pytest.approx(np.abs(np.linalg.eigvals(closed)).max())


def test_the_judged_law_sends_the_commands_of_the_deployed_one():
    declared = single('x', {'name': 'v', 'derivative_of': 'x', 'filter': 0.3})
    gain = static(declared, [[2, 0.7]], rate=10)
    deployed, judged = Law(gain), linear_law(gain, declared)
    z = np.zeros(2)
    for y in np.r_[0, 0, np.random.default_rng(0).normal(size=20)][:, None]:
        u, z = judged.C @ z + judged.D @ y, judged.A @ z + judged.B @ y
        assert deployed.step(y) == pytest.approx(u)


def test_a_lag_settles_in_its_dead_time_and_ln_10_time_constants():
    truth = Truth(np.array([[-0.5]]), np.ones((1, 1)), np.ones((1, 1)), lag=3)
    assert truth.settling(0.1) == pytest.approx((3 + 2 * np.log(10)) / 0.1, rel=0.01)


@pytest.mark.parametrize('family', ['lags', 'resonance', 'dead_time', 'wrong_way'])
def test_a_usable_recording_is_its_true_plants_answer_in_the_fleet_files_units(family):
    drawn = (field.draw(family, seed) for seed in range(5))
    usable = [case for case in drawn if case.usable and 'open loop' in case.about]
    assert usable
    for case in usable:
        (t, y, u), truth = case.arrays, case.linear
        fleet = parse_fleet(case.declared)
        prompt = lsim((truth.A, truth.B, truth.C, 0), u - fleet.inputs[0].safe, t, interp=False)[1]
        expected = fleet.setpoint + np.interp(t - truth.lag, t, prompt)
        assert np.sqrt(np.mean((y[:, 0] - expected) ** 2)) < 0.25 * expected.std()
