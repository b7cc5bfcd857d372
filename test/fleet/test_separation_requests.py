"""Requests for `separation` that no guard could meet."""

import numpy as np
import pytest
from support.crossing import Masses, circle

from lqr_learning import InputError, parse_fleet

THREE = Masses(circle(3))


def without_y():
    declared = THREE.fleet()
    declared['agents']['r1']['states'][1]['name'] = 'north'
    return declared


@pytest.mark.parametrize(
    ('declared', 'words'),
    [
        (Masses(np.array([[0, 0], [2, 0], [2, 0.3]])).fleet(), 'r1 and r2 are 0.3 m apart'),
        (without_y(), 'r1 has no place'),
        (THREE.fleet(separation={'distance': 0.4}), 'no controller hears another robot'),
        (THREE.fleet({'safe': 'hold'}), 'a stopped robot would drive on'),
        (THREE.fleet({'limits': None, 'rate_limit': 1}), 'takes to brake'),
    ],
)
def test_a_contradictory_request_is_bad_input(declared, words):
    with pytest.raises(InputError, match=words):
        parse_fleet(declared)


def test_places_may_lie_above_each_other_or_come_from_goals_of_their_own():
    stacked = Masses(np.array([[0, 0, 0], [0, 0, 1]])).fleet()
    assert parse_fleet(stacked).separation.closest_places() == (1, 'r0', 'r1')
    together = Masses(np.zeros((2, 2))).fleet()
    for name, agent in together['agents'].items():
        agent['states'][0]['setpoint_topic'] = f'/{name}/goal'
    assert parse_fleet(together).separation.closest_places() is None
