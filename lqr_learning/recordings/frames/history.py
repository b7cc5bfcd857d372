"""The poses of frames over a whole recording."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.errors import InputError
from lqr_learning.fleet.signals import Signal
from lqr_learning.recordings.alignment.laps import restarts
from lqr_learning.recordings.alignment.spacing import longest_silence
from lqr_learning.recordings.fields import stamp_ns
from lqr_learning.recordings.frames.transforms import Transform, transform_in
from lqr_learning.recordings.frames.tree import (
    AXES,
    Chain,
    Link,
    coordinate_of,
    find_chain,
    frames_of,
    links_in,
    pose_along,
    why_no_chain,
)
from lqr_learning.recordings.rotations import angles_of
from lqr_learning.recordings.series import Samples, Series


class FrameHistory:
    """Keeps the transforms on one TF topic, and only the needed ones once every chain is known.

    `groups` maps each frame and parent to its states.
    """

    def __init__(self, topic: str, signals: Sequence[Signal], most: float) -> None:
        self.count = 0
        self.groups: dict[tuple[str, str], list[Signal]] = {}
        for signal in signals:
            if not (frames := frames_of(signal)):
                raise InputError(f'{signal.label} is on the TF topic {topic}. Give it a `frame`.')
            coordinate_of(signal)
            self.groups.setdefault(frames, []).append(signal)
        self._topic, self._most = topic, most
        self._chains: dict[tuple[str, str], Chain] = {}
        self._links: dict[Link, Series] = {}
        self._static: dict[Link, Transform] = {}

    @property
    def forgotten(self) -> int:
        """How many transforms were forgotten to bound the memory."""
        return sum(series.forgotten for series in self._links.values())

    def add(self, message: Any, received: int, order: int, static: bool) -> None:
        """Take one message of the topic, or of its static twin."""
        self.count += not static
        searching, known = len(self._chains) < len(self.groups), len(self._links)
        for link, stamped in links_in(message, self._topic):
            if searching and link not in self._links:
                self._links[link] = Series(7, self._most)
            if link not in self._links:
                continue
            transform = transform_in(stamped.transform)
            if static:
                self._static[link] = transform
            else:
                self._links[link].append(stamp_ns(stamped), received, order, transform)
        if len(self._links) > known:
            self._search()

    def copy(self, empty: bool = False) -> FrameHistory:
        """Return a copy. An `empty` one has only the static transforms, which come but once."""
        twin = copy.copy(self)
        twin.count = 0 if empty else self.count
        twin._chains, twin._static = dict(self._chains), dict(self._static)
        twin._links = {
            link: Series(7, self._most) if empty else series.copy()
            for link, series in self._links.items()
        }
        return twin

    def samples(self, frames: tuple[str, str], added: int) -> Samples:
        """Return one group's states at the stamps of the link that moves most often.

        The other links are interpolated, and the states are NaN where one has a gap.
        """
        signals, chain = self.groups[frames], self._chains.get(frames)
        label = signals[0].label
        if chain is None:
            raise InputError(f'{label}: {why_no_chain(self._links, *frames, self._topic)}')
        timed = {link: self._links[link].samples(added) for link in chain if self._links[link]}
        for link in chain.keys() - timed.keys() - self._static.keys():
            raise InputError(f'{label}: there is no transform from {link[0]!r} to {link[1]!r}.')
        if not timed:
            raise InputError(f'{label}: only static transforms lead to {frames[0]!r}.')
        pace = max(timed.values(), key=lambda link: _moves(link.values))

        def transform_of(link: Link) -> Transform:
            if link not in timed:
                return self._static[link]
            return tuple((pace.values if timed[link] is pace else _at(timed[link], pace)).T)

        with np.errstate(all='ignore'):
            pose = pose_along(chain, transform_of)
        turn = pose[3], pose[4], pose[5], pose[6]
        columns = [
            pose[AXES.index(name)] if name in AXES else angles_of(name, turn)
            for name in map(coordinate_of, signals)
        ]
        return Samples(pace.stamps.copy(), pace.received, pace.order, np.column_stack(columns))

    def _search(self) -> None:
        for frames in self.groups.keys() - self._chains.keys():
            if chain := find_chain(self._links, *frames):
                self._chains[frames] = chain
        if len(self._chains) == len(self.groups):
            needed = {link for chain in self._chains.values() for link in chain}
            self._links = {link: self._links[link] for link in needed}


def _moves(values: Array) -> int:
    return int(np.count_nonzero((values[1:] != values[:-1]).any(axis=1)))


def _at(link: Samples, pace: Samples) -> Array:
    """Return a link's transforms at the stamps of another. Time may start over in both."""
    found = np.full((len(pace.stamps), 7), np.nan)
    if not _moves(link.values):
        found[:] = link.values[0]
        return found
    own, cuts = restarts(link.stamps), restarts(pace.stamps)
    if len(own) != len(cuts):
        own = np.searchsorted(link.order, pace.order[cuts])
    valid = np.isfinite(link.values.sum(axis=1))
    laps = np.split(np.arange(len(link.stamps)), own), np.split(np.arange(len(found)), cuts)
    for rows, wanted in zip(*laps, strict=True):
        rows = rows[valid[rows]]
        rows = rows[np.unique(link.stamps[rows], return_index=True)[1]]
        if len(rows) > 1:
            found[wanted] = _interpolate(link.stamps[rows], link.values[rows], pace.stamps[wanted])
    return found


def _interpolate(t: Indices, transforms: Array, wanted: Indices) -> Array:
    steps = np.diff(t)
    k = (np.searchsorted(t, wanted, 'right') - 1).clip(0, len(steps) - 1)
    share = (wanted - t[k]) / steps[k]
    before, after = transforms[k], transforms[k + 1]
    # q and −q are the same rotation.
    after[(before[:, 3:] * after[:, 3:]).sum(axis=1) < 0, 3:] *= -1
    found = before + share.clip(0, 1)[:, None] * (after - before)
    found[:, 3:] /= np.linalg.norm(found[:, 3:], axis=1, keepdims=True)
    in_gap = (steps[k] > longest_silence(steps)) & (share > 0) & (share < 1)
    found[in_gap | (share < 0) | (share > 1)] = np.nan
    return np.asarray(found)
