"""What the watch makes of loads and disturbances, which no prediction has."""

import numpy as np
import pytest
from support.live import Notes, as_plant

from lqr_learning.control.history import History
from lqr_learning.fleet import find_fleet_file
from lqr_learning.fleet.document import read_document
from lqr_learning.simulation.rehearsal import Rehearsal
from lqr_learning.supervision.phases import Phase


def watched(data, folder, topic):
    """Return the supervisor after a run, and the states after the switch in typical sizes."""
    rehearsal, states = Rehearsal(as_plant(data), History(folder), Notes()), []
    rehearsal.listen(topic, lambda message: states.append(message.position))
    supervisor = rehearsal.run()
    after = np.abs(states[rehearsal.conductor.release :])
    return supervisor, after / supervisor.result.typical[: after.shape[1]]


@pytest.mark.parametrize(('load', 'phase'), [(0.1, Phase.DEPLOYED), (0.4, Phase.ROLLED_BACK)])
def test_integral_action_is_given_time_for_a_load_that_the_inputs_can_meet(tmp_path, load, phase):
    # The inputs can meet 0.2 K/s. A faint probe makes the typical error small beside the load's.
    data = read_document(find_fleet_file('incubators')).data
    for agent in data['agents'].values():
        agent['states'][0]['setpoint'], agent['inputs'][0]['probe'] = 0, 1
    data['simulation'] |= {'load': {'left.air': load}, 'initial': 0.01, 'noise': 0.001}
    supervisor, errors = watched(data, tmp_path, '/left/state')
    assert supervisor.in_force() is None or supervisor.in_force().has_memory
    assert supervisor.phase is phase
    assert np.sum(errors > 5) > 5


def test_a_disturbance_that_moves_far_is_not_held_against_the_gain(tmp_path):
    states = ['x', {'name': 'weather', 'disturbance': True}]
    plant = {'A': [[-1, 0.01], [0, -1]], 'B': [[1], [0]], 'process_noise': [0, 0.1]}
    data = {
        'version': 1,
        'agents': {'a1': {'states': states, 'inputs': ['u']}},
        'control': {'rate': 20},
        'simulation': {**plant, 'load': {'a1.weather': 10}, 'load_time': 1},
    }
    supervisor, errors = watched(data, tmp_path, '/a1/state')
    assert supervisor.phase is Phase.DEPLOYED
    assert errors[-1, 1] > 20


def test_following_a_leader_that_moves_far_is_not_held_against_the_gain(tmp_path):
    plant = {'A': [[-1, 0], [0, -0.1]], 'B': [[0], [1]], 'process_noise': [0.1, 0]}
    leader = {'states': [{'name': 'speed', 'disturbance': True}]}
    data = {
        'version': 1,
        'agents': {'driver': leader, 'car': {'states': ['speed'], 'inputs': ['u']}},
        'edges': [{'from': 'driver', 'to': 'car'}],
        'cost': {'Q': 0, 'differences': 10},
        'control': {'rate': 20},
        'simulation': {**plant, 'load': {'driver.speed': 30}, 'load_time': 1},
    }
    rehearsal, speeds = Rehearsal(as_plant(data), History(tmp_path), Notes()), []
    rehearsal.listen('/car/state', lambda message: speeds.append(message.position[0]))
    assert rehearsal.run().phase is Phase.DEPLOYED
    assert speeds[-1] > 20
