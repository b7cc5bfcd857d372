"""Bad samples and odd timing, judged by every command that a controller sends."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from support.live import as_fleet, as_gain, chain, gain_of_a1
from support.paced import EPOCH, Paced

SAFE = 0.25
INPUTS = [{'name': 'u1', 'safe': SAFE, 'limits': [-200, 200]}]
DERIVED = ['x1', {'name': 'x2', 'derivative_of': 'x1'}]
PERIOD = 0.02


def paced(states=DERIVED, rate=50, setpoint=(0, 0), **gain):
    """Return a1's controller with u = −2·x1 − 3·x2."""
    data = gain_of_a1(blocks={'a1': [[2, 3]]}, setpoint=setpoint)
    fleet = as_fleet(chain(states, INPUTS, control={'rate': rate}, edges='none'))
    return Paced(fleet, 'a1', as_gain({**data, 'control': {'rate': rate}, **gain}))


def ramp(tested, steps):
    """Move x1 at 0.1 a second, for which the law is about −0.3 to −0.7."""
    for k in steps:
        tested.hear(k * PERIOD, [0.1 * k * PERIOD])


def assert_no_kick(tested, safe_too=False):
    assert len(tested.sent) > 20
    assert all(-1 < u <= 0 or (safe_too and u == SAFE) for u in tested.sent)
    assert tested.sent[-1] == pytest.approx(-2 * tested.controller.sensors.x[0] - 0.3)


def test_a_sound_stream_is_answered_sample_by_sample_and_raises_no_warning():
    for speed in 1, 20:
        tested = paced()
        for k in range(50):
            tested.hear(k * PERIOD / speed, [0.1 * k * PERIOD / speed])
        assert (len(tested.sent), tested.warnings()) == (50, '')
        assert_no_kick(tested)


def pose(x, w=1.0):
    position, turn = SimpleNamespace(x=x, y=0.0, z=0.0), SimpleNamespace(x=0.0, y=0.0, z=0.0, w=w)
    return SimpleNamespace(pose=SimpleNamespace(position=position, orientation=turn))


@pytest.mark.parametrize('lost', [1, 10, 40])
def test_a_pose_of_zeros_is_ridden_out_until_the_state_is_stale(lost):
    x1 = {'name': 'x1', 'field': 'pose.position.x', 'setpoint': 1}
    tested = paced([x1, DERIVED[1]], setpoint=[1, 0])
    for k in range(80):
        message = pose(0.0, 0.0) if 20 <= k < 20 + lost else pose(1.1)
        tested.hear(k * PERIOD, tested.sources[0].read(message))
    assert {round(u, 9) for u in tested.sent} == ({-0.2, SAFE} if lost == 40 else {-0.2})
    assert 'a1.x1 was sent as zeros on /a1/state' in tested.warnings()


def test_an_orientation_that_is_flagged_as_absent_is_never_acted_on():
    states = [
        {'name': 'x1', 'field': 'orientation.yaw'},
        {'name': 'x2', 'field': 'angular_velocity.z'},
    ]
    imu = SimpleNamespace(
        orientation=SimpleNamespace(x=0.0, y=0.0, z=0.0, w=1.0),
        orientation_covariance=[-1.0] + [0.0] * 8,
        angular_velocity=SimpleNamespace(x=0.0, y=0.0, z=1.0),
    )
    tested = paced(states)
    for k in range(50):
        tested.hear(k * PERIOD, tested.sources[0].read(imu))
    assert set(tested.sent) == {SAFE}
    assert 'a1.x1 was marked as absent' in tested.warnings()


@pytest.mark.parametrize('late', [0, 1])
def test_two_samples_stamped_almost_together_give_no_kick(late):
    tested = paced()
    ramp(tested, range(20))
    stamp = (20 + late) * PERIOD
    tested.hear(20 * PERIOD, [0.04], stamp - 1e-5)
    tested.hear(21 * PERIOD, [0.042], stamp)
    ramp(tested, range(22, 40))
    assert_no_kick(tested)
    assert 'stamped almost together' in tested.warnings()


def test_a_message_that_is_repeated_with_its_stamp_goes_stale():
    tested = paced()
    ramp(tested, range(21))
    for k in range(21, 100):
        tested.hear(k * PERIOD, [0.1 * 20 * PERIOD], 20 * PERIOD)
    assert set(tested.sent[21:]) == {SAFE}
    assert tested.times[21] <= 20 * PERIOD + 0.5 + 1.5 * PERIOD
    assert 'repeated with its stamp' in tested.warnings()


def test_an_overtaken_sample_is_passed_over_but_a_clock_that_was_set_back_is_followed():
    tested = paced()
    ramp(tested, range(20))
    tested.hear(19.5 * PERIOD, [0.0], 0.0)
    assert 'came after a newer one' in tested.warnings()
    for k in range(20, 40):
        tested.hear(k * PERIOD, [0.1 * k * PERIOD], k * PERIOD - 0.2)
    assert len(tested.sent) >= 39
    assert_no_kick(tested)


@pytest.mark.parametrize('count', [1, 5])
@pytest.mark.parametrize('huge', [1e6, -1e20, 1.7e308, math.inf])
def test_huge_values_leave_no_trace(huge, count):
    tested = paced([DERIVED[0], {**DERIVED[1], 'filter': 0.02}])
    ramp(tested, range(20))
    for k in range(count):
        tested.hear((20 + k) * PERIOD, [huge])
    ramp(tested, range(20 + count, 60))
    assert_no_kick(tested, safe_too=abs(huge) > 1e30)
    assert 'large' in tested.warnings()


def test_a_huge_value_is_believed_once_it_has_lasted_for_the_timeout():
    tested = paced()
    ramp(tested, range(20))
    tested.sent.clear()
    for k in range(20, 60):
        tested.hear(k * PERIOD, [1e6])
    assert set(tested.sent) - {SAFE} == {-200}
    assert tested.times[-tested.sent.count(-200)] > 20 * PERIOD + 0.5


def test_a_huge_value_that_ends_a_silence_is_not_believed_either():
    tested = paced([DERIVED[0], {**DERIVED[1], 'filter': 0.02}])
    ramp(tested, range(20))
    tested.hear(60 * PERIOD, [1e20])
    ramp(tested, range(61, 100))
    assert_no_kick(tested, safe_too=True)


@pytest.mark.parametrize('start', [1, 20])
@pytest.mark.parametrize(('phase', 'clock'), [(0.01, 0), (0.5, 0), (0.95, 0), (0.5, -60)])
def test_a_second_publisher_of_the_joint_brings_the_safe_command_and_no_kick(start, phase, clock):
    tested = paced()
    ramp(tested, range(start))
    tested.sources[0].screen.publishers = lambda: 2
    for k in range(start, 50):
        now = (k - 1 + phase) * PERIOD
        tested.hear(now, [0.5], now + clock)
        ramp(tested, [k])
    assert set(tested.sent[start + 5 :]) == {SAFE}
    assert 'two publishers disagree about a1' in tested.warnings()
    ramp(tested, range(50, 100))
    assert_no_kick(tested, safe_too=True)


def joints(**positions):
    return SimpleNamespace(name=list(positions), position=list(positions.values()))


def test_a_jump_is_believed_at_once_where_the_other_publisher_has_other_joints():
    tested = paced(['x1', 'x2'])
    source = tested.sources[0]
    source.screen.publishers = lambda: 2
    for k in range(20):
        tested.hear(k * PERIOD, source.read(joints(gripper=0.0)))
        tested.hear(k * PERIOD, source.read(joints(x1=float(k % 2), x2=0.0)))
    assert (tested.sent, tested.warnings()) == ([0, -2] * 10, '')


def test_an_idle_second_publisher_only_delays_a_jump():
    tested = paced(['x1', 'x2'])
    tested.sources[0].screen.publishers = lambda: 2
    for k in range(20):
        tested.hear(k * PERIOD, [float(k >= 10), 0.0])
    assert (tested.sent, tested.warnings()) == ([0] * 10 + [-2] * 8, '')


@pytest.mark.parametrize(
    ('periods', 'margin', 'runs'),
    [(10, None, False), (4, None, True), (4, 0.01, False), (4, 0.0, False)],
)
def test_slow_states_are_reported_and_stop_the_law_where_it_cannot_bear_them(periods, margin, runs):
    tested = paced(evidence={'margins': {'delay': margin}})
    ramp(tested, range(0, 10 * periods, periods))
    assert SAFE not in tested.sent if runs else set(tested.sent[4:]) == {SAFE}
    assert 'a1 comes too slowly on /a1/state' in tested.warnings()
    ramp(tested, range(10 * periods, 10 * periods + 20))
    assert_no_kick(tested, safe_too=True)
    assert tested.warnings() == ''


@pytest.mark.parametrize('first', ['pose', 'gyro'])
def test_commands_keep_the_pace_of_the_fastest_topic_whichever_is_listed_first(first):
    topics = sorted(['pose', 'gyro'], key=first.__ne__)
    tested = paced([{'name': f'x{k + 1}', 'topic': t} for k, t in enumerate(topics)], rate=100)
    for k in range(200):
        if k % 10 == 0:
            tested.hear(k / 100, [0.0], source=topics.index('pose'))
        tested.hear(k / 100 + 1e-4, [1.0], k / 100, source=topics.index('gyro'))
    times = np.array(tested.times)
    assert np.diff(times[times > 0.5]) == pytest.approx([0.01] * 149)
    assert len(times) >= 198
    assert (set(tested.sent), tested.warnings()) == ({-3 if first == 'pose' else -2}, '')


def test_a_goal_that_has_not_been_heard_is_not_taken_as_zero():
    tested = paced([{'name': 'x1', 'setpoint_topic': 'goal'}, 'x2'])
    for k in range(50):
        if k == 10:
            tested.hear(k * PERIOD, [math.nan], source=1)
        if k == 40:
            assert 'the goal of a1 has not been heard on /goal' in tested.warnings()
            tested.hear(k * PERIOD, [5.0], -EPOCH, source=1)
        tested.hear(k * PERIOD, [5.0, 0.0])
    assert tested.sent == [SAFE] * 40 + [0] * 10


def test_no_topic_moves_the_setpoint_of_a_disturbance():
    tested = paced(['x1', {'name': 'x2', 'disturbance': True, 'setpoint_topic': 'goal'}])
    assert [source.topic for source in tested.sources] == ['/a1/state']
