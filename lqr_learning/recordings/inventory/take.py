"""Take the inventory of any recording."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from lqr_learning.arrays import Array, Mask, describe
from lqr_learning.errors import InputError
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.recordings.alignment.track import Ledger
from lqr_learning.recordings.formats.npz import read_npz
from lqr_learning.recordings.formats.tables.layout import find_layout
from lqr_learning.recordings.formats.tables.table import read_columns, time_column
from lqr_learning.recordings.from_arrays import seconds_of
from lqr_learning.recordings.inventory.inventory import Entry, Inventory, Span, Timing, timing_of
from lqr_learning.recordings.read import PathLike, identify, readable


def take_inventory(recording: PathLike) -> Inventory:
    """Return what a bag, table or `.npz` file holds."""
    path, kind = identify(recording)
    with readable(path):
        if kind == 'bag':
            from lqr_learning.recordings.inventory.of_bag import bag_inventory

            return bag_inventory(path)
        return _of_npz(path) if kind == 'npz' else _of_table(path)


def _span(values: Array) -> Span:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if len(finite) else (0, 0)


def _of_npz(path: Path) -> Inventory:
    arrays, warnings = read_npz(path), []
    try:
        t = seconds_of(arrays['t'], None, str(path))
        timing = timing_of(t[np.isfinite(t)])
    except InputError as error:
        timing, warnings = Timing(), [str(error)]
    entries = []
    for name, array in arrays.items():
        rows = np.atleast_1d(array)
        real = name in ('x', 'u') and rows.size and array.dtype.kind in 'fiub'
        columns = list(rows.reshape(len(rows), -1).T) if real else []
        numbers = {f'{name}{k}': _span(column) for k, column in enumerate(columns, 1)}
        entries.append(
            Entry(name, str(array.dtype), len(rows), timing, describe(array.shape), numbers)
        )
    return Inventory(str(path), 'npz', arrays['t'].size, entries, warnings)


def _of_table(path: Path) -> Inventory:
    """Where the table is ambiguous, list its columns without rates, and say what to set."""
    layout = find_layout(path, RecordingSettings())
    names = layout.header.names
    try:
        return _columns(path, RecordingSettings(), [])
    except InputError as error:
        try:
            time = layout.header.find_time()
            assumed = RecordingSettings(
                time=next(filter(None, names)) if time is None else None,
                time_unit='s',
                decimal='comma' if layout.mark == ',' else 'point',
                date_order='dmy',
            )
            return _columns(path, assumed, [str(error)])
        except InputError:
            raise error from None


def _columns(path: Path, settings: RecordingSettings, doubts: list[str]) -> Inventory:
    layout, ledger = find_layout(path, settings), Ledger()
    names, time = layout.header.names, time_column(layout, settings)
    columns = [k for k, name in enumerate(names) if name and k != time]
    table = read_columns(layout, columns, settings, None, ledger, lenient=True)

    def timing(rows: slice | Mask) -> Timing:
        return Timing() if doubts else timing_of(table.t[rows])

    dense = timing(slice(None))
    entries = [Entry(names[time], 'time', len(table.t), dense)]
    for column, values in zip(columns, table.values.T, strict=True):
        finite = np.isfinite(values)
        if not finite.any():
            entries.append(Entry(names[column], 'no numbers', 0))
            continue
        span = _span(values)
        own = dense if finite.all() else timing(finite)
        remark = f'{span[0]:.4g} to {span[1]:.4g}'
        entries.append(Entry(names[column], 'number', int(finite.sum()), own, remark, {'': span}))
    left_out = [f'Left out: {count} {reason}.' for reason, count in ledger.dropped.items()]
    warnings = doubts + ledger.notes + left_out
    return Inventory(str(path), 'table', len(table.t), entries, warnings, names[time])
