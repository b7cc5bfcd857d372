"""PX4's ULog files, through pyulog. Each topic is a sheet."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.errors import InputError
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.progress import reading
from lqr_learning.recordings.formats.checks import check_size, library
from lqr_learning.recordings.formats.columns.arrays import ArraySheet
from lqr_learning.recordings.formats.columns.sheet import Sheet
from lqr_learning.recordings.formats.isolated import isolated
from lqr_learning.recordings.paths import ANGLES, is_array_quaternion
from lqr_learning.recordings.rotations import angles_of, parts_of

MAX_BYTES = 2 << 30

_HEADER_BYTES = 16


def open_sheets(path: Path, settings: RecordingSettings) -> list[Sheet]:
    """Return the topics. A second instance of one is named `topic_1`, and so on."""
    check_size(path, path.stat().st_size, MAX_BYTES, 'a ULog file')
    library('pyulog', path, 'a ULog file')
    with reading(path.name):
        topics, warnings = isolated(load_topics, path, 'ULog file', path.stat().st_size)
    if not topics:
        raise InputError(f'{path}: this ULog file holds no messages. {" ".join(warnings)}'.strip())
    return [
        ArraySheet.of(
            fields | _angles(fields),
            f'{path}: {name}',
            name=name,
            clocks=[list(fields).index('timestamp')],
            time_unit='us',
            is_topic=True,
            warnings=warnings,
        )
        for name, fields in topics.items()
    ]


def load_topics(path: Path) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Return the arrays of each topic's fields, and warnings about the file."""
    import pyulog

    log = pyulog.ULog(str(path))
    topics = {
        f'{topic.name}_{topic.multi_id}' if topic.multi_id else topic.name: {
            field: values for field, values in topic.data.items() if '_padding' not in field
        }
        for topic in log.data_list
        if 'timestamp' in topic.data
    }
    warnings = []
    if log.file_corruption:
        warnings.append('The ULog file is damaged. What is readable was read.')
    elif not log.has_data_appended and _ends_inside_a_message(path):
        warnings.append('The ULog file is cut short. What is readable was read.')
    if lost := sum(dropout.duration for dropout in log.dropouts):
        warnings.append(f'The logger fell behind and lost {lost} ms of data.')
    return topics, warnings


def _ends_inside_a_message(path: Path) -> bool:
    """Follow the sizes of the messages to the end, since pyulog stops at a cut without a word."""
    size, at = path.stat().st_size, _HEADER_BYTES
    with path.open('rb') as file:
        while at < size:
            file.seek(at)
            at += 3 + int.from_bytes(file.read(2), 'little')
    return at != size


def _angles(fields: dict[str, Any]) -> dict[str, Any]:
    """Return the roll, pitch and yaw of each quaternion, which PX4 logs as [w, x, y, z]."""
    angles: dict[str, Any] = {}
    for name in [field.removesuffix('[0]') for field in fields if field.endswith('[0]')]:
        parts = [values for field, values in fields.items() if field.startswith(f'{name}[')]
        if is_array_quaternion(name, parts):
            angles |= {f'{name}.{k}': np.array(angles_of(k, parts_of(parts))) for k in ANGLES}
    return angles
