"""A folder of tables: several runs, or one recording that is split over several files."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from lqr_learning.errors import InputError, suggest
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.recordings.formats.columns.sheet import Sheet
from lqr_learning.recordings.formats.identify import FORMATS, format_of

_SUFFIXES = {suffix for kind in FORMATS if kind.module for suffix in kind.suffixes}


def tables_in(folder: Path) -> list[str]:
    """Return the names of the files that are named as tables are."""
    files = (path for path in folder.iterdir() if path.is_file())
    names = (path.name for path in files if path.suffix.lower() in _SUFFIXES)
    return sorted(name for name in names if not name.startswith(('.', '~$')))


def open_folder(
    folder: Path, named: Sequence[str], others: Sequence[str], settings: RecordingSettings
) -> list[Sheet]:
    """Return the sheets of the `named` files, and of those `others` that can be read."""
    sheets: list[Sheet] = []
    passed_over = []
    for name in dict.fromkeys([*named, *others]):
        try:
            sheets += _open_file(folder, name, settings)
        except InputError as error:
            if name in named:
                raise
            passed_over.append(f'A file was passed over. {error}')
    if not sheets:
        raise InputError(
            ' '.join([f'{folder}: no table in this folder can be read.', *passed_over])
        )
    for sheet in sheets:
        sheet.warnings = [*sheet.warnings, *passed_over]
    return sheets


def _open_file(folder: Path, name: str, settings: RecordingSettings) -> list[Sheet]:
    path = folder / name
    if not path.is_file():
        hint = suggest(name, tables_in(folder), 'tables')
        raise InputError(f'{folder}: there is no file {name!r}. {hint}')
    kind = format_of(path)
    if not kind.module:
        raise InputError(f'{path}: a bag or an .npz file cannot be a part of a recording.')
    sheets = kind.open_sheets(path, settings)
    for sheet in sheets:
        sheet.file, sheet.name = name, sheet.name or path.stem
    return sheets
