"""The `recording` section: how to read the user's recordings."""

from __future__ import annotations

from dataclasses import dataclass

from lqr_learning.fleet.setting import COLUMN, NON_NEGATIVE, POSITIVE, TEXT, setting

TIME_UNITS = {'ns': 1e-9, 'us': 1e-6, 'ms': 1e-3, 's': 1.0, 'min': 60.0, 'h': 3600.0, 'd': 86400.0}


@dataclass(frozen=True)
class RecordingSettings:
    """Where the time is, which part to use, and what a file cannot say about itself."""

    time: str | int | None = setting(
        COLUMN, None, 'The time column of a table, by name or number. Default: `time`.'
    )
    period: float | None = setting(
        POSITIVE, None, 'From one row to the next, in a table with no time column.', 's'
    )
    start: float | None = setting(NON_NEGATIVE, None, 'Skip this long from the first sample.', 's')
    end: float | None = setting(POSITIVE, None, 'Stop this long after the first sample.', 's')
    episode: str | int | None = setting(
        COLUMN,
        None,
        'The column that changes with each episode. Default: `episode`, if there is one.',
    )
    gap: float | None = setting(
        POSITIVE, None, 'A longer silence ends a segment. Default: 2.5 to 5.5 periods.', 's'
    )
    clock: str = setting(
        {'enum': ['auto', 'header', 'receive']},
        'auto',
        'The time of a message. `auto`: its stamp, corrected if its clock is off. `header`: its '
        'stamp as it is. `receive`: when it was recorded.',
    )
    commands: str = setting(
        {'enum': ['auto', 'periodic', 'held']},
        'auto',
        'What a silence between commands means. `periodic`: the recording lost some. `held`: none '
        'was sent. `auto`: judged for each topic.',
    )
    time_unit: str | None = setting(
        {'enum': list(TIME_UNITS)},
        None,
        'Unit of the time column: `ns`, `us`, `ms`, `s`, `min`, `h` or `d`. Default: found out.',
    )
    decimal: str | None = setting(
        {'enum': ['point', 'comma']},
        None,
        "A table's decimal mark: `point` or `comma`. Default: found out.",
    )
    date_order: str | None = setting(
        {'enum': ['dmy', 'mdy']},
        None,
        'How to read 01/02/2024: `dmy` or `mdy`. Default: found out.',
    )
    encoding: str | None = setting(
        TEXT, None, "A table's code page, such as `cp1251`. Default: Unicode, or else `cp1252`."
    )

    @property
    def decimal_mark(self) -> str | None:
        """The character that `decimal` stands for."""
        return {'point': '.', 'comma': ','}.get(self.decimal or '')
