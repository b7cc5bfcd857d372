"""Read the numbers of many serialized messages at once.

Messages of one type whose texts and array lengths agree keep each number at the same offset. With
a message in each row of a matrix of bytes, a field is then a column of that matrix.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any, Literal

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys.store import Typestore

from lqr_learning.arrays import Mask

_DTYPES = {'byte': 'int8', 'char': 'uint8', 'octet': 'uint8'}
_CDR_HEAD_BYTES = 4


class Layout:
    """The offsets of the fields of `first`, which is the first row of `block`, decoded.

    `alike` marks the rows that share them.
    """

    def __init__(self, store: Typestore, kind: str, first: Any, block: Any, ros1: bool) -> None:
        self._store, self._kind, self._first, self._block = store, kind, first, block
        self._ros1 = ros1
        self._order: Literal['<', '>'] = '<' if ros1 or block[0, 1] else '>'
        self._shape = np.zeros(block.shape[1], dtype=bool)
        self._columns = self._walk()
        self._shape[: 0 if ros1 else 2] = True
        shape = block[:, self._shape]
        self.alike: Mask = (shape == shape[0]).all(axis=1)

    def columns(self) -> Any:
        """Return a message in which each number is an array, with an entry for each row alike."""
        if not self.alike.all():
            self._block = self._block[self.alike]
            self._columns = self._walk()
        return self._columns

    def _walk(self) -> Any:
        self._at = 0 if self._ros1 else _CDR_HEAD_BYTES
        return self._message(self._kind, self._first)

    def _message(self, kind: str, known: Any) -> Any:
        fields = {}
        for name, (node, detail) in self._store.fielddefs[kind][1]:
            # ROS 2 gives a message with no fields one byte, and ROS 1 none.
            if not self._ros1 or name != 'structure_needs_at_least_one_member':
                fields[name] = self._field(node, detail, getattr(known, name))
        return SimpleNamespace(**fields)

    def _field(self, node: Nodetype, detail: Any, known: Any) -> Any:
        if node == Nodetype.NAME:
            return self._message(detail, known)
        if node == Nodetype.BASE and detail[0] == 'string':
            size = self._length()
            self._shape[self._at : self._at + size] = True
            self._at += size
            return known
        if node == Nodetype.BASE:
            return self._numbers(detail[0], 1)[0]
        (inner, of), size = detail
        size = self._length() if node == Nodetype.SEQUENCE else size
        if inner == Nodetype.BASE and of[0] != 'string':
            return self._numbers(of[0], size)
        return [self._field(inner, of, entry) for entry in known]

    def _length(self) -> int:
        size = int(self._numbers('uint32', 1)[0, 0])
        self._shape[self._at - 4 : self._at] = True
        return size

    def _numbers(self, name: str, count: int) -> Any:
        """Return a view with a row for each of the next numbers, and a column for each message."""
        dtype = np.dtype(_DTYPES.get(name, name)).newbyteorder(self._order)
        if not count:
            return np.empty((0, len(self._block)), dtype)
        if not self._ros1:
            self._at += (_CDR_HEAD_BYTES - self._at) % dtype.itemsize
        start, self._at = self._at, self._at + count * dtype.itemsize
        rows, width = self._block.shape
        return np.ndarray((count, rows), dtype, self._block, start, (dtype.itemsize, width))
