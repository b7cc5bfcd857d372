"""The folder where gains are kept: `gain.json`, and every gain and event under `history/`."""

from __future__ import annotations

import hashlib
import itertools
import os
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from lqr_learning.control.order import GainRef
from lqr_learning.control.parcel import ref_of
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
        """Add a gain to the history, with a line in the log. No stored gain is overwritten."""
        ref = ref_of(gain)
        path = next(p for p in self._places(ref) if _read(p) is None or _holds(p, ref))
        if _read(path) is None:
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
        self._shelter_current()
        write_atomically(self.current, dump_gain(gain).encode())

    def withdraw(self, ref: GainRef) -> None:
        """Move `gain.json` into the history, if it holds this gain."""
        if _holds(self.current, ref):
            self._shelter_current()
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

    def find(self, ref: GainRef) -> Gain | None:
        """Return a gain from the history, if it is there."""
        stored = itertools.takewhile(os.path.exists, self._places(ref))
        return next((load_gain(path) for path in stored if _holds(path, ref)), None)

    def _places(self, ref: GainRef) -> Iterator[Path]:
        """Yield the files that a gain may have. Other numbers may have taken its id."""
        first = self._archive / file_name(ref.id)
        yield first
        for number in itertools.count(2):
            yield first.with_name(f'{first.stem}-{number}.json')

    def _shelter_current(self) -> None:
        old = _read(self.current)
        if old and not any(_read(path) == old for path in self._archive.glob('*.json')):
            name = f'replaced-{hashlib.sha256(old).hexdigest()[:12]}.json'
            write_atomically(self._archive / name, old)


def _holds(path: Path, ref: GainRef) -> bool:
    try:
        return ref_of(load_gain(path)) == ref
    except InputError:
        return False


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes() if path.is_file() else None
    except OSError as error:
        raise InputError(f'{path}: cannot be read: {error.strerror}.') from None
