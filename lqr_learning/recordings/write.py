"""Write arrays as a recording that the fleet file reads back."""

from __future__ import annotations

import csv
import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.errors import InputError
from lqr_learning.files import write_atomically
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.fleet.recording_settings import TIME_UNITS
from lqr_learning.fleet.signals import Input, Signal
from lqr_learning.recordings.alignment.spacing import period_of
from lqr_learning.recordings.bag_writer import BagWriter
from lqr_learning.recordings.field_writer import FieldWriter
from lqr_learning.recordings.fields import by_topic, type_of

__all__ = ['BagWriter', 'write_arrays']

EPISODE_GAP_PERIODS = 20


def write_arrays(
    fleet: Fleet, path: str | os.PathLike[str], t: Array, x: Array, u: Array, episode: Any = None
) -> None:
    """Write an `.npz` file, a `.csv` file or else a bag, from t (T), x (T×n) and u (T×m).

    x may leave out the `derivative_of` states; only an `.npz` file keeps them. In a bag, a gap in
    the stamps stands for each change of episode.
    """
    target = Path(path)
    suffix = target.suffix.lower()
    per_unit = TIME_UNITS[fleet.recording.time_unit or 's']
    if suffix == '.npz':
        arrays: dict[str, Any] = {'t': t / per_unit, 'x': x, 'u': u}
        buffer = io.BytesIO()
        np.savez(buffer, **arrays, **({} if episode is None else {'episode': episode}))
        write_atomically(target, buffer.getvalue())
        return
    if suffix in (
        '.mcap',
        '.db3',
        '.bag',
        '.tsv',
        '.txt',
        '.npy',
        '.mat',
        '.xlsx',
        '.yaml',
        '.json',
    ):
        raise InputError(f'{target}: give a name that ends in .npz or .csv, or a folder for a bag.')
    measured = [k for k in range(fleet.n) if k not in fleet.derivatives]
    signals: list[Signal] = [*(fleet.states[k] for k in measured), *fleet.inputs]
    values = np.column_stack([x if x.shape[1] == len(measured) else x[:, measured], u])
    if suffix == '.csv':
        _write_table(fleet, target, signals, t / per_unit, values, episode)
    else:
        _write_bag(target, signals, _stamps(t, episode, fleet.recording.gap), values)


def _write_table(
    fleet: Fleet, path: Path, signals: list[Signal], t: Array, values: Array, episode: Any
) -> None:
    settings = fleet.recording
    named = [settings.time, settings.episode, *(signal.column for signal in signals)]
    if any(signal.file for signal in signals) or not all(isinstance(n, str | None) for n in named):
        raise InputError(
            f'{path}: the fleet file picks columns by number, list or `file`, which one table '
            'cannot follow. Write .npz or a bag.'
        )
    slow = period_of(np.diff(t)) > 1 and not fleet.recording.time_unit
    header = [fleet.recording.time or ('time (s)' if slow else 'time')]
    columns = [t.tolist()]
    if episode is not None:
        header.append(fleet.recording.episode or 'episode')
        columns.append(np.asarray(episode).tolist())
    text = io.StringIO()
    writer = csv.writer(text, lineterminator='\n')
    writer.writerow(header + [signal.column or signal.label for signal in signals])
    writer.writerows(zip(*columns, *values.T.tolist(), strict=True))
    write_atomically(path, text.getvalue().encode())


def _stamps(t: Array, episode: Any, gap: float | None) -> Indices:
    """Return rising stamps in nanoseconds, with a clear gap wherever an episode starts."""
    steps = np.diff(t)
    starts = steps < 0 if episode is None else (steps < 0) | (episode[1:] != episode[:-1])
    room = max(EPISODE_GAP_PERIODS * period_of(steps), 2 * (gap or 0))
    added = np.append(0, np.cumsum(np.where(starts & (steps < room / 2), room - steps, 0)))
    # Stamps start at one second, since a stamp of zero reads as none.
    return np.asarray(np.rint((t - t[0] + added + 1) * 1e9).astype(np.int64))


def _write_bag(path: Path, signals: list[Signal], stamps: Indices, values: Array) -> None:
    from lqr_learning.recordings.formats.bags.blank import blank_message

    signals = [s.as_applied if isinstance(s, Input) else s for s in signals]
    place = {signal: k for k, signal in enumerate(signals)}
    with BagWriter(path) as bag:
        topics = []
        for topic, group in by_topic(signals).items():
            kind = type_of(group)
            if kind not in bag.types.fielddefs:
                raise InputError(f'{path}: {kind} is not a standard type. Write .npz or .csv.')
            message = blank_message(bag.types, kind)
            topics.append(
                (topic, kind, message, FieldWriter(group, message), [place[s] for s in group])
            )
        for stamp, row in zip(stamps.tolist(), values, strict=True):
            for topic, kind, message, writer, columns in topics:
                writer.write(message, row[columns].tolist())
                if hasattr(message, 'header'):
                    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
                bag.write(topic, kind, bytes(bag.types.serialize_cdr(message, kind)), stamp)
