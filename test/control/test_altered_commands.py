"""The report of what was applied lies behind a gain, a bias or a dead band."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.memories import ALTERATIONS, RATE, SETPOINT, TRIM, Carts, cart_fleet, cart_gain
from support.paced import Paced

from lqr_learning import Law

HOLD = {'safe': 'hold', 'applied_topic': '/out'}
altered = pytest.mark.parametrize('alter', ALTERATIONS.values(), ids=ALTERATIONS)
late = pytest.mark.parametrize('late', [0, 3])
since = pytest.mark.parametrize('since', [0, 200])


def run(alter, late, since, measure, act=lambda u: u, law=None):
    """Return 1,000 commands, which are altered from a step on and reported some steps late."""
    law, sent, acted = law or Law(cart_gain()), [], []
    for k in range(1000):
        sent.append(law.step(measure(k), applied=acted[max(-1 - late, -k)] if k else None))
        acted.append(act(alter(sent[-1]) if k >= since else sent[-1]))
    return np.array(sent)


@altered
@late
@since
def test_at_the_setpoint_the_command_strays_by_at_most_twice_the_mismatch(alter, late, since):
    sent = run(alter, late, since, lambda _: SETPOINT)
    assert (np.abs(sent - TRIM) <= 2 * np.abs(alter(TRIM) - TRIM) + 1e-9).all()


@altered
@late
@since
def test_loaded_carts_still_come_to_their_setpoints(alter, late, since):
    carts = Carts(load=[1, -1], start=[1, 0])
    run(alter, late, since, lambda _: carts.y, carts.push)
    assert_allclose(carts.y, SETPOINT, atol=1e-3)


@altered
@late
def test_they_do_so_after_a_takeover_too(alter, late):
    carts, steps = Carts(load=[1, -1]), iter(range(1000))

    def through_multiplexer(u):
        return carts.push(np.array([-0.5, 0.6]) if 200 <= next(steps) < 300 else u)

    run(alter, late, 0, lambda _: carts.y, through_multiplexer)
    assert_allclose(carts.y, SETPOINT, atol=1e-3)


@altered
@pytest.mark.parametrize('by_hand', [-0.25, -1.0])
def test_they_do_so_after_release_and_engage_too(alter, by_hand):
    fleet, carts, other = cart_fleet(command=HOLD), Carts(load=[1, 0]), Law(cart_gain())
    tested, acted = Paced(fleet, 'a', cart_gain(fleet)), []
    for k in range(1200):
        released = tested.controller.follower.released = 200 <= k < 300
        tested.hear(k / RATE, carts.y[1:].tolist(), source=1)
        tested.hear(k / RATE, carts.y[:1].tolist())
        acted.append(by_hand if released else alter(tested.sent[-1]))
        carts.push([acted[-1], other.step(carts.y)[1]])
        tested.controller.applied.hear('/out', [acted[max(k - 4, 0)]], k / RATE)
    assert_allclose(carts.y, SETPOINT, atol=0.01)


@altered
@late
@pytest.mark.parametrize('blind', [0, 1, 100])
def test_a_command_that_is_held_is_one_constant(alter, late, blind):
    law = Law(cart_gain(cart_fleet(command=HOLD)))
    sent = run(alter, late, 0, lambda k: SETPOINT + (np.nan if k >= blind else 0), law=law)
    # The first report says where a valve stands that no law has moved yet.
    assert (sent[max(blind, 1) :] == sent[-1]).all()


@pytest.mark.parametrize('noise', [0, 0.1])
@pytest.mark.parametrize('alter', [lambda u: u + 0.3, lambda u: 10 * u, lambda u: -2 * u])
@late
def test_whatever_sets_in_during_a_hold_moves_it_at_most_twice(alter, late, noise):
    law, random = Law(cart_gain(cart_fleet(command=HOLD))), np.random.default_rng(0)
    sent = run(
        lambda u: alter(u) + noise * random.normal(size=2),
        late,
        200,
        lambda k: SETPOINT + (np.nan if k >= 100 else 0),
        law=law,
    )
    assert (np.count_nonzero(np.diff(sent[100:], axis=0), axis=0) <= 2).all()


def test_a_held_valve_that_is_turned_slowly_by_hand_stays_where_it_was_left():
    law, steps = Law(cart_gain(cart_fleet(command=HOLD))), iter(range(1000))

    def turned(u):
        return TRIM + 0.05 * min(k - 199, 40) if 200 <= (k := next(steps)) < 260 else u

    sent = run(np.array, 0, 0, lambda k: SETPOINT + (np.nan if k >= 100 else 0), turned, law)
    assert_allclose(sent[260:], [TRIM + 2] * 740)


@altered
@pytest.mark.parametrize(('delay', 'apart'), [(0, 10), (40, 1), (20, 50)])
def test_a_controller_names_the_alteration_and_holds_one_command_in_a_stop(alter, delay, apart):
    """Time goes in tenths of a period, and the reports come faster or slower than the loop."""
    fleet = cart_fleet(command=HOLD)
    tested, acted = Paced(fleet, 'a', cart_gain(fleet)), []
    controller, mismatch = tested.controller, abs(alter(TRIM[0]) - TRIM[0])
    for k in range(6000):
        now, controller.follower.stopped = k / RATE / 10, k >= 3000
        if k % 10 == 0:
            tested.hear(now, SETPOINT[1:].tolist(), source=1)
            tested.hear(now, SETPOINT[:1].tolist())
        acted.append(alter(tested.sent[-1]))
        if k >= delay and k % apart == 0:
            controller.applied.hear('/out', [acted[k - delay]], now)
    t, sent = np.array(tested.times), np.array(tested.sent)
    assert np.abs(sent - TRIM[0]).max() <= 2 * mismatch + 1e-9
    assert len(set(sent[t >= 6])) == 1
    assert not controller.intrusion(now)
    named = 'the commands are altered on their way to /out' in ' '.join(controller.problems(now))
    assert named == (mismatch > 0.04)
