"""Tables as they come: with no time or no header, side by side, or split over files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.recordings import assert_same, fleet_of, noise

from lqr_learning import InputError, recording_from_arrays
from lqr_learning.recordings.read import read_recordings
from lqr_learning.recordings.write import write_arrays

T, X, U = np.arange(50) / 10, noise(50).ravel(), noise(50, seed=1).ravel()
CLEAN = recording_from_arrays(fleet_of(), T, X, U)


def rows(*columns, separator=','):
    return ''.join(separator.join(map(repr, row)) + '\n' for row in np.transpose(columns).tolist())


def fleet(x=None, u=None, **recording):
    def signal(name, keys):
        return [{'name': name, **(keys if isinstance(keys, dict) else {'column': keys})}]

    return fleet_of(signal('x', x), signal('u', u), recording=recording)


@pytest.fixture
def read(tmp_path):
    def read(text, *signals, **recording):
        (tmp_path / 'log.dat').write_text(text)
        return read_recordings(fleet(*signals, **recording), tmp_path / 'log.dat')

    return read


@pytest.mark.parametrize(
    'text',
    [
        'x,u\n' + rows(X, U),
        'Rig 4\n\nx,u\nm,N\n' + rows(X[:9], U[:9]) + '\n,\nx,u\n' + rows(X[9:], U[9:]),
        'time,x,u\n' + rows(np.arange(50) + 7, X, U),
        'time,x,u\n' + rows(T // 1 * 1.5, X, U),
        'time,x,u\n' + rows(np.arange(50) * 100, X, U),
    ],
    ids=['no time', 'other lines', 'a counter', 'a coarse clock', 'milliseconds'],
)
def test_a_period_stands_in_for_the_time(read, text):
    assert_same(read(text, period=0.1), CLEAN)


def test_a_real_time_column_goes_before_the_period_and_says_so(read):
    recording = read('time,x,u\n' + rows(T, X, U), period=0.25)
    assert_same(recording, CLEAN)
    assert 'steps of 0.1 s' in recording.notes[0]


def test_with_no_time_a_row_without_values_keeps_its_place(read):
    lost = np.where(np.arange(50) == 20, np.nan, 1)
    recording = read('x,u\n' + rows(X * lost, U * lost), period=0.1)
    assert_allclose(recording.states[0].t, np.delete(T, 20))


def test_with_no_time_a_total_is_not_taken_for_a_sample(read):
    with pytest.raises(InputError, match="dat:52: 'Total' in column 'n'"):
        read('n,x,u\n' + rows(T, X, U) + 'Total,1,2\n', period=0.1)


@pytest.mark.parametrize(
    'above', ['', '# my first try\n', 'Rig four,second try\n', 'Gains,1,2\n', '0,1,2,3\n']
)
@pytest.mark.parametrize('settings', [{}, {'time': 1}, {'period': 0.1}])
def test_columns_with_no_header_go_by_number(read, above, settings):
    assert_same(read(above + rows(T, U, X, T), 3, 2, **settings), CLEAN)


def test_a_comment_below_the_data_is_no_header(read):
    text = rows(T, X, U, separator=' ') + '# end of run\n'
    assert_same(read(text, 2, 3), CLEAN)


def test_a_counter_is_not_taken_for_the_time(read):
    with pytest.raises(InputError, match=r'recording\.period'):
        read(rows(np.arange(50) + 1, X, U), 2, 3)


@pytest.mark.parametrize('separator', [' ', '\t', ' \t ', '\t\t', ','])
@pytest.mark.parametrize(
    'header',
    [
        '# Time [s]    wheel speed [m/s]    motor drive[V] ',
        '# Time [s] wheel speed [m/s] motor drive (V)',
        '% time, wheel speed, motor drive',
        '# Columns: time; wheel speed; motor drive',
        '#time\twheel speed\tmotor drive',
    ],
)
def test_a_header_in_a_comment_may_have_spaces_in_its_names(read, header, separator):
    text = f'# A log of rig 4\n# Data format:\n{header}\n' + rows(T, X, U, separator=separator)
    assert_same(read(text, 'wheel speed', 'motor drive'), CLEAN)


def test_names_that_cannot_be_told_apart_are_not_given_to_the_wrong_columns(read):
    with pytest.raises(InputError, match='go by number'):
        read('# time raw x u\n' + rows(T, X, U, separator=' '))


def test_records_side_by_side_are_segments_of_their_own(read):
    cut = ''.join(f'{u!r},,{x!r},\n' for u, x in zip(U.tolist()[30:], X.tolist()[30:], strict=True))
    text = 'u1,u2,x1,x2\n' + rows(U[:30], -U[:30], X[:30], -X[:30]) + cut
    recording = read(text, ['x1', 4], ['u1', 2], period=0.1)
    assert_allclose(np.diff(recording.segments).ravel(), [4.9, 2.9])
    assert_array_equal(recording.states[0].values.ravel(), [*X, *-X[:30]])
    assert_array_equal(recording.inputs[0].values.ravel(), [*U, *-U[:30]])


@pytest.fixture
def split(tmp_path):
    (tmp_path / 'truth.dat').write_text('# time [s]  x [m]\n' + rows(1.7e9 + T, X, separator=' '))
    (tmp_path / 'drive.csv').write_text('t_ms,u\n' + rows(1.7e12 + 250 + 2000 * T[:20], U[:20]))
    (tmp_path / 'README.txt').write_text('Two loggers wrote these.\n')
    return tmp_path


@pytest.mark.parametrize('named', [True, False])
def test_files_of_one_recording_keep_their_own_times_on_one_clock(split, named):
    signals = [{'file': 'truth.dat', 'column': 2}, {'file': 'drive.csv'}] if named else []
    recording = read_recordings(fleet(*signals), split)
    assert_allclose(recording.states[0].t, T, atol=1e-6)
    assert_allclose(recording.inputs[0].t, 0.25 + 2 * T[:20], atol=1e-6)
    assert_array_equal(recording.inputs[0].values.ravel(), U[:20])
    assert any('README.txt' in note for note in recording.notes) != named


def test_the_files_of_one_recording_may_be_given_one_by_one(split):
    declared = fleet({'file': 'truth.dat'}, {'file': 'drive.csv'})
    parts = [split / 'drive.csv', split / 'truth.dat']
    assert_same(read_recordings(declared, parts), read_recordings(declared, split))


@pytest.mark.parametrize(
    ('x', 'message'),
    [
        ({'file': 'thruth.dat'}, "no file 'thruth.dat'. Did you mean 'truth.dat'"),
        ({'column': 2}, 'a.x could be in any of drive.csv, truth.dat. Give it a `file`'),
        ({'file': 'truth.dat', 'column': 3}, 'no column 3 for a.x. There are 2 columns'),
    ],
)
def test_a_signal_that_is_not_in_just_one_file_is_named(split, x, message):
    with pytest.raises(InputError, match=message):
        read_recordings(fleet(x, {'column': 'u'}), split)


def test_files_that_each_hold_every_signal_are_runs(tmp_path):
    for sign in 1, -1:
        (tmp_path / f'run{sign}.csv').write_text('time,x,u\n' + rows(T, sign * X, U))
    (tmp_path / 'run2.csv').write_text('time,x\n' + rows(T, X))
    recording = read_recordings(fleet(), tmp_path)
    assert_allclose(np.diff(recording.segments).ravel(), [4.9, 4.9])
    assert 'run2.csv:1 was left out' in recording.notes[0]


def test_numbers_meant_for_other_files_are_not_applied_to_a_lone_table(read):
    with pytest.raises(InputError, match=r"there is no 'truth\.dat' for a\.x"):
        read(rows(T, X, U), {'file': 'truth.dat', 'column': 2}, {'file': 'u.dat', 'column': 3})


@pytest.mark.parametrize('name', ['run.csv', 'bag'])
def test_a_state_and_an_input_may_share_a_name(tmp_path, name):
    declared = fleet_of(['v'], [{'name': 'v', 'topic': '/cmd_vel', 'field': 'linear.x'}])
    assert declared.states[0].label != declared.inputs[0].label
    write_arrays(declared, tmp_path / name, T, X[:, None], U[:, None])
    assert_same(read_recordings(declared, tmp_path / name), CLEAN)
