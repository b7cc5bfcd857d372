"""Excel's `.xlsx` workbooks, through openpyxl.

A worksheet has titles, rows of units and numbers typed as text, just as a CSV file has. So each is
spelt out as text, row for row, and read as one.
"""

from __future__ import annotations

import datetime
import io
import itertools
import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

from lqr_learning.errors import InputError
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.progress import reading
from lqr_learning.recordings.formats.checks import check_size, damage_named, library
from lqr_learning.recordings.formats.columns.sheet import Sheet
from lqr_learning.recordings.formats.text.layout import Source, find_layout
from lqr_learning.recordings.formats.text.sheet import TextSheet

MAX_BYTES = 512 << 20
MAX_CELLS = 20_000_000  # In one sheet, with the empty ones between those that are filled.

_MOST_ROWS = 1 << 20  # Excel's own limit.


def open_sheets(path: Path, settings: RecordingSettings) -> list[Sheet]:
    """Return the worksheets that hold rows of numbers. A formula gives its last saved value."""
    openpyxl = library('openpyxl', path, 'an Excel workbook')
    with (
        reading(path.name),
        damage_named(path, 'Excel workbook'),
        path.open('rb') as file,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter('ignore')  # They are about styles and extensions.
        size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        check_size(path, size, MAX_BYTES, 'an unpacked workbook')
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        texts = {sheet.title: _spelt(sheet, path) for sheet in book.worksheets}
    sheets: list[Sheet] = []
    for name, text in texts.items():
        source = Source(f'{path}: {name}', len(text), partial(io.BytesIO, text))
        try:
            sheets.append(TextSheet.of(find_layout(source, settings, '\t'), name))
        except InputError:
            continue  # It holds notes, or nothing.
    if not sheets:
        raise InputError(f'{path}: no sheet of this workbook has rows of numbers.')
    return sheets


def _spelt(sheet: Any, path: Path) -> bytes:
    sheet.reset_dimensions()  # Some programs write wrong ones.
    text, cells = io.BytesIO(), 0
    text.write('\ufeff'.encode())
    for row in itertools.islice(sheet.iter_rows(values_only=True), _MOST_ROWS):
        if (cells := cells + len(row)) > MAX_CELLS:
            raise InputError(f'{path}: {sheet.title} is over the limit of {MAX_CELLS:,} cells.')
        text.write(('\t'.join(map(_cell, row)).rstrip('\t') + '\n').encode(errors='replace'))
        check_size(path, text.tell(), MAX_BYTES, 'an unpacked workbook')
    return text.getvalue()


def _cell(value: object) -> str:
    if value is None:
        return ''
    if isinstance(value, float):
        return f'{value:.16e}'  # Unlike 1.234, this cannot be taken for thousands.
    if isinstance(value, datetime.timedelta):
        return str(datetime.datetime(2000, 1, 1) + value)
    text = ' '.join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
