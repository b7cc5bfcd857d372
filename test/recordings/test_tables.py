import csv
import datetime
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.data import DATA, needs_data
from support.recordings import EPOCH, assert_same, assert_sound, fleet_of, noise

from lqr_learning.errors import InputError, LqrLearningError
from lqr_learning.fleet.load import load_fleet
from lqr_learning.recordings.formats.text import layout, sheet
from lqr_learning.recordings.from_arrays import recording_from_arrays
from lqr_learning.recordings.inventory.take import take_inventory
from lqr_learning.recordings.read import read_recordings

STATES = ['x', 'höhe']
T, VALUES = np.arange(40) / 100, np.round(noise(40, 3) * [1, 3000, 2], 4)
HEADER = ['time', 'a.x', 'höhe', 'u']
ROWS = [[f'{t:.2f}', *map(str, row)] for t, row in zip(T, VALUES.tolist(), strict=True)]
CLEAN = recording_from_arrays(fleet_of(STATES), T, VALUES[:, :2], VALUES[:, 2])


def text(rows=ROWS, header=HEADER, separator=',', cell=str, end='\n'):
    lines = [header, *([cell(value) for value in row] for row in rows)]
    return ''.join(separator.join(line) + end for line in lines)


def timed(name, spell):
    return text([[spell(k), *row[1:]] for k, row in enumerate(ROWS)], [name, *HEADER[1:]])


def moment(k, step=0.01, start='2024-01-02T23:59:59.800'):
    return datetime.datetime.fromisoformat(start) + datetime.timedelta(seconds=k * step)


def comma(cell):
    return cell.replace('.', ',')


@pytest.fixture(scope='module')
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp('tables') / 'log.csv'

    def read(content, fleet=None, **settings):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recordings(fleet or fleet_of(STATES, recording=settings), [path])

    read.path = path
    return read


VARIANTS = {
    **{
        name: text().encode(name)
        for name in ('utf-8-sig', 'utf-16', 'utf-16-be', 'utf-32', 'cp1252')
    },
    'stray byte': text(header=[*HEADER, 'Größe']).encode() + b'# \xe9\n',
    'CRLF': text(end='\r\n'),
    'CR': text(end='\r'),
    'no last newline': text().rstrip(),
    'semicolons and decimal commas': text(separator=';', cell=comma),
    'quoted decimal commas': text(cell=lambda cell: f'"{comma(cell)}"'),
    'thousands': text(separator=';', cell=lambda c: comma(f'{float(c):_.4f}').replace('_', '.')),
    'quoted thousands': text(cell=lambda cell: f'"{float(cell):,.4f}"'),
    'tabs': text(separator='\t'),
    'tabs and decimal commas': text(separator='\t', cell=comma),
    'aligned with spaces': text(separator=' ', cell=lambda cell: cell.rjust(12)),
    'spaces after commas': text(separator=', '),
    'letter case': text(header=[name.upper() for name in HEADER]),
    'units in names': text(header=['Time (s)', 'a.x [m]', 'höhe (mm)', 'u (%)']),
    'units row': text([['s', 'm', 'mm', 'N'], *ROWS]),
    'title': 'Rig 4, second try\nDate,2024-01-02\nGains,1,2,3\n\n' + text(),
    'padded title': 'Rig 4;;;\n;;;\n' + text(separator=';'),
    'JSON above the header': '{"rig": 4, "gains": [1, 2]}\n' + text(),
    'separator line': 'sep=;\n' + text(separator=';'),
    'comments': '# time, in seconds\n'
    + text().replace('\n0.20', '\n# a "pause\n0.20')
    + '// end\n',
    'numpy header': '# ' + text(separator=' ', cell=lambda cell: f'{float(cell):.18e}'),
    'empty rows': text(end='\n\n,,,\n'),
    'trailing separators': text(end=',\n'),
    'index and text columns': text(
        [[str(k), *row, '"a, b\nc"'] for k, row in enumerate(ROWS)], ['', *HEADER, 'note']
    ),
    'repeated header': text(ROWS[:20]) + text(ROWS[20:]),
    'total row': text([*ROWS, ['Total', '1', '2', '3']]),
    'last row cut short': text() + '0.40,1.2',
    'zeros after a crash': text() + '\0' * 5000,
    'newest first': text(ROWS[::-1]),
    'minus signs': text(cell=lambda cell: cell.replace('-', '−')),
    'epoch seconds': timed('time', lambda k: f'1700000000.{123456789 + k * 10**7}'),
    'epoch milliseconds': timed('timestamp', lambda k: str(EPOCH // 10**6 + k * 10)),
    'epoch nanoseconds': timed('%time', lambda k: str(EPOCH + k * 10**7)),
    'nanoseconds from zero': timed('time', lambda k: str(k * 10**7)),
    'milliseconds by name': timed('t_ms', lambda k: str(k * 10)),
    'ISO dates': timed('time', lambda k: moment(k).isoformat() + 'Z'),
    'ISO dates with a change of zone': timed(
        'time', lambda k: f'{moment(k + 360_000 * (k > 9))}+0{1 + (k > 9)}:00'
    ),
    'German dates': timed('time', lambda k: f'{moment(k):%d.%m.%Y %H:%M:%S.%f}'),
    'US dates': timed(
        'time', lambda k: f'{moment(k, start="2024-01-13T11:59:59.800"):%m/%d/%Y %I:%M:%S.%f %p}'
    ),
    'time of day': timed('time', lambda k: f'10:00:0{k / 100:.2f}'),
}


@pytest.mark.parametrize('name', VARIANTS)
def test_a_table_reads_like_the_clean_one(read, name):
    assert_same(read(VARIANTS[name]), CLEAN)
    assert take_inventory(read.path).messages == 40


def test_a_table_reads_alike_in_blocks(read, monkeypatch):
    monkeypatch.setattr(sheet, '_BLOCK_CELLS', 12)
    for name in 'thousands', 'epoch seconds', 'ISO dates':
        assert_same(read(VARIANTS[name]), CLEAN)


def test_plotjugglers_sparse_rows_keep_each_topics_times(read):
    header = ['__time', '/odom/twist/twist/linear/x', '/a/state/y/position', '/cmd/data[0]']
    rows = [
        [f'{1.7e9 + k / 100:.2f}', *[''] * (k % 3), str(k), *[''] * (2 - k % 3)] for k in range(60)
    ]
    fleet = fleet_of(
        [{'name': 'x', 'topic': '/odom', 'field': 'twist.twist.linear.x'}, 'y'],
        [{'name': 'u', 'topic': '/cmd', 'field': 'data.0'}],
    )
    recording = read(text(rows, header), fleet)
    for first, stream in enumerate(recording.states + recording.inputs):
        assert_allclose(stream.t, np.arange(first, 60, 3) / 100, atol=1e-12)
        assert_array_equal(stream.values[:, 0], range(first, 60, 3))
    assert_allclose(recording.segments, [[0.02, 0.57]])


def test_an_episode_column_may_hold_names_and_be_filled_once(read):
    rows = [[*row, {0: 'first', 20: 'second'}.get(k, '')] for k, row in enumerate(ROWS)]
    found = read(text(rows, [*HEADER, 'Trial']), episode='trial').segments
    assert_allclose(found, [[0, 0.19], [0.2, 0.39]])


@pytest.mark.parametrize('word', ['NaN', 'n/a', '#DIV/0!', 'inf', '-'])
def test_a_word_for_no_value_is_counted(read, word):
    recording = read(text().replace(ROWS[5][1], word))
    assert recording.dropped == {'not a finite number': 1}


AMBIGUOUS = {
    'decimal': (
        text([[str(k), '1.234', '2.500', f'{k + 1}.000'] for k in range(9)], separator=';'),
        'point',
    ),
    'time_unit': (timed('time', lambda k: str(k * 10)), 'ms'),
    'date_order': (timed('time', lambda k: f'{moment(k):%d/%m/%Y %H:%M:%S.%f}'), 'dmy'),
    'encoding': (text().encode('cp850'), 'cp850'),
    'time': (text(header=['Zeit', *HEADER[1:]]), 'Zeit'),
}


@pytest.mark.parametrize('key', AMBIGUOUS)
def test_an_ambiguity_names_the_setting_that_settles_it(read, key):
    content, value = AMBIGUOUS[key]
    with pytest.raises(InputError, match=f'recording.{key}'):
        read(content)
    recording = read(content, **{key: value})
    if key == 'decimal':
        assert_array_equal(recording.states[0].values[0], [1.234, 2.5])
        assert_array_equal(read(content, decimal='comma').states[0].values[0], [1234, 2500])
    else:
        assert_same(recording, CLEAN)
    assert take_inventory(read.path).messages > 8


def test_the_control_rate_settles_the_unit_of_time_and_says_so(read):
    recording = read(AMBIGUOUS['time_unit'][0], fleet_of(STATES, control={'rate': 50}))
    assert_same(recording, CLEAN)
    assert 'read in ms' in recording.notes[0]


@pytest.mark.parametrize(
    ('content', 'words'),
    [
        (text(header=['time', 'a.x', 'hohe', 'u']), r"csv:1: .*'höhe'.*Did you mean 'hohe'"),
        (
            text([[*row, '0'] for row in ROWS], [*HEADER, 'u']),
            r"'u' could be any of.*column 4.*column 5",
        ),
        (text().replace(ROWS[5][1], '1.2 V'), r"csv:7: '1.2 V' in column 'a.x' is not a number"),
        (text().replace(ROWS[5][1], '1_0'), 'csv:7: .* is not a number'),
        (text().replace('\n0.05', '\n0.0x5'), "csv:7: '0.0x5' in column 'time'"),
        (text().replace(ROWS[5][1], '"1'), 'csv:7: a quote is not closed'),
        (text(cell=comma), 'csv:2: .*8 cells.*decimal marks'),
        (text() + text(header=['time', 'u', 'höhe', 'a.x']), 'csv:42: a second table'),
        (text([[*row[:3], ''] for row in ROWS]), "'u' for a.u holds no number"),
        (text(header=ROWS[0]), 'no line names the columns'),
        (text([]), 'no rows of numbers'),
        ('', 'empty'),
        (bytes(range(256)), 'not a bag, an .npz file or a table'),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and '\n' not in value else '',
)
def test_a_bad_table_gets_its_line_and_cause(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


@pytest.mark.parametrize('name', ['T (°C)', 'nanosec', 'T'])
def test_a_column_that_only_looks_like_time_is_not_taken_for_it(read, name):
    fleet = fleet_of(['x', {'name': 'y', 'column': name}])
    with pytest.raises(InputError, match=r'recording\.time`'):
        read(text(header=['Zeit', 'a.x', name, 'u']), fleet)


def test_a_plain_name_serves_only_where_one_agent_has_it(read):
    with pytest.raises(InputError, match=r"no column 'b\.x'"):
        read(text(header=['time', 'a.x', 'x', 'u']), fleet_of(agents='ab'))


def test_signals_that_differ_only_in_case_need_their_own_columns(read):
    assert_same(read(text(header=['time', 'x', 'X', 'u']), fleet_of('xX')), CLEAN)
    with pytest.raises(InputError, match='both match'):
        read(text(header=['time', 'x', 'y', 'u']), fleet_of('xX'))


def test_an_oversized_table_is_refused_at_once(read, monkeypatch):
    monkeypatch.setattr(layout, 'MAX_BYTES', 100)
    with pytest.raises(InputError, match='over the limit'):
        read(text())


@settings(max_examples=150)
@given(
    numbers=st.lists(st.floats(-1e12, 1e12), min_size=12, max_size=36),
    separator=st.sampled_from(',;\t|'),
    mark=st.sampled_from('.,'),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(['utf-8', 'utf-8-sig', 'utf-16', 'cp1252']),
    end=st.sampled_from(['\n', '\r\n']),
    title=st.sampled_from(['', 'Test 7\n', '# a; b, c\n\n']),
    order=st.permutations(range(4)),
)
def test_any_numbers_survive_any_dialect(
    read, numbers, separator, mark, quoting, encoding, end, title, order
):
    values = np.reshape(numbers[: len(numbers) // 3 * 3], (-1, 3))
    rows = [
        [repr(v).replace('.', mark) for v in [k / 100, *row]]
        for k, row in enumerate(values.tolist())
    ]
    file = io.StringIO()
    writer = csv.writer(file, delimiter=separator, quoting=quoting, lineterminator=end)
    writer.writerows([row[k] for k in order] for row in [HEADER, *rows])
    recording = read((title + file.getvalue()).encode(encoding))
    assert_array_equal(np.hstack([recording.states[0].values, recording.inputs[0].values]), values)


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 400), st.integers(0, 9), st.text(',;"\n\t .e-#:/0x\0', max_size=3)
        ),
        max_size=4,
    )
)
def test_a_mangled_table_gives_a_recording_or_a_message(read, edits):
    content = text(ROWS[:12])
    for at, removed, added in edits:
        content = content[:at] + added + content[at + removed :]
    try:
        assert_sound(read(content))
        take_inventory(read.path)
    except LqrLearningError:
        return


@needs_data
def test_the_qube_log_reads_as_numpy_reads_it():
    folder = DATA / 'recordings' / 'qube_servo'
    recording = read_recordings(load_fleet(folder / 'fleet.yaml'), [folder / 'run1.csv'])
    rows = np.loadtxt(folder / 'run1.csv', delimiter=',', skiprows=501)
    assert_array_equal(recording.states[0].values, rows[:, 3:5])
    assert_array_equal(recording.inputs[0].values[:, 0], rows[:, 7])
