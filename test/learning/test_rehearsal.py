"""Every law is run as it will be deployed, and what it asks for is held against the recording."""

from dataclasses import replace

import numpy as np
import pytest
from support.learning import gain_of, outcome_of
from support.loops import declare, probed, run

import lqr_learning
from lqr_learning import Gain, Law, Refusal, parse_fleet, recording_from_arrays

LAGS = [[-1, 1], [0, -4]], [[0], [4]], [[1, 0]]
# A lightly damped link, whose steady gain is a thousandth of its peak.
LINK = [[0, 1], [-9, -0.3]], [[0], [1]], [[0.003, 3]]


def check(declared, gain, arrays):
    fleet = parse_fleet(declared)
    return lqr_learning.check(fleet, gain, recording_from_arrays(fleet, *arrays))


def with_agent(gain, **changes):
    return replace(gain, agents={'a': replace(gain.agents['a'], **changes)})


def test_integral_action_is_rehearsed_to_the_command_that_cancels_a_load():
    arrays = probed(*LAGS)
    lasting = gain_of(declare({'a': ('y!', 'u')}), arrays).evidence['rehearsal']['lasting']
    assert (lasting['scenario'], lasting['input']) == ('under a load on a.u', 'a.u')
    assert lasting['value'] == pytest.approx(-arrays[2].std(), rel=0.05)


def test_check_refuses_a_stable_law_with_a_wild_trim():
    declared, arrays = declare({'a': ('y!', 'u')}), probed(*LAGS)
    gain = gain_of(declared, arrays)
    check(declared, gain, arrays)
    with pytest.raises(Refusal, match=r'switched on the law asks for a\.u = -50, which was rec'):
        check(declared, with_agent(gain, trim=np.array([-50.0])), arrays)


def test_check_refuses_a_stable_gain_with_a_wild_feed_forward():
    declared, arrays = declare({'a': ('y', 'u')}), probed([[-1]], [[1]], [[1]])
    gain = gain_of(declared, arrays)
    goals = replace(gain.agents['a'].goals, shift=np.array([[600.0]]))
    with pytest.raises(Refusal, match=r'after a step of the setpoint of a\.y the law asks for'):
        check(declared, with_agent(gain, goals=goals), arrays)


def test_a_setpoint_that_the_input_can_hardly_hold_is_not_chased():
    arrays = probed(*LINK)
    law = Law(gain_of(declare({'a': ('y', 'u')}), arrays))
    _, _, u = run(*LINK, lambda t, y: law.step(y, setpoint=[arrays[1].std()]), 30)
    assert np.abs(u).max() < 5 * np.abs(arrays[2]).max()


def test_check_refuses_a_loop_that_its_rate_limit_sets_swinging():
    plant = [[0, 1], [-1, -0.2]], [[0], [1]], np.eye(2)
    arrays, K = probed(*plant), [[30, 2.5]]
    fast, slow = (declare({'a': ('x v', [{'name': 'u', 'rate_limit': r}])}) for r in (1e4, 10))
    law = Law(Gain.from_matrix(parse_fleet(slow), K))
    _, y, _ = run(*plant, lambda t, y: law.step(y), 60, push=lambda t: np.array([0, 9 * (t < 0.3)]))
    assert np.abs(y[-200:]).max() > 1
    check(fast, Gain.from_matrix(parse_fleet(fast), K), arrays)
    with pytest.raises(Refusal, match='keeps swinging'):
        check(slow, Gain.from_matrix(parse_fleet(slow), K), arrays)


def test_a_phase_margin_of_a_few_degrees_is_said_plainly():
    plant, declared = ([[0, 1], [-1, -0.2]], [[0], [1]], np.eye(2)), declare({'a': ('x v', 'u')})
    arrays = probed(*plant, noise=0.0)
    for K, thin in ([[8, 0.7]], True), ([[8, 4]], False):
        said = check(declared, Gain.from_matrix(parse_fleet(declared), K), arrays).evidence
        assert any('phase margin is only' in text for text in said['warnings']) == thin


def test_integral_on_a_state_with_no_lasting_answer_is_refused_for_that():
    assert 'cannot hold' in str(outcome_of(declare({'a': ('y!', 'u')}), probed(*LINK)).refusal)
