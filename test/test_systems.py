"""The plant and the law as python-control systems."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.memories import cart_fleet, cart_gain

from lqr_learning import (
    Gain,
    Law,
    law_system,
    learn,
    parse_fleet,
    plant_system,
    recording_from_arrays,
)

SPRING = control.ss([[0, 1], [-2, -0.5]], [[0], [1]], np.eye(2), 0)


def with_derivatives():
    states = [{'name': 'v', 'derivative_of': 'x', 'filter': 0.05}, {'name': 'x', 'setpoint': 2}]
    agents = {'a': {'states': states, 'inputs': ['u']}, 'b': {'states': ['x'], 'inputs': ['u']}}
    fleet = parse_fleet({'version': 1, 'agents': agents, 'edges': 'all'})
    return Gain.from_matrix(fleet, [[1, 2, 3], [4, 5, 6]], trim=[0.5, -1], rate=50), [2, 0]


def with_memory():
    gain = cart_gain(cart_fleet(command={'limits': None}))
    return gain, gain.setpoint


@pytest.mark.parametrize('make', [with_derivatives, with_memory])
def test_the_law_answers_as_the_controllers_do(make):
    gain, setpoint = make()
    errors = np.random.default_rng(0).normal(size=(60, 2))
    errors[0] = 0
    law = Law(gain)
    sent = np.array([law.step(setpoint + error) for error in errors])
    response = control.forced_response(law_system(gain), U=errors.T)
    assert_allclose(response.outputs.T, sent - gain.trim, atol=1e-8)
    assert response.time[1] == 1 / gain.rate


@pytest.mark.parametrize('late', [0, 5])
def test_the_plant_has_the_true_response_and_its_law_holds_it(late):
    fleet = parse_fleet({'version': 1, 'agents': {'a': {'states': ['x', 'v'], 'inputs': ['u']}}})
    t, u = np.arange(3000) / 100, np.random.default_rng(0).normal(size=300).repeat(10)
    acting = np.append(np.zeros(late), u)[: len(u)]
    x = control.forced_response(control.c2d(SPRING, 0.01), U=acting).outputs.T
    recording = recording_from_arrays(fleet, t, x, u)
    plant, law = plant_system(fleet, recording), law_system(learn(fleet, recording))
    for s in 0.3j, 1.4j, 8j:
        assert_allclose(plant(s), SPRING(s) * np.exp(-s * late / 100), rtol=0.02)
    assert (plant.output_labels, plant.input_labels) == (law.input_labels, law.output_labels)
    loop = control.feedback(control.c2d(plant, law.dt), law, sign=1)
    assert np.abs(loop.poles()).max() < np.exp(-0.25 * law.dt)  # Quicker than the plant alone.
