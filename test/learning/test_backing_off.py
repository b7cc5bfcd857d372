"""Steps, ramps and sweeps: what is handed out holds, and the rest is turned down, not refused."""

from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lsim, tf2ss
from support import field
from support.learning import gain_of, outcome_of
from support.plants import record, whole
from support.reference import TrueLoop
from support.stability import Truth, linear_law

quick = settings(max_examples=8, deadline=None, derandomize=True)
STABLE = [name for name in field.LOOPS if name != 'integrating']
T = np.arange(2000) / 100
STEPS = np.repeat([0.0, 1, -0.4, 0.7, -1, 0.3, 0, 0.9], 250)
SLOW_SWEEP = np.sin(2 * np.pi * np.cumsum(np.geomspace(0.05, 0.6, len(T))) / 100)


def declare(R, integral=False):
    agent = {'states': [{'name': 'y', 'integral': integral}], 'inputs': ['u']}
    return {'version': 1, 'agents': {'a': agent}, 'cost': {'R': R}}


def logged(denominator, u, felt=None, noise=0.005):
    """Return the truth of 1/denominator, and a log of it whose input acts as `felt`."""
    A, B, C, D = tf2ss([1], denominator)
    y = lsim((A, B, C, D), u if felt is None else felt, T, interp=False)[1]
    return Truth(A, B, C), (T, y + noise * np.random.default_rng(0).normal(size=len(T)), u)


def test_loop_does_not_depend_on_what_a_slow_sweep_cannot_show():
    truth, arrays = logged(np.polymul([1, 1], [1 / 900, 0.3 / 30, 1]), SLOW_SWEEP)
    gain = gain_of(declared := declare(1e-4), arrays)
    assert truth.holds(linear_law(gain, declared))
    given_up = gain.evidence['backed_off']
    assert given_up['cost_ratio'] > 1
    assert 'Add sharp steps' in given_up['remedy']
    assert any(given_up['remedy'] in text for text in gain.evidence['warnings'])


def test_sharp_steps_win_the_optimum_back():
    truth, arrays = logged([1, 1], STEPS, noise=1e-3)
    gain, loop = gain_of(declare(0.01), arrays), TrueLoop(truth.A, truth.B, 100, 0.01, R=0.01)
    assert 'backed_off' not in gain.evidence
    assert loop.cost(gain.K) < 1.001 * loop.cost(loop.best(np.ones((1, 1), dtype=bool)))


def test_margins_of_a_clean_loop_are_the_textbook_ones():
    plant = whole([[0.0]], [[1.0]])
    gain = gain_of(plant.declare(cost={'R': 0.01}), record(plant))
    # k/s, one and a half periods late, crosses over at ω = k.
    k, margins = gain.K.item(), gain.evidence['margins']
    assert margins['phase'] == pytest.approx(90 - np.degrees(0.015 * k), abs=0.5)
    assert margins['gain'][1] == pytest.approx(100 / k, rel=0.03)


def test_dead_band_is_told_to_use_larger_motions():
    u = 0.6 * SLOW_SWEEP
    _, arrays = logged([0.3, 1], u, u - u.clip(-0.2, 0.2))
    warnings = ' '.join(gain_of(declare(1e-5), arrays).evidence['warnings'])
    assert 'larger motions' in warnings
    assert 'smaller' not in warnings


def test_open_loop_steps_on_a_quick_plant_are_not_said_to_come_from_feedback():
    _, (t, y, u) = logged([0.01, 1], STEPS, noise=0.01)
    outcome = outcome_of(declare(1e-6, integral=True), (t, y, u))
    assert 'feedback' not in str(outcome.evidence)
    assert outcome.gain is not None


def test_plain_dead_time_under_steps_is_reported():
    felt = 0.3 * np.pad(STEPS, (10, 0))[: len(T)] + 0.7 * np.pad(STEPS, (11, 0))[: len(T)]
    data = outcome_of(declare(1), logged([0.5, 1], STEPS, felt)[1]).evidence['data']
    assert data['lag'] == pytest.approx(0.107, abs=0.005)
    assert data['lag_error'] < 0.005


@pytest.mark.parametrize('family', field.LOOPS)
def test_field_tests_give_laws_that_hold_with_the_margin_they_claim(family):
    case = field.draw(family, list(field.LOOPS).index(family))
    gain = gain_of(case.declared, case.arrays)
    law = linear_law(gain, case.declared)
    assert case.linear.holds(law)
    assert case.linear.gain_margin(law) >= 0.8 * gain.evidence['margins']['gain'][1]


@pytest.mark.slow
@quick
@given(st.sampled_from(STABLE), st.integers(0, 10**4), st.sampled_from([10, 1e3, 1e6]))
def test_raising_r_never_turns_a_law_into_a_refusal(family, seed, factor):
    case = field.draw(family, seed)
    milder = deepcopy(case.declared)
    milder['cost']['R'] *= factor
    assert outcome_of(milder, case.arrays).gain or not outcome_of(case.declared, case.arrays).gain


@pytest.mark.slow
@quick
@given(st.integers(0, 10**4), st.booleans())
def test_adding_a_sound_recording_never_turns_a_law_into_a_refusal(seed, integral):
    rng = np.random.default_rng(seed)
    denominator = np.polymul([rng.uniform(0.2, 1), 1], [rng.uniform(0.02, 0.2), 1])
    ramps = np.interp(T, T[::250], STEPS[::250])
    tests = rng.permutation([STEPS, SLOW_SWEEP, ramps])[:2] * rng.uniform(0.3, 3, (2, 1))
    logs = [logged(denominator, u, noise=rng.uniform(0.002, 0.03))[1] for u in tests]
    # The second was taken on another day, with the sensor's zero a little off.
    t, y, u = (np.concatenate(both) for both in zip(*logs, strict=True))
    episode = np.repeat([0, 1], len(T))
    together = t + 100 * episode, y + 0.05 * episode, u, episode
    declared = declare(10 ** rng.uniform(-4, 1), integral)
    assert outcome_of(declared, together).gain or not outcome_of(declared, logs[0]).gain


@pytest.mark.parametrize('seed', [1041, 1091])
def test_resonance_that_ramps_barely_reach_is_held(seed):
    case = field.draw('resonance', seed)
    law = linear_law(gain_of(case.declared, case.arrays), case.declared)
    assert case.linear.holds(law)
    assert case.linear.holds(law._replace(delay=0.0))


@pytest.mark.slow
@pytest.mark.parametrize('seed', [1004, 1006])
def test_motors_that_stick_are_not_taken_for_frozen_sensors(seed):
    case = field.draw('motors', seed)
    outcome = outcome_of(case.declared, case.arrays)
    assert not outcome.evidence['data']['dropped']
    assert outcome.gain is None or case.linear.holds(linear_law(outcome.gain, case.declared))
