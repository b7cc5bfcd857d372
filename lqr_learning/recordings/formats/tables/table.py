"""A table's time and chosen columns as arrays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.errors import InputError, suggest
from lqr_learning.fleet.recording_settings import TIME_UNITS, RecordingSettings
from lqr_learning.recordings.alignment.time_unit import infer_unit
from lqr_learning.recordings.alignment.track import Ledger
from lqr_learning.recordings.formats.tables.cells import (
    BadCell,
    NumberColumn,
    bare,
    is_missing,
    is_number,
)
from lqr_learning.recordings.formats.tables.dates import DateColumn, is_moment
from lqr_learning.recordings.formats.tables.layout import Layout, rows_of
from lqr_learning.recordings.formats.tables.names import unit_in

_BLOCK_CELLS = 400_000


@dataclass(frozen=True, eq=False)
class Table:
    """The rows that have a time. `t` is in seconds; `filled` is false for empty cells."""

    t: Array
    values: Array
    filled: Mask
    episode_starts: Indices


def no_column(layout: Layout, name: str, purpose: str, way_out: str) -> InputError:
    """Return the error for a column that is not there."""
    names = [name for name in layout.header.names if name]
    message = (
        f'there is no column {name!r} for {purpose}. {suggest(name, names, "columns")} {way_out}'
    )
    if layout.guessed_encoding:
        message += (
            ' The file is not UTF-8 and was read as cp1252; `recording.encoding` changes that.'
        )
    return InputError(f'{layout.header.place}: {message}')


def time_column(layout: Layout, settings: RecordingSettings) -> int:
    """Return the column that `recording.time` names, or else the one with a usual name for time."""
    column = layout.header.find([settings.time]) if settings.time else layout.header.find_time()
    if column is None:
        raise no_column(layout, settings.time or 'time', 'the time', 'Name it in `recording.time`.')
    return column


def read_columns(
    layout: Layout,
    columns: Sequence[int],
    settings: RecordingSettings,
    rate: float | None,
    ledger: Ledger,
    lenient: bool = False,
) -> Table:
    """Read the time and the given columns. With `lenient`, a column of text reads as empty."""
    time = time_column(layout, settings)
    episode = layout.header.find([settings.episode or 'episode'])
    if episode is None and settings.episode:
        raise no_column(layout, settings.episode, 'the episode', 'Name it in `recording.episode`.')
    times = _TimeColumn(layout, time, settings)
    readers = [NumberColumn(layout.mark, settings.decimal is not None) for _ in columns]
    values, filled, labels = [], [], []
    for lines, cells in _blocks(layout, time, times, ledger):
        values.append(np.full((len(lines), len(columns)), np.nan))
        filled.append(np.zeros(values[-1].shape, dtype=bool))
        for k, column in enumerate([*columns, time]):
            try:
                if k == len(columns):
                    times.read(cells[time])
                    continue
                values[-1][:, k] = readers[k].read(cells[column])
            except BadCell as bad:
                if lenient and k < len(columns) and 'recording.decimal' not in str(bad):
                    continue
                cell, name = cells[column][bad.row][:60], layout.header.names[column]
                place = f'{layout.path}:{lines[bad.row]}'
                raise InputError(f'{place}: {cell!r} in column {name!r} {bad}.') from None
            whole = not np.isnan(values[-1][:, k]).any()
            filled[-1][:, k] = whole or [bool(cell.strip()) for cell in cells[column]]
        if episode is not None:
            labels += [bare(cell) for cell in cells[episode]]
    if not values:
        raise InputError(f'{layout.path}: no row has a time in {layout.header.names[time]!r}.')
    t = times.seconds(rate, ledger)
    labelled = [row for row, label in enumerate(labels) if label]
    starts = np.array([b for a, b in pairwise(labelled) if labels[a] != labels[b]], int)
    steps = np.diff(t)
    if np.count_nonzero(steps < 0) > 9 * np.count_nonzero(steps > 0):  # The newest row is first.
        rows = slice(None, None, -1)
        t, starts = t - t[-1], len(t) - starts[::-1]
    else:
        rows = slice(None)
    return Table(t[rows], np.concatenate(values)[rows], np.concatenate(filled)[rows], starts)


def _blocks(
    layout: Layout, time: int, times: _TimeColumn, ledger: Ledger
) -> Iterator[tuple[list[int], list[tuple[str, ...]]]]:
    """Yield the lines and the columns of many rows at once, leaving out what is not data."""
    names = layout.header.names
    width, begun = len(names), False
    lines: list[int] = []
    rows: list[list[str]] = []
    for line, row, finished in rows_of(layout):
        cell = row[time] if time < len(row) else ''
        if not (cell.replace('.', '', 1).isdecimal() or _has_time(cell)):
            if not begun and cell and not any(map(is_number, row)):
                times.stated_unit = times.stated_unit or unit_in(cell)
            elif any(map(is_number, row)) and cell.strip() != names[time]:
                ledger.drop('rows without a time', 1)
            elif len(row) >= width > 2 and begun and names[time] in map(str.strip, row):
                _check_repeated_header(layout, line, row)
            continue
        if len(row) > width and any(extra.strip() for extra in row[width:]):
            raise InputError(
                f'{layout.path}:{line}: this row has {len(row)} cells, but the header has {width}. '
                'If commas are both separators and decimal marks, save the table with semicolons.'
            )
        if not finished and len(row) < width and rows and len(row) < sum(map(bool, rows[-1])):
            ledger.drop('cut short', 1)
            continue
        begun = True
        lines.append(line)
        rows.append(row if len(row) == width else (row + [''] * width)[:width])
        if len(rows) * width >= _BLOCK_CELLS:
            yield lines, list(zip(*rows, strict=True))
            lines, rows = [], []
    if rows:
        yield lines, list(zip(*rows, strict=True))


def _has_time(cell: str) -> bool:
    """Tell whether a cell is meant as a time. A mistyped one counts, so that it gets a message."""
    text = bare(cell).lstrip('+-.,')
    return text[:1].isdecimal() and (
        is_number(cell) or is_moment(cell) or ' ' not in text or ':' in text
    )


def _check_repeated_header(layout: Layout, line: int, row: list[str]) -> None:
    names = layout.header.names
    if [cell.strip() for cell in row[: len(names)]] != names:
        raise InputError(
            f'{layout.path}:{line}: a second table with other columns starts here. Give each table '
            'a file of its own.'
        )


class _TimeColumn:
    """Numbers or dates into seconds. The first is subtracted in decimal, so no digit is lost."""

    def __init__(self, layout: Layout, column: int, settings: RecordingSettings) -> None:
        self.stated_unit = settings.time_unit or unit_in(layout.header.names[column])
        self._place = f'{layout.path}: the time in {layout.header.names[column]!r}'
        self._numbers = NumberColumn(layout.mark, settings.decimal is not None)
        self._dates = DateColumn(settings.date_order)
        self._is_date: bool | None = None
        self._first: Decimal | None = None
        self._blocks: list[Array] = []

    def read(self, cells: Sequence[str]) -> None:
        if self._is_date is None:
            self._is_date = is_moment(cells[0]) or not (is_number(cells[0]) or is_missing(cells[0]))
        if self._is_date:
            self._dates.read(cells)
            return
        numbers = self._numbers.read(cells)
        if not (np.abs(numbers) < 1e30).all():
            raise BadCell(int(np.argmin(np.abs(numbers) < 1e30)), 'is too large for a time')
        if self._first is None:
            self._first = Decimal(self._numbers.spell(cells[:1])[0])
        if abs(self._first) < 1e4:
            self._blocks.append(numbers - float(self._first))
        else:
            exact = [float(Decimal(text) - self._first) for text in self._numbers.spell(cells)]
            self._blocks.append(np.array(exact))

    def seconds(self, rate: float | None, ledger: Ledger) -> Array:
        if self._is_date:
            try:
                return self._dates.seconds()
            except ValueError as why:
                raise InputError(f'{self._place}: {why}.') from None
        elapsed = np.concatenate(self._blocks)
        first = float(self._first or 0)
        unit = self.stated_unit or infer_unit(first, elapsed, rate, self._place, ledger)
        return elapsed * TIME_UNITS[unit]
