"""A `.mat` file's variables as sheets: those of one length that share a time belong together."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.errors import InputError, listing
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.progress import reading
from lqr_learning.recordings.formats.columns.arrays import ArraySheet
from lqr_learning.recordings.formats.columns.names import time_rank
from lqr_learning.recordings.formats.columns.sheet import Sheet
from lqr_learning.recordings.formats.matlab.variables import read_variables

MAX_COLUMNS = 10_000  # As many as a fleet may have signals. A wider matrix is an image or a model.


def open_sheets(path: Path, settings: RecordingSettings) -> list[Sheet]:
    """Return the sheets. A vector is a column, and so is each `X(:,k)` of a matrix."""
    with reading(path.name):
        variables = read_variables(path)
    objects = [name for name, value in variables.items() if value is None]
    arrays = {name: np.squeeze(value) for name, value in variables.items() if value is not None}
    constants = {name: float(array) for name, array in arrays.items() if array.ndim == 0}
    series = {
        name: array.T if array.ndim == 2 and array.shape[1] > array.shape[0] else array
        for name, array in arrays.items()
        if array.size and (array.ndim == 1 or (array.ndim == 2 and min(array.shape) <= MAX_COLUMNS))
    }
    warnings = []
    if objects:
        warnings.append(
            f'Only MATLAB can read objects such as tables and timeseries: {listing(objects)}. '
            'Save their numbers as plain arrays.'
        )
    if not series:
        raise InputError(
            f'{path}: there is no vector or matrix in it. {" ".join(warnings)}'.strip()
        )
    return [
        ArraySheet.of(
            columns,
            f'{path}: {scope}' if scope else str(path),
            name=scope,
            constants=constants,
            warnings=warnings,
        )
        for scope, columns in _grouped(series, settings)
    ]


def _grouped(
    series: dict[str, Any], settings: RecordingSettings
) -> list[tuple[str, dict[str, Any]]]:
    """Put each variable with the nearest struct around it that has a time of the same length."""
    clocks = set()
    for name, array in series.items():
        scope, _, own = name.rpartition('.')
        if array.ndim == 1 and (time_rank(own) is not None or settings.time in (own, name)):
            clocks.add((scope, len(array)))
    groups: dict[tuple[str, int], dict[str, Any]] = {}
    for name, array in series.items():
        scope = name.rpartition('.')[0]
        while scope and (scope, len(array)) not in clocks:
            scope = scope.rpartition('.')[0]
        own = name.removeprefix(f'{scope}.')
        columns = groups.setdefault((scope, len(array)), {})
        if array.ndim == 1:
            columns[own] = array
        else:
            columns |= {f'{own}(:,{k})': column for k, column in enumerate(array.T, 1)}
    return [(scope, columns) for (scope, _), columns in groups.items()]
