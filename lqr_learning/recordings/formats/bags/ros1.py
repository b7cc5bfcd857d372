"""Walk a ROS 1 bag (format 2.0), with or without its index."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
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

MARK = b'#ROSBAG V2.0\n'

_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b'\x02', b'\x03', b'\x05', b'\x07'
# A message's record up to its data, as roscpp sorts its fields, and as rospy and rosbags do: the
# form, and its fixed parts before and after the connection.
_USUAL_HEADERS = (
    (
        struct.Struct('<13s4s17sIII'),
        b'&\0\0\0\t\0\0\0conn=',
        b'\4\0\0\0op=\2\r\0\0\0time=',
    ),
    (
        struct.Struct('<21s4s9sIII'),
        b'&\0\0\0\4\0\0\0op=\2\t\0\0\0conn=',
        b'\r\0\0\0time=',
    ),
)
_USUAL_BYTES = 46


def walk_ros1(scan: Scan) -> Iterator[Message]:
    """Yield the wanted messages."""
    channels: dict[bytes, Channel | None] = {}
    index_at = 0
    with scan.path.open('rb') as file:
        file.seek(len(MARK))
        for header, data, whole in _records(file):
            if header[b'op'] == _BAG_HEADER:
                if header.get(b'encryptor'):
                    raise Damaged('it is encrypted')
                (index_at,) = struct.unpack('<Q', header[b'index_pos'])
            elif header[b'op'] == _CHUNK:
                (size,) = struct.unpack('<I', header[b'size'])
                method = header[b'compression'].decode(errors='replace')
                if not size and method != 'none':  # The recorder died before it knew the size.
                    data, size, whole = (
                        read_up_to(file, MAX_RECORD_BYTES >> 4),
                        MAX_RECORD_BYTES >> 4,
                        False,
                    )
                chunk = decompress(data, method, size)
                if whole and len(chunk) != size:
                    scan.bad_chunks += 1
                    continue
                yield from _in_chunk(scan, channels, chunk)
            elif whole and (message := _take(scan, channels, header, data)):
                yield message
            scan.advance(file.tell())
    if not 0 < index_at <= scan.path.stat().st_size:
        raise Damaged('it was cut short')


def _in_chunk(scan: Scan, channels: dict[bytes, Channel | None], chunk: bytes) -> Iterator[Message]:
    """Yield a chunk's messages. Those with a header of the usual form are not parsed in full."""
    file, at, length = io.BytesIO(chunk), 0, len(chunk)
    while at < length:
        for form, opening, middle in _USUAL_HEADERS if at + _USUAL_BYTES <= length else ():
            first, connection, second, seconds, nanoseconds, size = form.unpack_from(chunk, at)
            end = at + _USUAL_BYTES + size
            if first == opening and second == middle and end <= length:
                scan.held += connection in channels
                if channel := channels.get(connection):
                    yield channel, seconds * 1_000_000_000 + nanoseconds, chunk[end - size : end]
                at = end
                break
        else:
            file.seek(at)
            header, data, whole = next(_records(file), ({}, b'', False))
            if not whole:
                return
            if message := _take(scan, channels, header, data):
                yield message
            at = file.tell()


def _take(
    scan: Scan, channels: dict[bytes, Channel | None], header: dict[bytes, bytes], data: bytes
) -> Message | None:
    if header[b'op'] == _MESSAGE:
        scan.held += header[b'conn'] in channels
        if channel := channels.get(header[b'conn']):
            seconds, nanoseconds = struct.unpack('<II', header[b'time'])
            return channel, seconds * 1_000_000_000 + nanoseconds, data
    elif header[b'op'] == _CONNECTION and header[b'conn'] not in channels:
        about = _fields(data) | header
        topic, kind, definition = (
            about.get(key, b'').decode(errors='replace')
            for key in (b'topic', b'type', b'message_definition')
        )
        channels[header[b'conn']] = scan.found(topic, kind, 'ros1', definition)
    return None


def _records(file: BinaryIO) -> Iterator[tuple[dict[bytes, bytes], bytes, bool]]:
    """Yield each record's header and data, and whether all of the data is there."""
    while len(word := file.read(4)) == 4:
        size = int.from_bytes(word, 'little')
        head = file.read(min(size, 1 << 20) + 4)
        if len(head) != size + 4:
            return
        header, size = _fields(head[:-4]), int.from_bytes(head[-4:], 'little')
        if b'op' not in header or size > MAX_RECORD_BYTES:
            raise Damaged('a record is corrupt')
        data = read_up_to(file, size)
        yield header, data, len(data) == size


def _fields(data: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(data):
        end = at + 4 + int.from_bytes(data[at : at + 4], 'little')
        name, _, value = data[at + 4 : end].partition(b'=')
        fields[name], at = value, end
    return fields
