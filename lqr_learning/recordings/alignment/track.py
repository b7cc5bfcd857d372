"""Samples as they came, before their times are put in order, and the account of what was done."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask

if TYPE_CHECKING:
    from numpy.typing import NDArray

Times: TypeAlias = 'NDArray[Any]'


@dataclass(eq=False)
class Track:
    """The samples of some states, or of some inputs, in the order of their arrival.

    `t` is in seconds, or for messages in whole nanoseconds, which keeps epoch times exact. `order`
    ranks the samples among those of all tracks, until they are laid end to end. `received` is the
    recorder's time of a message, and is also `t` where the track is not `stamped`. A lap is a part
    of the recording within which time moves forward; lap k is the rows from `cuts[k]` to
    `cuts[k + 1]`.
    """

    name: str
    is_input: bool
    columns: Indices
    t: Times
    values: Array
    order: Indices
    received: Times | None = None
    stamped: bool = True
    cuts: Indices = field(default_factory=lambda: np.zeros(1, dtype=int))

    def rows(self, keep: Mask) -> Track:
        """Return the track with only some of its samples."""
        if keep.all():
            return self
        return replace(
            self,
            t=self.t[keep],
            values=self.values[keep],
            order=self.order[keep] if len(self.order) else self.order,
            received=None if self.received is None else self.received[keep],
            cuts=np.concatenate([[0], np.cumsum(keep)])[self.cuts],
        )

    def lap(self, k: int) -> slice:
        """Return the rows of one lap."""
        return slice(int(self.cuts[k]), int(self.cuts[k + 1]))


@dataclass
class Ledger:
    """What was left out of one recording, by reason, and sentences for the user."""

    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def drop(self, reason: str, count: int | np.integer[Any]) -> None:
        """Count samples that were left out."""
        if count:
            self.dropped[reason] += int(count)

    def recount(self, reason: str, better: str, count: int) -> None:
        """Give a better reason to some of the samples that were counted."""
        moved = Counter({reason: min(count, self.dropped[reason])})
        self.drop(better, moved[reason])
        self.dropped -= moved

    def note(self, sentence: str) -> None:
        """Say something once."""
        if sentence not in self.notes:
            self.notes.append(sentence)


def split_by_presence(track: Track, present: Mask) -> list[Track]:
    """Return a track for each set of columns that is present in the same rows, with those rows."""
    if present.all():
        return [track]
    groups: dict[bytes, list[int]] = {}
    for k in range(present.shape[1]):
        groups.setdefault(np.packbits(present[:, k]).tobytes(), []).append(k)
    return [
        replace(track, columns=track.columns[ks], values=track.values[:, ks]).rows(
            present[:, ks[0]]
        )
        for ks in groups.values()
    ]
