"""Choose the time of each message of a topic: its stamp if that is usable, or else its receipt."""

from __future__ import annotations

import math

import numpy as np

from lqr_learning.arrays import Indices, Mask
from lqr_learning.recordings.alignment.spacing import period_of

# The nanoseconds in a count of `timestamp`. PX4 counts microseconds.
_UNITS = 1, 1_000, 1_000_000
# Simulated time may run this many times faster or slower than the recorder's clock.
_PACE = 30


def in_nanoseconds(counts: Indices, received: Indices) -> Indices:
    """Return a `timestamp` field in nanoseconds, or zeros if no unit makes it keep time."""
    # Over many messages, since a burst arrives all at once.
    lag = max(len(counts) // 10, 1)
    counted, passed = (period_of(t[lag:] - t[:-lag]) for t in (counts, received))
    for unit in _UNITS if counted and passed else ():
        fits = 0 <= int(counts.min()) and int(counts.max()) * unit < 2**63
        if fits and abs(math.log(counted * unit / passed)) < math.log(_PACE):
            return counts * unit
    return np.zeros_like(counts)


def are_usable(stamps: Indices) -> bool:
    """Tell whether stamps are filled in and change."""
    steps = np.diff(stamps)
    return bool(stamps.any() and np.count_nonzero(steps) >= len(steps) / 10)


def are_unset(stamps: Indices) -> Mask:
    """Return which stamps were not filled in. Zero is a real stamp where a simulation starts."""
    unset: Mask = stamps == 0
    if unset.any():
        after = np.append(stamps[1:], 0)
        near = 10 * period_of(np.diff(stamps[~unset]))
        before = np.append(np.iinfo(np.int64).max, stamps[:-1])
        unset &= (after > near) | ((0 < before) & (before < after))
    return unset
