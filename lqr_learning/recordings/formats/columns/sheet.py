"""The one interface behind which every format but bags and `.npz` files is read.

A file opens into sheets. A sheet is columns that share their rows, such as a CSV file, one sheet of
a workbook, a ULog's topic, or those variables of a `.mat` file that have one length.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.errors import InputError
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.recordings.alignment.track import Ledger
from lqr_learning.recordings.formats.columns.names import Header
from lqr_learning.recordings.formats.columns.times import TimeColumn


@dataclass(frozen=True)
class Request:
    """The columns to read. With `lenient`, one that holds text reads as empty."""

    columns: Sequence[int]
    time: int | None
    episode: int | None
    settings: RecordingSettings
    lenient: bool = False


@dataclass(frozen=True, eq=False)
class Cells:
    """The rows of a sheet as they were saved. `filled` is false for empty cells."""

    time: TimeColumn | None
    values: Array
    filled: Mask
    episode_starts: Indices


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a sheet with their times: `t` is in seconds from the `origin` of its clock."""

    t: Array
    origin: Decimal
    values: Array
    filled: Mask
    episode_starts: Indices


@dataclass(eq=False)
class Sheet(ABC):
    """Columns that share their rows.

    `name` tells it from the other sheets of its file or folder, and `file` is its path within a
    folder. `clocks` are the columns that the format marks as times, and `time_unit` is their unit.
    `constants` are lone numbers that were saved with it, such as a sample period.
    """

    header: Header
    name: str = ''
    file: str = ''
    clocks: Sequence[int] = ()
    time_unit: str | None = None
    is_topic: bool = False
    constants: Mapping[str, float] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    @abstractmethod
    def read(self, request: Request, ledger: Ledger) -> Cells:
        """Read some columns, and count in `ledger` what is left out."""

    def find(self, names: Sequence[str | int]) -> int | None:
        """Find a column by its own name, or by one that starts with the sheet's, as in `run1.x`."""
        column = self.header.find(names)
        if column is not None or not self.name:
            return column
        start = re.compile(rf'/?{re.escape(self.name)}[./!]', re.IGNORECASE)
        matches = (start.match(name) for name in names if isinstance(name, str))
        return self.header.find([match.string[match.end() :] for match in matches if match])

    def no_column(self, wanted: str | int, purpose: str, way_out: str) -> InputError:
        """Return the error for a column that is not there."""
        return InputError(
            f'{self.header.place}: there is no column {wanted!r} for {purpose}. '
            f'{self.header.hint(wanted)} {way_out}'
        )
