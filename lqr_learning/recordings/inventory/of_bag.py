"""The inventory of a bag. A sample of each topic's messages is decoded, but no images or scans."""

from __future__ import annotations

import math
import numbers
import re
import struct
from array import array
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.recordings.formats.bags.bag import Bag
from lqr_learning.recordings.formats.bags.decode import Undecodable, decoder, unpacked
from lqr_learning.recordings.formats.bags.storage import Channel
from lqr_learning.recordings.inventory.inventory import IN_FRAME, Entry, Inventory, Trace, timing_of
from lqr_learning.recordings.paths import (
    ANGLES,
    field_names,
    is_array,
    is_array_quaternion,
    is_quaternion,
    names_field,
)
from lqr_learning.recordings.rotations import euler_angle

_NO_SIGNALS = re.compile(
    r'Image|CameraInfo|PointCloud|LaserScan|OccupancyGrid|Video|/Path$|/(srv|action)/|'
    r'^(rosgraph_msgs|rcl_interfaces|diagnostic_msgs|visualization_msgs|rosbag2)'
)
_BOOKKEEPING = re.compile(r'header|stamp|timestamp(_sample)?|layout|.*covariance.*')
_LARGEST_MESSAGE = 32 << 10
_LONGEST_ARRAY = 256
_MOST_FIELDS = 5000
# The first so many messages of a topic are all decoded, and then ever fewer.
_DENSE_FOR_RANGES, _DENSE_FOR_PLOTS = 100, 2000


def bag_inventory(path: Path, for_plots: bool = False) -> Inventory:
    """Count every message that the storage holds. With `for_plots`, more of them are decoded."""
    bag = Bag(path)
    topics: dict[tuple[str, str], _Topic] = {}
    for channel, received, data in bag.messages(lambda channel: True):
        key = channel.topic, channel.type
        if key not in topics:
            topics[key] = _Topic(channel, _DENSE_FOR_PLOTS if for_plots else _DENSE_FOR_RANGES)
        topics[key].add(received, data)
    entries = {(c.topic, c.type): Entry(c.topic, c.type, 0) for c in bag.channels}
    start = min((topic.start for topic in topics.values()), default=0)
    entries |= {key: topic.entry(start) for key, topic in topics.items()}
    listed = [entries[key] for key in sorted(entries)]
    return Inventory(str(path), bag.storage, sum(e.count for e in listed), listed, bag.warnings)


class _Topic:
    def __init__(self, channel: Channel, dense: int) -> None:
        self._channel = channel
        self._dense = dense
        self._received, self._stamps = array('q'), array('q')
        self._samples: dict[str, tuple[array[int], array[float]]] = {}
        self._parents: dict[str, str] = {}
        self._remark = ''
        self._has_header = False
        self._decode: Callable[[bytes], Any] | None = None
        if not _NO_SIGNALS.search(channel.type):
            try:
                self._decode = decoder(channel)
            except Undecodable as why:
                self._remark = str(why)

    def add(self, received: int, data: bytes) -> None:
        self._received.append(received)
        count = len(self._received)
        if self._decode is None:
            return
        # Ever fewer messages are decoded, at a stride that does not lock on to one publisher.
        if len(data) < _LARGEST_MESSAGE and count % (1 + count // self._dense) == 0:
            self._sample(self._decode(data))
        if self._has_header:
            plain = unpacked(data) if self._channel.encoding == 'cdr' else data
            big_endian = self._channel.encoding == 'cdr' and plain[1:2] == b'\0'
            stamp = struct.unpack('>iI' if big_endian else '<iI', plain[4:12].ljust(8, b'\0'))
            self._stamps.append(stamp[0] * 1_000_000_000 + stamp[1])

    def _sample(self, message: Any) -> None:
        if message is None:
            self._remark = f'some messages do not decode as {self._channel.type}'
            return
        header = getattr(message, 'header', None)
        self._has_header = field_names(message)[:1] == ['header'] and hasattr(header, 'stamp')
        for stamped in getattr(message, 'transforms', ()):
            if hasattr(stamped, 'child_frame_id'):
                self._parents[stamped.child_frame_id] = stamped.header.frame_id
        names = getattr(message, names_field(message) or '', [])
        for name, value in _numbers_in(message, '', list(names)):
            if math.isfinite(value) and (
                name in self._samples or len(self._samples) < _MOST_FIELDS
            ):
                rows, values = self._samples.setdefault(name, (array('q'), array('d')))
                rows.append(len(self._received) - 1)
                values.append(value)

    @property
    def start(self) -> int:
        return self._received[0]

    def entry(self, start: int) -> Entry:
        t, stamps, remark = np.array(self._received), np.array(self._stamps), self._remark
        if len(stamps) == len(t) and np.count_nonzero(np.diff(stamps)) >= len(t) / 10:
            ahead = float(np.median(stamps - t)) / 1e9
            if abs(ahead) > 0.1:
                remark = f'stamped {abs(ahead):.6g} s {"after" if ahead > 0 else "before"} receipt'
            t = stamps
        elif self._samples and len(t) > 1 and IN_FRAME not in next(iter(self._samples)):
            remark = remark or 'no stamps'
        timing = timing_of((t - t[0]) / 1e9)
        received = (np.array(self._received) - start) / 1e9
        traces = {
            name: Trace.of(received[np.array(rows)], np.array(values))
            for name, (rows, values) in self._samples.items()
        }
        spans = {name: trace.span for name, trace in traces.items()}
        topic, kind = self._channel.topic, self._channel.type
        return Entry(topic, kind, len(t), timing, remark, spans, traces, parents=self._parents)


def _numbers_in(node: Any, path: str, names: list[str]) -> Iterator[tuple[str, float]]:
    """Yield each number in a message, with the `field` that leads to it."""
    if isinstance(node, numbers.Real):
        yield path, float(node)
    elif is_quaternion(node) or is_array_quaternion(path.rpartition('.')[2], node):
        yield from ((f'{path}.{angle}'.lstrip('.'), euler_angle(node, angle)) for angle in ANGLES)
    elif path == 'transforms' and is_array(node):
        for stamped in (each for each in node if hasattr(each, 'child_frame_id')):
            for field, value in _numbers_in(getattr(stamped, 'transform', None), '', []):
                yield f'{field}{IN_FRAME}{stamped.child_frame_id}', value
    elif is_array(node):
        keys = names if len(names) == len(node) else range(min(len(node), _LONGEST_ARRAY))
        for key, inner in zip(keys, node, strict=False):
            yield from _numbers_in(inner, f'{path}[{key}]', [])
    else:
        for name in field_names(node):
            if not _BOOKKEEPING.fullmatch(name):
                yield from _numbers_in(getattr(node, name), f'{path}.{name}'.lstrip('.'), names)
