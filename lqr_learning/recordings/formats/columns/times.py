"""A column of numbers or dates into seconds."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import InputError
from lqr_learning.fleet.recording_settings import TIME_UNITS, RecordingSettings
from lqr_learning.recordings.alignment.time_unit import infer_unit
from lqr_learning.recordings.alignment.track import Ledger
from lqr_learning.recordings.formats.columns.cells import (
    BadCell,
    NumberColumn,
    is_missing,
    is_number,
)
from lqr_learning.recordings.formats.columns.dates import DateColumn, is_moment

_LARGEST = 1e30  # Beyond any clock in any unit, and safe to square.
_EXACT_IN_FLOATS = 1e4  # From a smaller start, a float's subtraction loses less than a nanosecond.


class TimeColumn:
    """Takes times block by block. The first is subtracted exactly, so that no digit is lost.

    `unit` is the one that is stated, by the fleet file, the format or the column's name.
    """

    def __init__(
        self, place: str, unit: str | None, mark: str | None, settings: RecordingSettings
    ) -> None:
        self.place = place
        self.unit = unit
        self._numbers = NumberColumn(mark, settings.decimal is not None)
        self._dates = DateColumn(settings.date_order)
        self._is_date: bool | None = None
        self._first: Decimal | None = None
        self._blocks: list[Array] = []

    def read(self, cells: Sequence[str]) -> None:
        """Take the next cells of text."""
        if self._is_date is None:
            self._is_date = is_moment(cells[0]) or not (is_number(cells[0]) or is_missing(cells[0]))
        if self._is_date:
            self._dates.read(cells)
            return
        numbers = self._numbers.read(cells)
        _check_size(numbers)
        if self._first is None:
            self._first = Decimal(self._numbers.spell(cells[:1])[0])
        if abs(self._first) < _EXACT_IN_FLOATS:
            self._blocks.append(numbers - float(self._first))
        else:
            exact = [float(Decimal(text) - self._first) for text in self._numbers.spell(cells)]
            self._blocks.append(np.array(exact))

    def take(self, times: Any) -> None:
        """Take the whole column as an array of numbers, dates or durations."""
        if times.dtype.kind in 'mM':
            times, self.unit = times.astype(f'{times.dtype.kind}8[ns]'), 'ns'
        times = times.astype(float if times.dtype.kind == 'f' else np.int64)
        _check_size(times)
        self._first = Decimal(times[0].item())
        self._blocks.append((times - times[0]).astype(float))

    def steps(self) -> Array | None:
        """Return the steps from row to row as they are written, or None for dates in text."""
        return None if self._is_date else np.diff(np.concatenate(self._blocks))

    def seconds(self, rate: float | None, ledger: Ledger) -> tuple[Decimal, Array]:
        """Return the first time and the seconds since then. `rate` may settle their unit."""
        if self._is_date:
            try:
                return self._dates.seconds()
            except ValueError as why:
                raise InputError(f'{self.place}: {why}.') from None
        elapsed, first = np.concatenate(self._blocks), self._first or Decimal(0)
        unit = self.unit or infer_unit(float(first), elapsed, rate, self.place, ledger)
        return first * Decimal(str(TIME_UNITS[unit])), elapsed * TIME_UNITS[unit]


def rises_steadily(values: Array) -> bool:
    """Tell whether numbers rise as a clock does: in nearly every row, and mostly by like steps."""
    steps = np.diff(values)
    if not len(steps) or not np.isfinite(steps).all() or np.mean(steps > 0) < 0.9:
        return False
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) <= usual / 2) >= 0.8)


def counts_rows(values: Array) -> bool:
    """Tell whether numbers run 1, 2, 3 and so on. A clock at 1 Hz would rather start at zero."""
    return bool(np.array_equal(values, np.arange(1, len(values) + 1)))


def _check_size(times: Any) -> None:
    small = np.abs(times) < _LARGEST
    if not small.all():
        raise BadCell(int(np.argmin(small)), 'is too large for a time')
