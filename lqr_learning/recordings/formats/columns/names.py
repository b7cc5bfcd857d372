"""Find the columns that the fleet file means."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence

from lqr_learning.errors import InputError, listing, suggest

TIME_NAMES = (
    'time',
    't',
    'timestamp',
    'time_stamp',
    'stamp',
    'datetime',
    'date_time',
    'sim_time',
    'elapsed_time',
    'elapsed',
)

_UNIT_WORDS = {
    'ns': 'ns|nsecs?|nanos|nanosecs?|nanoseconds?',
    'us': 'us|μs|usecs?|micros|microseconds?',
    'ms': 'ms|msecs?|millis|milliseconds?',
    's': 's|secs?|seconds?',
    'min': 'mins?|minutes?',
    'h': 'h|hrs?|hours?',
    'd': 'days?',
}
_BRACKETED_UNIT = re.compile(r'\s*(\(\D[^()]*\)|\(1/\w+\)|\s\[[^\]]*\]|\[\D[^\]]*\])$')


def folded(name: str) -> str:
    """Return a name without its letter case and spacing."""
    return ' '.join(unicodedata.normalize('NFKC', name).casefold().split())


def words_of(name: str) -> str:
    """Return a name without its punctuation, so that `/a1/x1`, `a1.x1` and `A1 X1` are alike."""
    return ' '.join(re.findall(r'[^\s./_\[\]%:]+', folded(name)))


def without_unit(name: str) -> str:
    """Return `Temperature` for `Temperature (degC)`."""
    return _BRACKETED_UNIT.sub('', name)


def unit_in(name: str) -> str | None:
    """Return the unit of time with which a name ends, as in `Time (ms)` or `t_us`."""
    last = re.findall(r'[^\W_]+', folded(name))[-1:] or ['']
    return next((unit for unit, words in _UNIT_WORDS.items() if re.fullmatch(words, last[0])), None)


def time_rank(name: str) -> int | None:
    """Return how good a name is for the time column, 0 being best, or None if it is not one."""
    words = words_of(without_unit(name)).split()
    if words in (['seconds'], ['millis'], ['milliseconds'], ['micros']):
        words = ['elapsed']
    elif words and unit_in(words[-1]):
        words = words[:-1]
    elif words == ['t'] and name != without_unit(name) and not unit_in(name):
        return None  # T (°C)
    joined = '_'.join(words)
    return TIME_NAMES.index(joined) if joined in TIME_NAMES else None


class Header:
    """The names of a table's columns. A column with no name has an empty one."""

    def __init__(self, names: Sequence[str], place: str) -> None:
        self.names = list(names)
        self.place = place
        self._spellings: list[tuple[Callable[[str], str], dict[str, list[int]]]] = []
        for own, asked in (
            (str, str),
            (folded, folded),
            (words_of, words_of),
            (lambda name: words_of(without_unit(name)), words_of),
        ):
            index: dict[str, list[int]] = {}
            for k, name in enumerate(names):
                if key := own(name):
                    index.setdefault(key, []).append(k)
            self._spellings.append((asked, index))

    def title(self, column: int) -> str:
        """Return how a message calls a column."""
        return f'column {self.names[column] or column + 1!r}'

    def is_unnamed(self, column: int) -> bool:
        """Tell whether nothing names a column, but for the matrix that it is a part of."""
        return not any(self.names) or bool(re.search(r'\(:,\d+\)$', self.names[column]))

    def hint(self, wanted: str | int) -> str:
        """Return a sentence on what there is instead of a column that is missing."""
        if not any(self.names):
            return f'As no line names the columns, they go by number, from 1 to {len(self.names)}.'
        if isinstance(wanted, int):
            return f'There are {len(self.names)} columns.'
        return suggest(wanted, filter(None, self.names), 'columns')

    def find(self, candidates: Sequence[str | int]) -> int | None:
        """Return the column with one of these names or numbers, which count from 1.

        An exact spelling goes before a loose one, and a name made of digits before that number.
        """
        names = [candidate for candidate in candidates if isinstance(candidate, str)]
        for spell, index in self._spellings:
            for candidate in names:
                if columns := index.get(spell(candidate)):
                    return self._only(columns, candidate)
        numbers = (int(text) for text in map(str, candidates) if re.fullmatch('[0-9]{1,9}', text))
        return next((number - 1 for number in numbers if 1 <= number <= len(self.names)), None)

    def find_time(self) -> int | None:
        """Return the column whose name is the most usual one for time."""
        if 'time' in self.names:
            return self.find(['time'])
        ranks = {
            k: rank for k, name in enumerate(self.names) if (rank := time_rank(name)) is not None
        }
        best = min(ranks.values(), default=None)
        return self._only([k for k in ranks if ranks[k] == best], 'time') if ranks else None

    def _only(self, columns: list[int], wanted: str) -> int:
        if len(columns) > 1:
            found = listing(f'{self.names[k]!r} (column {k + 1})' for k in columns)
            raise InputError(
                f'{self.place}: {wanted!r} could be any of {found}. Rename all but one.'
            )
        return columns[0]
