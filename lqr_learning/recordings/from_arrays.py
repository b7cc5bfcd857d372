"""Plain arrays into a `Recording`."""

from __future__ import annotations

from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices, describe
from lqr_learning.errors import Cause, InputError, Refusal
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.fleet.recording_settings import TIME_UNITS
from lqr_learning.recordings.alignment.assemble import assemble
from lqr_learning.recordings.alignment.spacing import period_of
from lqr_learning.recordings.alignment.time_unit import epoch_unit
from lqr_learning.recordings.alignment.track import Ledger, Track
from lqr_learning.recordings.recording import Recording


def recording_from_arrays(
    fleet: Fleet, t: Any, x: Any, u: Any, episode: Any = None, source: str = 'arrays'
) -> Recording:
    """Return the recording of states x (T×n) and inputs u (T×m) at the times t (T), in seconds.

    x may leave out the `derivative_of` states. They are computed from their sources either way,
    as the controller will. The arrays are not changed, and not copied unless they have to be.
    """
    ledger = Ledger()
    times = seconds_of(t, fleet.recording.time_unit, source)
    if len(times) < 2:
        raise Refusal(Cause.TOO_SHORT, f'{source}: there are only {len(times)} samples.')
    measured = np.array([k for k in range(fleet.n) if k not in fleet.derivatives])
    states = _matrix(x, f'{source}: x', len(times), (fleet.n, len(measured)), 'states')
    inputs = _matrix(u, f'{source}: u', len(times), (fleet.m,), 'inputs')
    if states.shape[1] != len(measured):
        states = states[:, measured]
    order = np.arange(len(times))
    timed = np.isfinite(times)
    ledger.drop('without a time', (~timed).sum())
    tracks = [
        Track('x', False, measured, times, states, order).rows(timed),
        Track('u', True, np.arange(fleet.m), times, inputs, order).rows(timed),
    ]
    return assemble(fleet, tracks, source, ledger, _episode_starts(episode, len(times), source))


def seconds_of(t: Any, unit: str | None, source: str) -> Array:
    """Return times as seconds from the first. Dates and whole epoch times keep their precision."""
    times = _array(t, f'{source}: t')
    if times.ndim == 2 and 1 in times.shape:
        times = times.ravel()
    if times.ndim != 1:
        raise InputError(f'{source}: t: expected a list of times, found {describe(times.shape)}.')
    if times.dtype.kind not in 'fiumM':
        raise InputError(f'{source}: t: expected real numbers, found {times.dtype}.')
    known = times[np.isfinite(times)]
    if not len(known):
        if len(times):
            raise InputError(f'{source}: t: no time is a finite number.')
        return np.empty(0)
    if times.dtype.kind in 'mM':
        return np.asarray((times - known[0]) / np.timedelta64(1, 's'))
    times = times.astype(float if times.dtype.kind == 'f' else np.int64)
    elapsed = (times - times.dtype.type(known[0])).astype(float)
    step = period_of(np.diff(elapsed[np.isfinite(elapsed)]))
    unit = unit or epoch_unit(float(known[0]), step)
    if unit is None and times.dtype.kind == 'i' and step >= 1000:
        raise InputError(
            f'{source}: t rises in whole steps of {step:.6g}, which is long for seconds. Set '
            '`recording.time_unit` to s, ms, us or ns.'
        )
    return np.asarray(elapsed * TIME_UNITS[unit or 's'])


def _array(value: Any, name: str) -> Any:
    try:
        return np.asarray(value)
    except ValueError:
        raise InputError(f'{name}: the rows differ in length.') from None


def _matrix(value: Any, name: str, rows: int, widths: tuple[int, ...], kind: str) -> Array:
    matrix = _array(value, name)
    if matrix.dtype.kind not in 'fiub':
        raise InputError(f'{name}: expected real numbers, found {matrix.dtype}.')
    shape = (*matrix.shape, 1) if matrix.ndim == 1 else matrix.shape
    allowed = [(rows, width) for width in dict.fromkeys(widths)]
    if shape not in allowed:
        turned = ' Transpose it.' if shape[::-1] in allowed else ''
        raise InputError(
            f'{name}: expected {" or ".join(map(describe, allowed))}, for {rows} times and the '
            f"fleet's {kind}, found {describe(matrix.shape)}.{turned}"
        )
    return np.asarray(matrix.reshape(shape), dtype=float)


def _episode_starts(episode: Any, rows: int, source: str) -> Indices | None:
    if episode is None:
        return None
    labels = _array(episode, f'{source}: episode')
    if labels.shape not in ((rows,), (rows, 1), (1, rows)):
        found = describe(labels.shape)
        raise InputError(f'{source}: episode: expected a list of {rows}, found {found}.')
    labels = labels.ravel()
    if labels.dtype.kind == 'f' and np.isnan(labels).any():
        raise InputError(f'{source}: episode: entry {np.isnan(labels).argmax()} is not a number.')
    return np.flatnonzero(labels[1:] != labels[:-1]) + 1
