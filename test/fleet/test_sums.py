"""`sum_of`, and the keys of `control` that describe links and chains."""

import numpy as np
import pytest

from lqr_learning import Gain, InputError, parse_fleet

SPACING = {'name': 'spacing', 'sum_of': {'gap': 1, 'speed': -1.5}, 'setpoint': 2, 'integral': True}
SPEED = {'name': 'speed', 'setpoint': 20}


def car(*states, Q=(0, 1, 3), **sections):
    agent = {'states': list(states or ('gap', SPEED, SPACING)), 'inputs': ['accel']}
    return {'version': 1, 'agents': {'c': agent}, 'cost': {'Q': list(Q)}, **sections}


def test_the_weight_of_a_sum_falls_on_its_terms():
    fleet = parse_fleet(car())
    assert [state.name for state in fleet.states] == ['gap', 'speed']
    gap, speed = x = np.array([0.7, -0.4])
    assert x @ fleet.Q @ x == pytest.approx(speed**2 + 3 * (gap - 1.5 * speed) ** 2)
    assert fleet.wants_memory


@pytest.mark.parametrize('gap', ['gap', {'name': 'gap', 'setpoint': 10}])
def test_a_term_with_no_weight_takes_its_setpoint_from_the_sum(gap):
    assert parse_fleet(car(gap, SPEED, SPACING)).setpoint == pytest.approx([32, 20])


def test_a_sum_with_no_setpoint_takes_it_from_its_terms():
    total = {'name': 'total', 'sum_of': {'gap': 2, 'speed': 1}}
    fleet = parse_fleet(car({'name': 'gap', 'setpoint': 3}, SPEED, total))
    assert fleet.agents[0].sums[0].setpoint == pytest.approx(26)


def test_a_matrix_may_have_a_column_for_a_sum():
    assert Gain.from_matrix(parse_fleet(car()), [[1, 1, 2]]).K == pytest.approx(np.array([[3, -2]]))


def summing(**changes):
    return 'gap', SPEED, SPACING | changes


@pytest.mark.parametrize(
    ('declared', 'message'),
    [
        (car(*summing(sum_of={'spacing': 1})), "'spacing' cannot be .* it is the sum itself"),
        (car(*summing(sum_of={'gpa': 1})), "it is no state of c.*'gap'"),
        (car(*summing(sum_of={'gap': 0})), 'at least one weight must not be zero'),
        (car(*summing(sum_of={})), 'must not be empty'),
        (car(*summing(sum_of={'gap': 'x'})), 'expected a number'),
        (car(*summing(topic='/radar')), 'is a sum, so it has no `topic`'),
        (car({'name': 'gap', 'angle': True}, SPEED, SPACING), 'it is an angle'),
        (car(Q=(1, 1, 1)), 'setpoint of c.spacing is 2, but those of its terms add up to -30'),
        (car(control={'rate': 10, 'period': 0.1}), 'give `rate` or `period`, not both'),
        (car(control={'string_stable': 'speed'}), 'no one-way link'),
        (car(control={'link_delay': -1}), 'must be at least 0'),
    ],
)
def test_a_contradictory_request_is_bad_input(declared, message):
    with pytest.raises(InputError, match=message):
        parse_fleet(declared)


def test_a_period_gives_the_rate():
    assert parse_fleet(car(control={'period': 1200})).control.rate == pytest.approx(1 / 1200)
