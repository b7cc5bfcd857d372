"""Small fleets and gains for the tests of controllers and learners, written out by hand."""

import copy
import json
from dataclasses import replace

import numpy as np

from lqr_learning.fleet import parse_fleet
from lqr_learning.fleet.document import Document
from lqr_learning.gain import Gain, parse_gain
from lqr_learning.simulation.plant import plant_from_document

SAFE = 0.25


def chain(states=('x1', 'x2'), inputs=('u1',), **sections):
    """Return the fleet file of a1 – a2 – a3, where a1 has the given signals."""
    plain = {'states': ['x1', 'x2'], 'inputs': ['u1']}
    first = {'states': list(states), 'inputs': list(inputs)}
    return {
        'version': 1,
        'agents': {'a1': first, 'a2': plain, 'a3': copy.deepcopy(plain)},
        'edges': [['a1', 'a2'], ['a2', 'a3']],
        'control': {'rate': 50},
        **sections,
    }


def gain_of_a1(name='g1', own=(2, 3), other=(5, 7), **entry):
    """Return a gain file cut down to a1, with no more in it than a gain must have."""
    blocks = {'a1': [list(own)], 'a2': [list(other)]}
    return {
        'format': 'lqr_learning/gain',
        'version': 1,
        'id': name,
        'control': {'rate': 50, 'delay': 0.02},
        'agents': {'a1': {'states': ['x1', 'x2'], 'inputs': ['u1'], 'blocks': blocks, **entry}},
    }


def scalar_fleet(pole=-1.0, **sections):
    """Return the fleet file of three coupled first-order agents, with their plant."""
    agent = {'states': ['x'], 'inputs': [{'name': 'u', 'limits': [-4, 4], 'probe': 2}]}
    A = pole * np.eye(3) + 0.3 * (np.eye(3, k=1) + np.eye(3, k=-1))
    simulation = {'A': A.tolist(), 'B': np.eye(3).tolist(), **sections.pop('simulation', {})}
    return {
        'version': 1,
        'agents': {name: copy.deepcopy(agent) for name in ('a1', 'a2', 'a3')},
        'edges': [['a1', 'a2'], ['a2', 'a3']],
        'control': {'rate': 50},
        'simulation': simulation,
        **sections,
    }


def resting_fleet(agents=('a1', 'a2', 'a3'), **sections):
    """Return the fleet file of scalar agents that hear nobody, with a small probe around SAFE."""
    agent = {'states': ['x'], 'inputs': [{'name': 'u', 'safe': SAFE, 'probe': 0.01}]}
    return {
        'version': 1,
        'agents': {name: copy.deepcopy(agent) for name in agents},
        'control': {'rate': 20},
        'live': {'switch_timeout': 1, 'min_duration': 1e6},
        **sections,
    }


def uniform_gain(fleet, size, name=None):
    """Return the gain under which each scalar agent at x = 1 is sent −size."""
    gain = Gain.from_matrix(fleet, size * np.eye(fleet.m))
    return replace(gain, id=name or f'g{size}')


def as_fleet(data):
    return parse_fleet(data)


def as_gain(data):
    return parse_gain(json.dumps(data))


def as_plant(data, **overrides):
    return plant_from_document(Document(data), **overrides)


def saved(path, data):
    """Write JSON, which is also YAML, and return the path."""
    path.write_text(json.dumps(data))
    return path


class Notes(list):
    """A voice that keeps what it is told."""

    info = warning = list.append
