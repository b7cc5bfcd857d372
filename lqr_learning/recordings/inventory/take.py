"""Take the inventory of any recording."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.arrays import describe
from lqr_learning.errors import InputError
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.recordings.formats import frame
from lqr_learning.recordings.formats.folder import open_folder, tables_in
from lqr_learning.recordings.formats.identify import BAG, NPZ
from lqr_learning.recordings.formats.npz import read_npz
from lqr_learning.recordings.from_arrays import seconds_of
from lqr_learning.recordings.inventory.inventory import Entry, Inventory, Timing, Trace, timing_of
from lqr_learning.recordings.inventory.of_sheets import sheets_inventory
from lqr_learning.recordings.read import FOLDER, identify, readable


def take_inventory(recording: Any, for_plots: bool = False) -> Inventory:
    """Return what a file, folder or DataFrame holds. `for_plots` takes more samples from a bag."""
    if frame.is_frame(recording):
        return sheets_inventory([frame.frame_sheet(recording)], frame.NAME, frame.NAME)
    path, kind = identify(recording)
    with readable(path):
        if kind is BAG:
            from lqr_learning.recordings.inventory.of_bag import bag_inventory

            return bag_inventory(path, for_plots)
        if kind is NPZ:
            return _of_npz(path)
        if kind is FOLDER:
            sheets = open_folder(path, [], tables_in(path), RecordingSettings())
        else:
            sheets = kind.open_sheets(path, RecordingSettings())
        return sheets_inventory(sheets, str(path), kind.name)


def _of_npz(path: Path) -> Inventory:
    arrays, warnings = read_npz(path), []
    try:
        t = seconds_of(arrays['t'], None, str(path))
        timing = timing_of(t[np.isfinite(t)])
    except InputError as error:
        t, timing, warnings = np.empty(0), Timing(), [str(error)]
    entries = []
    for name, array in arrays.items():
        rows = np.atleast_1d(array)
        real = name in ('x', 'u') and rows.size and array.dtype.kind in 'fiub'
        columns = list(rows.reshape(len(rows), -1).T) if real else []
        timed = len(t) == len(rows) and np.isfinite(t).all()
        axis = t if timed else np.arange(len(rows), dtype=float)
        traces = {
            f'{name}{k}': Trace.of(axis, np.asarray(column, dtype=float))
            for k, column in enumerate(columns, 1)
        }
        spans = {key: trace.span for key, trace in traces.items()}
        shape = describe(array.shape)
        entries.append(Entry(name, str(array.dtype), len(rows), timing, shape, spans, traces))
    return Inventory(str(path), 'npz', arrays['t'].size, entries, warnings)
