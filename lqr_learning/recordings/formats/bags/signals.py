"""A fleet's signals from a bag."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.errors import InputError, suggest
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.recordings.alignment.track import Ledger
from lqr_learning.recordings.collector import Collector
from lqr_learning.recordings.fields import LEARNED_UNTIL, on_default_topics, stamp_ns
from lqr_learning.recordings.formats.bags.bag import Bag
from lqr_learning.recordings.formats.bags.decode import Decoder, Undecodable, decoder
from lqr_learning.recordings.formats.bags.storage import Channel
from lqr_learning.recordings.recording import Recording

# Messages wait to be decoded together until they take about this much memory for each topic,
# but no more than the second figure in all.
BATCH_BYTES, MOST_BYTES = 256 << 10, 64 << 20
# What Python adds to each waiting message.
_OVERHEAD_BYTES = 120


@dataclass(eq=False)
class _Batch:
    """The waiting messages of one topic: each one's receive time, place in the bag and data.

    They lie in one flat list, as a tuple for each would keep the garbage collector busy.
    """

    channel: Channel
    decode: Decoder
    waiting: list[Any] = field(default_factory=list)
    corrupt: int = 0

    def hand_to(self, collector: Collector) -> None:
        topic, waiting = self.channel.topic, self.waiting
        received, order, messages = (waiting[k::3] for k in range(3))
        if waiting and collector.takes_many(topic):
            groups = self.decode.in_groups(messages)
            times = np.array(received, np.int64)
            self.corrupt += collector.add_many(topic, groups, times, np.array(order, np.int64))
        else:
            for time, place, data in zip(received, order, messages, strict=True):
                if (message := self.decode(data)) is None:
                    self.corrupt += 1
                elif topic == LEARNED_UNTIL:
                    collector.until(stamp_ns(message))
                else:
                    collector.add(topic, message, time, place)
        waiting.clear()


def read_bag(fleet: Fleet, path: Path) -> Recording:
    """Return the recording in a bag. Only the fleet's topics are decoded."""
    bag, ledger = Bag(path), Ledger()
    collector = Collector(on_default_topics(fleet) if LEARNED_UNTIL in bag.metadata else fleet)
    batches = _collect(bag, collector)
    for topic, count in collector.counts.items():
        if count:
            continue
        present = sorted({channel.topic for channel in bag.channels})
        if batch := batches.get(topic):
            kind = batch.channel.type
            problem = f'none of the {batch.corrupt} messages on {topic} decodes as {kind}.'
        elif topic in present:
            problem = f'there is no message on {topic}.'
        else:
            label = collector.topics[topic][0].label
            problem = (
                f'there is no topic {topic!r} for {label}. {suggest(topic, present, "topics")}'
            )
        raise InputError(' '.join([f'{path}: {problem}', *bag.warnings]))
    ledger.drop('corrupt', sum(batch.corrupt for batch in batches.values()))
    ledger.notes += bag.warnings
    return collector.finish(str(path), ledger)


def _collect(bag: Bag, collector: Collector) -> dict[str, _Batch]:
    wanted = {*collector.topics, *collector.static_topics, LEARNED_UNTIL}
    batches: dict[str, _Batch] = {}
    queues: dict[Channel, Callable[[tuple[int, int, bytes]], None]] = {}

    def flush() -> None:
        for batch in batches.values():
            try:
                batch.hand_to(collector)
            except InputError as error:
                raise InputError(f'{bag.path}: {error} The type is {batch.channel.type}.') from None

    size, room = 0, min(BATCH_BYTES * len(wanted), MOST_BYTES)
    for place, (channel, received, data) in enumerate(bag.messages(lambda c: c.topic in wanted)):
        if channel not in queues:
            batch = batches.get(channel.topic)
            if batch is None:
                batch = batches[channel.topic] = _Batch(channel, _decoder(channel, bag.path))
            elif astuple(batch.channel) != astuple(channel):
                _require_one_type(batch.channel, channel, bag.path)
                flush()
                batch.channel, batch.decode = channel, _decoder(channel, bag.path)
                queues = {
                    known: put for known, put in queues.items() if known.topic != channel.topic
                }
            queues[channel] = batch.waiting.extend
        queues[channel]((received, place, data))
        size += len(data) + _OVERHEAD_BYTES
        if size > room:
            flush()
            size = 0
    flush()
    return batches


def _require_one_type(first: Channel, other: Channel, path: Path) -> None:
    if first.type != other.type:
        raise InputError(f'{path}: {first.topic} has two types, {first.type} and {other.type}.')


def _decoder(channel: Channel, path: Path) -> Decoder:
    try:
        return decoder(channel)
    except Undecodable as why:
        raise InputError(
            f'{path}: {channel.topic} cannot be decoded: {why}. Where that type is installed, '
            'rewrite the bag as MCAP with `ros2 bag convert`, which stores the definitions.'
        ) from None
