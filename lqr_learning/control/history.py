"""The folder where gains are kept: `gain.json`, and every gain and event under `history/`."""

from __future__ import annotations

import hashlib
import itertools
import os
import time
from pathlib import Path
from urllib.parse import quote

from lqr_learning.errors import InputError
from lqr_learning.files import write_atomically
from lqr_learning.gain import Gain, dump_gain, load_gain


def default_folder() -> Path:
    """Return the package's folder in the ROS home."""
    return Path(os.environ.get('ROS_HOME') or '~/.ros').expanduser() / 'lqr_learning'


def file_name(gain_id: str) -> str:
    """Return the name of a gain's file, whatever its id holds."""
    return quote(gain_id, safe='')[:200] + '.json'


class History:
    """Every write is atomic and raises InputError if it fails. Nothing is ever lost by a write."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.current = folder / 'gain.json'
        self._archive = folder / 'history'

    def keep(self, gain: Gain, event: str) -> Path:
        """Add a gain to the history, with a line in the log."""
        path = self._archive / file_name(gain.id)
        write_atomically(path, dump_gain(gain).encode())
        self.note(gain.id, event)
        return path

    def note(self, gain_id: str, event: str) -> None:
        """Add a line to the log."""
        log = self._archive / 'log.tsv'
        line = f'{time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())}\t{gain_id}\t{event}\n'
        write_atomically(log, (_read(log) or b'time\tgain\tevent\n') + line.encode())

    def promote(self, gain: Gain) -> None:
        """Make a gain the content of `gain.json`. What was there goes into the history."""
        if (old := _read(self.current)) and not self._has(old):
            name = f'replaced-{hashlib.sha256(old).hexdigest()[:12]}.json'
            write_atomically(self._archive / name, old)
        write_atomically(self.current, dump_gain(gain).encode())

    def withdraw(self, gain_id: str, previous: Gain | None) -> None:
        """Take a gain that was rolled back out of `gain.json`, and put the previous one there."""
        if previous is not None:
            self.promote(previous)
        elif (old := _read(self.current)) and old == _read(self._archive / file_name(gain_id)):
            try:
                self.current.unlink()
            except OSError as error:
                raise InputError(f'{self.current}: cannot be removed: {error.strerror}.') from None

    def shelve(self, *names: str) -> Path | None:
        """Move what an earlier run left under these names into a folder of the history."""
        try:
            found = [self.folder / name for name in names if (self.folder / name).exists()]
            if not found:
                return None
            places = (self._archive / f'run-{number}' for number in itertools.count(1))
            shelf = next(place for place in places if not place.exists())
            shelf.mkdir(parents=True)
            for path in found:
                path.rename(shelf / path.name)
            return shelf
        except OSError as error:
            raise InputError(f'{self.folder}: cannot be written: {error.strerror}.') from None

    def find(self, gain_id: str) -> Gain | None:
        """Return a gain from the history, if it is there."""
        try:
            return load_gain(self._archive / file_name(gain_id))
        except InputError:
            return None

    def _has(self, content: bytes) -> bool:
        return any(_read(path) == content for path in self._archive.glob('*.json'))


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes() if path.is_file() else None
    except OSError as error:
        raise InputError(f'{path}: cannot be read: {error.strerror}.') from None
