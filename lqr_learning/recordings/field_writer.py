"""Signals into any message. Controllers call this for every command: it is lean."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from lqr_learning.errors import InputError
from lqr_learning.fleet.signals import Signal
from lqr_learning.recordings.fields import topic_of
from lqr_learning.recordings.paths import ANGLES, FieldPath, Named, resolve
from lqr_learning.recordings.rotations import from_angles

Way = tuple[str, ...]
Range = tuple[float, float]

# The NumPy types of the words in which ROS 2 declares a field, where they differ.
_DECLARED = {'boolean': 'bool', 'double': 'float64', 'float': 'float32'}


class FieldWriter:
    """Sets some signals in the messages of one topic, given a blank message of its type.

    `ranges` has what each signal can be in its field and within its `limits`; a value is brought
    into that range, and rounded for a field of integers. An array is its signals' `array`, or else
    as long as its last signal needs. `blank` and `zeroed` name the entries that nothing sets, which
    are NaN, and 0 in an array of integers.
    """

    def __init__(self, signals: Sequence[Signal], blank: Any) -> None:
        self.ranges: list[Range] = []
        self.blank: list[str] = []
        self.zeroed: list[str] = []
        self._signals = signals
        self._casts: list[Callable[[float], Any]] = []
        self._names: dict[str, list[str]] = {}
        self._scalars: list[tuple[int, Way, str]] = []
        self._angles: dict[Way, dict[str, int]] = {}
        arrays: dict[Way, dict[int, int]] = {}
        taken: dict[FieldPath, Signal] = {}
        for k, signal in enumerate(signals):
            path = resolve(signal, topic_of(signal), blank)
            if taken.setdefault(path, signal) is not signal:
                both = f'{taken[path].label} and {signal.label}'
                raise InputError(f'{both} are the same field of {topic_of(signal)}.')
            last = path.steps[-1] if path.steps else ''
            way = tuple(step for step in path.steps if isinstance(step, str))
            if path.steps[: len(way)] != way or len(path.steps) > len(way) + (not path.angle):
                raise InputError(f'{signal.label}: a field inside an array cannot be set.')
            if getattr(signal, 'array', None) and (path.angle or not isinstance(last, int)):
                raise InputError(f'{signal.label}: `array` needs a `field` such as `data[0]`.')
            kind = np.dtype(float) if path.angle else _kind(blank, way)
            self.ranges.append(_range(signal, kind))
            self._casts.append(_cast(kind))
            if path.angle:
                self._angles.setdefault(way, {})[path.angle] = k
            elif isinstance(last, str):
                self._scalars.append((k, way[:-1], last))
            else:
                arrays.setdefault(way, {})[self._index(last)] = k
        self._arrays = [
            (way[:-1], way[-1], places, self._row(blank, way, places), _fixed_kind(blank, way))
            for way, places in arrays.items()
        ]

    def write(self, message: Any, values: Sequence[float]) -> None:
        """Set the signals. A message may be written again and again."""
        numbers = [
            cast(min(max(value, low), high))
            for value, cast, (low, high) in zip(values, self._casts, self.ranges, strict=False)
        ]
        for key, names in self._names.items():
            if getattr(message, key) != names:
                setattr(message, key, list(names))
        for k, way, key in self._scalars:
            setattr(reduce(getattr, way, message), key, numbers[k])
        for way, key, places, unset, fixed in self._arrays:
            row = unset.copy()
            for index, k in places.items():
                row[index] = numbers[k]
            node = reduce(getattr, way, message)
            setattr(node, key, row if fixed is None else np.array(row, fixed))
        for way, angles in self._angles.items():
            q = reduce(getattr, way, message)
            x, y, z, w = from_angles(*(numbers[angles[a]] if a in angles else 0 for a in ANGLES))
            if hasattr(q, 'w'):
                q.x, q.y, q.z, q.w = x, y, z, w
            else:
                q[:] = w, x, y, z

    def _index(self, step: int | Named) -> int:
        if isinstance(step, int):
            return step
        names = self._names.setdefault(step.names, [])
        if step.name not in names:
            names.append(step.name)
        return names.index(step.name)

    def _row(self, blank: Any, way: Way, places: Mapping[int, int]) -> list[Any]:
        """Return an array as it is before the signals are put in at their places."""
        signals, kind = [self._signals[k] for k in places.values()], _kind(blank, way)
        name, fixed = '.'.join(way), len(reduce(getattr, way, blank))
        place = f'{signals[0].label}: `{name}` on {topic_of(signals[0])}'
        given = {array for signal in signals if (array := getattr(signal, 'array', None))}
        if len(given) > 1:
            raise InputError(f'{place}: its inputs give different values of `array`. Keep one.')
        if not given:
            size = max(fixed, max(places) + 1, *map(len, self._names.values()))
            unset = [f'{name}[{i}]' for i in range(size) if i not in places]
            if not self._names:
                (self.blank if kind.kind == 'f' else self.zeroed).extend(unset)
            return [math.nan if kind.kind == 'f' else _cast(kind)(0)] * size
        (array,), (low, high) = given, _held_by(kind)
        if len(array) <= max(places) or fixed not in (0, len(array)):
            needed = fixed or f'at least {max(places) + 1}'
            raise InputError(f'{place} needs {needed} entries, but `array` has {len(array)}.')
        if any(not (low <= v <= high or (math.isnan(v) and kind.kind == 'f')) for v in array):
            raise InputError(f'{place} holds {kind}, which the values in `array` do not fit.')
        return list(map(_cast(kind), array))


def _fixed_kind(blank: Any, way: Way) -> np.dtype[Any] | None:
    """Return the type of an array that the message keeps in NumPy."""
    return getattr(reduce(getattr, way, blank), 'dtype', None)


def _kind(blank: Any, way: Way) -> np.dtype[Any]:
    """Return the type of the numbers in a field."""
    parent = reduce(getattr, way[:-1], blank)
    value = getattr(parent, way[-1])
    if hasattr(parent, 'get_fields_and_field_types'):
        declared = parent.get_fields_and_field_types()[way[-1]].removeprefix('sequence<')
        word = re.split(r'\W', declared)[0]
        if word in _DECLARED or re.fullmatch(r'u?int\d+', word):
            return np.dtype(_DECLARED.get(word, word))
        raise InputError(f'`{".".join(way)}` holds {word}, and a command needs a number.')
    return np.asarray(value).dtype


def _cast(kind: np.dtype[Any]) -> Callable[[float], Any]:
    if kind.kind == 'b':
        return lambda value: bool(round(value))
    return float if kind.kind == 'f' else round


def _held_by(kind: np.dtype[Any]) -> Range:
    if kind.kind == 'b':
        return 0, 1
    if kind.kind == 'f':
        most = float(np.finfo(kind).max) if kind.itemsize < 8 else math.inf
        return -most, most
    return np.iinfo(kind).min, np.iinfo(kind).max


def _range(signal: Signal, kind: np.dtype[Any]) -> Range:
    """Return the least and the most that a signal can be in a field of this type."""
    least, most = _held_by(kind)
    if kind.kind == 'f':
        return least, most
    low, high = getattr(signal, 'limits', None) or (least, most)
    low, high = max(low, least), min(high, most)
    if low > high or math.ceil(low) > math.floor(high):
        raise InputError(f'{signal.label}: its field holds {kind}, and none lies within `limits`.')
    return math.ceil(low), math.floor(high)
