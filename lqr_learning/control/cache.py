"""What a node keeps for its own restart: the fleet's order, and copies of the gains it held.

A copy is used only when the rest of the fleet names it, so an old one never starts a robot.
"""

from __future__ import annotations

import contextlib
import os
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from lqr_learning.control.history import default_folder, file_name
from lqr_learning.errors import InputError
from lqr_learning.files import write_atomically

MOST_COPIES = 32


class Shelf:
    """Keeps texts in memory, which is all that a simulation needs.

    `trouble` is a failure to keep a record or a gain, until the next of its kind is kept.
    """

    def __init__(self) -> None:
        self.trouble: str | None = None
        self._stops: str | None = None
        self._order: str | None = None
        self._gains: dict[str, str] = {}

    def keep_stops(self, text: str) -> None:
        """Keep the record of the stops."""
        self._stops = text

    def recall_stops(self) -> str | None:
        """Return the record of the stops, if there is one."""
        return self._stops

    def keep_order(self, text: str) -> None:
        """Keep the record of the rest of the order."""
        self._order = text

    def recall_order(self) -> str | None:
        """Return the record of the rest of the order, if there is one."""
        return self._order

    def keep_gain(self, numbers: str, text: str) -> None:
        """Keep a gain's message under the digest of its numbers."""
        self._gains[numbers] = text

    def recall_gain(self, numbers: str) -> str | None:
        """Return a gain's message, if it was kept."""
        return self._gains.get(numbers)

    def close(self) -> None:
        """Wait until everything is kept."""


class DiskShelf(Shelf):
    """Keeps them in the ROS home. It writes in the background: a disk can take over a period.

    A record belongs to one ROS domain, one node's name and its `seats`.
    """

    def __init__(self, name: str, seats: frozenset[str]) -> None:
        super().__init__()
        domain = os.environ.get('ROS_DOMAIN_ID') or '0'
        place = zlib.crc32(' '.join([domain, *sorted(seats)]).encode())
        self._record = default_folder() / 'stops' / f'{name}-{place:08x}.json'
        self._orders = default_folder() / 'orders' / self._record.name
        self._copies = default_folder() / 'controllers' / name
        self._writer = ThreadPoolExecutor(1)
        self._failures: dict[Path, str | None] = {}

    def keep_stops(self, text: str) -> None:
        """Write the record of the stops."""
        self._writer.submit(self._write, self._record, text)

    def recall_stops(self) -> str | None:
        """Read the record of the stops, if there is one."""
        return _read(self._record)

    def keep_order(self, text: str) -> None:
        """Write the record of the rest of the order."""
        self._writer.submit(self._write, self._orders, text)

    def recall_order(self) -> str | None:
        """Read the record of the rest of the order, if there is one."""
        return _read(self._orders)

    def keep_gain(self, numbers: str, text: str) -> None:
        """Write a gain's message, and drop the oldest of many."""
        self._writer.submit(self._write, self._copies / file_name(numbers), text)
        self._writer.submit(self._prune)

    def recall_gain(self, numbers: str) -> str | None:
        """Read a gain's message, if it was kept."""
        return _read(self._copies / file_name(numbers))

    def close(self) -> None:
        """Wait for the last write."""
        self._writer.shutdown()

    def _write(self, path: Path, text: str) -> None:
        try:
            write_atomically(path, text.encode())
        except InputError as error:
            self._failures[path.parent] = str(error)
        else:
            self._failures[path.parent] = None
        self.trouble = next(filter(None, self._failures.values()), None)

    def _prune(self) -> None:
        with contextlib.suppress(OSError):
            kept = sorted(self._copies.glob('*.json'), key=lambda path: path.stat().st_mtime)
            for path in kept[:-MOST_COPIES]:
                path.unlink()


def _read(path: Path) -> str | None:
    try:
        return path.read_text('utf-8', 'replace')
    except OSError:
        return None
