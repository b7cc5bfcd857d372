"""Split lines of text into cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator

from lqr_learning.recordings.formats.columns.cells import is_missing, is_number
from lqr_learning.recordings.formats.columns.dates import is_moment

COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|//|%)[#%\s]*')

# How much a fit counts. Commas and spaces also occur inside cells; the other separators hardly do.
_SEPARATORS = {'\t': 1, ';': 1, '|': 1, ',': 0.6, ' ': 0.3}


def reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Yield the cells of each row. A space as the separator stands for any run of blanks."""
    clean = (line.replace('\0', '').replace('\x1a', '') for line in lines)
    if separator == ' ':
        clean = (line.replace('\t', ' ').strip() for line in clean)
    return csv.reader(clean, delimiter=separator, skipinitialspace=True)


def split(line: str, separator: str) -> list[str]:
    """Return the cells of one line."""
    try:
        return next(reader([line], separator), [])
    except csv.Error:
        return []


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, a date or a time of day."""
    return is_number(cell) or is_moment(cell)


def width_of(row: list[str]) -> int:
    """Count the cells up to the last one that is filled."""
    return max((k + 1 for k, cell in enumerate(row) if cell.strip()), default=0)


def find_separator(lines: list[str]) -> str:
    """Return the separator that splits these rows of data into values best."""
    fits = {separator: _fit(lines, separator) for separator in _SEPARATORS}
    best = max(fits, key=lambda separator: fits[separator] * _SEPARATORS[separator])
    mixed_blanks = best == '\t' and fits['\t'] < fits[' '] == len(lines)
    return ' ' if mixed_blanks else best


def is_aligned_by_tabs(lines: list[str]) -> bool:
    """Tell whether doubled tabs only align the columns, and do not stand for empty cells.

    That is so if all rows have the same empty cells, and no comment has a name for each of them.
    """
    comments = [line for line in lines if COMMENT.match(line)]
    rows = [split(line, '\t') for line in lines if line.strip() and not COMMENT.match(line)]
    shapes = {tuple(bool(cell.strip()) for cell in row[: width_of(row)]) for row in rows}
    if len(shapes) != 1 or all(shape := shapes.pop()) or not comments:
        return False
    named = max(sum(bool(cell.strip()) for cell in line.split('\t')) for line in comments)
    return named < len(shape)


def _fit(lines: list[str], separator: str) -> float:
    """Add up the share of cells that are values, over the lines that this separator splits."""
    fit = 0.0
    for line in lines:
        row = split(line, separator)
        cells = [cell for cell in row[:200] if not is_missing(cell)]
        if len(row) > 1 and cells:
            fit += sum(map(is_value, cells)) / len(cells)
    return fit
