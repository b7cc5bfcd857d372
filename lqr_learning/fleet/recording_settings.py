"""The `recording` section: how to read the user's recordings."""

from __future__ import annotations

from dataclasses import dataclass

from lqr_learning.fleet.setting import NON_NEGATIVE, POSITIVE, TEXT, setting


@dataclass(frozen=True)
class RecordingSettings:
    """Where the time is, and which part to use."""

    time: str | None = setting(TEXT, None, 'The time column of a table. Default: `time`.')
    start: float | None = setting(NON_NEGATIVE, None, 'Skip this long from the first sample.', 's')
    end: float | None = setting(POSITIVE, None, 'Stop this long after the first sample.', 's')
