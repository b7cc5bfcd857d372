"""Find a table's encoding, separator and header, and go through its rows."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from lqr_learning.errors import InputError
from lqr_learning.files import is_mostly_utf8, marked_encoding
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.progress import reading
from lqr_learning.recordings.formats.checks import WHAT_IS_READ, check_size
from lqr_learning.recordings.formats.columns.cells import decimal_mark
from lqr_learning.recordings.formats.text.header import find_header
from lqr_learning.recordings.formats.text.lines import (
    COMMENT,
    find_separator,
    is_aligned_by_tabs,
    is_value,
    reader,
    split,
    width_of,
)

MAX_BYTES = 8 << 30
MAX_LINE = 4 << 20

_HEAD_BYTES = 8 << 20
_HEAD_LINES = 400
_SAMPLE_CELLS = 4000


@dataclass(frozen=True)
class Source:
    """Bytes of text that can be read more than once. `place` names them in messages."""

    place: str
    size: int
    open: Callable[[], BinaryIO]


@dataclass(frozen=True)
class Layout:
    """How one table is written. `mark` is the decimal mark, unless nothing shows it.

    The data starts below `header_line`. In a table with no header, the `names` are empty.
    """

    source: Source
    encoding: str
    guessed_encoding: bool
    separator: str
    names: list[str]
    header_line: int
    mark: str | None


def find_layout(source: Source, settings: RecordingSettings, separator: str = '') -> Layout:
    """Look at the start of a text, and return how to read the table in it."""
    place = source.place
    check_size(place, source.size, MAX_BYTES, 'a table')
    with source.open() as file:
        head = file.read(_HEAD_BYTES)
    encoding, guessed = _encoding(place, head, settings.encoding)
    text = io.StringIO(head.decode(encoding, 'replace').rstrip('\0\x1a'), newline=None)
    lines = list(itertools.islice(text, _HEAD_LINES))
    start = ''.join(lines)[:4096]
    if len(re.findall('[\0-\x08\x0e-\x19]', start)) > len(start) / 100:
        raise InputError(
            f'{place}: this is not a bag, an .npz file or a table of a known kind. {WHAT_IS_READ}'
        )
    body = [line for line in lines if line.strip() and not COMMENT.match(line)]
    sample = body[-max(3, min(40, len(body) // 2, 50_000 // len(body[-1]))) :] if body else []
    if not separator:
        separator = find_separator(sample)
        separator = ' ' if separator == '\t' and is_aligned_by_tabs(lines) else separator
    rows = [row for line in sample if any(map(is_value, row := split(line, separator)))]
    data = [row for row in rows if len(row) > 1] or rows
    if not data:
        raise InputError(f'{place}: there are no rows of numbers in its first {len(lines)} lines.')
    line, names = find_header(lines, separator, max(map(width_of, data)), settings.time)
    cells = (
        cell for row in lines[line:] if not COMMENT.match(row) for cell in split(row, separator)
    )
    marked = (cell for cell in cells if '.' in cell or ',' in cell)
    mark = settings.decimal_mark or decimal_mark(itertools.islice(marked, _SAMPLE_CELLS))
    if mark is None and separator != ';' and not any(',' in cell for row in data for cell in row):
        mark = '.'
    return Layout(source, encoding, guessed, separator, names, line, mark)


def rows_of(layout: Layout) -> Iterator[tuple[int, list[str], bool]]:
    """Yield each row below the header: its line, its cells, and whether the line was finished."""
    number, finished, spanned = 0, True, 0
    place = layout.source.place

    def lines(file: io.TextIOWrapper) -> Iterator[str]:
        nonlocal number, finished, spanned
        with reading(os.path.basename(place), layout.source.size) as advance:
            while line := file.readline(MAX_LINE):
                number += 1
                if len(line) == MAX_LINE:
                    raise InputError(f'{place}:{number}: the line is over the limit of 4 MiB.')
                if not number % 1024:
                    advance(raw.tell())
                if number > layout.header_line and (spanned or not COMMENT.match(line)):
                    finished = line.endswith('\n')
                    spanned += 1
                    yield line

    with layout.source.open() as raw, io.TextIOWrapper(raw, layout.encoding, 'replace') as file:
        try:
            for row in reader(lines(file), layout.separator):
                if spanned > 1 and any(c.count(layout.separator) >= spanned > 3 for c in row):
                    raise csv.Error
                spanned = 0
                yield number, row, finished
        except csv.Error:
            raise InputError(f'{place}:{number - spanned + 1}: a quote is not closed.') from None


def _encoding(place: str, head: bytes, stated: str | None) -> tuple[str, bool]:
    if marked := marked_encoding(head[:4]):
        return marked, False
    if is_mostly_utf8(head) and not (stated and head.isascii()):
        return 'utf-8', False
    try:
        b'a'.decode(stated or 'cp1252', 'replace')
    except (LookupError, ValueError):
        raise InputError(f'{place}: `recording.encoding` {stated!r} is not known.') from None
    return stated or 'cp1252', not stated
