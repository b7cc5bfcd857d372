"""Walk an MCAP file (https://mcap.dev/spec), with or without its summary.

The summary at the end of the file repeats the channels and lists the chunks. It is only needed to
carry on after damage.
"""

from __future__ import annotations

import bisect
import struct
import zlib
from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import BinaryIO

from lqr_learning.recordings.formats.bags.storage import (
    MAX_RECORD_BYTES,
    Channel,
    Damaged,
    Message,
    Scan,
    decompress,
    read_up_to,
)

MARK = b'\x89MCAP0\r\n'

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_CHUNK_INDEX, _STATISTICS, _DATA_END = 8, 11, 15
_RECORD = struct.Struct('<BQ')
_MESSAGE_HEAD = struct.Struct('<H4xq8x')
_CHUNK_HEAD = struct.Struct('<16xQI')
_TAIL = struct.Struct('<9xQ8xI8s')
_BLOCK_BYTES = 1 << 20
_MAX_SUMMARY_BYTES = 64 << 20


def walk_mcap(scan: Scan) -> Iterator[Message]:
    """Yield the wanted messages."""
    with scan.path.open('rb') as file:
        summary = _Summary(file, scan.path.stat().st_size)
        records, at = _Records(scan, summary), len(MARK)
        while True:
            file.seek(at)
            head = file.read(_RECORD.size)
            kind, size = _RECORD.unpack(head) if len(head) == _RECORD.size else (0, 0)
            following, end = summary.chunk_after(at), at + _RECORD.size + size
            listed = summary.chunk_after(at - 1) == at
            if following and (kind in (0, _FOOTER) or end > following):
                scan.bad_chunks += listed
                end = following
            elif listed and kind != _CHUNK:
                scan.bad_chunks += 1
            elif kind == _FOOTER:
                return
            elif kind == 0 or size > MAX_RECORD_BYTES:
                raise Damaged('it was cut short')
            elif kind == _CHUNK:
                yield from records.read(records.unpack(read_up_to(file, size), size))
            elif kind in (_SCHEMA, _CHANNEL, _MESSAGE, _STATISTICS):
                held = scan.held
                used = yield from records.read(head + read_up_to(file, max(size, _BLOCK_BYTES)))
                records.unchecked |= scan.held > held
                end = max(end, at + used)
            elif kind == _DATA_END and records.unchecked:
                scan.bad_checksum = not _has_checksum(file, at)
            at = end
            scan.advance(at)


def _has_checksum(file: BinaryIO, length: int) -> bool:
    """Compare the checksum that comes next, unless it is 0, with that of the file's start."""
    expected, found = int.from_bytes(file.read(4), 'little'), 0
    file.seek(0)
    for start in range(0, length if expected else 0, _BLOCK_BYTES):
        found = zlib.crc32(file.read(min(_BLOCK_BYTES, length - start)), found)
    return found == expected


def _texts(data: bytes, at: int, count: int) -> tuple[list[str], int]:
    texts = []
    for _ in range(count):
        (size,) = struct.unpack_from('<I', data, at)
        texts.append(data[at + 4 : at + 4 + size].decode(errors='replace'))
        at += 4 + size
    return texts, at


class _Definitions:
    """Schemas and channels by their numbers."""

    def __init__(self) -> None:
        self.schemas: dict[int, list[str]] = {}
        self.channels: dict[int, tuple[int, str, str]] = {}

    def define(self, kind: int, body: bytes) -> int:
        (number,) = struct.unpack_from('<H', body)
        if kind == _SCHEMA:
            self.schemas[number] = _texts(body, 2, 3)[0]
        else:
            topic, encoding = _texts(body, 4, 2)[0]
            self.channels[number] = struct.unpack_from('<H', body, 2)[0], topic, encoding
        return int(number)


class _Summary(_Definitions):
    """It is empty if the file has none, or a damaged one."""

    def __init__(self, file: BinaryIO, length: int) -> None:
        super().__init__()
        self._chunks: list[int] = []
        file.seek(max(length - _TAIL.size, 0))
        with suppress(struct.error):
            start, checksum, mark = _TAIL.unpack(file.read())
            if mark == MARK and start and 0 < length - start < _MAX_SUMMARY_BYTES:
                file.seek(start)
                data = file.read()[: -4 - len(MARK)]
                if checksum in (0, zlib.crc32(data)):
                    self._read(data, start)

    def chunk_after(self, at: int) -> int:
        """Return where the next chunk starts, or 0."""
        k = bisect.bisect_right(self._chunks, at)
        return self._chunks[k] if k < len(self._chunks) else 0

    def _read(self, data: bytes, start: int) -> None:
        at, chunks = 0, list[int]()
        while at + _RECORD.size <= len(data):
            kind, size = _RECORD.unpack_from(data, at)
            at += _RECORD.size + size
            if kind in (_SCHEMA, _CHANNEL):
                self.define(kind, data[at - size : at])
            elif kind == _CHUNK_INDEX:
                chunks += struct.unpack_from('<16xQ', data, at - size)
        self._chunks = sorted(chunk for chunk in chunks if chunk < start)


class _Records(_Definitions):
    """`unchecked` is set once there are messages that no chunk's checksum covers."""

    def __init__(self, scan: Scan, summary: _Summary) -> None:
        super().__init__()
        self.unchecked = False
        self._scan, self._summary = scan, summary
        self._open: dict[int, Channel | None] = {}

    def unpack(self, body: bytes, length: int) -> bytes:
        """Return the records in a chunk, or none if it is corrupt."""
        try:
            size, checksum = _CHUNK_HEAD.unpack_from(body)
            (method,), at = _texts(body, _CHUNK_HEAD.size, 1)
            (packed,) = struct.unpack_from('<Q', body, at)
            data = decompress(body[at + 8 : at + 8 + packed], method, size)
        except (struct.error, Damaged) as error:
            self._scan.bad_chunks += 1
            self._scan.cause = f' ({error})' if isinstance(error, Damaged) else ''
            return b''
        self.unchecked |= not checksum
        sound = len(data) == size and (not checksum or zlib.crc32(data) == checksum)
        if len(body) == length and not sound:
            self._scan.bad_chunks += 1
            return b''
        return data

    def read(self, data: bytes) -> Generator[Message, None, int]:
        """Yield the messages up to a chunk or the end of the data. Return the bytes used."""
        scan, channels, end, length = self._scan, self._open, 0, len(data)
        record, message = _RECORD.unpack_from, _MESSAGE_HEAD.unpack_from
        record_size, message_size = _RECORD.size, _MESSAGE_HEAD.size
        while (at := end + record_size) <= length:
            kind, size = record(data, end)
            if at + size > length:
                break
            if kind == _MESSAGE:
                number, received = message(data, at)
                if number in channels or self._find(number):
                    scan.held += 1
                    if channel := channels[number]:
                        yield channel, received, data[at + message_size : at + size]
            elif kind in (_SCHEMA, _CHANNEL):
                number = self.define(kind, data[at : at + size])
                if kind == _CHANNEL and number not in channels:
                    self._find(number)
            elif kind == _STATISTICS:
                (scan.declared,) = struct.unpack_from('<Q', data, at)
            elif kind in (0, _FOOTER, _CHUNK, _DATA_END):
                break
            end = at + size
        return end

    def _find(self, number: int) -> bool:
        """Open a channel. Its definition may have been lost with a chunk."""
        summary = self._summary
        if found := self.channels.get(number) or summary.channels.get(number):
            schema, topic, encoding = found
            name, _, text = self.schemas.get(schema) or summary.schemas.get(schema, ['', '', ''])
            self._open[number] = self._scan.found(topic, name, encoding, text)
        return bool(found)
