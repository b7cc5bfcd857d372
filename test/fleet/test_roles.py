"""States with `integral` or `disturbance`, and the kind of law that they allow."""

import pytest
from numpy.testing import assert_array_equal

from lqr_learning import InputError, parse_fleet


def room(*states, **sections):
    agent = {'states': list(states), 'inputs': ['heat']}
    return parse_fleet({'version': 1, 'agents': {'room': agent}, **sections})


def test_weight_on_a_disturbance_is_ignored():
    fleet = room('air', {'name': 'outside', 'disturbance': True}, cost={'Q': [[3, 1], [1, 2]]})
    assert_array_equal(fleet.Q, [[3, 0], [0, 0]])


@pytest.mark.parametrize(
    ('second', 'sections', 'message'),
    [
        ({'integral': True}, {}, '2 states have `integral` .* the fleet has 1'),
        ({'integral': True, 'disturbance': True}, {}, 'both `disturbance` and `integral`'),
        ({'integral': True, 'derivative_of': 'air'}, {}, 'both `derivative_of` and `integral`'),
        ({}, {'control': {'law': 'static'}}, 'a static gain has no integral action'),
    ],
)
def test_roles_that_cannot_be_met_are_bad_input(second, sections, message):
    with pytest.raises(InputError, match=message):
        room({'name': 'air', 'integral': True}, {'name': 'wall', **second}, **sections)
