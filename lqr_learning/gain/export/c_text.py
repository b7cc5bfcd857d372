"""Users' names and numbers as pieces of C that cannot become anything else."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable

import numpy as np

from lqr_learning.arrays import Array

LONGEST_NAME = 32


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """Return a piece of an identifier for each name. No two are alike, even in capitals.

    A name that is fit for C as it stands keeps its spelling, unless it differs only in case from
    an earlier one.
    """
    plain = {
        name: re.sub('[^A-Za-z0-9]+', '_', name)[:LONGEST_NAME].strip('_') or 'unnamed'
        for name in names
    }
    found, taken = {}, set[str]()
    for name in sorted(plain, key=lambda name: plain[name] != name):
        numbered = (f'{plain[name]}_{k}' for k in itertools.count(2))
        choices = itertools.chain([plain[name]], numbered)
        found[name] = next(choice for choice in choices if choice.upper() not in taken)
        taken.add(found[name].upper())
    return found


def comment(text: str) -> str:
    """Spell out whatever could end, nest or continue a comment, and all that is not ASCII."""
    return re.sub(r'[^ -~]|[*\\?]', lambda match: f'<U+{ord(match[0]):04X}>', text)


def string(text: str) -> str:
    """Return a string literal."""
    data = text.encode(errors='replace')[:200]
    escaped = re.sub(rb'[^\w .-]', lambda match: b'\\%03o' % match[0][0], data)
    return f'"{escaped.decode()}"'


def number(value: float) -> str:
    """Return a literal that reads back as the same double."""
    return repr(float(value))


def array(values: Array) -> str:
    """Return an initializer with a line for each row. C has no empty one, so that holds a zero."""
    rows = [', '.join(map(number, row)) for row in np.atleast_2d(values) if len(row)] or ['0.0']
    if len(rows) == 1:
        return f'{{{rows[0]}}}'
    return '{\n' + ''.join(f'        {row},\n' for row in rows) + '    }'
