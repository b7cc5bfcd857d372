"""Messages, from a bag or from live topics, into a `Recording`."""

from __future__ import annotations

import copy
import math
from array import array
from typing import Any

import numpy as np

from lqr_learning.arrays import Indices
from lqr_learning.errors import InputError, listing
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.fleet.signals import Input, Signal
from lqr_learning.recordings.alignment.assemble import assemble
from lqr_learning.recordings.alignment.spacing import period_of
from lqr_learning.recordings.alignment.track import Ledger, Track, split_by_presence
from lqr_learning.recordings.fields import FieldReader, by_topic, stamp_ns
from lqr_learning.recordings.recording import Recording

_ORDER_MASK = 0xFFFF_FFFF


class _Topic:
    """One topic's numbers, packed: 20 bytes a message and 8 a signal."""

    def __init__(self, signals: list[Signal]) -> None:
        self.signals = signals
        self.stamps, self.received = array('q'), array('q')
        self.order, self.values = array('I'), array('d')
        self.forgotten = 0
        self.angles: list[bool] = []
        self.never_seen = dict.fromkeys(range(len(signals)), '')

    def forget(self, count: int) -> None:
        del self.stamps[:count], self.received[:count], self.order[:count]
        del self.values[: count * len(self.signals)]
        self.forgotten += count


class Collector:
    """Keeps the fleet's signals from the messages it is given.

    `topics` maps each topic to its signals. With `max_samples`, it keeps at most that many
    messages of each topic and forgets the oldest, so its memory is bounded.
    """

    def __init__(self, fleet: Fleet, max_samples: int | None = None) -> None:
        self.fleet = fleet
        signals: list[Signal] = [*fleet.states, *fleet.inputs]
        self.topics = by_topic(signals)
        self._readers = {topic: FieldReader(group) for topic, group in self.topics.items()}
        self._kept = {topic: _Topic(group) for topic, group in self.topics.items()}
        self._most = max_samples or math.inf
        self._added = 0
        self._until: int | None = None

    @property
    def counts(self) -> dict[str, int]:
        """How many messages each topic has had."""
        return {topic: len(kept.stamps) + kept.forgotten for topic, kept in self._kept.items()}

    def add(self, topic: str, message: Any, receive_ns: int) -> None:
        """Take one message. A `field` that its type does not have raises InputError."""
        reader, kept = self._readers[topic], self._kept[topic]
        values = reader.read(message)
        if kept.never_seen:
            kept.angles = [path.angle is not None for path in reader.paths]
            kept.never_seen = {
                k: why or reader.why_missing(k, message)
                for k, why in kept.never_seen.items()
                if not math.isfinite(values[k])
            }
        if len(kept.stamps) >= self._most:
            kept.forget(1 + len(kept.stamps) // 16)
        kept.values.extend(values)
        kept.stamps.append(stamp_ns(message))
        kept.received.append(receive_ns)
        kept.order.append(self._added & _ORDER_MASK)
        self._added += 1

    def until(self, stamp_ns: int | None) -> None:
        """Leave messages with a later stamp out of the recording. None lifts the bound."""
        self._until = stamp_ns

    def snapshot(self) -> Collector:
        """Return a copy of what is kept, for another thread or process to call `recording` on."""
        twin = copy.copy(self)
        twin._readers = {topic: FieldReader(group) for topic, group in self.topics.items()}
        twin._kept = {topic: copy.copy(kept) for topic, kept in self._kept.items()}
        for kept in twin._kept.values():
            kept.stamps, kept.received = kept.stamps[:], kept.received[:]
            kept.order, kept.values = kept.order[:], kept.values[:]
        return twin

    def recording(self, source: str = 'live topics') -> Recording:
        """Return what is kept so far. A silent topic raises InputError; no overlap, Refusal."""
        return self.snapshot().finish(source, Ledger())

    def finish(self, source: str, ledger: Ledger) -> Recording:
        """Return the recording, giving up what is kept rather than copying it."""
        silent = [topic for topic, kept in self._kept.items() if not kept.stamps]
        if silent:
            raise InputError(f'{source}: there is no message on {listing(silent)}.')
        fleet = self.fleet
        place = {s: k for group in (fleet.states, fleet.inputs) for k, s in enumerate(group)}
        tracks: list[Track] = []
        angles: set[int] = set()
        for topic, signals in self.topics.items():
            kept, self._kept[topic] = self._kept[topic], _Topic(signals)
            for k, why in kept.never_seen.items():
                label = signals[k].label
                raise InputError(f'{source}: no message on {topic} has a value for {label}. {why}')
            if kept.forgotten:
                ledger.drop('forgotten to bound memory', kept.forgotten)
                ledger.note(f'Only the newest {self._most} messages of each topic were kept.')
            angles |= {
                place[signal]
                for signal, angle in zip(signals, kept.angles, strict=True)
                if angle and not isinstance(signal, Input)
            }
            tracks += self._tracks(topic, kept, np.array([place[s] for s in signals]), ledger)
        return assemble(fleet, tracks, source, ledger, angles=frozenset(angles))

    def _tracks(self, topic: str, kept: _Topic, columns: Indices, ledger: Ledger) -> list[Track]:
        t = np.frombuffer(kept.stamps, dtype=np.int64)
        received = np.frombuffer(kept.received, dtype=np.int64)
        values = np.frombuffer(kept.values).reshape(len(t), -1)
        order = (np.frombuffer(kept.order, np.uint32) - np.uint32(self._added & _ORDER_MASK)).view(
            'i4'
        )
        steps = np.diff(t)
        stamped = bool(t.any() and np.count_nonzero(steps) >= len(steps) / 10)
        if self.fleet.recording.clock == 'receive' or not stamped:
            t, stamped = received.copy(), False
        # Zero is a real stamp where a simulation starts, and elsewhere one that was not filled in.
        unset = (t == 0) & stamped
        if unset.any():
            after = np.append(t[1:], 0)
            near = 10 * period_of(np.diff(t[~unset]))
            before = np.append(np.iinfo(np.int64).max, t[:-1])
            unset &= (after > near) | ((0 < before) & (before < after))
            ledger.drop('without a stamp', unset.sum())
        if self._until is not None and stamped and (later := t > self._until).any():
            ledger.drop('after the data that the live run learned from', later.sum())
            unset |= later

        tracks = []
        is_input = np.array([isinstance(signal, Input) for signal in kept.signals])
        for kind in np.unique(is_input):
            mine = is_input == kind
            own_t, own = (t, values) if mine.all() else (t.copy(), values[:, mine])
            track = Track(topic, bool(kind), columns[mine], own_t, own, order, received, stamped)
            track = track.rows(~unset)
            present = np.isfinite(track.values)
            if not present.any(axis=0).all():
                tracks.append(track)
                continue
            ledger.drop('without a finite value', (~present).any(axis=1).sum())
            parts = split_by_presence(track, present)
            for part in parts[1:]:
                part.t = part.t.copy()
            tracks += parts
        return tracks
