"""A fleet's signals from the sheets of a file or folder."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lqr_learning.arrays import Indices
from lqr_learning.errors import InputError
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.fleet.signals import Signal
from lqr_learning.recordings.alignment.assemble import assemble
from lqr_learning.recordings.alignment.join import join_recordings
from lqr_learning.recordings.alignment.laps import restarts
from lqr_learning.recordings.alignment.track import Ledger, Track, split_by_presence
from lqr_learning.recordings.formats.columns.lookup import Spot, find_records
from lqr_learning.recordings.formats.columns.sheet import Sheet, Table
from lqr_learning.recordings.formats.columns.table import read_table
from lqr_learning.recordings.recording import Recording

_OF_A_QUATERNION = re.compile(
    r'(orientation|rotation|quaternion|\bq_\w+|(\b|_)q)\W+(roll|pitch|yaw)$'
)


def read_sheets(fleet: Fleet, sheets: Sequence[Sheet], source: str) -> Recording:
    """Return the recording in sheets. A signal is sampled in the rows where its cell is filled."""
    measured = [k for k in range(fleet.n) if k not in fleet.derivatives]
    signals: list[Signal] = [*(fleet.states[k] for k in measured), *fleet.inputs]
    records = find_records(signals, sheets, source)
    names = [source] if len(records) == 1 else [_name(spots[0]) for spots in records]
    recording = join_recordings(
        [
            _record(fleet, measured, signals, spots, name)
            for spots, name in zip(records, names, strict=True)
        ]
    )
    return replace(recording, notes=(*recording.notes, *_incomplete_runs(sheets, records)))


def _incomplete_runs(sheets: Sequence[Sheet], records: list[list[Spot]]) -> list[str]:
    """Return a warning for each sheet that looks like one of the runs, but lacks a signal."""
    if len({spot.sheet for spot in records[0]}) > 1:
        return []
    used = {spots[0].sheet for spots in records}
    names = {spot.sheet.header.names[spot.column] for spot in records[0]}
    return [
        f'{sheet.header.place} was left out, since it has only some of the signals.'
        for sheet in sheets
        if sheet not in used
        and not sheet.is_topic
        and set() < names & set(sheet.header.names) < names
    ]


def _name(spot: Spot) -> str:
    return f'{spot.sheet.header.place} ({spot.sheet.header.title(spot.column)})'


def _record(
    fleet: Fleet, measured: list[int], signals: list[Signal], spots: list[Spot], source: str
) -> Recording:
    ledger = Ledger()
    held: dict[Sheet, list[int]] = {}
    for k, spot in enumerate(spots):
        held.setdefault(spot.sheet, []).append(k)
    tables = [_table(fleet, [(signals[k], spots[k]) for k in ks], ledger) for ks in held.values()]
    places = np.array([*measured, *range(fleet.m)])
    tracks, starts = [], []
    for ks, table, order in zip(held.values(), tables, _orders(tables), strict=True):
        t = table.t + float(table.origin - tables[0].origin)
        states = sum(k < len(measured) for k in ks)
        starts.append(order[table.episode_starts])
        for is_input, part in (False, slice(states)), (True, slice(states, None)):
            if not ks[part]:
                continue
            whole = Track('', is_input, places[ks[part]], t, table.values[:, part], order)
            for track in split_by_presence(whole, table.filled[:, part]):
                first = (fleet.inputs if is_input else fleet.states)[track.columns[0]]
                tracks.append(replace(track, name=first.label))
    # Every sheet that marks episodes marks the same ones, and the earliest marks cut the cleanest.
    most = max(map(len, starts))
    episode_starts = np.min([marks for marks in starts if len(marks) == most], axis=0)
    angles = frozenset(k for k in measured if _OF_A_QUATERNION.search(fleet.states[k].field or ''))
    return assemble(fleet, tracks, source, ledger, episode_starts, angles)


def _table(fleet: Fleet, wanted: list[tuple[Signal, Spot]], ledger: Ledger) -> Table:
    sheet = wanted[0][1].sheet
    for warning in sheet.warnings:
        ledger.note(warning)
    columns = [spot.column for _, spot in wanted]
    table = read_table(sheet, columns, fleet.recording, fleet.control.rate, ledger)
    for k in np.flatnonzero(~np.isfinite(table.values).any(axis=0)):
        title, signal = sheet.header.title(columns[k]), wanted[k][0]
        raise InputError(f'{sheet.header.place}: {title} for {signal.label} holds no number.')
    return table


def _orders(tables: list[Table]) -> list[Indices]:
    """Rank the rows of all tables as one logger would have written them: by lap, then by time."""
    if len(tables) == 1:
        return [np.arange(len(tables[0].t))]
    times = [table.t + float(table.origin - tables[0].origin) for table in tables]
    laps = [np.searchsorted(restarts(t), np.arange(len(t)), 'right') for t in times]
    ranks = np.argsort(np.lexsort((np.concatenate(times), np.concatenate(laps))))
    return [np.sort(part) for part in np.split(ranks, np.cumsum([len(t) for t in times])[:-1])]
