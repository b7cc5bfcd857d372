"""A bag as one run of messages, whatever files it is stored in."""

from __future__ import annotations

import re
import shutil
import struct
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

from lqr_learning.errors import InputError, listing
from lqr_learning.files import read_text
from lqr_learning.progress import reading
from lqr_learning.recordings.formats.bags import mcap, ros1, sqlite
from lqr_learning.recordings.formats.bags.storage import (
    ZSTD_MARK,
    Channel,
    Damaged,
    Message,
    Scan,
    Walker,
    unpack_file,
)

_STORAGE_FILE = re.compile(r'[^.].*\.((mcap|db3)(\.zstd?)?|bag(\.active)?)', re.IGNORECASE)
_WALKERS: dict[bytes, tuple[str, Walker]] = {
    mcap.MARK: ('mcap', mcap.walk_mcap),
    sqlite.MARK: ('sqlite3', sqlite.walk_sqlite),
    ros1.MARK: ('ros1', ros1.walk_ros1),
}


class Bag:
    """A folder of storage files, or one such file. It is only ever read.

    `channels`, `storage` and `warnings` are complete once `messages` has run to its end.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = _storage_files(path) if path.is_dir() else [path]
        self.channels: list[Channel] = []
        self.storage = ''
        self.warnings: list[str] = []
        self._held = 0
        try:
            self.metadata = read_text(path / 'metadata.yaml', 64 << 20)
        except InputError:
            self.metadata = ''

    def messages(self, wants: Callable[[Channel], bool]) -> Iterator[Message]:
        """Yield (channel, receive time in ns, data) for the wanted channels, in written order."""
        sizes = [file.stat().st_size for file in self.files]
        with reading(self.path.name, sum(sizes)) as advance:
            for k, file in enumerate(self.files):
                yield from self._file(file, wants, advance, sum(sizes[:k]))
        if self.warnings and not self.channels:
            raise InputError(f'{self.path}: nothing in this bag can be read. {self.warnings[0]}')
        self._compare_with_metadata()

    def _file(
        self,
        file: Path,
        wants: Callable[[Channel], bool],
        advance: Callable[[int], object],
        done: int,
    ) -> Iterator[Message]:
        with ExitStack() as stack:
            plain = file
            if _head(file).startswith(ZSTD_MARK):
                plain = Path(stack.enter_context(tempfile.TemporaryDirectory())) / 'storage'
                room = int(0.9 * shutil.disk_usage(plain.parent).free)
                unpack_file(file, plain, room)
                if plain.stat().st_size > room:
                    raise InputError(
                        f'{file}: it unpacks to more than the {room >> 20} MiB that are free in '
                        f'{plain.parent.parent}. Set TMPDIR to a larger disk.'
                    )
            scale = file.stat().st_size / max(plain.stat().st_size, 1)
            scan = Scan(plain, wants, lambda at: advance(done + int(at * scale)))
            head, why = _head(plain), ''
            try:
                mark = next((mark for mark in _WALKERS if head.startswith(mark)), None)
                if mark is None:
                    raise Damaged(
                        'it is not MCAP, sqlite3 or a ROS 1 bag' if head else 'it was cut short'
                    )
                self.storage, walk = _WALKERS[mark]
                yield from walk(scan)
            except Damaged as error:
                why = str(error)
            except (struct.error, KeyError):
                why = 'a record is corrupt or cut short'
        self.channels += scan.channels
        self._held += scan.held
        if not why and scan.bad_chunks:
            why = f'{scan.bad_chunks} of its chunks cannot be unpacked{scan.cause}'
        if not why and scan.bad_checksum:
            why = 'its data does not match its checksum, so some values may be wrong'
        if not why and scan.declared not in (None, scan.held):
            why = f'its index counts {scan.declared} messages'
        if why:
            self.warnings.append(
                f'{file.name} is damaged: {why}. {scan.held} messages are readable.'
            )

    def _compare_with_metadata(self) -> None:
        """Warn of what metadata.yaml lists and the files lack."""
        text = self.metadata
        listed = re.findall(
            r"""^ *- +['"]?([^:\n]+\.(?:mcap|db3)(?:\.zstd)?)['"]? *$""", text, re.M
        )
        present = {file.name.removesuffix('.zstd') for file in self.files}
        missing = [name for name in listed if Path(name).name.removesuffix('.zstd') not in present]
        if missing:
            self.warnings.append(f'metadata.yaml lists files that are missing: {listing(missing)}.')
        count = re.search(r'^  message_count: *(\d{1,18})', text, re.M)
        if count and int(count[1]) > self._held:
            self.warnings.append(
                f'metadata.yaml counts {count[1]} messages, but the files hold {self._held}.'
            )


def _head(file: Path) -> bytes:
    with file.open('rb') as opened:
        return opened.read(16)


def _storage_files(folder: Path) -> list[Path]:
    """Return them in the order of their numbers. Of a file and its packed twin, take the file."""
    names = {f.name for f in folder.iterdir() if f.is_file() and _STORAGE_FILE.fullmatch(f.name)}
    names -= {name + suffix for name in names for suffix in ('.zstd', '.zst')}
    if not names:
        inner = sorted(str(path.parent) for path in folder.glob('*/metadata.yaml'))
        hint = f' Did you mean {listing(inner, 3)}?' if inner else ''
        raise InputError(f'{folder}: this folder holds no .mcap, .db3 or .bag file.{hint}')

    def numbered(name: str) -> list[str]:
        return [part.zfill(20) for part in re.split(r'(\d+)', name)]

    return [folder / name for name in sorted(names, key=numbered)]
