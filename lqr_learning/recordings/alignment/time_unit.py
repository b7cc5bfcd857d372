"""The unit of a column of times: stated, plain from the numbers, or asked for."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import InputError
from lqr_learning.fleet.recording_settings import TIME_UNITS
from lqr_learning.recordings.alignment.spacing import period_of
from lqr_learning.recordings.alignment.track import Ledger

_COUNTERS = ('s', 'ms', 'us', 'ns')
_EPOCH_YEARS_1995_TO_2100 = (8e8, 4.1e9)
_SPREADSHEET_DAYS_1995_TO_2100 = (34_700, 73_000)


def epoch_unit(first: float, step: float) -> str | None:
    """Return the unit in which the times are dates of our era, at a likely rate, if any."""
    low, high = _EPOCH_YEARS_1995_TO_2100
    for unit in _COUNTERS:
        if low < first * TIME_UNITS[unit] < high and step * TIME_UNITS[unit] <= 600:
            return unit
    return None


def infer_unit(first: float, elapsed: Array, rate: float | None, place: str, ledger: Ledger) -> str:
    """Return the unit of times that start at `first`. `rate` is `control.rate`, if it is given."""
    step = period_of(np.abs(np.diff(elapsed)))
    if unit := epoch_unit(first, step):
        return unit
    low, high = _SPREADSHEET_DAYS_1995_TO_2100
    whole = bool((elapsed == np.rint(elapsed)).all())
    maybe_days = low < first < high and 0 < step < 1e-4
    if step < 0.9 and not maybe_days:
        return 's'
    if rate and not maybe_days:
        unit = min(_COUNTERS, key=lambda unit: abs(np.log(step * TIME_UNITS[unit] * rate)))
    elif step >= 2e6:
        unit = 'ns'
    elif (step < 1.5 and not maybe_days) or (step < 4 and not whole and not maybe_days):
        unit = 's'
    else:
        choices = 's or d' if maybe_days else 's, ms, us or ns'
        raise InputError(
            f'{place} rises in steps of {step:.6g}, and its unit is not stated. Set '
            f'`recording.time_unit` to {choices}.'
        )
    ledger.note(
        f'Time rises in steps of {step:.6g} and was read in {unit}. If that is wrong, set '
        '`recording.time_unit`.'
    )
    return unit
