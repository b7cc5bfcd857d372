"""Read any recordings of a fleet. Each kind's libraries load only when a file needs them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from lqr_learning.errors import InputError
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.recordings.alignment.join import join_recordings
from lqr_learning.recordings.formats.npz import read_npz
from lqr_learning.recordings.from_arrays import recording_from_arrays
from lqr_learning.recordings.recording import Recording

PathLike = str | os.PathLike[str]
Kind = Literal['bag', 'npz', 'table']

_BAG_MARKS = (b'\x89MCAP', b'SQLite format 3', b'#ROSBAG', b'\x28\xb5\x2f\xfd')
_BAG_SUFFIXES = ('.mcap', '.db3', '.bag', '.zstd')


def read_recordings(fleet: Fleet, paths: Sequence[PathLike] | PathLike) -> Recording:
    """Return bags, tables and `.npz` files as one recording, each in segments of its own."""
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not given:
        raise InputError('Give at least one recording.')
    found = [identify(path) for path in given]
    return join_recordings([_read(fleet, path, kind) for path, kind in found])


def identify(given: PathLike) -> tuple[Path, Kind]:
    """Return a recording's path and its kind, which its first bytes tell before its name does."""
    path = Path(os.path.expanduser(given))
    with readable(path):
        if path.name == 'metadata.yaml' and path.is_file():
            return path.parent, 'bag'
        if path.is_dir():
            return path, 'bag'
        if path.exists() and not path.is_file():
            raise InputError(
                f'{path}: a recording must be a file or a folder, not a pipe or device.'
            )
        with path.open('rb') as file:
            head = file.read(16)
    if not head:
        raise InputError(f'{path}: the file is empty.')
    if head.startswith(_BAG_MARKS) or path.suffix.lower() in _BAG_SUFFIXES:
        return path, 'bag'
    return path, 'npz' if head.startswith(b'PK\x03\x04') or path.suffix == '.npz' else 'table'


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Turn the system's errors while reading `path` into a message."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f'{path}: there is no such recording.') from None
    except OSError as error:
        raise InputError(f'{path}: cannot be read: {error.strerror or error}.') from None
    except MemoryError:
        raise InputError(f'{path}: the recording does not fit in memory. Split it.') from None


def _read(fleet: Fleet, path: Path, kind: Kind) -> Recording:
    with readable(path):
        if kind == 'npz':
            return recording_from_arrays(fleet, **read_npz(path), source=str(path))
        if kind == 'table':
            from lqr_learning.recordings.formats.tables.signals import read_table

            return read_table(fleet, path)
        from lqr_learning.recordings.formats.bags.signals import read_bag

        return read_bag(fleet, path)
