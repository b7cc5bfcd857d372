"""Find a table's encoding, separator and header, and go through its rows."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from lqr_learning.errors import InputError
from lqr_learning.files import is_mostly_utf8, marked_encoding
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.progress import reading
from lqr_learning.recordings.formats.tables.cells import decimal_mark, is_missing, is_number
from lqr_learning.recordings.formats.tables.dates import is_moment
from lqr_learning.recordings.formats.tables.names import Header, folded, time_rank

MAX_BYTES = 8 << 30
MAX_LINE = 4 << 20

_SEPARATORS = ('\t', ';', '|', ',', ' ')
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|//|%)[#%\s]*')
_HEAD_BYTES = 8 << 20
_HEAD_LINES = 400
_SAMPLE_CELLS = 4000


@dataclass(frozen=True)
class Layout:
    """How one table is written. `mark` is the decimal mark, unless nothing shows it."""

    path: Path
    encoding: str
    guessed_encoding: bool
    separator: str
    header: Header
    header_line: int
    mark: str | None


def find_layout(path: Path, settings: RecordingSettings) -> Layout:
    """Look at the start of a file, and return how to read the table in it."""
    if (size := path.stat().st_size) > MAX_BYTES:
        raise InputError(
            f'{path}: the file has {size / 2**30:.1f} GiB, over the limit of {MAX_BYTES >> 30} GiB '
            'for a table.'
        )
    with path.open('rb') as file:
        head = file.read(_HEAD_BYTES)
    encoding, guessed = _encoding(path, head, settings.encoding)
    text = io.StringIO(head.decode(encoding, 'replace').rstrip('\0\x1a'), newline=None)
    lines = list(itertools.islice(text, _HEAD_LINES))
    start = ''.join(lines)[:4096]
    if len(re.findall('[\0-\x08\x0e-\x19]', start)) > len(start) / 100:
        raise InputError(
            f'{path}: this is not a bag, an .npz file or a table of text. If it is a spreadsheet '
            'or an archive, save or unpack it as CSV.'
        )
    body = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    sample = body[-max(3, min(40, len(body) // 2, 50_000 // len(body[-1]))) :] if body else []
    separator = max(_SEPARATORS, key=lambda separator: _fit(sample, separator))
    data = [row for line in sample if _is_data(row := _split(line, separator))]
    if not data:
        raise InputError(f'{path}: there are no rows of numbers in its first {len(lines)} lines.')
    line, names = _header(path, lines, separator, max(map(_width, data)), settings.time)
    cells = (
        cell for row in lines[line:] if not _COMMENT.match(row) for cell in _split(row, separator)
    )
    marked = (cell for cell in cells if '.' in cell or ',' in cell)
    mark = {'point': '.', 'comma': ','}.get(settings.decimal or '') or decimal_mark(
        itertools.islice(marked, _SAMPLE_CELLS)
    )
    if mark is None and separator != ';' and not any(',' in cell for row in data for cell in row):
        mark = '.'
    return Layout(path, encoding, guessed, separator, Header(names, f'{path}:{line}'), line, mark)


def rows_of(layout: Layout) -> Iterator[tuple[int, list[str], bool]]:
    """Yield each row below the header: its line, its cells, and whether the line was finished."""
    number, finished, spanned = 0, True, 0
    path = layout.path

    def lines(file: io.TextIOWrapper) -> Iterator[str]:
        nonlocal number, finished, spanned
        with reading(path.name, path.stat().st_size) as advance:
            while line := file.readline(MAX_LINE):
                number += 1
                if len(line) == MAX_LINE:
                    raise InputError(f'{path}:{number}: the line is over the limit of 4 MiB.')
                if not number % 1024:
                    advance(raw.tell())
                if number > layout.header_line and (spanned or not _COMMENT.match(line)):
                    finished = line.endswith('\n')
                    spanned += 1
                    yield line

    with path.open('rb') as raw, io.TextIOWrapper(raw, layout.encoding, 'replace') as file:
        try:
            for row in _reader(lines(file), layout.separator):
                if spanned > 1 and any(c.count(layout.separator) >= spanned > 3 for c in row):
                    raise csv.Error
                spanned = 0
                yield number, row, finished
        except csv.Error:
            raise InputError(f'{path}:{number - spanned + 1}: a quote is not closed.') from None


def _encoding(path: Path, head: bytes, stated: str | None) -> tuple[str, bool]:
    if marked := marked_encoding(head[:4]):
        return marked, False
    if is_mostly_utf8(head) and not (stated and head.isascii()):
        return 'utf-8', False
    try:
        b'a'.decode(stated or 'cp1252', 'replace')
    except (LookupError, ValueError):
        raise InputError(f'{path}: `recording.encoding` {stated!r} is not known.') from None
    return stated or 'cp1252', not stated


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    clean = (line.replace('\0', '').replace('\x1a', '') for line in lines)
    if separator == ' ':
        clean = (line.replace('\t', ' ').strip() for line in clean)
    return csv.reader(clean, delimiter=separator, skipinitialspace=True)


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(_reader([line], separator), [])
    except csv.Error:
        return []


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_moment(cell)


def _is_data(row: list[str]) -> bool:
    return len(row) > 1 and any(map(_is_value, row))


def _width(row: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell.strip()), default=0)


def _fit(lines: list[str], separator: str) -> float:
    """Return the share of cells that are values, in lines that this separator splits."""
    fit = 0.0
    for line in lines:
        row = _split(line, separator)
        cells = [cell for cell in row[:200] if not is_missing(cell)]
        if len(row) > 1 and cells:
            fit += sum(map(_is_value, cells)) / len(cells)
    # Commas and spaces also occur inside cells; the other separators hardly do.
    return fit * {',': 0.6, ' ': 0.3}.get(separator, 1)


def _header(
    path: Path, lines: list[str], separator: str, width: int, time: str | None
) -> tuple[int, list[str]]:
    """Return the line above the data that is most like a header, and its names."""
    best, data_rows = None, 0
    for number, line in enumerate(lines, 1):
        comment = _COMMENT.match(line)
        if comment and not line.lstrip().startswith('"'):
            line = line[comment.end() :]
        if line.count('"') % 2 and number < len(lines):  # A name that is wrapped in its cell.
            line, number = line.replace('\n', ' ') + lines[number], number + 1
        names = [_name(cell) for cell in _split(line, separator)]
        values = sum(map(_is_value, names))
        words = {name for name in names if not is_missing(name) and not _is_value(name)}
        timed = any(
            folded(name) == folded(time) if time else time_rank(name) is not None for name in words
        )
        if len(words) >= 2 and (timed or len(words) > values):
            own = _width(names)
            sure = timed and 2 * own >= width
            score = sure, own >= width, timed, -abs(own - width), not comment, len(words)
            if best is None or score > best[0]:
                best = score, number, names
        if values and not comment:
            data_rows += 1
            if best and best[0][0] and data_rows >= (2 if best[0][3] == 0 else 60):
                break
    if best is None:
        raise InputError(f'{path}: no line names the columns. Add a header such as `time,x1,u1`.')
    return best[1], best[2][: _width(best[2])]


def _name(cell: str) -> str:
    text = re.sub('[\u200b\u200e\ufeff]', '', cell).strip()
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in '\'"'
    return text[1:-1].strip() if quoted else text
