"""YAML into plain data that remembers its lines, within limits on size and nesting.

Values are built from the parser's events, so no tag can construct an object, nesting is refused
before it can exhaust the stack, and scalars follow YAML 1.2: `1e-9` is a number and `y` a name.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from lqr_learning.errors import InputError
from lqr_learning.files import read_text

MAX_BYTES = 64 << 20
MAX_DEPTH = 32
MAX_ALIASED_VALUES = 5_000_000

Place = tuple[str | int, ...]

_INTEGER = re.compile(r'[-+]?[0-9]{1,18}')
_FLOAT = re.compile(r'[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?')
_WORDS = {
    '': None,
    '~': None,
    'null': None,
    'true': True,
    'false': False,
    '.inf': float('inf'),
    '+.inf': float('inf'),
    '-.inf': float('-inf'),
    '.nan': float('nan'),
}
_STANDARD_TAG = re.compile(r'!|tag:yaml\.org,2002:(str|int|float|bool|null|map|seq)')


@dataclass(frozen=True)
class Document:
    """Plain data, with the name of its source and the line of each place in it."""

    data: Any
    source: str = 'fleet'
    lines: dict[Place, int] = field(default_factory=dict)

    def where(self, *place: str | int) -> str:
        """Return `file:line: key.key` for a message."""
        known = (place[:end] for end in range(len(place), 0, -1) if place[:end] in self.lines)
        nearest = next(known, None)
        source = f'{self.source}:{self.lines[nearest]}' if nearest else self.source
        keys = '.'.join(key for key in place if isinstance(key, str))
        return f'{source}: {keys}' if keys else source

    def error(self, place: Sequence[str | int], message: str) -> InputError:
        """Return an error about one place."""
        return InputError(f'{self.where(*place)}: {message}')


def read_document(path: Path) -> Document:
    """Read a file that holds one YAML document."""
    # Text pasted from a web page has spaces that do not break, which YAML takes for letters.
    text = read_text(path, MAX_BYTES).replace('\xa0', ' ')
    events = yaml.parse(text, getattr(yaml, 'CSafeLoader', yaml.SafeLoader))
    builder = _Builder(events, str(path))
    try:
        found = [
            builder.value(next(events), ())
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = _hint(''.join(text.split('\n')[line - 1 : line]))
        raise InputError(f'{path}:{line}: this is not valid YAML: {error.problem}.{hint}') from None
    except yaml.YAMLError:
        raise InputError(f'{path}: this is not a YAML file: it holds control characters.') from None
    found = [data for data in found if data is not None]
    if len(found) != 1:
        raise InputError(f'{path}: expected one YAML document, found {len(found)}.')
    return Document(found[0], str(path), builder.lines)


def _hint(line: str) -> str:
    """Return the way out of the usual mistakes on a line that does not parse."""
    if re.match(r' *\t', line):
        return ' Indent with spaces, not tabs.'
    if line.startswith('```'):
        return ' Remove the lines of backticks.'
    if bracketed := re.search(r': +([\w./]+\[[^\]]*\][\w./]*)', line):
        return f' Put {bracketed[1]} in quotes.'
    return ''


def _scalar(event: Any) -> Any:
    text: str = event.value
    if event.style or event.tag == 'tag:yaml.org,2002:str':
        return text
    if _FLOAT.fullmatch(text):
        return int(text) if _INTEGER.fullmatch(text) else float(text)
    return _WORDS.get(text.lower(), text)


class _Builder:
    def __init__(self, events: Iterator[Any], source: str) -> None:
        self.lines: dict[Place, int] = {}
        self._events = events
        self._source = source
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = 0
        self._aliased = 0
        self._deepest = 0

    def value(self, event: Any, place: Place) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, place)
        if event.tag and not _STANDARD_TAG.fullmatch(event.tag):
            raise self._error(event, f'the tag {event.tag!r} is not allowed.')
        values_before, deepest_before = self._values, self._deepest
        self._values += 1
        self._deepest = 0
        self._reach(event, len(place))
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(place)
        else:
            value = self._mapping(place)
        if event.anchor:
            height = self._deepest - len(place)
            self._anchors[event.anchor] = value, self._values - values_before, height
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _alias(self, event: Any, place: Place) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f'the alias *{event.anchor} has no anchor before it.')
        value, size, height = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise self._error(
                event, f'aliases expand past the limit of {MAX_ALIASED_VALUES:,} values.'
            )
        self._reach(event, len(place) + height)
        return value

    def _reach(self, event: Any, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self._error(event, f'the nesting is deeper than the limit of {MAX_DEPTH}.')
        self._deepest = max(self._deepest, depth)

    def _sequence(self, place: Place) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            inner = (*place, len(items))
            items.append(self.value(event, inner))
            if not isinstance(items[-1], int | float):
                self.lines[inner] = event.start_mark.line + 1
        return items

    def _mapping(self, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, 'a key must be a name.')
            key = event.value
            if key in own:
                first = self.lines[(*place, key)]
                raise self._error(event, f'{key!r} is given twice; the first is on line {first}.')
            self.lines[(*place, key)] = event.start_mark.line + 1  # type: ignore[union-attr]
            value = self.value(next(self._events), (*place, key))
            if key != '<<':
                own[key] = value
                continue
            for part in value if isinstance(value, list) else [value]:
                if not isinstance(part, dict):
                    raise self._error(event, "'<<' takes a mapping or a list of mappings.")
                merged = {**part, **merged}
        return {**merged, **own}

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f'{self._source}:{event.start_mark.line + 1}: {message}')
