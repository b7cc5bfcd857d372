"""Find the line that names a table's columns, if one does."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from lqr_learning.recordings.formats.columns.cells import is_missing
from lqr_learning.recordings.formats.columns.names import folded, time_rank
from lqr_learning.recordings.formats.text.lines import COMMENT, is_value, split, width_of

_ROWS_THAT_CONFIRM = 2  # So many rows of data below a header that fits them end the search.
_ROWS_OF_A_PREAMBLE = 60  # Up to so many rows of settings may come before the real header.
_INTRODUCTION = re.compile(r'^(columns?|fields?|format|header) *: *', re.IGNORECASE)
_UNIT = r'\[[^\]]*\]|\([^)]*\)'
# A header in a comment is written by hand, and need not have the separator of the data.
_NAME_PATTERNS = (
    r'[^\t]+',
    r'[^,;|]+',
    r'\S+(?: \S+)*',
    rf'[^\s\[(]+(?:\s*(?:{_UNIT}))?',
    rf'[^\[(]+(?:{_UNIT})?',
)


class _Likeness(NamedTuple):
    """How much a line is like a header. Earlier fields count before later ones."""

    sure: bool
    wide_enough: bool
    has_time: bool
    fit: int
    uncommented: bool
    words: int
    nearness: int


def find_header(
    lines: list[str], separator: str, width: int, time: str | int | None
) -> tuple[int, list[str]]:
    """Return the line below which the data starts, and the names of its `width` columns."""
    best: tuple[_Likeness, int, list[str]] | None = None
    first_row, data_rows, full_rows = None, 0, 0
    for number, commented, names in _candidates(lines, separator, width):
        values = sum(map(is_value, names))
        words = {name for name in names if not is_missing(name) and not is_value(name)}
        own, has_time = width_of(names), any(_is_time(name, time) for name in words)
        # Spaces in a comment's names would give columns the wrong names.
        trusted = own == width or (own > width and not (commented and separator == ' '))
        if has_time:
            possible = len(words) >= 2 and (trusted or own < width)
        else:
            possible = len(words) >= min(2, width) and trusted and full_rows < _ROWS_THAT_CONFIRM
            possible &= not any(map(is_value, names[:1])) and len(words) > values
        if possible and not (commented and values):
            sure = has_time and 2 * own >= width
            nearness = number if commented and not has_time else 0
            likeness = _Likeness(
                sure, own >= width, has_time, -abs(own - width), not commented, len(words), nearness
            )
            if best is None or likeness > best[0]:
                best = likeness, number, names[:own]
        if values and not commented:
            data_rows += 1
            starts_with_a_word = names[0] in words
            if len(names) >= width >= own and not (starts_with_a_word or _numbers_columns(names)):
                full_rows, first_row = full_rows + 1, first_row or number
            enough = _ROWS_THAT_CONFIRM if best and best[0].fit == 0 else _ROWS_OF_A_PREAMBLE
            if best and best[0].sure and data_rows >= enough:
                break
    if best is None or not (best[0].uncommented or best[0].wide_enough):
        return (first_row or 1) - 1, [''] * width
    return best[1], best[2]


def _candidates(
    lines: list[str], separator: str, width: int
) -> Iterator[tuple[int, bool, list[str]]]:
    """Yield each line's number, whether it is a comment, and its cells as names."""
    for number, line in enumerate(lines, 1):
        comment = COMMENT.match(line)
        if comment and not line.lstrip().startswith('"'):
            line = _INTRODUCTION.sub('', line[comment.end() :])
        if line.count('"') % 2 and number < len(lines):  # A name that is wrapped in its cell.
            line, number = line.replace('\n', ' ') + lines[number], number + 1
        cells = split(line, separator)
        if (comment or separator == ' ') and not any(map(is_value, cells[:1])):
            cells = _by_hand(line, cells, width)
        yield number, bool(comment), [_name(cell) for cell in cells]


def _by_hand(line: str, cells: list[str], width: int) -> list[str]:
    """Return the first way of splitting a line that gives each column a name."""
    if width_of(cells) == width and not any(cell.endswith((',', ';')) for cell in cells):
        return cells
    for pattern in _NAME_PATTERNS:
        names = [name for name in re.findall(pattern, line.strip()) if name.strip()]
        if len(names) == width:
            return names
    return cells


def _numbers_columns(cells: list[str]) -> bool:
    """Tell whether a line is the `0,1,2` that pandas writes above columns that have no names."""
    labels = cells[1:] if cells[0] == '' else cells
    return len(labels) > 2 and labels == [str(k) for k in range(len(labels))]


def _is_time(name: str, time: str | int | None) -> bool:
    return folded(name) == folded(time) if isinstance(time, str) else time_rank(name) is not None


def _name(cell: str) -> str:
    text = re.sub('[\u200b\u200e\ufeff]', '', cell).strip()
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in '\'"'
    return text[1:-1].strip() if quoted else text
