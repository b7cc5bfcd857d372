"""The topics, columns or arrays of a recording, with their counts, rates and gaps."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.recordings.alignment.laps import restarts
from lqr_learning.recordings.alignment.spacing import longest_silence, period_of

Span = tuple[float, float]


@dataclass(frozen=True)
class Timing:
    """How samples are spaced. `rate` is in Hz, outside gaps; `seconds` leaves out steps back."""

    rate: float | None = None
    seconds: float = 0.0
    gaps: int = 0
    longest_gap: float = 0.0
    restarts: int = 0


@dataclass(frozen=True)
class Entry:
    """A topic, column or array. `numbers` has the range of each field that could be a signal."""

    name: str
    type: str
    count: int
    timing: Timing = Timing()
    remark: str = ''
    numbers: dict[str, Span] = field(default_factory=dict)


@dataclass(frozen=True)
class Inventory:
    """`messages` counts messages or rows. `time` is a table's time column, if one was found."""

    path: str
    format: str
    messages: int
    entries: list[Entry]
    warnings: list[str] = field(default_factory=list)
    time: str | None = None

    @property
    def kind_of_entry(self) -> str:
        """What the entries are, as a singular."""
        return {'table': 'column', 'npz': 'array'}.get(self.format, 'topic')


def timing_of(t: Array) -> Timing:
    """Return the spacing of times in seconds, given in the order of their arrival."""
    laps = np.split(t, restarts(t))
    steps = np.concatenate([np.diff(np.sort(lap)) for lap in laps])
    if not period_of(steps):
        return Timing()
    gaps = steps[steps > longest_silence(steps)]
    usual = steps[(steps > 0) & (steps <= longest_silence(steps))]
    return Timing(
        rate=float(1 / usual.mean()),
        seconds=float(steps.sum()),
        gaps=len(gaps),
        longest_gap=float(gaps.max(initial=0)),
        restarts=len(laps) - 1,
    )
