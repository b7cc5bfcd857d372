"""What is kept of one topic's messages."""

from __future__ import annotations

import copy
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lqr_learning.arrays import Indices
from lqr_learning.errors import InputError
from lqr_learning.fleet.signals import Signal
from lqr_learning.recordings.alignment.stamps import in_nanoseconds
from lqr_learning.recordings.fields import FieldReader, stamp_ns
from lqr_learning.recordings.series import Samples, Series

# Messages alike: their rows, the first of them, and all as one message of arrays, or else None.
Alike = tuple[Indices, Any, Any]

_LARGEST_COUNT = 2**63 - 1


class TopicLog:
    """The signals on one topic. `voids` counts the messages that held no measurement, by reason."""

    def __init__(self, topic: str, signals: Sequence[Signal], most: float) -> None:
        self.signals = signals
        self.series = Series(len(signals), most)
        self.angles: list[bool] = []
        self.voids: Counter[str] = Counter()
        self._topic, self._reader = topic, FieldReader(signals)
        self._never_seen = dict.fromkeys(range(len(signals)), '')
        self._has_timestamp = False

    @property
    def count(self) -> int:
        """How many messages it has had."""
        return len(self.series) + self.series.forgotten

    def add(self, message: Any, received: int, order: int) -> None:
        """Take one message."""
        values = self._read(message) if self._never_seen else self._reader.read(message)
        if math.isnan(sum(values)) and (void := self._reader.void_in(message)):
            self.voids[void.reason] += 1
        stamp = self._stamp(message) if self._has_timestamp else stamp_ns(message)
        self.series.append(stamp, received, order, values)

    def add_many(self, groups: Iterable[Alike], received: Indices, order: Indices) -> int:
        """Take messages that come in groups alike. Return how many rows are in no group."""
        values = np.empty((len(order), len(self.signals)))
        stamps, taken = np.zeros(len(order), np.int64), np.zeros(len(order), bool)
        for rows, first, columns in groups:
            values[rows], stamps[rows], taken[rows] = self._read(first), self._stamp(first), True
            if columns is not None:
                values[rows] = self._reader.read_columns(columns, len(rows))
                stamps[rows] = self._stamps(columns)
            if not np.isfinite(values[rows]).all():
                self.voids += self._reader.count_voids(first if columns is None else columns)
        for k in np.flatnonzero(np.isfinite(values[taken]).any(axis=0)):
            self._never_seen.pop(int(k), None)
        self.series.extend(Samples(stamps[taken], received[taken], order[taken], values[taken]))
        return int((~taken).sum())

    def copy(self) -> TopicLog:
        """Return a copy that can be sent to another process."""
        twin = copy.copy(self)
        twin.series, twin.voids = self.series.copy(), self.voids.copy()
        twin._reader, twin._never_seen = FieldReader(self.signals), dict(self._never_seen)
        return twin

    def samples(self, added: int) -> Samples:
        """Return what is kept, with stamps of 0 where there are none."""
        for k, why in self._never_seen.items():
            label = self.signals[k].label
            raise InputError(f'no message on {self._topic} has a value for {label}. {why}')
        samples = self.series.samples(added)
        if self._has_timestamp:
            return replace(samples, stamps=in_nanoseconds(samples.stamps, samples.received))
        return samples

    def _read(self, message: Any) -> list[float]:
        reader = self._reader
        values = reader.read(message)
        if self._never_seen:
            self.angles = [path.angle is not None for path in reader.paths]
            self._has_timestamp = isinstance(getattr(message, 'timestamp', None), int) and not (
                hasattr(message, 'header') or hasattr(message, 'stamp')
            )
            self._never_seen = {
                k: why or reader.why_missing(k, message)
                for k, why in self._never_seen.items()
                if not math.isfinite(values[k])
            }
        return values

    def _stamp(self, message: Any) -> int:
        return int(message.timestamp) & _LARGEST_COUNT if self._has_timestamp else stamp_ns(message)

    def _stamps(self, columns: Any) -> Any:
        if self._has_timestamp:
            return columns.timestamp.astype(np.int64) & _LARGEST_COUNT
        try:
            stamp = getattr(columns, 'header', columns).stamp
            return stamp.sec.astype(np.int64) * 1_000_000_000 + stamp.nanosec
        except AttributeError:
            return 0
