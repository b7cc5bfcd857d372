"""MATLAB, Excel, Parquet, ULog and SysId files, and DataFrames, each written by another library."""

import contextlib
import gzip
import json
import struct
import sys
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from support.recordings import assert_same, assert_sound, fleet_of, noise

from lqr_learning import InputError, LqrLearningError, inspect, recording_from_arrays
from lqr_learning.recordings.formats import excel, parquet, sysid, ulog
from lqr_learning.recordings.read import read_recordings

T, X, U = np.arange(50) / 10, noise(50).ravel(), noise(50, seed=1).ravel()
CLEAN = recording_from_arrays(fleet_of(), T, X, U)
DATES = pd.Timestamp('2024-03-01 12:00', tz='Europe/Berlin') + pd.to_timedelta(
    np.arange(50) * 100, 'ms'
)


def read(source, x=None, u=None, **recording):
    fleet = fleet_of(
        [{'name': 'x', 'column': x}], [{'name': 'u', 'column': u}], recording=recording
    )
    return read_recordings(fleet, source)


def write_mat(path, **variables):
    scipy.io.savemat(path, variables or {'t': T, 'x': X, 'u': U}, do_compression=True)


def write_mat73(path, fill=None):
    """MATLAB's layout: HDF5 behind a 512-byte header, with each array transposed."""
    with h5py.File(path, 'w', userblock_size=512) as file:
        for name, values in {'log/t': T, 'log/x': X, 'log/u': U}.items():
            file.create_dataset(name, data=values[None]).attrs['MATLAB_class'] = np.bytes_('double')
        file.create_dataset('log/note', data=np.ones((50, 1), 'u2'))
        file['log/note'].attrs['MATLAB_class'] = np.bytes_('char')
        if fill:
            fill(file)
    with path.open('r+b') as file:
        file.write(b'MATLAB 7.3 MAT-file'.ljust(124) + b'\0\2IM')


def write_xlsx(path, sheets=None):
    book = openpyxl.Workbook()
    book.active.append(['Notes on the run'])
    table = [['Rig 4'], [], ['time', 'x', 'u'], ['s', 'm', 'N'], *np.transpose([T, X, U]).tolist()]
    for name, rows in (sheets or {'Data': table}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def write_parquet(path):
    pd.DataFrame({'x': X, 'u': U, 'note': 'fine'}, DATES).to_parquet(path)


def write_sysid(path):
    rows = np.transpose([T, U, np.cumsum(X), X]).tolist()
    path.write_text(json.dumps({'fast-forward': rows, 'sysid': True, 'test': 'Simple'}))


def write_ulog(path):
    """As PX4's documentation of the format has it."""

    def message(kind, payload):
        return struct.pack('<Hc', len(payload), kind) + payload

    parts = [
        b'ULog\x01\x12\x35\x01' + bytes(8),
        message(b'F', b'attitude:uint64_t timestamp;double x;double[4] q;'),
        message(b'F', b'motor:uint64_t timestamp;double u;'),
        message(b'A', b'\0\0\0attitude'),
        message(b'A', b'\0\1\0motor'),
    ]
    for k, (x, u) in enumerate(zip(X, U, strict=True)):
        stamp, q = 5_000_000 + k * 100_000, (np.cos(k / 10), 0, 0, np.sin(k / 10))
        parts.append(message(b'D', struct.pack('<HQ5d', 0, stamp, x, *q)))
        parts.append(message(b'D', struct.pack('<HQd', 1, stamp, u)))
    path.write_bytes(b''.join(parts))


WRITERS = {
    'log.mat': write_mat,
    'v73.mat': write_mat73,
    'log.xlsx': write_xlsx,
    'log.parquet': write_parquet,
    'log.json': write_sysid,
    'log.ulg': write_ulog,
}
COLUMNS = {'log.json': ('velocity', 'voltage')}


@pytest.fixture
def written(tmp_path, name):
    WRITERS[name](tmp_path / name)
    return tmp_path / name


@pytest.mark.parametrize('name', WRITERS)
def test_each_format_reads_like_the_arrays_whatever_its_name(written, name):
    renamed = written.rename(written.with_name('data.bin'))
    found = read(renamed, *COLUMNS.get(name, ()))
    for stream, clean in zip(found.states + found.inputs, (X, U), strict=True):
        assert_allclose(stream.t, T, atol=1e-12)
        assert_allclose(stream.values.ravel(), clean, rtol=1e-15)


@pytest.mark.parametrize('name', sorted(set(WRITERS) - {'log.ulg'}))
def test_a_file_that_is_cut_short_is_refused(written):
    written.write_bytes(written.read_bytes()[:-300])
    with pytest.raises(InputError, match='damaged or cut short'):
        inspect(written)


@pytest.mark.parametrize('name', ['log.ulg'])
def test_a_ulog_that_is_cut_short_gives_what_it_holds_with_a_warning(written):
    written.write_bytes(written.read_bytes()[:-30])
    recording = read(written)
    assert_array_equal(recording.states[0].values.ravel(), X[:-1])
    assert 'cut short' in recording.notes[0]


@pytest.mark.parametrize('name', ['log.ulg'])
def test_the_zeros_that_a_power_cut_leaves_in_a_ulog_are_passed_over(written):
    written.write_bytes(written.read_bytes() + bytes(20 << 20))
    assert_same(read(written), CLEAN)


@pytest.mark.parametrize('name', WRITERS)
def test_damaged_bytes_give_a_recording_or_a_message(written, name):
    clean, random = written.read_bytes(), np.random.default_rng(0)
    for _ in range(2 if name.endswith(('.mat', '.ulg')) else 25):  # These start a process each.
        damaged = np.frombuffer(clean, 'u1').copy()
        damaged[random.integers(len(clean), size=4)] = random.integers(256, size=4)
        written.write_bytes(damaged.tobytes())
        with contextlib.suppress(LqrLearningError):
            assert_sound(read(written, *COLUMNS.get(name, ())))


def test_a_mat_file_that_crashes_scipy_gets_a_message(tmp_path):
    scipy.io.savemat(path := tmp_path / 'log.mat', {'x': X})
    numbers = struct.pack('<II', 9, X.nbytes)
    path.write_bytes(path.read_bytes().replace(numbers, struct.pack('<II', 14, X.nbytes)))
    with pytest.raises(InputError, match='damaged'):
        inspect(path)


@pytest.mark.parametrize(
    ('name', 'reader'),
    [('log.xlsx', excel), ('log.parquet', parquet), ('log.json', sysid), ('log.ulg', ulog)],
)
def test_an_oversized_file_is_refused(written, reader, monkeypatch):
    monkeypatch.setattr(reader, 'MAX_BYTES', 1000)
    with pytest.raises(InputError, match='over the limit'):
        inspect(written)


def test_a_small_mat_file_that_claims_gigabytes_is_refused_unpacked(tmp_path):
    packed = zlib.compress(struct.pack('<II', 14, 3 << 30) + bytes(1000))
    header = b'MATLAB 5.0 MAT-file'.ljust(124) + b'\0\1IM'
    (tmp_path / 'a.mat').write_bytes(header + struct.pack('<II', 15, len(packed)) + packed)
    write_mat73(
        tmp_path / 'b.mat', lambda f: f.create_dataset('z', (1, 1 << 40), 'f8', chunks=True)
    )
    for name in 'a.mat', 'b.mat':
        with pytest.raises(InputError, match='GiB, over the limit'):
            inspect(tmp_path / name)


@pytest.mark.parametrize(
    ('name', 'module'), [('v73.mat', 'h5py'), ('log.parquet', 'pyarrow.parquet')]
)
def test_a_missing_library_is_named_with_its_install_command(written, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f'pip install {module.split(".")[0]}'):
        inspect(written)


@pytest.mark.parametrize(
    ('content', 'named'),
    [
        (b'{\n "version": 1, "K": [[1, 2]]}', 'JSON, but not a log of SysId'),
        (b'[{"t": 0, "x": 1}]', 'JSON, but not'),
        (gzip.compress(b'time,x,u\n', mtime=0), 'a gzip archive'),
        (b'\x89HDF\r\n\x1a\n' + bytes(99), 'an HDF5 file'),
        (b'\xd0\xcf\x11\xe0' + bytes(99), 'old or encrypted Excel'),
        (b'WPILOG\0\1', 'a WPILib data log'),
        (b'version https://git-lfs.github.com/spec/v1\n', 'Git LFS pointer'),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, named):
    (tmp_path / 'log.mat').write_bytes(content)
    with pytest.raises(InputError, match=named):
        inspect(tmp_path / 'log.mat')


def test_a_zip_archive_is_not_taken_for_arrays(tmp_path):
    with zipfile.ZipFile(tmp_path / 'logs.zip', 'w') as archive:
        archive.writestr('log.csv', 'time,x,u\n')
    with pytest.raises(InputError, match='zip archive'):
        inspect(tmp_path / 'logs.zip')


@pytest.mark.parametrize(
    ('variables', 'x', 'u', 'settings'),
    [
        ({'M': np.array([U, X]), 'gain': 3}, 2, 'M(:,1)', {'period': 0.1}),
        (
            {'out': {'time': T, 'signals': {'values': X}}, 'drive': {'time': T, 'u': U}},
            'out.signals.values',
            None,
            {},
        ),
    ],
    ids=['a matrix of rows', 'structs with their own times'],
)
def test_matlab_variables_go_by_name_or_number(tmp_path, variables, x, u, settings):
    write_mat(tmp_path / 'log.mat', **variables)
    assert_same(read(tmp_path / 'log.mat', x, u, **settings), CLEAN)


def test_signals_may_be_on_several_sheets_with_dates_for_times(tmp_path):
    dates = DATES.tz_localize(None).to_pydatetime()
    sheets = {
        'Level': [['Date time', 'value'], *zip(dates, X.round(3), strict=True)],
        'Pump': [['Date time', 'value'], *zip(dates[1::2], map(str, U[1::2]), strict=True)],
    }
    write_xlsx(tmp_path / 'log.xlsx', sheets)
    recording = read(tmp_path / 'log.xlsx', 'Level.value', 'Pump!value')
    assert_array_equal(recording.states[0].values.ravel(), X.round(3))
    assert_array_equal(recording.inputs[0].values.ravel(), U[1::2])
    assert_allclose(recording.inputs[0].t, T[1::2])


def test_a_parquet_struct_has_a_column_for_each_field(tmp_path):
    agent = pyarrow.StructArray.from_arrays([X, U], ['x', 'u'])
    table = pyarrow.table({'stamp': 1_700_000_000 * 10**9 + np.arange(50) * 10**8, 'a': agent})
    pyarrow.parquet.write_table(table, tmp_path / 'log.parquet')
    assert_same(read(tmp_path / 'log.parquet'), CLEAN)


@pytest.mark.parametrize('name', ['log.ulg'])
def test_a_ulog_goes_by_topic_and_field_and_unwraps_its_angles(written):
    yaw = {'name': 'yaw', 'topic': '/fmu/out/attitude', 'field': 'q.yaw', 'setpoint': 5}
    recording = read_recordings(fleet_of([yaw], [{'name': 'u', 'topic': 'motor'}]), written)
    assert_allclose(recording.states[0].values.ravel(), np.arange(50) / 5, atol=1e-12)


@pytest.mark.parametrize(
    'frame',
    [
        pd.DataFrame({'u': U, 'time': T, 'x': X}),
        pd.DataFrame({'x': X, 'u': U}, T),
        pd.DataFrame({'x': X, 'u': U}, DATES),
        pd.DataFrame({'x': X, 'u': U, 'when': DATES - DATES[0]}),
        pd.DataFrame({('a', 'x'): X, ('a', 'u'): U}, pd.Index(np.arange(50) * 100, name='t_ms')),
        pd.DataFrame(
            {'time': DATES.strftime('%Y-%m-%dT%H:%M:%S.%f'), 'x': X, 'u': U}
        ).convert_dtypes(),
    ],
)
def test_a_data_frame_reads_like_the_arrays(frame):
    before = frame.copy()
    assert_same(read(frame), CLEAN)
    assert frame.equals(before)


def test_text_in_a_data_frame_is_named_with_its_row():
    frame = pd.DataFrame({'time': T, 'x': [*X[:7], 'high', *X[8:]], 'u': U})
    with pytest.raises(InputError, match="DataFrame, row 8: 'high' in column 'x' is not a number"):
        read(frame)
