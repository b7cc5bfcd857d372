"""A fleet's signals from a bag."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lqr_learning.errors import InputError, suggest
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.recordings.alignment.track import Ledger
from lqr_learning.recordings.collector import Collector
from lqr_learning.recordings.fields import LEARNED_UNTIL, on_default_topics, stamp_ns
from lqr_learning.recordings.formats.bags.bag import Bag
from lqr_learning.recordings.formats.bags.decode import Undecodable, decoder
from lqr_learning.recordings.formats.bags.storage import Channel
from lqr_learning.recordings.recording import Recording


def read_bag(fleet: Fleet, path: Path) -> Recording:
    """Return the recording in a bag. Only the fleet's topics are decoded."""
    bag, ledger = Bag(path), Ledger()
    collector = Collector(on_default_topics(fleet) if LEARNED_UNTIL in bag.metadata else fleet)
    wanted = {*collector.topics, LEARNED_UNTIL}
    decoders: dict[Channel, Callable[[bytes], Any]] = {}
    types: dict[str, str] = {}
    corrupt: Counter[str] = Counter()
    for channel, received, data in bag.messages(lambda channel: channel.topic in wanted):
        if channel not in decoders:
            decoders[channel] = _decoder(channel, types, path)
        message = decoders[channel](data)
        if message is None:
            corrupt[channel.topic] += 1
            continue
        if channel.topic == LEARNED_UNTIL:
            collector.until(stamp_ns(message))
            continue
        try:
            collector.add(channel.topic, message, received)
        except InputError as error:
            raise InputError(f'{path}: {error} The type is {channel.type}.') from None
    for topic, count in collector.counts.items():
        if count:
            continue
        present = sorted({channel.topic for channel in bag.channels})
        if topic in corrupt:
            problem = f'none of the {corrupt[topic]} messages on {topic} decodes as {types[topic]}.'
        elif topic in present:
            problem = f'there is no message on {topic}.'
        else:
            label = collector.topics[topic][0].label
            problem = (
                f'there is no topic {topic!r} for {label}. {suggest(topic, present, "topics")}'
            )
        raise InputError(' '.join([f'{path}: {problem}', *bag.warnings]))
    ledger.drop('corrupt', corrupt.total())
    ledger.notes += bag.warnings
    return collector.finish(str(path), ledger)


def _decoder(channel: Channel, types: dict[str, str], path: Path) -> Callable[[bytes], Any]:
    first = types.setdefault(channel.topic, channel.type)
    if first != channel.type:
        raise InputError(f'{path}: {channel.topic} has two types, {first} and {channel.type}.')
    try:
        return decoder(channel)
    except Undecodable as why:
        raise InputError(
            f'{path}: {channel.topic} cannot be decoded: {why}. Where that type is installed, '
            'rewrite the bag as MCAP with `ros2 bag convert`, which stores the definitions.'
        ) from None
