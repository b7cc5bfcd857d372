"""Parquet files, through pyarrow. Only the columns that are asked for are loaded."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.recordings.formats.checks import check_size, damage_named, damaged, library
from lqr_learning.recordings.formats.columns.arrays import ArraySheet
from lqr_learning.recordings.formats.columns.names import Header
from lqr_learning.recordings.formats.columns.sheet import Sheet

MAX_BYTES = 2 << 30

_WHAT = 'Parquet file'
_UNNAMED_INDEX = '__index_level_0__'  # What pandas calls a frame's index.


def open_sheets(path: Path, settings: RecordingSettings) -> list[Sheet]:
    """Return the one sheet. A field of a struct is the column `struct.field`."""
    parquet = library('pyarrow.parquet', path, 'a Parquet file')
    with damage_named(path, _WHAT), path.open('rb') as opened:
        file = parquet.ParquetFile(opened)
        leaves, metadata = list(_leaves((), file.schema_arrow)), file.metadata
        packed = sum(metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups))
        rows = metadata.num_rows
    check_size(path, max(packed, 8 * rows * len(leaves)), MAX_BYTES, 'an unpacked Parquet file')

    def array(column: int) -> Any:
        steps = leaves[column][0]
        with damage_named(path, _WHAT), path.open('rb') as opened:
            table = parquet.ParquetFile(opened).read(['.'.join(steps)], use_threads=False)
            for _ in steps[1:]:
                table = table.flatten()
            values = table.column(0)
            if hasattr(values.type, 'value_type') and hasattr(values.type, 'index_type'):
                values = values.cast(values.type.value_type)
            values = values.to_numpy()
        if len(values) != rows:
            raise damaged(path, _WHAT, f'a column has {len(values)} of its {rows} rows')
        return values

    names = ['.'.join(steps) for steps, _ in leaves]
    kinds = {name: str(kind) for name, (_, kind) in zip(names, leaves, strict=True)}
    header = Header(['index' if name == _UNNAMED_INDEX else name for name in names], str(path))
    clocks = [
        k for k, name in enumerate(names) if kinds[name].startswith(('timestamp', 'duration'))
    ]
    return [ArraySheet(header, rows=rows, array=array, clocks=clocks)]


def _leaves(steps: tuple[str, ...], fields: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    for field in fields:
        if str(field.type).startswith('struct'):
            yield from _leaves((*steps, field.name), field.type)
        else:
            yield (*steps, field.name), field.type
