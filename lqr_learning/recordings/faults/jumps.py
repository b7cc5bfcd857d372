"""Steps that no motion explains: glitches, which come straight back, and resets, which do not."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.recordings.alignment.spacing import distinct
from lqr_learning.recordings.faults.trace import Trace, coarseness, quantile

# A glitch is this many times the signal's usual step, taken as the 95th percentile.
FAR = 12.0
# And this share of the signal's typical spread, so that an encoder's flicker is left alone.
LARGE = 0.3
# The most that a glitch's two neighbours differ, beside the jump.
RETURNS = 0.3
# A reset bends the curve by this many times its usual bend, again the 95th percentile.
SHARP = 6.0
# This many usual bends, or steps, will do for a jump that lands on zero, as odometry does.
SHARP_TO_ZERO = 3.0
# And by this many times the bends around it. A quick motion has several of like size.
ALONE = 4.0
# A sample that was lost or read twice changes a step by its own size. A reset changes it by more.
BEYOND_A_STEP = 1.5
# More jumps than this may be the levels of a coarse sensor.
FEW = 5
# A sensor is slow or coarse if it repeats its value in more than this share of its steps.
REPEATING = 0.2


def find_glitches(trace: Trace) -> tuple[Indices, Array]:
    """Return the lone samples far from both neighbours, and their interpolated values."""
    t, x, steps = trace.t, trace.x, trace.steps
    far = steps > FAR * quantile(steps, 0.95)
    k = np.flatnonzero(far[:-1] & far[1:])
    if not len(k):
        return k, x[k]
    spread = (quantile(x, 0.9) - quantile(x, 0.1)) / 2 or np.inf
    moving = quantile(steps[steps > 0], 0.5)
    k = k[np.minimum(steps[k], steps[k + 1]) > max(LARGE * spread, FAR * moving)]
    k = k[np.abs(x[k + 2] - x[k]) < RETURNS * steps[k]]
    return k + 1, x[k] + (t[k + 1] - t[k]) / (t[k + 2] - t[k]) * (x[k + 2] - x[k])


def find_resets(trace: Trace) -> Indices:
    """Return the steps at which a state leaves its curve, and carries on as before elsewhere."""
    x, steps = trace.x, trace.steps
    k, size = _kinks(trace)
    drops = _drops_to_zero(trace)
    if not len(k) and not len(drops):
        return k
    k, size = np.append(k, drops), np.append(size, steps[drops])
    # A slow or coarse sensor moves only by steps that stand alone.
    moving = quantile(steps[steps > 0], 0.5)
    least = FAR * moving if np.mean(x[1:] == x[:-1]) > REPEATING else moving
    k = distinct(k[size > max(least, ALONE * coarseness(x) if len(k) > FEW else 0)])
    return np.empty(0, dtype=int) if len(k) and trace.jumps_on_command(k) else k


def _kinks(trace: Trace) -> tuple[Indices, Array]:
    """Return the steps that differ sharply from both neighbours, which agree, and by how much."""
    t, x, joined = trace.t, trace.x, trace.joined
    change = x[1:] - x[:-1]
    bends = np.abs(change[1:] - change[:-1]) * (joined[1:] & joined[:-1])
    usual = quantile(bends, 0.95)
    sharp = bends > SHARP_TO_ZERO * usual
    k = np.flatnonzero(sharp[:-1] & sharp[1:]) + 1
    if not len(k):
        return k, x[k]
    # Uneven times explain an uneven step.
    before, own, after = (
        change[j] / (t[j + 1] - t[j]) * (t[k + 1] - t[k]) for j in (k - 1, k, k + 1)
    )
    size = np.minimum(np.minimum(bends[k - 1], bends[k]), np.abs(own - (before + after) / 2))
    padded = np.concatenate([[0], bends, [0]])
    # In a short burst of wrong values, the way back is close by on one side.
    around = np.maximum(np.abs(after - before), np.minimum(padded[k - 1], padded[k + 2]))
    beside = np.maximum(np.abs(before), np.abs(after))
    keep = (size > ALONE * around) & (size > BEYOND_A_STEP * beside)
    keep &= (size > SHARP * usual) | (np.abs(x[k + 1]) <= beside + usual)
    return k[keep], size[keep]


def _drops_to_zero(trace: Trace) -> Indices:
    """Return the long steps that end at zero. Noise hides these less than it hides a bend."""
    x, steps = trace.x, trace.steps
    usual = quantile(steps, 0.95)
    k = np.flatnonzero(steps[1:-1] > SHARP_TO_ZERO * usual) + 1
    if not len(k):
        return k
    alone = steps[k] > SHARP_TO_ZERO * np.maximum(steps[k - 1], steps[k + 1])
    return np.asarray(k[alone & (np.abs(x[k + 1]) <= usual)])
