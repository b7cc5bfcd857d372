"""How samples are spaced: the period, which silences are lost samples, and which are gaps."""

from __future__ import annotations

import math

import numpy as np

from lqr_learning.arrays import Indices
from lqr_learning.recordings.alignment.track import Times

MOST_LOST_IN_A_ROW = 4


def distinct(*parts: Times) -> Times:
    """Return the sorted values, each once. np.unique would first spend 30 ms importing numpy.ma."""
    values = np.sort(np.concatenate(parts))
    return np.asarray(values[np.append(True, values[1:] != values[:-1])[: len(values)]])


def period_of(steps: Times) -> float:
    """Return the usual step forward in time, or 0 if there is none."""
    forward = steps[steps > 0]
    if not len(forward):
        return 0.0
    return float(np.partition(forward, (len(forward) - 1) // 2)[(len(forward) - 1) // 2])


def longest_silence(steps: Times) -> float:
    """Return the longest step that is not a gap.

    That is the longest run of lost samples to be expected at the rate at which single ones are
    lost. So a short gap stands out in a clean recording, and a lossy one is not cut to pieces.
    """
    period = period_of(steps)
    if not period:
        return 0.0
    forward = steps[steps > 0]
    loss = np.count_nonzero((forward > 1.5 * period) & (forward < 2.5 * period)) / len(forward)
    run = math.ceil(math.log(0.1 / len(forward)) / math.log(loss)) if loss else 1
    uneven = np.partition(forward, (len(forward) - 1) * 4 // 5)[(len(forward) - 1) * 4 // 5]
    return max((min(run, MOST_LOST_IN_A_ROW) + 1.5) * period, 2 * float(uneven))


def lost_in(steps: Times, period: float) -> Indices:
    """Return how many samples each step lacks. A sample that is only late shortens the next."""
    made_up = np.append(np.minimum(steps[1:] - period, 0), 0)[: len(steps)]
    lost: Indices = (np.rint((steps + made_up) / period).clip(1, 1e9) - 1).astype(int)
    return lost
