"""A pandas DataFrame as a sheet. pandas itself is never imported."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from lqr_learning.recordings.formats.columns.arrays import ArraySheet
from lqr_learning.recordings.formats.columns.names import Header
from lqr_learning.recordings.formats.columns.sheet import Sheet

NAME = 'DataFrame'


def is_frame(value: object) -> bool:
    """Tell whether this is a DataFrame, which it can only be if pandas is loaded."""
    return isinstance(value, getattr(sys.modules.get('pandas'), 'DataFrame', ()))


def frame_sheet(frame: Any) -> Sheet:
    """Return the frame's columns, and after them its index, unless that only numbers the rows."""
    series = [frame.iloc[:, k] for k in range(frame.shape[1])]
    names = [_name(label) for label in frame.columns]
    clocks = [k for k, column in enumerate(series) if column.dtype.kind in 'mM']
    for level, label in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if (label is None and index.dtype.kind not in 'fmM') or _name(label) in names:
            continue
        if index.dtype.kind in 'fmM':
            clocks = [len(series)]
        series.append(index.to_series())
        names.append('index' if label is None else _name(label))
    header = Header(names, NAME)
    return ArraySheet(header, rows=len(frame), array=lambda k: _array(series[k]), clocks=clocks)


def _name(label: object) -> str:
    """Join the levels of a label, so that ('a1', 'x') is the column `a1.x`."""
    return '.'.join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)


def _array(column: Any) -> Any:
    if column.dtype.kind == 'M' and column.dt.tz is not None:
        column = column.dt.tz_convert(None)
    if column.dtype.kind in 'fiub' and column.hasnans:
        return column.to_numpy(dtype=float, na_value=np.nan)
    return column.to_numpy()
