"""Dates and times of day, to the nanosecond."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.recordings.formats.columns.cells import BadCell, bare, is_missing

_MOMENT = re.compile(
    r'(?:(?P<date>\d{1,4}(?:[-/.]\d{1,2}[-/.]|[- ][a-z]{3,9}[- ])\d{1,4})(?:T|_|,? +|$))?'
    r'(?:(?P<h>\d{1,2}):(?P<m>\d{2})(?::(?P<s>\d{2}))?(?:[.,](?P<part>\d+))?'
    r' *(?P<half>[ap]m)? *(?:Z|UTC|GMT)? *(?:(?P<sign>[-+])(?P<zh>\d{2}):?(?P<zm>\d{2})?)?)?',
    re.IGNORECASE,
)
_MONTHS = ('jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec')
_DAY_NS = 86_400 * 10**9
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def is_moment(cell: str) -> bool:
    """Tell whether a cell is a date, a time of day, or both."""
    text = bare(cell)
    return bool(text and _MOMENT.fullmatch(text))


class DateColumn:
    """Reads a column of dates, block by block. Day and month are told apart once all are seen."""

    def __init__(self, order: str | None) -> None:
        self._order = order
        self._dates: dict[str, int] = {}
        self._rows: list[Array] = []

    def read(self, cells: Sequence[str]) -> None:
        """Take the next cells."""
        rows = np.full((len(cells), 2), np.nan)
        for row, cell in enumerate(cells):
            text = bare(cell)
            if match := text and _MOMENT.fullmatch(text):
                date = self._dates.setdefault(match['date'] or '', len(self._dates))
                rows[row] = date, _time_of_day(match)
            elif not is_missing(cell):
                raise BadCell(row, 'is not a date and time such as 2024-01-31T12:00:00.25')
        self._rows.append(rows)

    def seconds(self) -> tuple[Decimal, Array]:
        """Return the first moment and the seconds since. Raise ValueError for unclear dates."""
        date, within = np.concatenate(self._rows).T
        known = np.isfinite(date)
        days = np.array(self._days())[date[known].astype(int)]
        seconds = np.full(len(date), np.nan)
        seconds[known] = ((days - days[0]) * _DAY_NS + (within[known] - within[known][0])) / 1e9
        return Decimal(int(days[0]) * _DAY_NS + int(within[known][0])) / 10**9, seconds

    def _days(self) -> list[float]:
        readings = []
        for order in [self._order] if self._order else ['dmy', 'mdy']:
            try:
                days = [_day(date, order) for date in self._dates]
            except ValueError:
                continue
            readings.append([float(day) for day in days])
        dates = list(self._dates)
        if not readings:
            raise ValueError(f'the dates from {dates[0]!r} to {dates[-1]!r} are not all valid')
        if np.ptp(np.subtract(readings[0], readings[-1])):
            raise ValueError(
                f'in {dates[0]!r} and {dates[-1]!r} the day or the month may come first. Set '
                '`recording.date_order` to dmy or mdy'
            )
        return readings[0]


def _time_of_day(match: re.Match[str]) -> int:
    hours, minutes, seconds = (int(match[key] or 0) for key in 'hms')
    if match['part'] and not match['s']:  # A spreadsheet's 59:59.9.
        hours, minutes, seconds = 0, hours, minutes
    if match['half']:
        hours = hours % 12 + 12 * (match['half'].lower() == 'pm')
    if match['sign']:
        minutes -= int(match['sign'] + '1') * (60 * int(match['zh']) + int(match['zm'] or 0))
    return ((hours * 60 + minutes) * 60 + seconds) * 10**9 + int(
        (match['part'] or '').ljust(9, '0')[:9]
    )


def _day(date: str, order: str) -> int:
    if not date:
        return 0
    first, month, last = re.split('[-/. ]', date.lower())
    if len(first) == 4:
        first, last = last, first
    elif order == 'mdy' and month.isdecimal() and '.' not in date:
        first, month = month, first
    number = int(month) if month.isdecimal() else _MONTHS.index(month[:3]) + 1
    year = int(last) + (2000 if len(last) <= 2 else 0)
    return datetime.date(year, number, int(first)).toordinal() - _EPOCH
