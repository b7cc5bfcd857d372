"""Messages as they come: late, lost, repeated, unstamped, and stamped by other clocks."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.recordings import (
    EPOCH,
    MS,
    assert_same,
    assert_sound,
    collect,
    commands,
    fleet_of,
    in_order,
    joints,
    message,
    noise,
    states,
    ticks,
)

from lqr_learning.errors import InputError, LqrLearningError, Refusal
from lqr_learning.recordings.collector import Collector

S = 1000 * MS
T, X, U = ticks(1000), noise(1000), noise(1000, seed=1)
ONE, TWO = fleet_of(), fleet_of(agents='ab')
TWIST = fleet_of(inputs=[{'name': 'u', 'topic': '/cmd_vel', 'field': 'linear.x'}])


def agent(name='a', t=T, sign=1, **timing):
    return states(t, sign * X[: len(t)], name, **timing) + commands(
        t, sign * U[: len(t)], name, **timing
    )


def twists(t, values):
    pairs = zip(t, values, strict=True)
    return [(int(t), '/cmd_vel', message('geometry_msgs/Twist', linear__x=u)) for t, u in pairs]


def said(recording):
    return ' '.join(recording.notes)


def test_topics_with_the_same_stamps_share_one_stream():
    recording = collect(TWO, agent('b', sign=-1) + agent('a'))
    (stream,) = recording.states
    assert_allclose(stream.t, np.arange(1000) / 100, atol=1e-12)
    assert_array_equal(stream.values, np.column_stack([X, -X]))
    assert not recording.notes


def test_late_and_repeated_messages_change_nothing_and_are_counted():
    rng = np.random.default_rng(0)
    events = [(t + int(rng.exponential(15 * MS)), *rest) for t, *rest in agent()]
    repeats = [(t + 200 * MS, *rest) for t, *rest in events[::20]]
    recording = collect(ONE, events + repeats)
    assert_same(recording, collect(ONE, agent()))
    assert recording.dropped == {'repeated': 100}
    assert 'out of order' in said(recording)


def test_a_burst_that_was_held_up_is_sorted_in():
    events = [(t + 300 * MS * (500 <= k < 520), *rest) for k, (t, *rest) in enumerate(agent())]
    assert_same(collect(ONE, events), collect(ONE, agent()))


def test_lost_states_are_bridged_but_a_real_gap_is_not():
    keep = np.random.default_rng(0).random(1000) > 0.1
    keep[[0, 499, 600, -1]], keep[500:600] = True, False
    recording = collect(ONE, states(T[keep], X[keep]) + commands(T, U))
    assert_allclose(recording.segments, [[0, 4.99], [6, 9.99]])
    assert f'bridged: {900 - keep.sum()}' in said(recording)


@pytest.mark.parametrize('shift', [S // 5, -S], ids=['gap', 'restart'])
@pytest.mark.parametrize('on_change', [False, True])
def test_no_command_leaks_into_the_next_episode(shift, on_change):
    rows = np.array([k for k in range(1000) if not on_change or k % 100 in (3, 8, 30, 37, 70)])
    clock = shift * (np.arange(1000) // 100)
    events = [(int(t), '/a/state', joints(t + c, x=x)) for t, c, x in zip(T, clock, X, strict=True)]
    events += [
        (int(T[k]), '/a/command', joints(T[k] + clock[k] + 10 * MS, 'effort', u=k + 0.5))
        for k in rows
    ]
    recording = collect(ONE, events)
    assert_sound(recording)
    for times in recording.segments.T:
        assert_array_equal(recording.u_at(times)[:, 0] // 100, range(10))
    assert_allclose(np.diff(recording.segments), 0.95 if on_change else 0.98)


def test_a_slow_topic_is_not_interpolated_across_a_short_reset():
    t = T + 60 * MS * (np.arange(1000) >= 500)
    slow = states(t[::5], np.arange(200) >= 100, 'b') + commands(t, U, 'b')
    recording = collect(TWO, agent(t=t) + slow)
    assert_array_equal(recording.x_at(recording.segments.ravel())[:, 1], [0, 0, 1, 1])


@pytest.mark.parametrize(
    'values',
    [
        np.repeat(noise(200), np.tile([1, 9, 2, 8], 50)),
        np.repeat(noise(200), np.random.default_rng(0).integers(5, 21, 200))[:1000],
        np.sign(U),
        np.round(30 * np.sin(np.arange(1000) / 25)),
    ],
    ids=['steps', 'nearly even steps', 'binary', 'quantized'],
)
def test_commands_sent_on_change_are_held(values):
    changes = np.append(True, np.diff(values) != 0)
    recording = collect(ONE, states(T, X) + commands(T[changes], values[changes]))
    assert_allclose(recording.segments, [[0, 9.99]])
    assert_array_equal(recording.u_at(np.arange(1000) / 100 + 0.005)[:, 0], values)


def test_periodic_commands_are_unknown_while_they_are_silent():
    keep = np.r_[0:400, 600:1000]
    events = states(T, X) + commands(T[keep], U[keep])
    assert_allclose(collect(ONE, events).segments, [[0, 4], [6, 9.99]], atol=1e-4)
    assert len(collect(fleet_of(recording={'commands': 'held'}), events).segments) == 1


@pytest.mark.parametrize('true', [U, np.sin(np.arange(1000) / 9), np.repeat(U[:200], 5)])
def test_lost_commands_do_not_shrink_the_fitted_effect(true):
    keep = np.random.default_rng(3).random(1000) > 0.15
    keep[[0, -1]] = True
    recording = collect(ONE, states(T, X) + commands(T[keep], true[keep]))
    logged = recording.u_at(np.arange(1000) / 100 + 0.005)[:, 0]
    assert logged @ true / (logged @ logged) == pytest.approx(1, abs=0.02)
    assert 'estimated' in said(recording)


@pytest.mark.parametrize('first', [0, 400])
def test_looped_playback_counts_once(first):
    played = in_order(agent())
    events = played[2 * first :] + [
        (t + lap * 11 * S, *rest) for lap in (1, 2) for t, *rest in played
    ]
    recording = collect(ONE, events)
    assert_same(recording, collect(ONE, agent()))
    assert recording.dropped == {'played again': 4000 - 2 * first}


def test_looped_playback_with_unstamped_commands_counts_once():
    played = states(T, X) + twists(T + MS, U)
    recording = collect(TWIST, [(t + lap * 11 * S, *rest) for lap in (0, 1) for t, *rest in played])
    assert_allclose(recording.segments, [[0, 9.99]], atol=0.002)
    assert_array_equal(recording.u_at(np.arange(1000) / 100 + 0.005)[:, 0], U)


@pytest.mark.parametrize(
    'clock', [0, 3600 * S, -S, S - EPOCH], ids=['same', 'ahead', 'behind', 'uptime']
)
def test_unstamped_commands_land_on_the_clock_of_the_stamps(clock):
    recording = collect(TWIST, states(T, X, clock=clock) + twists(T, U))
    assert_allclose(recording.inputs[0].t, recording.states[0].t, atol=0.0011)
    assert 'Receive times are used for /cmd_vel' in said(recording)
    assert ('moved to match' in said(recording)) == bool(clock)


def test_unstamped_commands_follow_a_simulation_that_runs_slowly():
    wall = EPOCH + (np.cumsum(2 + np.sin(np.arange(1000) / 50)) * 10 * MS).astype(int)
    events = [
        (int(w), '/a/state', joints(t - EPOCH, x=x)) for w, t, x in zip(wall, T, X, strict=True)
    ]
    recording = collect(TWIST, events + twists(wall, U))
    assert_allclose(recording.inputs[0].t, np.arange(1000) / 100, atol=1e-4)


def test_stamps_that_are_all_zero_give_way_to_receive_times():
    events = [(int(t), '/a/state', joints(0, x=x)) for t, x in zip(T, X, strict=True)]
    recording = collect(ONE, events + commands(T, U, late=0))
    assert_same(recording, collect(ONE, agent()))
    assert '/a/state' in said(recording)


def test_a_zero_stamp_is_real_only_where_time_starts():
    assert_same(collect(ONE, agent(t=T - EPOCH)), collect(ONE, agent()))
    unset = [(int(T[k]) + 5 * MS, '/a/state', joints(0, x=99)) for k in (0, 500, 501)]
    recording = collect(ONE, agent() + unset)
    assert_same(recording, collect(ONE, agent()))
    assert recording.dropped == {'without a stamp': 3}


@pytest.mark.parametrize('clock', [80 * MS, -S // 2, 37 * S, S - EPOCH])
def test_a_clock_that_is_off_is_corrected_and_named(clock):
    recording = collect(TWO, agent() + agent('b', clock=clock))
    assert_same(recording, collect(TWO, agent() + agent('b')))
    assert 'stamps of /b/state' in said(recording)


def test_what_may_be_latency_is_named_and_kept():
    recording = collect(TWO, agent() + agent('b', late=90 * MS))
    assert_same(recording, collect(TWO, agent() + agent('b')))
    assert '0.089 s behind' in said(recording)


def test_the_clock_setting_overrules_the_comparison():
    events = agent() + agent('b', late=S)
    trusting = fleet_of(agents='ab', recording={'clock': 'header'})
    assert_same(collect(trusting, events), collect(TWO, agent() + agent('b')))
    receiving = fleet_of(agents='ab', recording={'clock': 'receive'})
    assert_allclose(collect(receiving, events).segments, [[1, 9.99]], atol=0.002)


@pytest.mark.parametrize('step', [5 * S, -5 * S, -2000 * S])
@pytest.mark.parametrize('stepping', ['a', 'b'])
def test_a_clock_that_is_set_midway_stays_aligned(step, stepping):
    events = agent('b' if stepping == 'a' else 'a')
    for rows, clock in (slice(500), -step), (slice(500, None), 0):
        events += states(T[rows], X[rows], stepping, clock=clock)
        events += commands(T[rows], U[rows], stepping, clock=clock)
    recording = collect(TWO, events)
    assert recording.duration > 9.9
    times = (recording.segments[:, :1] + [0.005, 2.005, 4.905]).ravel()
    assert_allclose(*recording.x_at(times).T, atol=1e-6)
    assert_allclose(*recording.u_at(times).T)


def test_a_lock_step_run_is_taken_as_stamped_however_it_is_delivered():
    t = T - EPOCH + S * (1 + np.arange(1000) // 100)
    clean = agent(t=t) + agent('b', t=t)
    hurried = [
        (EPOCH + k % 1000 * MS + 40 * MS * (k // 1000), topic, made)
        for k, (_, topic, made) in enumerate(clean)
    ]
    recording = collect(TWO, hurried)
    assert_same(recording, collect(TWO, clean))
    assert not recording.notes


def test_joints_from_two_publishers_on_one_topic_keep_their_own_times():
    events = [(int(t), '/a/state', joints(t, y=1)) for t in T[::2] + 3 * MS]
    recording = collect(fleet_of('xy'), agent() + events)
    assert [len(stream.t) for stream in recording.states] == [1000, 500]
    assert len(recording.segments) == 1


def test_yaw_crosses_pi_and_a_quaternion_flips_without_a_spike():
    yaw, sign = 3 + np.sin(np.arange(1000) / 30), np.sign(X)
    events = [
        (
            int(t),
            '/imu',
            message(
                'sensor_msgs/Imu',
                t,
                orientation__z=s * np.sin(a / 2),
                orientation__w=s * np.cos(a / 2),
            ),
        )
        for t, a, s in zip(T, yaw, sign, strict=True)
    ]
    fleet = fleet_of([{'name': 'x', 'topic': '/imu', 'field': 'orientation.yaw', 'setpoint': 3}])
    assert_allclose(collect(fleet, events + commands(T, U)).states[0].values[:, 0], yaw)


def test_a_bounded_collector_forgets_the_oldest_and_says_so():
    collector, sizes = Collector(ONE, max_samples=100), []
    for k, (received, topic, made) in enumerate(in_order(agent())):
        collector.add(topic, made, received)
        if k % 100 == 99:
            sizes.append(len(pickle.dumps(collector.snapshot())))
    assert max(sizes[5:]) < 1.1 * sizes[1]
    recording = collector.recording()
    kept = recording.states[0].values[:, 0]
    assert 90 <= len(kept) <= 100
    assert_array_equal(kept, X[-len(kept) :])
    assert 'newest 100' in said(recording)
    assert collector.counts == {'/a/state': 1000, '/a/command': 1000}


def test_what_is_missing_is_named():
    with pytest.raises(InputError, match='no message on /a/command'):
        collect(ONE, states(T, X))
    with pytest.raises(InputError, match=r"a\.xx.*no name 'xx'.*names are x"):
        collect(fleet_of(['xx']), agent())
    with pytest.raises(Refusal, match=r'/a/state from 0 to 9\.99 s, /a/command from 20'):
        collect(ONE, states(T, X) + commands(T + 20 * S, U))


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 3), st.sampled_from([0, 10, 10, 10, -10, -300, 900]), st.integers(1, 12)
        ),
        min_size=4,
        max_size=30,
    )
)
def test_any_traffic_gives_a_sound_recording_or_a_message(bursts):
    events, clocks = [], [S] * 4
    for topic, jump, count in [(k, 10, 1) for k in range(4)] + bursts:
        clocks[topic] += jump * MS
        for _ in range(count):
            stamp, value = max(clocks[topic], 0), X[len(events)]
            made = joints(stamp, 'effort', u=value) if topic % 2 else joints(stamp, x=value)
            events.append(
                (
                    EPOCH + 3 * MS * len(events),
                    list(Collector(TWO).topics)[topic // 2 + topic % 2 * 2],
                    made,
                )
            )
            clocks[topic] += 10 * MS
    try:
        recording = collect(TWO, events)
    except LqrLearningError:
        return
    assert_sound(recording)
