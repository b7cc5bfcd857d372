"""Values that a sensor holds while the plant moves on: frozen readings, and zeros for dropouts.

Sound signals repeat values too: at rest, at a limit, between the levels of a coarse sensor. Those
leave a value by a step like the next ones. A held value is left by a jump, to catch up.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.recordings.faults.trace import Trace, coarseness, quantile

# A jump is this many times the steps around it, and the upper quartile of all steps.
JUMP = 4.0
# A frozen value lasts this many times as long as the signal's values usually do.
LASTING = 3
# The steps on either side that a run is compared with.
AROUND = 3
# A signal stops dead if its steps next to the stop are at least this share of its median step.
AT_SPEED = 0.25
# It was braked instead if its steps into and out of the stop are under this share of those further
# off.
BRAKED = 0.5
# A run is no accident of rounding if a whole recording has one as long with this probability.
BY_CHANCE = 1e-4
# If this share of a signal's zeros are seen to be dropouts, so are the others.
TELLING = 1 / 3


@dataclass(frozen=True, eq=False)
class Held:
    """Runs of one value, each a row (first, one past the last).

    `faulty` are those found so. `unusual` are all that could be: another signal of the agent may
    show the fault in the same rows.
    """

    faulty: Indices
    unusual: Indices


def may_be_held(t: Array, values: Array) -> Mask:
    """Tell at a glance which columns have a zero or repeat a value."""
    return np.asarray((values[1:] == values[:-1]).any(axis=0) | (values == 0).any(axis=0))


def find_held(trace: Trace) -> Held | None:
    """Return the runs in which a state is zero or lasts unusually long, if it has any."""
    x = trace.x
    repeats = (x[1:] == x[:-1]) & trace.joined
    starts = np.append(0, np.flatnonzero(~repeats) + 1)
    lengths, values = np.diff(np.append(starts, len(x))), x[starts]
    usual_length = quantile(lengths[values != 0], 0.5)
    unusual = (values == 0) | (lengths >= LASTING * usual_length)
    # Step k leads into run k. NaN stands for none: at either end, or between episodes.
    steps = np.full(len(starts) + 1, np.nan)
    steps[1:-1] = np.abs(trace.difference(values[1:], values[:-1]))
    steps[1:-1][~trace.joined[starts[1:] - 1]] = np.nan
    free = np.where(np.append(unusual, False) | np.append(False, unusual), np.nan, steps)
    moving, k = free[free > 0], np.flatnonzero(unusual)
    if not len(k) or len(moving) < 4 * AROUND:
        return None

    level = coarseness(x)
    padded = np.concatenate([np.full(AROUND, np.nan), free, np.full(AROUND, np.nan)])
    before = padded[k[:, None] + np.arange(AROUND)]
    after = padded[k[:, None] + AROUND + 2 + np.arange(AROUND)]
    floor = max(quantile(moving, 0.75), level)
    entered = steps[k] > JUMP * np.fmax.reduce(before, axis=1, initial=floor)
    left = steps[k + 1] > JUMP * np.fmax.reduce(after, axis=1, initial=floor)
    edges = np.concatenate([starts[k[entered]], (starts + lengths)[k[left]]]) - 1
    rows = np.column_stack([starts[k], starts[k] + lengths[k]])
    if len(edges) and trace.jumps_on_command(edges):
        return None

    zero = values[k] == 0
    faulty = left | (entered & np.isnan(steps[k + 1]) & _is_driven(trace, rows, entered))
    if (faulty & zero).sum() >= TELLING * zero.sum():
        faulty |= zero
    nearby = np.column_stack([before, steps[k], steps[k + 1], after])
    # The share of values that outlast the usual length is the chance of doing so once more.
    chance = np.mean(lengths[values != 0] > usual_length)
    lives = lengths[k] / max(usual_length, 1) - 1
    unlikely = (lives >= LASTING) & (len(starts) * chance**lives < BY_CHANCE)
    faulty |= _stop_dead(trace, rows, nearby, moving) & unlikely & ~zero
    return Held(rows[faulty], rows)


def _stop_dead(trace: Trace, rows: Indices, nearby: Array, moving: Array) -> Mask:
    """Tell which runs break into a lively signal, though they may end near where they began.

    Friction slows a plant before it sticks, and a limit holds it at its extreme.
    """
    x, typical = trace.x, quantile(moving, 0.5)
    value = x[rows[:, 0]]
    inner = (x.min() < value) & (value < x.max())
    if typical < JUMP * moving.min() or not inner.any():
        return np.zeros(len(rows), dtype=bool)
    entry, leaving = nearby[:, AROUND - 1 : AROUND + 1], nearby[:, AROUND + 1 : AROUND + 3]
    # With a side that the recording does not show, the other one decides.
    slow = [np.fmax.reduce(side, axis=1) < AT_SPEED * typical for side in (entry, leaving)]
    lively = np.isfinite(nearby).sum(axis=1) > AROUND
    braked = nearby[:, AROUND] < BRAKED * nearby[:, :2].max(axis=1)
    braked &= nearby[:, AROUND + 1] < BRAKED * nearby[:, -2:].max(axis=1)
    abrupt = inner & lively & ~slow[0] & ~slow[1] & ~braked
    abrupt &= _is_driven(trace, rows, abrupt)
    return np.asarray(abrupt & (abrupt.sum() > inner.sum() / 2))


def _is_driven(trace: Trace, rows: Indices, asked: Mask) -> Mask:
    """Tell in which of the asked runs every command of the agent keeps changing."""
    driven = asked & bool(trace.commands)
    first, last = trace.t[rows[:, 0]], trace.t[rows[:, 1] - 1]
    # The commands that stop and restart a plant lie at the run's ends.
    margin = (last - first) / 4
    for t, u in trace.commands if asked.any() else ():
        changes = t[1:][u[1:] != u[:-1]]
        driven &= np.searchsorted(changes, last - margin) > np.searchsorted(changes, first + margin)
    return driven
