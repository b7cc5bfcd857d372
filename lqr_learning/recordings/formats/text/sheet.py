"""A table of text as a sheet. It is read in blocks, so only the chosen columns stay in memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lqr_learning.errors import InputError
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.recordings.alignment.track import Ledger
from lqr_learning.recordings.formats.columns.cells import (
    BadCell,
    NumberColumn,
    bare,
    changes_of_label,
    is_missing,
    is_number,
)
from lqr_learning.recordings.formats.columns.dates import is_moment
from lqr_learning.recordings.formats.columns.names import Header, unit_in
from lqr_learning.recordings.formats.columns.sheet import Cells, Request, Sheet
from lqr_learning.recordings.formats.columns.times import TimeColumn
from lqr_learning.recordings.formats.text.layout import Layout, Source, find_layout, rows_of

_BLOCK_CELLS = 400_000

Row = tuple[int, list[str], bool]


def open_sheets(path: Path, settings: RecordingSettings) -> list[Sheet]:
    """Return the table in a text file."""
    source = Source(str(path), path.stat().st_size, lambda: path.open('rb'))
    return [TextSheet.of(find_layout(source, settings))]


@dataclass(eq=False, kw_only=True)
class TextSheet(Sheet):
    """A table whose cells are text."""

    layout: Layout

    @classmethod
    def of(cls, layout: Layout, name: str = '') -> TextSheet:
        """Return the sheet that is written in this way."""
        line = f':{layout.header_line}' if any(layout.names) else ''
        return cls(Header(layout.names, layout.source.place + line), name, layout=layout)

    def no_column(self, wanted: str | int, purpose: str, way_out: str) -> InputError:
        """Return the error for a column that is not there."""
        if self.layout.guessed_encoding:
            way_out += (
                ' The file is not UTF-8 and was read as cp1252; `recording.encoding` changes that.'
            )
        return super().no_column(wanted, purpose, way_out)

    def read(self, request: Request, ledger: Ledger) -> Cells:
        """Read some columns, in the rows that hold data."""
        layout, settings, place = self.layout, request.settings, self.layout.source.place
        mark, times = settings.decimal_mark or layout.mark, None
        if request.time is None:
            rows = self._rows_of_numbers()
        else:
            unit = settings.time_unit or unit_in(layout.names[request.time])
            where = f'{place}: the time in {self.header.title(request.time)}'
            times = TimeColumn(where, unit, mark, settings)
            rows = self._rows_with_a_time(request.time, times, ledger)
        readers = [NumberColumn(mark, settings.decimal is not None) for _ in request.columns]
        values, filled, labels = [], [], []
        for lines, cells in self._blocks(rows, ledger):
            values.append(np.full((len(lines), len(readers)), np.nan))
            filled.append(np.zeros(values[-1].shape, dtype=bool))
            for k, column in enumerate(request.columns):
                try:
                    values[-1][:, k] = readers[k].read(cells[column])
                except BadCell as bad:
                    if request.lenient and 'recording.decimal' not in str(bad):
                        continue
                    raise self._error(column, lines, cells, bad) from None
                whole = not np.isnan(values[-1][:, k]).any()
                filled[-1][:, k] = whole or [bool(cell.strip()) for cell in cells[column]]
            if times is not None and request.time is not None:
                try:
                    times.read(cells[request.time])
                except BadCell as bad:
                    raise self._error(request.time, lines, cells, bad) from None
            if request.episode is not None:
                labels += [bare(cell) for cell in cells[request.episode]]
        if not values:
            needed = 'a number' if request.time is None else 'a time'
            raise InputError(
                f'{place}: no row has {needed} in {self.header.title(request.time or 0)}.'
            )
        return Cells(
            times, np.concatenate(values), np.concatenate(filled), changes_of_label(labels)
        )

    def _rows_with_a_time(self, time: int, times: TimeColumn, ledger: Ledger) -> Iterator[Row]:
        names, begun = self.layout.names, False
        for line, row, finished in rows_of(self.layout):
            cell = row[time] if time < len(row) else ''
            if cell.replace('.', '', 1).isdecimal() or _is_meant_as_a_value(cell):
                begun = True
                yield line, row, finished
            elif not begun and cell and not any(map(is_number, row)):
                times.unit = times.unit or unit_in(cell)
            elif any(map(is_number, row)) and (not cell or cell.strip() != names[time]):
                ledger.drop('rows without a time', 1)
            elif begun:
                self._check_repeated_header(line, row, names[time])

    def _rows_of_numbers(self) -> Iterator[Row]:
        """With no time column, each row is a sample, so one that has no values keeps its place."""
        key = None
        for line, row, finished in rows_of(self.layout):
            if key is None:
                key = next((k for k, cell in enumerate(row) if is_number(cell)), None)
                if key is None and not (any(row) and all(map(is_missing, row))):
                    continue
            cell = row[key] if key is not None and key < len(row) else ''
            if _is_meant_as_a_value(cell) or is_number(cell) or (is_missing(cell) and any(row)):
                yield line, row, finished
            elif any(map(is_number, row)):
                raise InputError(
                    f'{self.layout.source.place}:{line}: {cell[:60]!r} in '
                    f'{self.header.title(key or 0)} is not a number. With no time column, each '
                    'row must be a sample: mend this one, or remove it.'
                )
            else:
                self._check_repeated_header(line, row, self.layout.names[key or 0])

    def _blocks(
        self, rows: Iterator[Row], ledger: Ledger
    ) -> Iterator[tuple[list[int], list[tuple[str, ...]]]]:
        """Yield the lines and the columns of many rows at once."""
        width = len(self.layout.names)
        lines: list[int] = []
        block: list[list[str]] = []
        for line, row, finished in rows:
            if len(row) > width and any(extra.strip() for extra in row[width:]):
                raise InputError(
                    f'{self.layout.source.place}:{line}: this row has {len(row)} cells, but the '
                    f'table has {width} columns. If commas are both separators and decimal marks, '
                    'save the table with semicolons.'
                )
            if not finished and block and len(row) < min(width, sum(map(bool, block[-1]))):
                ledger.drop('cut short', 1)
                continue
            lines.append(line)
            block.append(row if len(row) == width else (row + [''] * width)[:width])
            if len(block) * width >= _BLOCK_CELLS:
                yield lines, list(zip(*block, strict=True))
                lines, block = [], []
        if block:
            yield lines, list(zip(*block, strict=True))

    def _check_repeated_header(self, line: int, row: list[str], known_name: str) -> None:
        names, cells = self.layout.names, [cell.strip() for cell in row]
        is_header = known_name and len(row) >= len(names) > 2 and known_name in cells
        if is_header and cells[: len(names)] != names:
            raise InputError(
                f'{self.layout.source.place}:{line}: a second table with other columns starts '
                'here. Give each table a file of its own.'
            )

    def _error(
        self, column: int, lines: list[int], cells: list[tuple[str, ...]], bad: BadCell
    ) -> InputError:
        place, cell = f'{self.layout.source.place}:{lines[bad.row]}', cells[column][bad.row][:60]
        return InputError(f'{place}: {cell!r} in {self.header.title(column)} {bad}.')


def _is_meant_as_a_value(cell: str) -> bool:
    """Tell whether a cell is a number or a date. A mistyped one counts, so it gets a message."""
    text = bare(cell).lstrip('+-.,')
    return text[:1].isdecimal() and (
        is_number(cell) or is_moment(cell) or ' ' not in text or ':' in text
    )
