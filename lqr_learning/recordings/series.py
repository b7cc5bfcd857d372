"""The numbers of one topic or one transform, packed in the order of their arrival."""

from __future__ import annotations

import copy
from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array, Indices

_ORDER_MASK = 0xFFFF_FFFF


@dataclass(frozen=True, eq=False)
class Samples:
    """Rows of values, with their stamps and receive times in nanoseconds.

    `order` ranks their arrival among that of all messages.
    """

    stamps: Indices
    received: Indices
    order: Indices
    values: Array


class Series:
    """Takes 20 bytes a sample and 8 a value. It keeps the newest `most` samples."""

    def __init__(self, width: int, most: float) -> None:
        self.forgotten = 0
        self._width, self._most = width, most
        self._stamps, self._received = array('q'), array('q')
        self._order, self._values = array('I'), array('d')

    def __len__(self) -> int:
        return len(self._stamps)

    def append(self, stamp: int, received: int, order: int, values: Iterable[float]) -> None:
        """Keep one sample."""
        if len(self._stamps) >= self._most:
            self._forget(1 + len(self._stamps) // 16)
        self._values.extend(values)
        self._stamps.append(stamp)
        self._received.append(received)
        self._order.append(order & _ORDER_MASK)

    def extend(self, samples: Samples) -> None:
        """Keep many samples."""
        self._values.frombytes(samples.values.tobytes())
        self._stamps.frombytes(samples.stamps.tobytes())
        self._received.frombytes(samples.received.tobytes())
        self._order.frombytes(samples.order.astype(np.uint32).tobytes())
        if len(self) > self._most:
            self._forget(len(self) - int(self._most))

    def copy(self) -> Series:
        """Return a series that shares nothing with this one."""
        twin = copy.copy(self)
        twin._stamps, twin._received = self._stamps[:], self._received[:]
        twin._order, twin._values = self._order[:], self._values[:]
        return twin

    def samples(self, added: int) -> Samples:
        """Return views of what is kept, given how many messages there have been in all."""
        order = np.frombuffer(self._order, np.uint32) - np.uint32(added & _ORDER_MASK)
        return Samples(
            np.frombuffer(self._stamps, np.int64),
            np.frombuffer(self._received, np.int64),
            order.view(np.int32),
            np.frombuffer(self._values).reshape(len(self), self._width),
        )

    def _forget(self, count: int) -> None:
        del self._stamps[:count], self._received[:count], self._order[:count]
        del self._values[: count * self._width]
        self.forgotten += count
