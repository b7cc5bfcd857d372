"""Numbers as people read them."""

from __future__ import annotations

import numpy as np

_TIMES = (('d', 86400.0, 3), ('h', 3600.0, 1), ('min', 60.0, 5), ('s', 1.0, 1))


def number(value: float, digits: int = 3) -> str:
    """Write a number to some significant digits, with an exponent only if it is extreme."""
    if not 1e-6 <= abs(value) < 1e7:
        return f'{value or 0:.{digits}g}'
    return np.format_float_positional(value, digits, unique=False, fractional=False, trim='-')


def time_unit(seconds: float) -> tuple[str, float]:
    """Return the unit that suits a time, and its length in seconds."""
    return next(((u, s) for u, s, least in _TIMES if seconds >= least * s), ('ms', 1e-3))


def duration(seconds: float, error: float | None = None, digits: int = 3) -> str:
    """Write a time, and any error of it, in the unit that suits it."""
    unit, length = time_unit(max(abs(seconds), error or 0.0))
    if error is None:
        return f'{number(round(seconds / length, 3), digits)} {unit}'
    spread = round(error / length, 3)
    # The time has no more decimals than its error.
    decimals = len(number(spread, 2).partition('.')[2]) if spread else 3
    return f'{number(round(seconds / length, decimals), digits)} ± {number(spread, 2)} {unit}'


def frequency(hertz: float) -> str:
    """Write a frequency, or a slow one as its period."""
    if 0 < hertz < 0.05:
        return f'one cycle in {duration(1 / hertz, digits=2)}'
    return f'{number(hertz, 2)} Hz'


def percent(share: float) -> str:
    """Write a share as a percentage, or an extreme one as a bound."""
    if 0 < share < 1e-6:
        return 'under 0.0001%'
    if share > 1000:
        return 'over 100,000%'
    return f'{100 * share:,.0f}%' if abs(share) >= 0.1 else f'{number(100 * share, 2)}%'


def count(things: int, noun: str, plural: str | None = None) -> str:
    """Write a number of things."""
    return f'{things:,} {noun if things == 1 else plural or noun + "s"}'
