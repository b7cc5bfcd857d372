"""When the gain in force stays, though a new one has been learned."""

from types import SimpleNamespace

import numpy as np
import pytest

from lqr_learning import Gain, parse_fleet
from lqr_learning.recordings.from_arrays import recording_from_arrays
from lqr_learning.supervision.attempt import Attempt


def attempt(state, rival=None, scale=1.0):
    agents = {'a': {'states': [{'name': 'x', **state}], 'inputs': ['u']}}
    fleet = parse_fleet({'version': 1, 'agents': agents, 'control': {'rate': 20}})
    u = np.random.default_rng(0).normal(size=(400, 1))
    recording = recording_from_arrays(fleet, np.arange(400) / 20, (u.cumsum(axis=0) - u) / 20, u)
    data = SimpleNamespace(recording=lambda: recording)
    return Attempt(fleet, data, None, rival and Gain.from_matrix(fleet, scale * rival.K)).run()


@pytest.mark.parametrize(
    ('state', 'stays'), [({}, True), ({'integral': True}, False), ({'setpoint_topic': 'g'}, False)]
)
def test_a_plain_gain_stays_only_if_nothing_more_is_asked_for(state, stays):
    assert attempt(state, attempt({}).outcome.gain).rival_wins == stays


@pytest.mark.parametrize(('scale', 'stays'), [(0.95, True), (1.05, True), (0.5, False), (2, False)])
def test_a_gain_stays_unless_the_new_one_is_clearly_better(scale, stays):
    """On an integrator, s times the best gain costs (s + 1/s)/2 as much: 1.001 and 1.25 here."""
    assert attempt({}, attempt({}).outcome.gain, scale).rival_wins == stays
