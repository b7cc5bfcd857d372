"""The JSON files of WPILib's SysId: ramps and steps of voltage on a mechanism or a drivetrain."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from lqr_learning.errors import InputError
from lqr_learning.files import read_text
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.recordings.formats.checks import WHAT_IS_READ, check_size, damage_named, damaged
from lqr_learning.recordings.formats.columns.arrays import ArraySheet
from lqr_learning.recordings.formats.columns.sheet import Sheet

MAX_BYTES = 64 << 20  # A robot has room for a few MiB of samples.

_TESTS = ('slow-forward', 'slow-backward', 'fast-forward', 'fast-backward')
_MECHANISM = ('voltage', 'position', 'velocity')
_SIDES = tuple(f'{side}.{name}' for name in _MECHANISM for side in ('left', 'right'))
_COLUMNS = {4: ('time', *_MECHANISM), 9: ('time', *_SIDES, 'angle', 'angular_rate')}


def open_sheets(path: Path, settings: RecordingSettings) -> list[Sheet]:
    """Return one sheet, in which each test is an episode. The numbers stay as they were logged."""
    check_size(path, path.stat().st_size, MAX_BYTES, 'a SysId JSON file')
    text = read_text(path, MAX_BYTES)
    if not any(f'"{test}"' in text for test in _TESTS):
        raise InputError(f'{path}: this is JSON, but not a log of SysId. {WHAT_IS_READ}')
    with damage_named(path, 'SysId JSON file'):
        log = json.loads(text)
        tests = [np.array(log[test], dtype=float) for test in _TESTS if log.get(test)]
    if not tests:
        raise InputError(f'{path}: none of the tests in this log of SysId has a sample.')
    shapes = {test.shape[1:] for test in tests}
    if shapes not in ({(width,)} for width in _COLUMNS):
        raise damaged(path, 'SysId JSON file', 'its rows do not all have 4 numbers, or all have 9')
    tests.sort(key=lambda test: test[0, 0])
    rows = np.concatenate(tests)
    columns = dict(zip(_COLUMNS[rows.shape[1]], rows.T, strict=True))
    columns['episode'] = np.repeat(np.arange(len(tests)), [len(test) for test in tests])
    return [ArraySheet.of(columns, str(path), clocks=[0], time_unit='s')]
