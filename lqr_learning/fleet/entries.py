"""A weight as its non-zero entries, so that a large fleet's need never be a full matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Entries:
    """A square matrix that is the sum of `values` at (`rows`, `columns`)."""

    size: int
    rows: Indices
    columns: Indices
    values: Array

    @classmethod
    def of(cls, matrix: Array) -> Entries:
        """Return the entries of a matrix, or of the diagonal one that a vector gives."""
        places = np.nonzero(matrix)
        return cls(len(matrix), places[0], places[-1], matrix[places])

    def __add__(self, other: Entries) -> Entries:
        return Entries(
            self.size,
            np.append(self.rows, other.rows),
            np.append(self.columns, other.columns),
            np.append(self.values, other.values),
        )

    def within(self, kept: Mask) -> Entries:
        """Return the matrix with zeros in all rows and columns but those `kept`."""
        some = kept[self.rows] & kept[self.columns]
        return Entries(self.size, self.rows[some], self.columns[some], self.values[some])

    def through(self, rows: Sequence[tuple[Indices, Array]], size: int) -> Entries:
        """Return TᵀMT, given the places and the values of the entries in each row of T."""
        found = [
            (i, j, value * a * b)
            for row, column, value in zip(self.rows, self.columns, self.values, strict=True)
            for i, a in zip(*rows[row], strict=True)
            for j, b in zip(*rows[column], strict=True)
        ]
        i, j, values = np.reshape(found, (-1, 3)).T
        return Entries(size, i.astype(int), j.astype(int), values)

    def block(self, places: Indices) -> Array:
        """Return some rows and the same columns, whose places are in rising order."""
        kept = np.zeros(self.size, dtype=bool)
        kept[places] = True
        some, index, block = self.within(kept), np.cumsum(kept) - 1, np.zeros((len(places),) * 2)
        np.add.at(block, (index[some.rows], index[some.columns]), some.values)
        return block

    @cached_property
    def matrix(self) -> Array:
        """The full matrix."""
        return self.block(np.arange(self.size))


class FullMatrix:
    """A field that is set to a matrix or to its `Entries`, and is read as the matrix."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __set__(self, owner: object, value: Array | Entries) -> None:
        vars(owner)[self._name] = value

    def __get__(self, owner: object, kind: type) -> Array | FullMatrix:
        if owner is None:
            return self
        value: Array | Entries = vars(owner)[self._name]
        return value.matrix if isinstance(value, Entries) else value
