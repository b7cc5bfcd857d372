"""Messages, from a bag or from live topics, into a `Recording`."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from lqr_learning.arrays import Indices
from lqr_learning.errors import InputError, listing
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.fleet.signals import Input, Signal
from lqr_learning.recordings.alignment.assemble import assemble
from lqr_learning.recordings.alignment.stamps import are_unset, are_usable
from lqr_learning.recordings.alignment.track import Ledger, Track, split_by_presence
from lqr_learning.recordings.fields import by_topic
from lqr_learning.recordings.frames.history import FrameHistory
from lqr_learning.recordings.frames.tree import coordinate_of, frames_of, static_topic
from lqr_learning.recordings.paths import ANGLES
from lqr_learning.recordings.recording import Recording
from lqr_learning.recordings.series import Samples
from lqr_learning.recordings.topic_log import Alike, TopicLog

NO_VALUE = 'without a finite value'


class Collector:
    """Keeps the fleet's signals from the messages it is given.

    `topics` maps each topic to its signals, with an input on its `applied_topic` if it has one.
    `static_topics` maps the static twin of each TF topic to that topic; it takes their messages
    too, but they may be silent. With `max_samples`, it keeps at most that many messages of each
    topic and forgets the oldest, so its memory is bounded.
    """

    def __init__(self, fleet: Fleet, max_samples: int | None = None) -> None:
        self.fleet = fleet
        signals: list[Signal] = [*fleet.states, *(signal.as_applied for signal in fleet.inputs)]
        self.topics = by_topic(signals)
        self._most = max_samples or math.inf
        self._logs: dict[str, TopicLog] = {}
        self._frames: dict[str, FrameHistory] = {}
        for topic, group in self.topics.items():
            if any(map(frames_of, group)):
                self._frames[topic] = FrameHistory(topic, group, self._most)
            else:
                self._logs[topic] = TopicLog(topic, group, self._most)
        self.static_topics = {static_topic(topic): topic for topic in self._frames}
        self._added = 0
        self._until: int | None = None

    @property
    def counts(self) -> dict[str, int]:
        """How many messages each topic has had."""
        return {
            topic: (self._logs.get(topic) or self._frames[topic]).count for topic in self.topics
        }

    def add(self, topic: str, message: Any, receive_ns: int, order: int | None = None) -> None:
        """Take one message. A `field` that its type does not have raises InputError.

        `order` is its place among all messages, for a caller that hands them in topic by topic.
        """
        order = self._added if order is None else order
        if log := self._logs.get(topic):
            log.add(message, receive_ns, order)
        else:
            moving = self.static_topics.get(topic, topic)
            self._frames[moving].add(message, receive_ns, order, static=moving != topic)
        self._added += 1

    def takes_many(self, topic: str) -> bool:
        """Tell whether `add_many` serves a topic. Transforms come one by one."""
        return topic in self._logs

    def add_many(
        self, topic: str, groups: Iterable[Alike], received: Indices, order: Indices
    ) -> int:
        """Take many messages of a topic. Return how many rows are in no group."""
        self._added += len(order)
        return self._logs[topic].add_many(groups, received, order)

    def until(self, stamp_ns: int | None) -> None:
        """Leave messages with a later stamp out of the recording. None lifts the bound."""
        self._until = stamp_ns

    def snapshot(self) -> Collector:
        """Return a copy of what is kept, for another thread or process to call `recording` on."""
        twin = copy.copy(self)
        twin._logs = {topic: log.copy() for topic, log in self._logs.items()}
        twin._frames = {topic: history.copy() for topic, history in self._frames.items()}
        return twin

    def emptied(self) -> Collector:
        """Return a collector that starts over, but for the static transforms, which come once."""
        twin = copy.copy(self)
        twin._logs = {name: TopicLog(name, self.topics[name], self._most) for name in self._logs}
        twin._frames = {topic: history.copy(empty=True) for topic, history in self._frames.items()}
        twin._until = None
        return twin

    def recording(self, source: str = 'live topics') -> Recording:
        """Return what is kept so far. A silent topic raises InputError; no overlap, Refusal."""
        return self.snapshot().finish(source, Ledger())

    def finish(self, source: str, ledger: Ledger) -> Recording:
        """Return the recording, giving up what is kept rather than copying it."""
        silent = [topic for topic, count in self.counts.items() if not count]
        if silent:
            raise InputError(f'{source}: there is no message on {listing(silent)}.')
        fleet = self.fleet
        inputs = [signal.as_applied for signal in fleet.inputs]
        place = {s: k for group in (fleet.states, inputs) for k, s in enumerate(group)}
        tracks: list[Track] = []
        angles: set[int] = set()
        try:
            for name, signals, is_angle, samples in self._give_up(ledger):
                angles |= {
                    place[signal]
                    for signal, angle in zip(signals, is_angle, strict=True)
                    if angle and not isinstance(signal, Input)
                }
                columns = np.array([place[signal] for signal in signals])
                tracks += self._tracks(name, signals, columns, samples, ledger)
                del samples  # Its views would keep the last topic's memory alive.
        except InputError as error:
            raise InputError(f'{source}: {error}') from None
        return assemble(fleet, tracks, source, ledger, angles=frozenset(angles))

    def _give_up(
        self, ledger: Ledger
    ) -> Iterator[tuple[str, Sequence[Signal], list[bool], Samples]]:
        """Yield each topic's or frame's name, its signals, which are angles, and their samples."""
        logs, frames, fresh = self._logs, self._frames, self.emptied()
        self._logs, self._frames = fresh._logs, fresh._frames
        for topic in self.topics:
            if log := logs.pop(topic, None):
                forgotten = log.series.forgotten
                yield topic, log.signals, log.angles, log.samples(self._added)
                # They were counted among the samples with no value.
                for reason, count in log.voids.items():
                    ledger.recount(NO_VALUE, reason, count)
            else:
                history = frames.pop(topic)
                forgotten = history.forgotten
                for pair, signals in history.groups.items():
                    is_angle = [coordinate_of(signal) in ANGLES for signal in signals]
                    samples = history.samples(pair, self._added)
                    yield f'{pair[0]} on {topic}', signals, is_angle, samples
            if forgotten:
                ledger.drop('forgotten to bound memory', forgotten)
                ledger.note(f'Only the newest {self._most} messages of each topic were kept.')

    def _tracks(
        self, name: str, signals: Sequence[Signal], columns: Indices, kept: Samples, ledger: Ledger
    ) -> list[Track]:
        t, values = kept.stamps, kept.values
        stamped = self.fleet.recording.clock != 'receive' and are_usable(t)
        if stamped:
            unset = are_unset(t)
            ledger.drop('without a stamp', unset.sum())
        else:
            t, unset = kept.received.copy(), np.zeros(len(t), dtype=bool)
        if self._until is not None and stamped and (later := t > self._until).any():
            ledger.drop('after the data that the live run learned from', later.sum())
            unset |= later

        tracks = []
        is_input = np.array([isinstance(signal, Input) for signal in signals])
        for kind in sorted(set(is_input.tolist())):
            mine = is_input == kind
            own_t, own = (t, values) if mine.all() else (t.copy(), values[:, mine])
            track = Track(name, kind, columns[mine], own_t, own, kept.order, kept.received, stamped)
            track = track.rows(~unset)
            present = np.isfinite(track.values)
            if not present.any(axis=0).all():
                tracks.append(track)
                continue
            ledger.drop(NO_VALUE, (~present).any(axis=1).sum())
            parts = split_by_presence(track, present)
            for part in parts[1:]:
                part.t = part.t.copy()
            tracks += parts
        return tracks
