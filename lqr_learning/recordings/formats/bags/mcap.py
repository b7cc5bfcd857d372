"""Walk an MCAP file (https://mcap.dev/spec), with or without its index."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator

from lqr_learning.recordings.formats.bags.storage import (
    MAX_RECORD_BYTES,
    Channel,
    Damaged,
    Message,
    Scan,
    decompress,
)

MARK = b'\x89MCAP0\r\n'

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS = 2, 3, 4, 5, 6, 11
_RECORD = struct.Struct('<BQ')
_MESSAGE_HEAD = struct.Struct('<H4xq8x')
_CHUNK_HEAD = struct.Struct('<16xQI')


def walk_mcap(scan: Scan) -> Iterator[Message]:
    """Yield the wanted messages."""
    records = _Records(scan)
    with scan.path.open('rb') as file:
        file.seek(len(MARK))
        while len(head := file.read(_RECORD.size)) == _RECORD.size:
            kind, size = _RECORD.unpack(head)
            if kind == _FOOTER:
                return
            if kind == 0 or size > MAX_RECORD_BYTES:
                break
            if kind == _CHUNK:
                yield from records.read(_unpack_chunk(scan, file.read(size), size))
            elif kind in (_SCHEMA, _CHANNEL, _MESSAGE, _STATISTICS):
                yield from records.read(head + file.read(size))
            else:
                file.seek(size, 1)
            scan.advance(file.tell())
    raise Damaged('it was cut short')


def _unpack_chunk(scan: Scan, body: bytes, length: int) -> bytes:
    size, checksum = _CHUNK_HEAD.unpack_from(body)
    (method,), at = _texts(body, _CHUNK_HEAD.size, 1)
    (packed,) = struct.unpack_from('<Q', body, at)
    data = decompress(body[at + 8 : at + 8 + packed], method, size)
    if len(body) == length and (len(data) != size or (checksum and zlib.crc32(data) != checksum)):
        scan.bad_chunks += 1
        return b''
    return data


def _texts(data: bytes, at: int, count: int) -> tuple[list[str], int]:
    texts = []
    for _ in range(count):
        (size,) = struct.unpack_from('<I', data, at)
        texts.append(data[at + 4 : at + 4 + size].decode(errors='replace'))
        at += 4 + size
    return texts, at


class _Records:
    def __init__(self, scan: Scan) -> None:
        self._scan = scan
        self._schemas: dict[int, list[str]] = {}
        self._channels: dict[int, Channel | None] = {}

    def read(self, data: bytes) -> Iterator[Message]:
        scan, channels, end, length = self._scan, self._channels, 0, len(data)
        while end + _RECORD.size <= length:
            kind, size = _RECORD.unpack_from(data, end)
            at = end + _RECORD.size
            end = at + size
            if end > length or kind == 0:
                return
            if kind == _MESSAGE:
                number, received = _MESSAGE_HEAD.unpack_from(data, at)
                scan.held += number in channels
                if channel := channels.get(number):
                    yield channel, received, data[at + _MESSAGE_HEAD.size : end]
            elif kind == _SCHEMA:
                self._schemas[struct.unpack_from('<H', data, at)[0]] = _texts(data, at + 2, 3)[0]
            elif kind == _CHANNEL:
                number, schema = struct.unpack_from('<HH', data, at)
                if number not in channels:
                    topic, encoding = _texts(data, at + 4, 2)[0]
                    name, _, definition = self._schemas.get(schema, ['', '', ''])
                    channels[number] = scan.found(topic, name, encoding, definition)
            elif kind == _STATISTICS:
                (scan.declared,) = struct.unpack_from('<Q', data, at)
