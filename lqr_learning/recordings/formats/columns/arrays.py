"""A sheet whose columns are arrays, as binary formats and data frames give them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import InputError
from lqr_learning.recordings.alignment.track import Ledger
from lqr_learning.recordings.formats.columns.cells import (
    BadCell,
    NumberColumn,
    changes_of_label,
    is_missing,
)
from lqr_learning.recordings.formats.columns.names import Header, unit_in
from lqr_learning.recordings.formats.columns.sheet import Cells, Request, Sheet
from lqr_learning.recordings.formats.columns.times import TimeColumn

_REAL = 'fiub'


@dataclass(eq=False, kw_only=True)
class ArraySheet(Sheet):
    """`array` returns one column of `rows` entries, so a format may load only those asked for."""

    rows: int
    array: Callable[[int], Any]

    @classmethod
    def of(cls, columns: Mapping[str, Any], place: str, **facts: Any) -> ArraySheet:
        """Return the sheet of named arrays that have one length."""
        arrays = list(columns.values())
        header = Header(list(columns), place)
        return cls(header, **facts, rows=len(arrays[0]), array=arrays.__getitem__)

    def read(self, request: Request, ledger: Ledger) -> Cells:
        """Read some columns, in the rows that have a time."""
        if not self.rows:
            raise InputError(f'{self.header.place}: there are no rows.')
        time, kept = None, np.arange(self.rows)
        if request.time is not None:
            time, kept = self._time(request.time, request)
            ledger.drop('rows without a time', self.rows - len(kept))
        values = np.full((len(kept), len(request.columns)), np.nan)
        for k, column in enumerate(request.columns):
            try:
                values[:, k] = self._numbers(column, request)[kept]
            except BadCell as bad:
                if not request.lenient:
                    raise self._error(column, bad.row, bad) from None
        labels = [] if request.episode is None else _texts(self.array(request.episode)[kept])
        return Cells(time, values, np.ones(values.shape, dtype=bool), changes_of_label(labels))

    def _numbers(self, column: int, request: Request) -> Array:
        array = self.array(column)
        if array.dtype.kind in _REAL:
            with np.errstate(
                invalid='ignore'
            ):  # A logger's signalling NaN is a NaN like any other.
                return np.asarray(array, dtype=float)
        return NumberColumn(_mark(request), request.settings.decimal is not None).read(
            _texts(array)
        )

    def _time(self, column: int, request: Request) -> tuple[TimeColumn, Any]:
        array, settings = self.array(column), request.settings
        place = f'{self.header.place}: the time in {self.header.title(column)}'
        unit = self.time_unit or settings.time_unit or unit_in(self.header.names[column])
        time = TimeColumn(place, unit, _mark(request), settings)
        numeric = array.dtype.kind in _REAL + 'mM'
        known = np.isfinite(array) if numeric else [not is_missing(text) for text in _texts(array)]
        kept = np.flatnonzero(known)
        if not len(kept):
            raise InputError(f'{place} has no value.')
        try:
            if numeric:
                time.take(array[kept])
            else:
                time.read(_texts(array[kept]))
        except BadCell as bad:
            raise self._error(column, kept[bad.row], bad) from None
        return time, kept

    def _error(self, column: int, row: int, why: BadCell) -> InputError:
        cell = str(self.array(column)[row])[:60]
        title = self.header.title(column)
        return InputError(f'{self.header.place}, row {row + 1}: {cell!r} in {title} {why}.')


def _mark(request: Request) -> str:
    return request.settings.decimal_mark or '.'


def _texts(array: Any) -> list[str]:
    """Spell each entry, with nothing for the ways in which libraries say that there is none."""
    texts = map(str, array if array.dtype.kind in 'mM' else array.tolist())
    return ['' if text in ('None', 'nan', '<NA>', 'NaT') else text for text in texts]
