"""Late states, odd goals and TF, judged by every command that a controller sends."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from support.live import as_fleet, as_gain, chain, gain_of_a1
from support.paced import EPOCH, Paced
from support.recordings import message

SAFE = 0.25
INPUTS = [{'name': 'u1', 'safe': SAFE, 'limits': [-200, 200]}]
POSE = {'topic': '/odom', 'field': 'pose.pose.position.x'}
GOAL = {'setpoint_topic': '/goal', 'setpoint_field': 'pose.position.x'}
# With this feed-forward the command at x1 = 0 is the goal plus ten times its rate.
FORWARD = {'reads': [['a1', 'x1']], 'shift': [[0]], 'rate': [[10]]}


def paced(state=(), sections=(), margin=None, **entry):
    """Return a1's controller at 50 Hz, with u = −x1."""
    states = [{'name': 'x1', **dict(state)}, {'name': 'x2', 'derivative_of': 'x1'}]
    gain = gain_of_a1(blocks={'a1': [[1, 0]]}, **entry)
    gain['evidence'] = {'margins': {'delay': margin}}
    return Paced(
        as_fleet(chain(states, INPUTS, edges='none', **dict(sections))), 'a1', as_gain(gain)
    )


def follow(goals, seconds, rate=10):
    """Return the times and the commands at x1 = 0, for goals given as (arrival, value, stamp)."""
    tested = paced(GOAL, goals={**FORWARD, 'rate': [[rate]]})
    states = [(k / 50 + 0.007, None, None) for k in range(round(seconds * 50))]
    for now, value, stamp in sorted(goals + states, key=lambda event: event[0]):
        tested.hear(now, [value or 0.0], stamp, source=value is not None)
    return np.array(tested.times), np.array(tested.sent)


@pytest.mark.parametrize('stamped', [False, True])
@pytest.mark.parametrize('bunch', [1, 2, 3, 6])
def test_the_rate_of_a_goal_that_comes_in_bunches_is_its_true_one(bunch, stamped):
    arrivals = [(k - k % bunch) / 20 + k % bunch * 1e-3 for k in range(120)]
    goals = [(t, 0.005 * k, t if stamped else -EPOCH) for k, t in enumerate(arrivals)]
    t, u = follow(goals, 5.9)
    assert np.abs(u - 0.1 * t).max() < 1.1
    assert u[t > 2] - 0.1 * t[t > 2] == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize('bunch', [2, 3, 6, 10])
def test_a_goal_that_is_stamped_evenly_and_bunched_on_its_way_keeps_its_rate(bunch):
    arrivals = [(k - k % bunch + bunch - 1) / 20 + k % bunch * 1e-3 for k in range(160)]
    t, u = follow([(at, 0.005 * k, k / 20) for k, at in enumerate(arrivals)], 7.9)
    assert u[t > 3] - 0.1 * t[t > 3] == pytest.approx(1, abs=0.05)


def test_a_slow_stream_of_goals_is_followed_and_at_its_end_passed_by_one_step_at_most():
    t, u = follow([(k, 0.3 * k, -EPOCH) for k in range(11)], 15, rate=0)
    assert u[(t > 5) & (t < 10)] == pytest.approx(0.3 * t[(t > 5) & (t < 10)])
    assert u.max() == pytest.approx(3.3)
    assert set(u[t > 11.11]) == {3}


def test_a_slow_stream_of_goals_that_slows_to_its_end_is_hardly_passed():
    values = np.cumsum([0.3] * 8 + [0.2, 0.1, 0.02]).tolist()
    _, u = follow([(k, value, -EPOCH) for k, value in enumerate(values)], 15, rate=0)
    assert u.max() <= values[-1] + 0.081


def test_a_slow_stream_of_goals_that_repeats_its_last_value_is_left_at_once():
    goals = [(k, 0.3 * k, -EPOCH) for k in range(11)]
    _, u = follow([*goals, (10.1, 3.0, -EPOCH)], 15, rate=0)
    assert u.max() < 3.031


def test_a_slow_goal_that_is_sent_many_times_over_is_still_followed():
    t, u = follow([(k / 10, 0.3 * (k // 10), -EPOCH) for k in range(100)], 10, rate=0)
    assert u[t > 5] == pytest.approx(0.3 * t[t > 5])


def late(tested, age, steps):
    for k in steps:
        tested.hear(k / 50, [1.0], k / 50 - age, age=age)


def test_own_states_that_are_later_than_the_margin_bring_the_safe_command_and_a_warning():
    tested = paced(margin=0.16)
    late(tested, 0.25, range(100))
    assert tested.sent[:24] == [-1] * 24
    assert set(tested.sent[27:]) == {SAFE}
    assert 'a1 comes late on /a1/state' in tested.controller.reason
    late(tested, 0.01, range(100, 400))
    assert (set(tested.sent[100:]), tested.warnings()) == ({-1}, '')


@pytest.mark.parametrize(
    ('age', 'sections'),
    [(0.15, {}), (-0.3, {}), (60, {}), (0.25, {'recording': {'clock': 'receive'}})],
)
def test_states_within_the_margin_or_on_another_clock_are_acted_on(age, sections):
    tested = paced(margin=0.16, sections=sections)
    late(tested, age, range(100))
    assert (tested.sent, tested.warnings()) == ([-1] * 100, '')


@pytest.mark.parametrize('stall', [0, 3])
def test_states_whose_delay_grows_past_a_second_are_still_late(stall):
    tested = paced(margin=0.16)
    late(tested, 0.01, range(50))
    for k in range(50, 400):
        age = stall or 0.01 * (k - 49)
        tested.hear(k / 50 + age, [1.0], k / 50, age=age)
    assert set(np.array(tested.sent)[np.array(tested.times) > 2.1 + 0.85 * stall]) == {SAFE}
    assert 'a1 comes late' in tested.controller.reason


def test_a_clock_that_is_set_forward_makes_no_state_late():
    tested = paced(margin=0.16)
    for k in range(200):
        tested.hear(k / 50, [1.0], age=0.01 if k < 50 else 3)
    assert set(tested.sent) == {-1}


@pytest.mark.parametrize(('age', 'named'), [(0.2, False), (0.4, True)])
def test_a_single_late_state_is_named_only_if_it_is_far_too_late(age, named):
    tested = paced(margin=0.16)
    late(tested, 0, range(50))
    tested.hear(1 + age, [1.0], 1, age=age)
    assert (set(tested.sent), 'a1 comes late' in tested.warnings()) == ({-1}, named)


def test_one_stall_of_the_network_brings_no_safe_command():
    tested = paced(margin=0.01)
    for k in range(100):
        now = max(k, 40) / 50 if k > 20 else k / 50
        tested.hear(now, [1.0], k / 50, age=now - k / 50)
    assert set(tested.sent) == {-1}


@pytest.mark.parametrize('apart', [0.6, 2.0])
def test_states_that_are_further_apart_than_the_timeout_are_too_slow(apart):
    tested = paced()
    for k in range(10):
        tested.hear(k * apart, [1.0])
    assert set(np.array(tested.sent)[np.array(tested.times) >= 2 * apart]) == {SAFE}
    assert 'a1 comes too slowly' in tested.controller.reason
    late(tested, 0, range(round(500 * apart), round(500 * apart) + 20))
    assert tested.sent[-15:] == [-1] * 15


def posed(kind, frame, x):
    made = message(kind)
    made.header.frame_id = frame
    pose = getattr(made.pose, 'pose', made.pose)
    pose.position.x, pose.orientation.w = x, 1.0
    return made


def framed(tested, goals):
    """Rest at the origin of `odom`, and publish goals given as {step: (frame, x)}."""
    for k in range(100):
        if k in goals:
            tested.deliver(k / 50, posed('geometry_msgs/PoseStamped', *goals[k]), 1)
        tested.deliver(k / 50, posed('nav_msgs/Odometry', 'odom', 0.0))
    return tested.sent


def test_a_goal_in_another_frame_is_passed_over_and_named():
    tested = paced(POSE | GOAL)
    assert framed(tested, {0: ('/odom', 1.0), 50: ('map', 7.0)}) == [1] * 100
    assert "it is in the frame 'map', and a1.x1 takes 'odom'" in tested.warnings()


def test_a_goal_in_another_frame_that_comes_before_the_first_state_moves_nothing():
    assert framed(paced(POSE | GOAL), {0: ('map', 7.0), 50: ('', 1.0)}) == [SAFE] * 50 + [1] * 50


@pytest.mark.parametrize('frame', ['map', 'odom'])
def test_a_goal_in_the_setpoint_frame_is_followed_too(frame):
    tested = paced(POSE | GOAL | {'setpoint_frame': 'map'})
    assert (framed(tested, {0: (frame, 7.0)}), tested.warnings()) == ([7] * 100, '')


def link(parent, child, t, x):
    made = message('geometry_msgs/TransformStamped', round((EPOCH + t) * 1e9), child_frame_id=child)
    made.header.frame_id, made.transform.translation.x, made.transform.rotation.w = parent, x, 1.0
    return SimpleNamespace(transforms=[made])


def on_tf(seconds, odometry, amcl, rival=lambda k: None):
    """Send odometry at 50 Hz, and at 5 Hz AMCL's correction, dated a second ahead. None is none."""
    tested = paced({'frame': 'base', 'parent': 'map', 'field': 'x'})
    for k in range(round(seconds * 50)):
        t = k / 50
        if k % 10 == 0 and amcl(t) is not None:
            tested.deliver(t, link('map', 'odom', t + 1, amcl(t)))
        tested.deliver(t, link('odom', 'base', t, odometry(t)))
        if (other := rival(k)) is not None:
            parent, child, ahead, x = other
            tested.deliver(t + 0.008, link(parent, child, t + 0.008 + ahead, x))
    return tested, np.array(tested.times), np.array(tested.sent)


def test_a_parked_robot_is_paced_by_its_odometry_though_only_amcl_changes():
    tested, t, u = on_tf(8, lambda t: 1.0, lambda t: 0.002 * math.sin(7 * t))
    assert u == pytest.approx(-1, abs=0.003)
    assert np.diff(t) == pytest.approx(0.02)
    assert tested.warnings() == ''


@pytest.mark.parametrize('correction', [0.0, 0.001])
def test_a_robot_stops_within_about_a_second_once_amcl_has_died(correction):
    tested, t, u = on_tf(8, lambda t: 1 + 0.1 * t, lambda t: correction * t if t < 3.1 else None)
    assert (u[t < 3.9] < -0.99).all()
    assert set(u[t > 4.1]) == {SAFE}
    assert "from 'map' to 'odom' on /tf has stopped" in tested.warnings()


@pytest.mark.parametrize(
    ('every', 'rival'),
    [(1, ('odom', 'base', 0, 1.5)), (10, ('odom', 'base', 0, 1.5)), (10, ('map', 'odom', 1, 0.5))],
)
def test_two_broadcasters_of_one_link_bring_the_safe_command_and_no_chatter(every, rival):
    tested, t, u = on_tf(
        6, lambda t: 1.0, lambda t: 0.0, lambda k: rival if k >= 100 and k % every == 0 else None
    )
    assert set(u[t < 2]) == {-1}
    assert set(u) == {-1, SAFE}
    assert set(u[t > 2.5]) == {SAFE}
    assert f"two broadcasters send the link from '{rival[0]}'" in tested.warnings()


def test_noise_and_a_correction_on_tf_are_no_second_broadcaster():
    random = np.random.default_rng(0)
    tested, t, u = on_tf(30, lambda t: 1 + 0.03 * random.normal(), lambda t: float(t >= 10))
    assert u[t > 1] == pytest.approx(np.where(t[t > 1] >= 10, -2, -1), abs=0.15)
    assert tested.warnings() == ''
