"""Turn a channel's bytes into messages, by the bag's own definitions or else the standard ones."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from lqr_learning.arrays import Indices
from lqr_learning.recordings.formats.bags.layout import Layout
from lqr_learning.recordings.formats.bags.storage import ZSTD_MARK, Channel, decompress
from lqr_learning.recordings.topic_log import Alike

MAX_DEFINITION_BYTES = 1 << 20
MAX_MESSAGE_BYTES = 64 << 20
# Fewer messages than this are quicker to decode one by one.
FEWEST_ALIKE = 8
# After this many messages that are like no other, as with a text that counts, the rest go singly.
MOST_LONE = 4

_TYPE_NAME = re.compile(r'[A-Za-z]\w*(/[A-Za-z]\w*)+', re.ASCII)


class Undecodable(Exception):
    """The channel's type is not known. The message completes 'the topic cannot be decoded: '."""


@cache
def standard_types(ros1: bool = False) -> Typestore:
    """Return the message types that come with ROS."""
    return get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)


def unpacked(data: bytes) -> bytes:
    """Return a CDR message's bytes, which a bag may have compressed one message at a time."""
    return decompress(data, 'zstd', MAX_MESSAGE_BYTES) if data.startswith(ZSTD_MARK) else data


def _unpacked_parts(messages: Sequence[bytes]) -> Iterator[tuple[int, Sequence[bytes]]]:
    """Yield runs of unpacked messages that fit in memory, each with the place of its first."""
    part, size = [], 0
    for count, data in enumerate(messages, 1):
        part.append(unpacked(data))
        size += len(part[-1])
        if size > MAX_MESSAGE_BYTES // 8 or count == len(messages):
            yield count - len(part), part
            part, size = [], 0


class Decoder:
    """Called with a message's bytes, it returns the message, or None if they are corrupt."""

    def __init__(self, channel: Channel) -> None:
        if channel.encoding not in ('cdr', 'ros1'):
            raise Undecodable(f'its encoding is {channel.encoding!r}, not CDR or ROS 1')
        self._kind, self._ros1 = channel.type, channel.encoding == 'ros1'
        self._store = _store(self._kind, channel.definition, self._ros1)

    def __call__(self, data: bytes) -> Any:
        """Decode one message."""
        return self._decode(data if self._ros1 else unpacked(data))[0]

    def in_groups(self, messages: Sequence[bytes]) -> Iterator[Alike]:
        """Yield the sound messages in groups that differ only in their numbers.

        rosbags decodes the first of a group, and the others' numbers are read where its are.
        """
        # CDR opens with a zero, so a compressed message sorts after all others.
        packed = not self._ros1 and max(messages) >= ZSTD_MARK
        for start, part in _unpacked_parts(messages) if packed else [(0, messages)]:
            sizes = np.fromiter(map(len, part), int, len(part))
            by_size = np.argsort(sizes, kind='stable')
            for rows in np.split(by_size, np.flatnonzero(np.diff(sizes[by_size])) + 1):
                for alike, first, columns in self._of_one_size(part, rows):
                    yield start + alike, first, columns

    def _of_one_size(self, messages: Sequence[bytes], rows: Indices) -> Iterator[Alike]:
        chosen = messages if len(rows) == len(messages) else [messages[k] for k in rows.tolist()]
        block = np.frombuffer(b''.join(chosen), np.uint8)
        block, lone = block.reshape(len(rows), len(messages[rows[0]])), 0
        while len(rows):
            first, store = self._decode(messages[rows[0]])
            alike = np.ones(1, dtype=bool)
            if first is not None and len(rows) >= FEWEST_ALIKE and lone < MOST_LONE:
                layout = Layout(store, self._kind, first, block, self._ros1)
                alike = layout.alike
            if alike.sum() > 1:
                yield rows[alike], first, layout.columns()
                rows, block = rows[~alike], block[~alike]
                continue
            lone += len(alike) > 1
            if first is not None:
                yield rows[:1], first, None
            rows, block = rows[1:], block[1:]

    def _decode(self, data: bytes) -> tuple[Any, Typestore]:
        """Return the message or None, and the types that it follows."""
        store, kind = self._store, self._kind
        deserialize = store.deserialize_ros1 if self._ros1 else store.deserialize_cdr
        try:
            return deserialize(data, kind), store
        except Exception:  # Each release of rosbags fails on bad bytes in ways of its own.
            if self._ros1:
                return None, store
        message = _with_spare_bytes(store, kind, data)
        if message is None and store is standard_types(False):
            # Humble's bags hold no definitions, and some of its types have fewer fields.
            with suppress(Exception):
                return _humble_types().deserialize_cdr(data, kind), _humble_types()
        return message, store


def decoder(channel: Channel) -> Decoder:
    """Return the channel's decoder, or raise Undecodable."""
    return Decoder(channel)


@cache
def _humble_types() -> Typestore:
    return get_typestore(Stores.ROS2_HUMBLE)


def _with_spare_bytes(store: Typestore, kind: str, data: bytes) -> Any:
    """Decode a message that ends before its buffer does, as some middleware serializes them."""
    if data[:2] != b'\0\1':
        return None
    layout = store.get_msgdef(kind)
    try:
        return layout.deserialize_cdr_le(data[4:], 0, layout.cls, store)[0]
    except Exception:
        return None


@lru_cache(maxsize=256)
def _store(kind: str, definition: str, ros1: bool) -> Typestore:
    """Give each definition a store of its own, so that a foreign one spoils no other."""
    why = f'the bag has no definition of {kind}, which is not a standard type'
    if definition.strip():
        try:
            return _own_store(kind, definition, ros1)
        except Exception:  # The parser's errors, and KeyError for a type that is left out.
            why = f"the bag's definition of {kind} cannot be parsed"
    if kind in standard_types(ros1).fielddefs:
        return standard_types(ros1)
    raise Undecodable(why)


def _own_store(kind: str, definition: str, ros1: bool) -> Typestore:
    if len(definition) > MAX_DEFINITION_BYTES:
        raise ValueError('too long')
    types: dict[str, Any] = {}
    if re.search(r'^\s*module\s+\w+\s*\{', definition, re.M):
        for part in re.split(r'^=+\nIDL: .*\n', definition, flags=re.M):
            # The included files follow in the same text.
            part = re.sub(r'^[ \t]*#.*$', '', part, flags=re.M)
            types |= get_types_from_idl(part) if part.strip() else {}
    else:
        types |= get_types_from_msg(definition, kind)
    # rosbags compiles the types to Python. It gets plain names and no constants: no user's text.
    needed = [kind]
    plain: dict[str, Any] = {}
    while needed:
        name = needed.pop()
        if name in plain:
            continue
        fields = (types.get(name) or standard_types(ros1).fielddefs[name])[1]
        if not _TYPE_NAME.fullmatch(name) or not all(key.isidentifier() for key, _ in fields):
            raise ValueError('not a name')
        plain[name] = ([], fields)
        for _, (_, detail) in fields:
            inner = detail[0][1] if isinstance(detail[0], tuple) else detail
            needed += [inner] if isinstance(inner, str) else []
    store = get_typestore(Stores.EMPTY)
    store.register(plain)
    store.get_msgdef(kind)
    return store
