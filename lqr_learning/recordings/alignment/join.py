"""Several recordings as one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lqr_learning.recordings.alignment.spacing import period_of
from lqr_learning.recordings.recording import Recording, Stream


def join_recordings(recordings: Sequence[Recording]) -> Recording:
    """Lay recordings of one fleet end to end. One that repeats another is left out."""
    parts: list[Recording] = []
    notes: list[str] = []
    for recording in recordings:
        name = ', '.join(recording.sources)
        twin = next((part for part in parts if _same(part, recording)), None)
        if twin:
            notes.append(f'{name} holds the same data as {twin.sources[0]}, and was left out.')
            continue
        parts.append(recording)
        notes += [f'{name}: {note}' if len(recordings) > 1 else note for note in recording.notes]
    if len(parts) == 1:
        return replace(parts[0], notes=tuple(notes))

    shifts, end = [], None
    for part in parts:
        streams = part.states + part.inputs
        room = 10 * max(period_of(np.diff(stream.t)) for stream in part.states)
        shifts.append(0.0 if end is None else end + room - min(stream.t[0] for stream in streams))
        end = max(stream.t[-1] for stream in streams) + shifts[-1]
    return Recording(
        states=_join_streams([part.states for part in parts], shifts),
        inputs=_join_streams([part.inputs for part in parts], shifts),
        segments=np.concatenate([p.segments + s for p, s in zip(parts, shifts, strict=True)]),
        sources=tuple(source for part in parts for source in part.sources),
        dropped=dict(sum((Counter(part.dropped) for part in parts), Counter())),
        notes=tuple(notes),
    )


def _same(a: Recording, b: Recording) -> bool:
    return len(a.states) == len(b.states) and all(
        np.array_equal(one.values, other.values)
        for one, other in zip(a.states, b.states, strict=True)
    )


def _join_streams(parts: list[tuple[Stream, ...]], shifts: list[float]) -> tuple[Stream, ...]:
    """Return a stream for each set of columns that share their times in every part."""
    homes: dict[int, list[Stream]] = {}
    for stream in (stream for streams in parts for stream in streams):
        for column in stream.columns:
            homes.setdefault(int(column), []).append(stream)
    groups: dict[tuple[Stream, ...], list[int]] = {}
    for column in sorted(homes):
        groups.setdefault(tuple(homes[column]), []).append(column)
    return tuple(
        Stream(
            np.array(columns),
            np.concatenate([s.t + shift for s, shift in zip(streams, shifts, strict=True)]),
            np.concatenate([s.values[:, _places(s, columns)] for s in streams]),
        )
        for streams, columns in groups.items()
    )


def _places(stream: Stream, columns: list[int]) -> list[int]:
    place = {int(column): k for k, column in enumerate(stream.columns)}
    return [place[column] for column in columns]
