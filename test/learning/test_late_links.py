"""Laws that hold when the neighbours' samples are late."""

from functools import cache

import numpy as np
import pytest
from support.learning import gain_of
from support.loops import RATE, declare, probed, run

import lqr_learning
from lqr_learning import Gain, Law, Refusal, parse_fleet, recording_from_arrays
from lqr_learning.gain.late import with_late_neighbours

# Two springs with little damping, which a strong link through a delay can set swinging.
SPRINGS = np.kron(np.eye(2), [[0, 1], [-9, -0.2]]), np.kron(np.eye(2), [[0], [1]]), np.eye(4)
LATE = 8  # Periods.


def fleet_of(**control):
    agents = {'a': ('x v', 'u'), 'b': ('x v', 'u')}
    declared = declare(agents, edges='all', cost={'Q': 0.1, 'differences': 300})
    declared['control'] |= control
    return declared


@cache
def log():
    return probed(*SPRINGS)


def swing_left(gain, late):
    """Return what is left of a push, when each agent sees the other so many periods late."""
    laws, seen = [Law(gain), Law(gain)], [np.zeros(4)] * (late + 1)

    def both(t, y):
        seen.append(y)
        old = seen[-1 - late]
        return laws[0].step([*y[:2], *old[2:]])[0], laws[1].step([*old[:2], *y[2:]])[1]

    y = run(*SPRINGS, both, 40, lambda t: np.array([0, 1.0, 0, 0]) * (t < 0.2))[1]
    return np.abs(y[-100:]).max()


@pytest.mark.parametrize('law', ['auto', 'static'])
def test_a_law_for_late_links_holds_with_any_delay_up_to_theirs(law):
    gain = gain_of(fleet_of(link_delay=LATE / RATE, law=law), log())
    assert max(swing_left(gain, late) for late in (0, LATE // 2, LATE)) < 0.01
    assert gain.evidence['late_links']['delay'] == LATE / RATE


def test_check_refuses_a_gain_that_only_prompt_links_hold():
    fleet = parse_fleet(fleet_of(link_delay=LATE / RATE))
    gain = Gain.from_matrix(fleet, [[4, 1, -8, -1], [-8, -1, 4, 1]] + 0.5 * np.eye(4)[1::2])
    assert swing_left(gain, 0) < 0.01 < 1 < swing_left(gain, LATE)
    with pytest.raises(Refusal, match=r'links are too slow.*400 ms late'):
        lqr_learning.check(fleet, gain, recording_from_arrays(fleet, *log()))


def test_the_stand_in_for_a_delay_of_whole_periods_is_exact():
    fleet = parse_fleet(fleet_of())
    gain = Gain.from_matrix(fleet, [[1, 0, 2, 0], [0, 0, 0, 0]])
    law, y = Law(with_late_neighbours(fleet, gain, RATE, 3 / RATE)), np.arange(40.0).reshape(10, 4)
    u = np.array([law.step(row)[0] for row in y])
    assert u[3:] == pytest.approx(-y[3:, 0] - 2 * y[:-3, 2])
