"""Read a whole sheet with no fleet file, working out its time as far as the data tells it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import InputError
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.recordings.alignment.spacing import period_of
from lqr_learning.recordings.alignment.track import Ledger
from lqr_learning.recordings.formats.columns.names import without_unit
from lqr_learning.recordings.formats.columns.sheet import Cells, Request, Sheet
from lqr_learning.recordings.formats.columns.table import time_column, timed
from lqr_learning.recordings.formats.columns.times import counts_rows, rises_steadily
from lqr_learning.recordings.inventory.inventory import Setting

_COUNTER = re.compile(
    r'[ikn#]|no\.?|nr\.?|id|idx|(.*[\W_])?(index|count(er)?|seq|samples?|steps?|frame|row|iter\w*)',
    re.IGNORECASE,
)
_PERIOD = re.compile(r'ts|dt|t_s|period|sampl(e|ing)[ _]?(time|period|interval)', re.IGNORECASE)
_RATE = re.compile(r'fs|f_s|sampl(e|ing)[ _]?(rate|freq(uency)?)', re.IGNORECASE)
_ONE_WAY = (
    0.75  # A time goes one way in at least this share of its steps; a signal named T does not.
)


@dataclass(eq=False)
class Reading:
    """All of a sheet's `values`, and a time `t` for each row.

    Unless it is `sure`, `t` rests on a guess or only counts the rows. `doubts` say what to set.
    """

    time: int | None
    values: Array
    t: Array
    origin: float = 0.0
    sure: bool = False
    settings: dict[str, Setting] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)


def read_whole(sheet: Sheet, ledger: Ledger) -> Reading:
    """Return every column. Where the sheet is ambiguous, take one reading and note the doubt."""
    try:
        return _read(sheet, RecordingSettings(), ledger)
    except InputError as error:
        doubted = re.search(r'`recording\.(decimal|date_order)`', str(error))
        if not doubted:
            raise
        assumed = RecordingSettings(decimal='point', date_order='dmy')
        reading = _read(sheet, assumed, ledger)
        choices = 'point or comma' if doubted[1] == 'decimal' else 'dmy or mdy'
        reading.settings[doubted[1]] = Setting(None, f'{choices}; the file does not show which')
        return replace(reading, sure=False, doubts=[str(error), *reading.doubts])


def _read(sheet: Sheet, settings: RecordingSettings, ledger: Ledger) -> Reading:
    def cells(time: int | None) -> tuple[Cells, Ledger]:
        own, columns = Ledger(), range(len(sheet.header.names))
        return sheet.read(Request(columns, time, None, settings, lenient=True), own), own

    found: dict[str, Setting] = {}
    time = time_column(sheet, settings)
    read, account = cells(time)
    if time is not None and not (sheet.time_unit or _goes_one_way(read.values[:, time])):
        time = None
        read, account = cells(None)
    if time is None:
        for column in _possible_clocks(sheet, read.values):
            try:
                read, account = cells(column)
            except InputError:
                continue
            time, name = column, _key(sheet, column)
            found['time'] = Setting(name, 'guess: it rises steadily')
            break
    ledger.dropped.update(account.dropped)
    if time is None:
        return _without_time(sheet, read.values)
    return _with_time(time, read, found, ledger)


def _with_time(time: int, cells: Cells, found: dict[str, Setting], ledger: Ledger) -> Reading:
    assert cells.time is not None
    doubts, notes = [], Ledger()
    try:
        table = timed(cells, None, None, notes)
    except InputError as error:
        steps = cells.time.steps()
        if steps is None:
            raise
        step = period_of(np.abs(steps))
        cells.time.unit = _likely_unit(step)
        found['time_unit'] = Setting(cells.time.unit, f'guess: time rises in steps of {step:.6g}')
        table, doubts = timed(cells, None, None, notes), [str(error)]
    for note in notes.notes:
        ledger.note(note)
    return Reading(time, table.values, table.t, float(table.origin), not doubts, found, doubts)


def _without_time(sheet: Sheet, values: Array) -> Reading:
    """Take the period from a lone number with a usual name, as in a column `Ts` of one cell."""
    lone = dict(sheet.constants)
    for name, column in zip(sheet.header.names, values.T, strict=True):
        known = column[np.isfinite(column)]
        if len(known) and np.ptp(known) == 0:
            lone[name] = float(known[0])
    rows = np.arange(len(values), dtype=float)
    for name, value in lone.items():
        own = without_unit(name).rpartition('.')[2]
        in_si = name == without_unit(name) or re.search(r'\W(s|sec|hz)\W$', name, re.IGNORECASE)
        if value > 0 and in_si and (_PERIOD.fullmatch(own) or _RATE.fullmatch(own)):
            period = value if _PERIOD.fullmatch(own) else 1 / value
            setting = Setting(period, f'guess: from {name}')
            return Reading(None, values, rows * period, sure=True, settings={'period': setting})
    doubt = f'{sheet.header.place}: no column holds the time. Set `recording.period`.'
    setting = Setting(None, 'the seconds from row to row; the file does not tell them')
    return Reading(None, values, rows, settings={'period': setting}, doubts=[doubt])


def _goes_one_way(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(max(rises, falls) >= _ONE_WAY * (rises + falls))


def _possible_clocks(sheet: Sheet, values: Array) -> list[int]:
    """Return the columns that rise steadily but are no counters, then a first one of text."""
    names = sheet.header.names
    rising = [
        k
        for k, column in enumerate(values.T)
        if rises_steadily(column)
        and not counts_rows(column)
        and not _COUNTER.fullmatch(names[k])
        and (names[k] or not any(names))
    ]
    return rising + ([0] if np.isnan(values[:, 0]).all() else [])


def _key(sheet: Sheet, column: int) -> str | int:
    return sheet.header.names[column] or column + 1


def _likely_unit(step: float) -> str:
    """Slow plants are logged every so many minutes, and machines every few milliseconds."""
    if step < 1e-4:
        return 'd'
    if step % 60 == 0 and step <= 3600 and step % 1000:
        return 's'
    return 'ms' if step <= 1000 else 'us'
