"""Find each signal's column among the sheets of a recording."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

from lqr_learning.errors import InputError, listing, suggest
from lqr_learning.fleet.signals import Input, Signal
from lqr_learning.recordings.fields import topic_of
from lqr_learning.recordings.formats.columns.names import words_of
from lqr_learning.recordings.formats.columns.sheet import Sheet


@dataclass(frozen=True)
class Spot:
    """One column of one sheet."""

    sheet: Sheet
    column: int


def find_records(
    signals: Sequence[Signal], sheets: Sequence[Sheet], place: str
) -> list[list[Spot]]:
    """Return each record in the sheets, as a spot for each signal.

    Lists in `column` make records that lie side by side. Sheets that each hold all the signals are
    records too. Otherwise the sheets share one record, and a signal must be in just one of them.
    """
    count = max((len(s.column) for s in signals if isinstance(s.column, tuple)), default=1)
    uses = Counter(signal.name for signal in signals if not signal.column)
    records = []
    for k in range(count):
        found = [_spots(signal, k, uses[signal.name] == 1, sheets, place) for signal in signals]
        whole = [sheet for sheet in sheets if all(sheet in spots for spots in found)]
        # Any sheet has a column 2, so a number does not pick out a sheet as a name does.
        numbered = [f for s, f in zip(signals, found, strict=True) if isinstance(s.column, int)]
        is_clear = all(len(spots) == len(whole) for spots in numbered)
        if whole and is_clear and not (len(whole) > 1 and whole[0].is_topic):
            records += [[Spot(sheet, spots[sheet]) for spots in found] for sheet in whole]
        else:
            records.append([_only(*pair, place) for pair in zip(signals, found, strict=True)])
    for record in records:
        _check_apart(signals, record)
    return records


def _is_file(sheet: Sheet, name: str) -> bool:
    """Tell whether a signal's `file` means this sheet."""
    return name == sheet.name or PurePosixPath(name) == PurePosixPath(sheet.file)


def _spots(
    signal: Signal, record: int, plain_name: bool, sheets: Sequence[Sheet], place: str
) -> dict[Sheet, int]:
    """Return the signal's column in each sheet that has it."""
    sheets = _narrowed(signal, sheets, place)
    column = signal.column[record] if isinstance(signal.column, tuple) else signal.column
    if column:
        tries: list[Sequence[str | int]] = [[column]]
    elif sheets[0].is_topic and signal.field:
        tries = [[signal.field]]
    else:
        tries = [_full_names(signal), [signal.name] if plain_name else []]
    for names in tries:
        found = {sheet: k for sheet in sheets if (k := sheet.find(names)) is not None}
        if found:
            return found
    wanted = (*tries[-1], signal.label)[0]
    way_out = f"Name it in the signal's `{'field' if sheets[0].is_topic else 'column'}`."
    if len(sheets) == 1:
        raise sheets[0].no_column(wanted, signal.label, way_out)
    known = [f'{s.name}.{n}'.lstrip('.') for s in sheets for n in s.header.names if n]
    raise InputError(
        f'{place}: there is no column {wanted!r} for {signal.label}. '
        f'{suggest(str(wanted), known, "columns")} {way_out}'
    )


def _narrowed(signal: Signal, sheets: Sequence[Sheet], place: str) -> Sequence[Sheet]:
    """Keep the sheets that the signal's `file` and `topic` allow."""
    # A lone table may be a tidy copy of all the files. Names carry over to it, but numbers do not.
    if signal.file and (len(sheets) > 1 or isinstance(signal.column, int)):
        named = [sheet for sheet in sheets if _is_file(sheet, signal.file)]
        if not named:
            hint = suggest(signal.file, [sheet.name or sheet.file for sheet in sheets], 'tables')
            raise InputError(f'{place}: there is no {signal.file!r} for {signal.label}. {hint}')
        sheets = named
    topics = [sheet for sheet in sheets if sheet.is_topic]
    if not (signal.topic and topics):
        return sheets
    # PX4 puts a logged topic on ROS 2 under a prefix, as /fmu/out/vehicle_attitude.
    wanted = words_of(signal.topic), words_of(signal.topic.rstrip('/').rpartition('/')[2])
    named = [sheet for sheet in topics if words_of(sheet.name) in wanted]
    if not named and len(topics) == len(sheets):
        hint = suggest(wanted[1], [sheet.name for sheet in topics], 'topics')
        raise InputError(f'{place}: there is no topic {signal.topic!r} for {signal.label}. {hint}')
    return named or [sheet for sheet in sheets if not sheet.is_topic]


def _only(signal: Signal, spots: dict[Sheet, int], place: str) -> Spot:
    sheet, *others = spots
    if others:
        key = 'topic' if sheet.is_topic else 'file'
        one_file = all(other.file == sheet.file for other in others)
        homes = listing((s.name or s.file) if one_file else s.file for s in spots)
        raise InputError(f'{place}: {signal.label} could be in any of {homes}. Give it a `{key}`.')
    return Spot(sheet, spots[sheet])


def _check_apart(signals: Sequence[Signal], record: Sequence[Spot]) -> None:
    taken: dict[Spot, Signal] = {}
    for signal, spot in zip(signals, record, strict=True):
        other = taken.setdefault(spot, signal)
        on_purpose = signal.column and (signal.column, signal.file) == (other.column, other.file)
        if other is not signal and not on_purpose:
            header = spot.sheet.header
            raise InputError(
                f'{header.place}: {other.label} and {signal.label} both match '
                f'{header.title(spot.column)}. Give each its `column`.'
            )


def _full_names(signal: Signal) -> list[str]:
    """Return `agent.name`, and the names that PlotJuggler gives the signal's topic and field."""
    signal = signal.as_applied if isinstance(signal, Input) else signal
    topic = topic_of(signal)
    field = signal.field or ('effort' if isinstance(signal, Input) else 'position')
    names = [signal.label, f'{topic}/{signal.name}/{field}', f'{topic}/{field}/{signal.name}']
    if not signal.field:
        return names + [f'{topic}/data'] * bool(signal.topic)
    if joint := re.fullmatch(r'(position|velocity|effort)[./\[](.+?)\]?', field):
        names.append(f'{topic}/{joint[2]}/{joint[1]}')
    return [*names, f'{topic}/{field}', f'/{field.lstrip("/")}' if field.startswith(topic) else '']
