"""Read any recordings of a fleet. Each format's libraries load only when a file needs them."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lqr_learning.errors import InputError
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.recordings.alignment.join import join_recordings
from lqr_learning.recordings.formats import frame
from lqr_learning.recordings.formats.columns.signals import read_sheets
from lqr_learning.recordings.formats.folder import open_folder, tables_in
from lqr_learning.recordings.formats.identify import BAG, NPZ, Format, format_of
from lqr_learning.recordings.formats.npz import read_npz
from lqr_learning.recordings.from_arrays import recording_from_arrays
from lqr_learning.recordings.recording import Recording

PathLike = str | os.PathLike[str]

FOLDER = Format('folder')


def read_recordings(fleet: Fleet, recordings: Any) -> Recording:
    """Return a path or a DataFrame, or a list of them, as one recording, each in its own segments.

    Files that signals name in `file` are parts of one recording, as if their folder were given.
    """
    lone = isinstance(recordings, str | os.PathLike) or frame.is_frame(recordings)
    given = [recordings] if lone else list(recordings)
    if not given:
        raise InputError('Give at least one recording.')
    found = [(each, None) if frame.is_frame(each) else identify(each) for each in given]
    files = {signal.file for signal in (*fleet.states, *fleet.inputs)}
    parts, folders = [], set()
    for source, kind in found:
        if kind is None:
            parts.append(read_sheets(fleet, [frame.frame_sheet(source)], frame.NAME))
        elif not (kind.module and source.name in files):
            parts.append(_read(fleet, source, kind))
        elif source.parent not in folders:
            folders.add(source.parent)
            parts.append(_read(fleet, source.parent, FOLDER))
    return join_recordings(parts)


def identify(given: PathLike) -> tuple[Path, Format]:
    """Return a recording's path and its format."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f'A recording is a path or a pandas DataFrame, not {type(given).__name__}. For arrays, '
            'use `recording_from_arrays`.'
        )
    path = Path(os.path.expanduser(given))
    with readable(path):
        if path.name == 'metadata.yaml' and path.is_file():
            return path.parent, BAG
        if path.is_dir():
            return path, FOLDER if tables_in(path) and not _holds_a_bag(path) else BAG
        if path.exists() and not path.is_file():
            raise InputError(
                f'{path}: a recording must be a file or a folder, not a pipe or device.'
            )
        return path, format_of(path)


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


def _holds_a_bag(folder: Path) -> bool:
    stored = any(path.suffix.lower() in (*BAG.suffixes, '.zst') for path in folder.iterdir())
    return stored or any(folder.glob('*/metadata.yaml'))


def _read(fleet: Fleet, path: Path, kind: Format) -> Recording:
    with readable(path):
        if kind is NPZ:
            return recording_from_arrays(fleet, **read_npz(path), source=str(path))
        if kind is BAG:
            from lqr_learning.recordings.formats.bags.signals import read_bag

            return read_bag(fleet, path)
        if kind is not FOLDER:
            return read_sheets(fleet, kind.open_sheets(path, fleet.recording), str(path))
        measured = [state for state in fleet.states if state.derivative_of is None]
        files = [signal.file for signal in (*measured, *fleet.inputs)]
        others = [] if all(files) else tables_in(path)
        sheets = open_folder(path, list(filter(None, files)), others, fleet.recording)
        return read_sheets(fleet, sheets, str(path))
