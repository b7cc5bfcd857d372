"""Turn a channel's bytes into messages, by the bag's own definitions or else the standard ones."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from lqr_learning.recordings.formats.bags.storage import ZSTD_MARK, Channel, decompress

MAX_DEFINITION_BYTES = 1 << 20
MAX_MESSAGE_BYTES = 64 << 20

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


def decoder(channel: Channel) -> Callable[[bytes], Any]:
    """Return a function from a message's bytes to the message, or to None if they are corrupt."""
    if channel.encoding not in ('cdr', 'ros1'):
        raise Undecodable(f'its encoding is {channel.encoding!r}, not CDR or ROS 1')
    kind, ros1 = channel.type, channel.encoding == 'ros1'
    store = _store(kind, channel.definition, ros1)
    deserialize = store.deserialize_ros1 if ros1 else store.deserialize_cdr

    def decode(data: bytes) -> Any:
        data = data if ros1 else unpacked(data)
        try:
            return deserialize(data, kind)
        except Exception:  # Each release of rosbags fails on bad bytes in ways of its own.
            return None if ros1 else _with_spare_bytes(store, kind, data)

    return decode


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
