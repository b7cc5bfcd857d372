"""A sheet's chosen columns, with a time for each row."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import InputError
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.recordings.alignment.spacing import period_of
from lqr_learning.recordings.alignment.track import Ledger
from lqr_learning.recordings.formats.columns.sheet import Cells, Request, Sheet, Table
from lqr_learning.recordings.formats.columns.times import counts_rows, rises_steadily

_WAY_OUT = 'Name it in `recording.time`, or give the seconds between rows in `recording.period`.'
_SAME_PERIOD = 0.05  # A logger's loop runs this far off its nominal period.


def time_column(sheet: Sheet, settings: RecordingSettings) -> int | None:
    """Return the column that `recording.time` names, or that its name or type shows to be time."""
    if settings.time is not None:
        column = sheet.find([settings.time])
        if column is not None:
            return column
        if settings.period is None and sheet.time_unit is None:
            raise sheet.no_column(settings.time, 'the time', _WAY_OUT)
        return sheet.clocks[0] if sheet.time_unit else None
    column = None if sheet.time_unit else sheet.header.find_time()
    return sheet.clocks[0] if column is None and len(sheet.clocks) == 1 else column


def episode_column(sheet: Sheet, settings: RecordingSettings) -> int | None:
    """Return the column that changes with each episode, if there is one."""
    column = sheet.find([settings.episode or 'episode'])
    if column is None and settings.episode:
        raise sheet.no_column(settings.episode, 'the episode', 'Name it in `recording.episode`.')
    return column


def read_table(
    sheet: Sheet,
    columns: Sequence[int],
    settings: RecordingSettings,
    rate: float | None,
    ledger: Ledger,
) -> Table:
    """Read the given columns and their times. `rate` is `control.rate`, if that is given."""
    time = time_column(sheet, settings)
    if time is not None and time in columns and settings.time is None:
        if settings.period is None:
            name = sheet.header.title(time)
            raise InputError(f'{sheet.header.place}: {name} is a signal, not the time. {_WAY_OUT}')
        time = None
    if time is None and settings.period is None:
        time = _unnamed_time(sheet, columns, settings, ledger)
    cells = sheet.read(Request(columns, time, episode_column(sheet, settings), settings), ledger)
    return timed(cells, settings.period, rate, ledger)


def timed(cells: Cells, period: float | None, rate: float | None, ledger: Ledger) -> Table:
    """Give the rows their times, with the oldest row first."""
    origin, t = _seconds(cells, period, rate, ledger)
    steps = np.diff(t)
    if np.count_nonzero(steps < 0) <= 9 * np.count_nonzero(steps > 0):
        return Table(t, origin, cells.values, cells.filled, cells.episode_starts)
    starts = len(t) - cells.episode_starts[::-1]
    origin += Decimal(t[-1])
    return Table(t[::-1] - t[-1], origin, cells.values[::-1], cells.filled[::-1], starts)


def _seconds(
    cells: Cells, period: float | None, rate: float | None, ledger: Ledger
) -> tuple[Decimal, Array]:
    """Prefer a time column to `period`, unless it only counts rows or is too coarse to use."""
    time = cells.time
    if period is None:
        assert time is not None
        return time.seconds(rate, ledger)
    evenly = Decimal(0), np.arange(len(cells.values)) * period
    if time is None:
        return evenly
    steps = time.steps()
    if steps is not None and time.unit is None and period_of(steps) == 1 and not (steps % 1).any():
        return Decimal(0), np.append(0, np.cumsum(steps)) * period
    origin, t = time.seconds(1 / period, ledger)
    if np.count_nonzero(np.diff(t)) <= len(t) / 2:
        ledger.note(f'{time.place} repeats from row to row, so `recording.period` was used.')
        return evenly
    step = period_of(np.abs(np.diff(t)))
    if abs(step / period - 1) > _SAME_PERIOD:
        ledger.note(
            f'{time.place} rises in steps of {step:.4g} s. It was used, and not the '
            f'`recording.period` of {period:g} s.'
        )
    return origin, t


def _unnamed_time(
    sheet: Sheet, columns: Sequence[int], settings: RecordingSettings, ledger: Ledger
) -> int:
    """Return the first column of a table with no header, if it is no signal and runs as a clock."""
    if sheet.header.is_unnamed(0) and 0 not in columns:
        first = sheet.read(Request([0], None, None, settings, lenient=True), Ledger()).values[:, 0]
        if rises_steadily(first) and not counts_rows(first):
            ledger.note(
                'Column 1 rises steadily and was taken for the time. If it only counts the rows, '
                'set `recording.period`.'
            )
            return 0
    raise sheet.no_column('time', 'the time', _WAY_OUT)
