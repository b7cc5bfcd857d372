"""Two publishers of one signal, whose samples alternate between two curves."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.recordings.alignment.spacing import period_of
from lqr_learning.recordings.faults.trace import FEWEST, Trace, coarseness, quantile

# A stray sample is this many usual steps from both neighbours, which lie much closer together.
APART, RETURNS = 6.0, 0.5
# Fewer stray samples than this are glitches.
FEWEST_STRAYS = 10
# A pattern counts if this share of the stray samples follow it.
MOST = 0.7
# A publisher keeps time if this many of its samples in a row take the same time, to a quarter.
IN_A_ROW = 4


def may_have_rivals(t: Array, values: Array) -> Mask:
    """Tell at a glance which columns need a closer look.

    A second publisher makes the times uneven, unless the two take turns from first to last.
    """
    steps = np.diff(t)
    period = period_of(steps)
    uneven = (steps < MOST * period) | ((steps > period / MOST) & (steps < APART * period))
    if np.count_nonzero(uneven) >= FEWEST_STRAYS:
        return np.ones(values.shape[1], dtype=bool)
    x = values[len(t) // 2 :][:FEWEST]
    turning = np.abs(x[2:] - x[:-2]) < RETURNS * np.abs(x[1:-1] - x[:-2])
    return np.asarray(turning.mean(axis=0) > 0.5)


def constant_rival(trace: Trace) -> Mask | None:
    """Return the samples of a publisher that only ever sends one value, if there is one.

    A joint_state_publisher that was left running does so. Its samples keep time, lie off the curve
    of the others, and come between them rather than in their place.
    """
    t, x = trace.t, trace.x
    ranked = np.sort(x)
    common = ranked[FEWEST_STRAYS:][ranked[FEWEST_STRAYS:] == ranked[:-FEWEST_STRAYS]]
    if not len(common):
        return None
    value = quantile(common, 0.5)
    second: Mask = x == value
    own = np.flatnonzero(~second)
    around = np.flatnonzero(np.diff(own) > 1)
    if len(around) < FEWEST_STRAYS or not _keep_time(t[second]):
        return None
    before, after = own[around], own[around + 1]
    between = t[after] - t[before] < 1.5 * period_of(np.diff(t[own]))
    apart = quantile(np.abs(x[before] - value), 0.5)
    usual = max(quantile(np.abs(x[after] - x[before]), 0.5), coarseness(x))
    return second if between.mean() > MOST and apart > 1.5 * usual else None


def moving_rival(trace: Trace) -> Indices | None:
    """Return samples that lie on another curve than their neighbours, if a publisher sent them."""
    t, x = trace.t, trace.x
    steps, across = trace.steps, np.abs(trace.difference(x[2:], x[:-2]))
    excursion = np.minimum(steps[:-1], steps[1:])
    usual = quantile(np.minimum(steps[1:], across), 0.5)
    strays = np.flatnonzero(excursion > np.maximum(APART * usual, across / RETURNS)) + 1
    if len(strays) < FEWEST_STRAYS:
        return None
    strays = strays[excursion[strays - 1] > 2 * coarseness(x)]
    if len(strays) < FEWEST_STRAYS or not _keep_time(t[strays]):
        return None
    if np.mean(np.diff(strays) == 1) > MOST:
        return strays
    period = period_of(np.diff(np.delete(t, strays)))
    return strays if np.mean(t[strays + 1] - t[strays - 1] < 1.5 * period) > MOST else None


def _keep_time(t: Array) -> bool:
    """Tell whether samples come at a steady rate, as a publisher's do and dropouts do not."""
    waits = t[IN_A_ROW:] - t[:-IN_A_ROW]
    usual = period_of(waits)
    return bool(np.mean(np.abs(waits - usual) < usual / 4) > MOST)
