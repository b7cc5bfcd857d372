"""What the samples say of a signal's role: what is held, what leads what, what moves together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.recordings.inventory.inventory import Trace

MOST_SIGNALS = 60  # Beyond this, comparing every signal with every other takes too long.

_MOST_ROWS = 20_000
_LAGS = 3  # The past that predicts a signal: enough for a second-order plant with a delay.
_CHANCE = 30  # A χ² with `_LAGS` degrees of freedom exceeds this once in a million.
_JUMP = 0.1  # A change by this share of the range within one sample is a step.
_RARE = 0.02  # A smooth signal jumps in fewer than this share of its samples.
_FLAT = 0.02  # A held signal has at most this share of its variance between its steps.
_TRACKING = 0.25  # A loop keeps its error below this share of its reference's spread.
_LAGGING = 0.8  # A follower's error correlates at least this well with its own rate.
_TOGETHER = 0.99  # Inputs that correlate this well cannot be told apart in a fit.


def on_one_axis(traces: Sequence[Trace]) -> Array:
    """Return the signals side by side, each held until its next sample, at the sparsest's times."""
    t = min((trace.t for trace in traces), key=len)
    t = t[:: -(-len(t) // _MOST_ROWS)]
    rows = [(np.searchsorted(trace.t, t, 'right') - 1).clip(0) for trace in traces]
    return np.column_stack([trace.values[k] for trace, k in zip(traces, rows, strict=True)])


def is_held(values: Array) -> bool:
    """Tell whether a signal stays level between steps, as many a command does."""
    jumps = np.abs(np.diff(values)) > _JUMP * np.ptp(values)
    if not 0 < jumps.mean() <= 0.5:
        return False
    piece = np.append(0, np.cumsum(jumps))
    levels = np.bincount(piece, values) / np.bincount(piece)
    return bool(np.var(values - levels[piece]) < _FLAT * np.var(values))


def roughness(values: Array) -> float:
    """Return how fast a signal moves for its size. A plant's output is smoother than its input."""
    return float(np.var(np.diff(values)) / (np.var(values) or 1))


def follows(follower: Array, leader: Array) -> bool:
    """Tell whether one signal stays close behind another, as an output behind its reference."""
    error = leader - follower
    if not 0 < np.sqrt(np.mean(error**2)) < _TRACKING * np.std(leader):
        return False
    return _correlation(error[1:-1], follower[2:] - follower[:-2]) > _LAGGING


def move_together(a: Array, b: Array) -> bool:
    """Tell whether two signals are nearly one."""
    return abs(_correlation(a, b)) > _TOGETHER


def influences(signals: Array) -> Array:
    """Return how much the past of signal i helps to predict signal j, beyond all other pasts.

    This is Granger's measure, the log of a ratio of residual variances. It is zero where chance
    would do as well.
    """
    rows, count = signals.shape
    flow = np.zeros((count, count))
    if rows < 10 * _LAGS * count:
        return flow
    z = (signals - signals.mean(axis=0)) / np.where(signals.std(axis=0), signals.std(axis=0), 1)
    past = np.hstack([z[_LAGS - lag : -lag] for lag in range(1, _LAGS + 1)])
    unbroken = np.convolve(_resets(signals), np.ones(_LAGS), 'valid') == 0
    if unbroken.sum() < rows / 2:
        return flow
    past, present = (part[unbroken] - part[unbroken].mean(axis=0) for part in (past, z[_LAGS:]))
    ridge = 1e-10 * rows  # Keeps signals that repeat each other, or have no noise, solvable.
    inverse = np.linalg.inv(past.T @ past + ridge * np.eye(past.shape[1]))
    weights = inverse @ past.T @ present
    residual = np.sum((present - past @ weights) ** 2, axis=0) + ridge
    for i in range(count):
        own = weights[i::count]
        gained = np.sum(own * np.linalg.solve(inverse[i::count, i::count], own), axis=0) / residual
        flow[i] = np.where(gained * rows > _CHANCE, np.log1p(gained.clip(0)), 0)
    np.fill_diagonal(flow, 0)
    return flow


def _resets(signals: Array) -> Mask:
    """Return the steps at which a signal that is otherwise smooth jumps, as between episodes."""
    jumps = np.abs(np.diff(signals, axis=0)) > _JUMP * np.ptp(signals, axis=0)
    smooth = [k for k, x in enumerate(signals.T) if jumps[:, k].mean() < _RARE and not is_held(x)]
    return np.asarray(jumps[:, smooth].any(axis=1))


def _correlation(a: Array, b: Array) -> float:
    spread = np.std(a) * np.std(b) if len(a) else 0
    return float(np.mean((a - a.mean()) * (b - b.mean())) / spread) if spread else 0.0
