"""Numbers as people read them."""

from __future__ import annotations

import numpy as np

_TIMES = (('d', 86400.0, 3), ('h', 3600.0, 1), ('min', 60.0, 5), ('s', 1.0, 1))


def number(value: float, digits: int = 3) -> str:
    """Write a number to some significant digits, with an exponent only if it is extreme."""
    if not 1e-6 <= abs(value) < 1e7:
        return f'{value:.{digits}g}'
    return np.format_float_positional(value, digits, unique=False, fractional=False, trim='-')


def duration(seconds: float, error: float | None = None) -> str:
    """Write a time, and any error of it, in the unit that suits it."""
    size = max(abs(seconds), error or 0.0)
    unit, length = next(((u, s) for u, s, least in _TIMES if size >= least * s), ('ms', 1e-3))
    spread = '' if error is None else f' ± {number(round(error / length, 3), 2)}'
    return f'{number(round(seconds / length, 3))}{spread} {unit}'


def frequency(hertz: float) -> str:
    """Write a frequency, or a slow one as its period."""
    return f'{number(hertz, 2)} Hz' if hertz >= 0.05 else f'one cycle in {duration(1 / hertz)}'


def percent(share: float) -> str:
    """Write a share as a percentage."""
    return f'{100 * share:,.0f}%' if abs(share) >= 0.1 else f'{number(100 * share, 2)}%'
