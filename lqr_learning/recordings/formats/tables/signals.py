"""A fleet's signals from a table."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from lqr_learning.errors import InputError
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.fleet.signals import Input, Signal
from lqr_learning.recordings.alignment.assemble import assemble
from lqr_learning.recordings.alignment.track import Ledger, Track, split_by_presence
from lqr_learning.recordings.fields import topic_of
from lqr_learning.recordings.formats.tables.layout import Layout, find_layout
from lqr_learning.recordings.formats.tables.table import no_column, read_columns, time_column
from lqr_learning.recordings.recording import Recording


def read_table(fleet: Fleet, path: Path) -> Recording:
    """Return the recording in a table. A signal is sampled in the rows where its cell is filled."""
    layout, ledger = find_layout(path, fleet.recording), Ledger()
    time = time_column(layout, fleet.recording)
    measured = [k for k in range(fleet.n) if k not in fleet.derivatives]
    signals: list[Signal] = [*(fleet.states[k] for k in measured), *fleet.inputs]
    columns = _columns(layout, signals)
    if time in columns and not fleet.recording.time:
        raise InputError(
            f'{layout.header.place}: {layout.header.names[time]!r} is the column of '
            f'{signals[columns.index(time)].label}. Name the time column in `recording.time`.'
        )
    table = read_columns(layout, columns, fleet.recording, fleet.control.rate, ledger)
    for k in np.flatnonzero(~np.isfinite(table.values).any(axis=0)):
        name = layout.header.names[columns[k]]
        raise InputError(f'{path}: the column {name!r} for {signals[k].label} holds no number.')
    order, n = np.arange(len(table.t)), len(measured)
    tracks = []
    for is_input, places, part in (
        (False, np.array(measured), slice(n)),
        (True, np.arange(fleet.m), slice(n, None)),
    ):
        whole = Track('', is_input, places, table.t, table.values[:, part], order)
        for track in split_by_presence(whole, table.filled[:, part]):
            first = (fleet.inputs if is_input else fleet.states)[track.columns[0]]
            tracks.append(replace(track, name=first.label))
    quaternion = re.compile(r'(orientation|rotation)\W+(roll|pitch|yaw)$')
    angles = frozenset(k for k in measured if quaternion.search(fleet.states[k].field or ''))
    return assemble(fleet, tracks, str(path), ledger, table.episode_starts, angles)


def _columns(layout: Layout, signals: list[Signal]) -> list[int]:
    uses = Counter(signal.name for signal in signals)
    columns: list[int] = []
    taken: dict[int, Signal] = {}
    for signal in signals:
        column = layout.header.find([signal.column] if signal.column else _full_names(signal))
        if column is None and not signal.column and uses[signal.name] == 1:
            column = layout.header.find([signal.name])
        if column is None:
            wanted = signal.column or (signal.name if uses[signal.name] == 1 else signal.label)
            raise no_column(layout, wanted, signal.label, "Name it in the signal's `column`.")
        other = taken.setdefault(column, signal)
        if other is not signal and not (signal.column and signal.column == other.column):
            raise InputError(
                f'{layout.header.place}: {other.label} and {signal.label} both match the column '
                f'{layout.header.names[column]!r}. Give each its `column`.'
            )
        columns.append(column)
    return columns


def _full_names(signal: Signal) -> list[str]:
    """Return `agent.name`, and the names that PlotJuggler gives the signal's topic and field."""
    topic = topic_of(signal)
    field = signal.field or ('effort' if isinstance(signal, Input) else 'position')
    names = [signal.label, f'{topic}/{signal.name}/{field}', f'{topic}/{field}/{signal.name}']
    if not signal.field:
        return names + [f'{topic}/data'] * bool(signal.topic)
    if joint := re.fullmatch(r'(position|velocity|effort)[./\[](.+?)\]?', field):
        names.append(f'{topic}/{joint[2]}/{joint[1]}')
    return [*names, f'{topic}/{field}', f'/{field.lstrip("/")}' if field.startswith(topic) else '']
