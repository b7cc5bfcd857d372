"""Numbers as people and spreadsheets spell them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from lqr_learning.arrays import Array, Indices

_MISSING = re.compile(r'[-–—?]{0,3}|n/?a|null|none|-?nan(\(\w*\))?|#[\w/]+[!?]?', re.IGNORECASE)
_WORDS = {'true': '1', 'false': '0'}
_SIGNS = str.maketrans({'−': '-', '–': '-', '\xa0': ' ', '\u202f': ' ', '\u2009': ' ', '’': "'"})
_SIGNS |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eEdD][-+]?\d+)?|[-+]?(inf|infinity|nan)", re.I)
_EITHER = re.compile(r'[-+]?[1-9]\d{0,2}[.,]\d{3}')
_PLAIN = re.compile(r'[-+]?\d*([.,])\d*([eEdD][-+]?\d+)?')
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,' ])(?:\d{2,3}\2)*\d{3})(?:(?!\2)([.,])(\d*))?")


class BadCell(Exception):
    """A cell cannot be read. `row` is its place in the block; the text completes a sentence."""

    def __init__(self, row: int, why: str) -> None:
        super().__init__(why)
        self.row = row


def bare(cell: str) -> str:
    """Return a cell without its padding and a spreadsheet's marks for text."""
    text = cell.strip().translate(_SIGNS).removeprefix('=').strip('"\' \u200b\u200e\ufeff')
    return _WORDS.get(text.lower(), text)


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number in any convention."""
    text = bare(cell)
    return bool(
        _NUMBER.fullmatch(text) and (_mark_of(text) or _EITHER.fullmatch(text) or _whole(text))
    )


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or one of the usual words for no value."""
    return bool(_MISSING.fullmatch(bare(cell)))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the cells prove, if they prove just one. 1.234 proves none."""
    marks = {_mark_of(bare(cell)) for cell in cells} - {None}
    return marks.pop() if len(marks) == 1 else None


def plain_number(cell: str, mark: str | None) -> str:
    """Return the cell as Python spells numbers. `mark` settles 1.234 and 1,234."""
    text = bare(cell)
    if _EITHER.fullmatch(text):
        if mark is None:
            raise ValueError(
                'may have a decimal mark or a thousands separator. Set `recording.decimal` to '
                'point or comma'
            )
        return text.replace(',', '.') if mark in text else re.sub('[.,]', '', text)
    if grouped := _GROUPED.fullmatch(text):
        return f'{grouped[1].replace(grouped[2], "")}.{grouped[4] or 0}'
    if _MISSING.fullmatch(text):
        return 'nan'
    if not is_number(text):
        raise ValueError('is not a number')
    return text.replace(',', '.').lower().replace('d', 'e')


class NumberColumn:
    """Reads a column, block by block. Its own decimal mark goes before that of the whole table."""

    def __init__(self, mark: str | None, stated: bool) -> None:
        self.mark = mark
        self._settled = stated

    def settle(self, cells: Sequence[str]) -> None:
        """Take the decimal mark from these cells if they show it."""
        if not self._settled:
            some = [cell for cell in cells if '.' in cell or ',' in cell][:200]
            if mark := decimal_mark(some):
                self.mark, self._settled = mark, True

    def read(self, cells: Sequence[str]) -> Array:
        """Return the numbers, with NaN for the missing ones."""
        self.settle(cells)
        text = '\n'.join(cells)
        if '_' not in text and not any(m in text for m in '.,' if m != self.mark):
            simple = text.replace(',', '.').split('\n') if self.mark == ',' else cells
            try:
                if len(simple) == len(cells):
                    return np.array([float(cell or 'nan') for cell in simple])
            except ValueError:
                pass
        return np.array([float(text) for text in self.spell(cells)])

    def spell(self, cells: Sequence[str]) -> list[str]:
        """Return the cells as Python spells numbers."""
        texts: list[str] = []
        for row, cell in enumerate(cells):
            try:
                text = cell if cell.isdecimal() else plain_number(cell, self.mark)
                float(text)
            except ValueError as why:
                known = not str(why).startswith('could not')
                raise BadCell(row, str(why) if known else 'is not a number') from None
            texts.append(text)
        return texts


def changes_of_label(labels: Sequence[str]) -> Indices:
    """Return the rows whose label differs from the last one. An empty label changes nothing."""
    labelled = [row for row, label in enumerate(labels) if label]
    return np.array([b for a, b in pairwise(labelled) if labels[a] != labels[b]], dtype=int)


def _whole(text: str) -> bool:
    return not re.search("[.,' ]", text) or bool(_GROUPED.fullmatch(text))


def _mark_of(text: str) -> str | None:
    if _EITHER.fullmatch(text):
        return None
    if grouped := _GROUPED.fullmatch(text):
        return grouped[3] or {'.': ',', ',': '.'}.get(grouped[2])
    plain = _PLAIN.fullmatch(text)
    return plain[1] if plain and len(text) > 1 else None
