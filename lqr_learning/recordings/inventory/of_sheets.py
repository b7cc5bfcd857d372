"""The inventory of sheets: each column, or in a log of topics each topic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lqr_learning.errors import InputError
from lqr_learning.recordings.alignment.track import Ledger
from lqr_learning.recordings.formats.columns.sheet import Sheet
from lqr_learning.recordings.inventory.clock import Reading, read_whole
from lqr_learning.recordings.inventory.inventory import (
    Entry,
    Inventory,
    Setting,
    Timing,
    Trace,
    timing_of,
)


def sheets_inventory(sheets: Sequence[Sheet], path: str, format_name: str) -> Inventory:
    """Where a sheet is ambiguous, list its columns without rates, and say what to set."""
    ledger, readings, unread = Ledger(), {}, []
    for sheet in sheets:
        try:
            readings[sheet] = read_whole(sheet, ledger)
        except InputError as error:
            if not readings and sheet is sheets[-1]:
                raise
            unread.append(str(error))
    chosen = _with_signals(readings)
    first = readings[chosen[0]]
    start = min(readings[sheet].origin for sheet in chosen)
    entries = []
    for sheet, reading in readings.items():
        if sheet in chosen:
            reading = replace(reading, t=reading.t + (reading.origin - start))
        if sheet.is_topic:
            entries.append(_topic(sheet, reading))
        else:
            entries += _columns(sheet, reading, chosen, len(readings) > 1)

    settings = {key: s for sheet in chosen[::-1] for key, s in readings[sheet].settings.items()}
    time = None if first.time is None or chosen[0].is_topic else chosen[0].header.names[first.time]
    if len(readings) == 1 and time not in (None, 'time'):
        settings.setdefault('time', Setting(time))
    warnings = [
        *(warning for sheet in sheets for warning in sheet.warnings),
        *unread,
        *(doubt for sheet in chosen for doubt in readings[sheet].doubts),
        *ledger.notes,
        *(f'Left out: {count} {reason}.' for reason, count in ledger.dropped.items()),
    ]
    rows = sum(len(reading.t) for reading in readings.values())
    return Inventory(
        path, format_name, rows, entries, list(dict.fromkeys(warnings)), time, settings
    )


def _with_signals(readings: dict[Sheet, Reading]) -> list[Sheet]:
    """Return the sheets that have a time, or else the longest. Of several runs, return one."""
    longest = max(len(reading.t) for reading in readings.values())
    sheets = [sheet for sheet, reading in readings.items() if reading.time is not None]
    sheets = sheets or [sheet for sheet, reading in readings.items() if len(reading.t) == longest]
    are_runs = all(sheet.header.names == sheets[0].header.names for sheet in sheets)
    return sheets[:1] if are_runs and not sheets[0].is_topic else sheets


def _topic(sheet: Sheet, reading: Reading) -> Entry:
    traces = {
        name: Trace.of(reading.t, values)
        for name, values in zip(sheet.header.names, reading.values.T, strict=True)
        if 'timestamp' not in name and np.isfinite(values).any()
    }
    spans = {name: trace.span for name, trace in traces.items()}
    return Entry(sheet.name, 'uORB', len(reading.t), timing_of(reading.t), '', spans, traces)


def _columns(sheet: Sheet, reading: Reading, chosen: list[Sheet], several: bool) -> list[Entry]:
    names = sheet.header.names
    dense = timing_of(reading.t) if reading.sure else Timing()
    entries: list[Entry] = []
    for k, (name, values) in enumerate(zip(names, reading.values.T, strict=True)):
        shown = name or f'column {k + 1}'
        shown = f'{sheet.name}.{shown}' if several and sheet.name else shown
        trace = Trace.of(reading.t, values)
        if k == reading.time:
            entries.insert(0, Entry(shown, 'time', len(reading.t), dense))
        elif not name and any(names):
            continue
        elif not len(trace.t):
            entries.append(Entry(shown, 'no numbers', 0))
        else:
            sparse = reading.sure and len(trace.t) < len(values)
            timing = timing_of(reading.t[np.isfinite(values)]) if sparse else dense
            keys: dict[str, str | int] = {
                'column': name if name and names.count(name) == 1 else k + 1
            }
            if len(chosen) > 1:
                shares_file = sum(other.file == sheet.file for other in chosen) > 1
                keys |= {'file': sheet.name if shares_file and sheet.name else sheet.file}
            remark = '{:.4g} to {:.4g}'.format(*trace.span)
            entry = Entry(
                shown, 'number', len(trace.t), timing, remark, {'': trace.span}, {'': trace}
            )
            entries.append(replace(entry, keys=keys) if sheet in chosen else entry)
    return entries
