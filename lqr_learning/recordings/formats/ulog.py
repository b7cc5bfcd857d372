"""PX4's ULog files, through pyulog. Each topic is a sheet."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.errors import InputError
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.progress import reading
from lqr_learning.recordings.formats.checks import check_size, damaged, library
from lqr_learning.recordings.formats.columns.arrays import ArraySheet
from lqr_learning.recordings.formats.columns.sheet import Sheet
from lqr_learning.recordings.formats.isolated import isolated
from lqr_learning.recordings.paths import ANGLES, is_array_quaternion
from lqr_learning.recordings.rotations import angles_of, parts_of

MAX_BYTES = 2 << 30

_HEADER_BYTES = 16
_FIRST_MESSAGE = re.compile(rb'..[BFIMPQ]', re.DOTALL)  # Its size, and the type of a definition.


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

    data = path.read_bytes()
    if not _FIRST_MESSAGE.match(data, _HEADER_BYTES):
        raise damaged(path, 'ULog file', 'no definitions follow its header')
    end = _end_of_messages(data)
    log = pyulog.ULog(io.BytesIO(data[:end]))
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
    elif not log.has_data_appended and end != len(data):
        warnings.append('The ULog file is cut short. What is readable was read.')
    if lost := sum(dropout.duration for dropout in log.dropouts):
        warnings.append(f'The logger fell behind and lost {lost} ms of data.')
    return topics, warnings


def _end_of_messages(data: bytes) -> int:
    """Follow the messages' sizes to where the last one should end.

    pyulog stops at a cut without a word, and crawls through the zeros that a power cut leaves.
    """
    at, written = _HEADER_BYTES, len(data.rstrip(b'\0'))
    while at < written:
        at += 3 + int.from_bytes(data[at : at + 2], 'little')
    return at


def _angles(fields: dict[str, Any]) -> dict[str, Any]:
    """Return the roll, pitch and yaw of each quaternion, which PX4 logs as [w, x, y, z]."""
    angles: dict[str, Any] = {}
    for name in [field.removesuffix('[0]') for field in fields if field.endswith('[0]')]:
        parts = [values for field, values in fields.items() if field.startswith(f'{name}[')]
        if is_array_quaternion(name, parts):
            angles |= {f'{name}.{k}': np.array(angles_of(k, parts_of(parts))) for k in ANGLES}
    return angles
