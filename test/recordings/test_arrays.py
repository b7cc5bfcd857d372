import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.recordings import EPOCH, assert_same, assert_sound, fleet_of, noise, ticks

from lqr_learning.errors import InputError, LqrLearningError, Refusal
from lqr_learning.recordings.formats import npz
from lqr_learning.recordings.from_arrays import recording_from_arrays
from lqr_learning.recordings.read import read_recordings
from lqr_learning.recordings.write import BagWriter, write_arrays

T, X, U = np.arange(300) / 100, noise(300, 1), noise(300, 1, seed=1)
EPISODE = np.repeat(np.arange(3), 100)
RATE = {'name': 'v', 'derivative_of': 'x'}


def read(t=T, x=X, u=U, episode=None, states=('x',), **settings):
    recording = recording_from_arrays(fleet_of(states, recording=settings), t, x, u, episode)
    assert_sound(recording)
    return recording


@pytest.mark.parametrize(
    ('t', 'episode'),
    [
        (T, EPISODE),
        (T % 1, None),
        (T % 1, EPISODE),
        (T + 0.03 * EPISODE, None),
        (T - 0.2 * EPISODE, None),
    ],
    ids=['column', 'restart', 'both', 'short gap', 'step back'],
)
def test_episodes_become_segments_with_their_own_samples(t, episode):
    recording = read(t, episode=episode)
    assert_allclose(np.diff(recording.segments), [[0.99]] * 3)
    assert_allclose(recording.x_at(recording.segments[:, 0]), X[::100])
    assert_allclose(recording.u_at(recording.segments[:, 0]), U[::100])
    assert not recording.dropped


def test_episodes_that_share_their_boundary_time_are_told_apart_by_the_jump():
    t = np.round(T - 0.01 * EPISODE, 9)
    assert_allclose(read(t, (T % 1)[:, None]).segments, [[0, 0.99], [1, 1.98], [1.99, 2.97]])


def test_episodes_of_five_samples_stay_apart():
    assert_allclose(np.diff(read(np.tile(T[:5], 60)).segments), [[0.04]] * 60)


def test_swapped_and_repeated_rows_read_like_the_clean_ones():
    rows = np.r_[0:50, 51, 50, 52:100, 99, 100:200, 195:300]
    recording = read(T[rows], X[rows], U[rows])
    assert_same(recording, read())
    assert sum(recording.dropped.values()) == 12


def test_a_skipped_row_holds_its_command():
    rows = np.r_[0:50, 51:300]
    recording = read(T[rows], X[rows], U[rows])
    assert len(recording.segments) == 1
    assert recording.u_at(np.array([0.505])) == U[49]


def test_one_stray_time_costs_one_sample():
    t = T + 1.7e9
    t[100] = 0
    recording = read(t)
    assert_allclose(recording.segments, [[0, 2.99]], atol=1e-6)
    assert recording.dropped == {'with a stray time': 2}


def test_a_run_of_nan_is_a_gap_and_is_counted():
    x = X.copy()
    x[100:150] = np.nan
    recording = read(x=x)
    assert_allclose(recording.segments, [[0, 0.99], [1.5, 2.99]])
    assert recording.dropped == {'not a finite number': 50}


def test_the_gap_setting_bridges_longer_silences():
    assert len(read(T + 0.03 * EPISODE, gap=0.05).segments) == 1


@pytest.mark.parametrize('t', [ticks(300), ticks(300).astype('datetime64[ns]'), T[:, None]])
def test_epoch_nanoseconds_and_dates_lose_no_precision(t):
    assert_same(read(t), read())


def test_times_far_below_a_nanosecond_are_kept():
    assert_allclose(read(T * 1e-9).states[0].t, T * 1e-9)


def test_start_and_end_count_from_the_first_sample():
    assert_allclose(read(T + 50, start=1, end=2.5).segments, [[1, 2.5]])
    with pytest.raises(InputError, match=r'leave nothing.*0 to 2\.99'):
        read(start=5)


def test_an_angle_is_unwrapped_and_turned_to_its_setpoint_in_each_episode():
    true = np.pi + np.sin(20 * T)[:, None]
    wrapped = np.angle(np.exp(1j * true)) + 2 * np.pi * EPISODE[:, None]
    given_copy = wrapped.copy()
    recording = read(
        x=wrapped, episode=EPISODE, states=[{'name': 'x', 'angle': True, 'setpoint': 3}, RATE]
    )
    assert_allclose(recording.states[0].values, true)
    assert np.abs(recording.states[1].values).max() < 20.01
    assert_array_equal(wrapped, given_copy)


def test_an_angle_in_degrees_is_refused():
    with pytest.raises(InputError, match='degrees'):
        read(x=(200 * T % 360)[:, None], states=[{'name': 'x', 'angle': True}])


@pytest.mark.parametrize('width', [1, 2])
def test_a_derivative_comes_from_its_source_with_or_without_a_column(width):
    recording = read(x=np.column_stack([T**2, 0 * T])[:, :width], states=['x', RATE])
    assert_allclose(recording.x_at(np.array([1.0, 2.0])), [[1, 2], [4, 4]])


@pytest.mark.parametrize(
    ('arrays', 'words'),
    [
        ({'x': noise(300, 2)}, 'x: expected a 300×1 matrix.*found a 300×2'),
        ({'u': U.T}, 'Transpose'),
        ({'x': X * 1j}, 'real numbers'),
        ({'x': X * np.nan}, 'no finite value of a.x'),
        ({'t': noise(300, 2)}, 'a list of times'),
        ({'t': np.floor(T)}, 'same time'),
        ({'t': ticks(300) - EPOCH}, 'time_unit'),
        ({'episode': [1, 2]}, 'episode: expected a list of 300'),
    ],
)
def test_wrong_arrays_are_named(arrays, words):
    with pytest.raises(InputError, match=words):
        read(**arrays)


def test_a_single_sample_is_refused():
    with pytest.raises(Refusal):
        read(T[:1], X[:1], U[:1])


@given(
    st.lists(st.sampled_from([1, 1, 1, 1, 0, -1, -7, 2, 30, 1e5, np.nan]), max_size=40),
    st.integers(0, 99),
)
def test_any_times_give_a_sound_recording_or_a_message(steps, seed):
    t = np.nancumsum(steps) / 100 + 0 * np.array(steps)
    x, u = noise(2, len(t), 1, seed=seed)
    x[x > 1.8] = u[u > 1.8] = np.nan
    try:
        recording = recording_from_arrays(fleet_of(['x', RATE]), t, x, u)
    except LqrLearningError:
        return
    assert_sound(recording)


WIRED = [
    {'name': 'x', 'topic': '/odom', 'field': 'twist.twist.linear.x', 'column': 'speed, m/s'},
    RATE,
    {'name': 'y', 'topic': '/odom', 'field': 'pose.pose.orientation.yaw'},
]


@pytest.mark.parametrize('name', ['run.npz', 'run.csv', 'bag', 'odd #1?/bag'])
@pytest.mark.parametrize(
    'fleet',
    [
        fleet_of('xy', agents='ab'),
        fleet_of(WIRED, [{'name': 'u', 'topic': '/c', 'field': 'data[1]'}]),
    ],
    ids=['default', 'wired'],
)
def test_every_format_gives_the_recording_of_the_arrays(tmp_path, name, fleet):
    t, x, u = T + EPISODE, noise(300, fleet.n) / 5, noise(300, fleet.m, seed=1)
    write_arrays(fleet, tmp_path / name, t, x, u, EPISODE)
    found, expected = (
        read_recordings(fleet, [tmp_path / name]),
        recording_from_arrays(fleet, t, x, u),
    )
    assert_allclose(found.segments, expected.segments, atol=1e-12)
    assert [len(found.states), len(found.inputs)] == [len(expected.states), 1]
    times = expected.segments[:, 0] + 0.5031
    assert_allclose(found.x_at(times), expected.x_at(times), atol=1e-9)
    assert_array_equal(found.u_at(times), expected.u_at(times))


def test_a_bag_keeps_episodes_apart_that_only_a_column_marks(tmp_path):
    write_arrays(fleet_of(), tmp_path / 'bag', T, X, U, EPISODE)
    assert len(read_recordings(fleet_of(), [tmp_path / 'bag']).segments) == 3


def test_a_bag_replaces_only_a_bag_of_its_own_and_only_when_complete(tmp_path):
    write_arrays(fleet_of(), tmp_path / 'bag', T, U, X)
    write_arrays(fleet_of(), tmp_path / 'bag', T, X, U)
    with pytest.raises(ZeroDivisionError), BagWriter(tmp_path / 'bag') as bag:
        bag.write_joint_state('/a/state', 1 // 0, [])
    (tmp_path / 'bag' / 'notes.txt').write_text('mine')
    with pytest.raises(InputError, match='left alone'):
        write_arrays(fleet_of(), tmp_path / 'bag', T, U, X)
    assert_same(read_recordings(fleet_of(), [tmp_path / 'bag']), read())
    assert [path.name for path in tmp_path.iterdir()] == ['bag']


def test_several_files_follow_each_other_and_a_copy_counts_once(tmp_path):
    fleet, x = fleet_of('xy'), noise(300, 2)
    np.savez(tmp_path / 'a.npz', t=T, x=x, u=U)
    holed = np.where(np.arange(600).reshape(300, 2) == 101, np.nan, -x)
    write_arrays(fleet, tmp_path / 'b.csv', T, holed, U)
    recording = read_recordings(fleet, [tmp_path / name for name in ('a.npz', 'b.csv', 'a.npz')])
    assert_sound(recording)
    assert_allclose(recording.x_at(recording.segments[:, 0] + 1), [x[100], -x[100]], atol=1e-9)
    assert recording.dropped == {'not a finite number': 1}
    assert 'same data' in recording.notes[-1]


def test_compressed_fortran_and_big_endian_arrays_read_alike(tmp_path):
    x = noise(300, 2)
    np.savez_compressed(tmp_path / 'a.npz', T=T, X=np.asfortranarray(x).astype('>f8'), U=U[:, 0])
    assert_same(read_recordings(fleet_of('xy'), tmp_path / 'a.npz'), read(x=x, states='xy'))


def test_bad_npz_files_get_a_message(tmp_path, monkeypatch):
    path = tmp_path / 'a.npz'

    def refused(words):
        with pytest.raises(InputError, match=words):
            read_recordings(fleet_of(), [path])

    refused('no such recording')
    np.savez(path, t=T, x=X.astype(object), u=U)
    refused('never loaded')
    np.savez(path, time=T, x=X, u=U)
    refused("no array 't'.*time")
    np.savez(path, t=T, x=X, u=U)
    whole = path.read_bytes()
    path.write_bytes(whole[:4000] + b'\xff' * 8 + whole[4008:])
    refused('damaged')
    path.write_bytes(whole[:4000])
    refused('cut short')
    path.write_bytes(whole)
    monkeypatch.setattr(npz, 'MAX_BYTES', 1000)
    refused('over the limit')


def test_reading_an_npz_file_loads_no_heavy_library(tmp_path):
    np.savez(tmp_path / 'a.npz', t=T, x=noise(300, 6), u=noise(300, 3))
    script = (
        'import sys; from lqr_learning.fleet.load import load_fleet;'
        'from lqr_learning.recordings.read import read_recordings;'
        'read_recordings(load_fleet("three_agents"), sys.argv[1:]);'
        'print({"scipy", "rosbags", "tqdm"} & set(sys.modules))'
    )
    assert subprocess.check_output([sys.executable, '-c', script, tmp_path / 'a.npz']) == b'set()\n'
