"""What the three storage formats have in common.

rosbags knows the message types and decodes them. The files are walked here, front to back, because
its readers need an index that a crashed recorder never wrote, and sort by receive time, which
shuffles the runs of a simulation that was reset.
"""

from __future__ import annotations

import bz2
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_RECORD_BYTES = 1 << 30
ZSTD_MARK = b'\x28\xb5\x2f\xfd'

_TRUSTED_BYTES = 16 << 20


class Damaged(Exception):
    """The file cannot be read beyond this point."""


@dataclass(frozen=True, eq=False)
class Channel:
    """A topic in one file. `encoding` is `cdr`, `ros1` or foreign; `definition` may be empty."""

    topic: str
    type: str
    encoding: str
    definition: str = ''


Message = tuple[Channel, int, bytes]


@dataclass
class Scan:
    """One pass over one file: what is asked of it, and what it finds beside the messages.

    `declared` is the number of messages that the file says it holds, and `held` the number met.
    `cause` adds to the count of `bad_chunks` where more is known.
    """

    path: Path
    wants: Callable[[Channel], bool]
    advance: Callable[[int], object]
    channels: list[Channel] = field(default_factory=list)
    declared: int | None = None
    held: int = 0
    bad_chunks: int = 0
    cause: str = ''
    bad_checksum: bool = False

    def found(self, topic: str, kind: str, encoding: str, definition: str) -> Channel | None:
        """Note a channel, and return it if its messages are wanted."""
        parts = kind.split('/')
        kind = '/msg/'.join(parts) if len(parts) == 2 else kind
        self.channels.append(Channel('/' + topic.strip('/'), kind, encoding, definition))
        return self.channels[-1] if self.wants(self.channels[-1]) else None


Walker = Callable[[Scan], Iterator[Message]]


def read_up_to(file: BinaryIO, size: int) -> bytes:
    """Read from a file without first claiming the memory that a corrupt size asks for."""
    if size > _TRUSTED_BYTES:
        at = file.tell()
        size = max(min(size, file.seek(0, os.SEEK_END) - at), 0)
        file.seek(at)
    return file.read(size)


def decompressor(method: str) -> Any:
    """Return a streaming decompressor, which also gives the start of data that was cut short."""
    makers = {
        'zstd': zstd.ZstdDecompressor,
        'lz4': lz4.frame.LZ4FrameDecompressor,
        'bz2': bz2.BZ2Decompressor,
    }
    if method not in makers:
        raise Damaged(f'its compression {method!r} is not known')
    return makers[method]()


def decompress(data: bytes, method: str, size: int = MAX_RECORD_BYTES) -> bytes:
    """Return at most `size` bytes of a chunk or a message, or none if it is corrupt."""
    if method in ('', 'none'):
        return data
    if size > MAX_RECORD_BYTES:
        return b''
    try:
        return bytes(decompressor(method).decompress(data, size))
    except (zstd.ZstdError, RuntimeError, OSError):
        return b''


def unpack_file(source: Path, target: Path, most: int) -> None:
    """Decompress as much of a zstd file as is readable, stopping just past `most` bytes."""
    with zstd.open(source, 'rb') as packed, target.open('wb') as plain:
        try:
            while plain.tell() <= most and (block := packed.read1(1 << 20)):
                plain.write(block)
        except (zstd.ZstdError, EOFError):
            return
