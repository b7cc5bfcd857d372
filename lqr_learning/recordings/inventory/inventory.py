"""The topics, columns or arrays of a recording, with their counts, rates and gaps."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.recordings.alignment.laps import restarts
from lqr_learning.recordings.alignment.spacing import longest_silence, period_of

Span = tuple[float, float]

IN_FRAME = ' of frame '  # Parts a field of a TF topic from its child frame.

_OF_COLUMNS = ('table', 'xlsx', 'mat', 'parquet', 'sysid', 'folder', 'DataFrame')


@dataclass(frozen=True)
class Timing:
    """How samples are spaced. `rate` is in Hz, outside gaps; `seconds` leaves out steps back."""

    rate: float | None = None
    seconds: float = 0.0
    gaps: int = 0
    longest_gap: float = 0.0
    restarts: int = 0


@dataclass(frozen=True, eq=False)
class Trace:
    """One signal's finite samples. `t` never falls: it is in seconds, or else counts rows."""

    t: Array
    values: Array

    @classmethod
    def of(cls, t: Array, values: Array) -> Trace:
        """Return the trace of samples in the order of their arrival, with their laps end to end."""
        steps = np.diff(t)
        if (steps < 0).any():
            t = t[0] + np.append(0, np.cumsum(np.where(steps < 0, period_of(steps), steps)))
        finite = np.isfinite(values)
        return cls(t, values) if finite.all() else cls(t[finite], values[finite])

    @property
    def span(self) -> Span:
        """The lowest and the highest value."""
        return (float(self.values.min()), float(self.values.max())) if len(self.t) else (0, 0)


@dataclass(frozen=True)
class Setting:
    """A value that a key of `recording` needs, or None if the data cannot tell it, and why."""

    value: str | float | None
    reason: str = ''


@dataclass(frozen=True)
class Entry:
    """A topic, column or array.

    `numbers` has the range of each field that could be a signal, and `traces` its samples. `keys`
    lead a fleet file to a column or a TF frame. A column with none should be no signal.
    `parents` has the parent of each frame on a TF topic.
    """

    name: str
    type: str
    count: int
    timing: Timing = Timing()
    remark: str = ''
    numbers: dict[str, Span] = field(default_factory=dict)
    traces: dict[str, Trace] = field(default_factory=dict, repr=False, compare=False)
    keys: dict[str, str | int] = field(default_factory=dict, repr=False)
    parents: dict[str, str] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class Inventory:
    """`messages` counts messages or rows. `time` is a table's time column, if one was found.

    `settings` are those of `recording` that a fleet file needs to read this.
    """

    path: str
    format: str
    messages: int
    entries: list[Entry]
    warnings: list[str] = field(default_factory=list)
    time: str | None = None
    settings: dict[str, Setting] = field(default_factory=dict)

    @property
    def kind_of_entry(self) -> str:
        """What the entries are, as a singular."""
        if self.format == 'npz':
            return 'array'
        return 'column' if self.format in _OF_COLUMNS else 'topic'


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
