"""States and inputs on one time axis, each signal at the times it was really sampled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lqr_learning.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Stream:
    """Signals that share their sample times.

    `columns` are their places in x or u, `t` rises strictly, and `values` is finite and
    len(t) × len(columns).
    """

    columns: Indices
    t: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Recording:
    """What was measured and commanded.

    Times are seconds from about zero. Episodes and files follow each other on this one axis.
    `segments` has a row (start, end) for each unbroken stretch, in order; nothing is integrated
    across two. Within a segment a state is interpolated and an input is held, so each state has
    a sample of the same stretch at or before the start and at or after the end, and each input
    has one at or before the start. Angles are unwrapped.

    `dropped` counts what was left out, by reason, and `notes` are sentences for the user.
    """

    states: tuple[Stream, ...]
    inputs: tuple[Stream, ...]
    segments: Array
    sources: tuple[str, ...] = ()
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def n(self) -> int:
        """The number of states."""
        return sum(len(stream.columns) for stream in self.states)

    @property
    def m(self) -> int:
        """The number of inputs."""
        return sum(len(stream.columns) for stream in self.inputs)

    @property
    def duration(self) -> float:
        """The seconds inside segments."""
        return float(np.diff(self.segments).sum())

    def x_at(self, t: Array) -> Array:
        """Return the states at the given times, interpolated linearly."""
        x = np.empty((len(t), self.n))
        for stream in self.states:
            k = (np.searchsorted(stream.t, t, 'right') - 1).clip(0, len(stream.t) - 2)
            share = ((t - stream.t[k]) / (stream.t[k + 1] - stream.t[k])).clip(0, 1)[:, None]
            x[:, stream.columns] = (1 - share) * stream.values[k] + share * stream.values[k + 1]
        return x

    def combined(self, T: Array) -> Recording:
        """Return the recording of T·x. Each entry keeps the times of the state in its place."""
        changed, states = (np.eye(self.n) != T).any(axis=1), []
        for stream in self.states:
            values, some = stream.values.copy(), changed[stream.columns]
            if some.any():
                values[:, some] = self.x_at(stream.t) @ T[stream.columns[some]].T
            states.append(replace(stream, values=values))
        return replace(self, states=tuple(states))

    def u_at(self, t: Array) -> Array:
        """Return the inputs that hold at the given times."""
        u = np.empty((len(t), self.m))
        for stream in self.inputs:
            u[:, stream.columns] = stream.values[
                (np.searchsorted(stream.t, t, 'right') - 1).clip(0)
            ]
        return u


def add_derivatives(recording: Recording, derivatives: Mapping[int, int]) -> Recording:
    """Add each `derivative_of` state, as differences of its source placed between the samples.

    `derivatives` is `Fleet.derivatives`. Segments shrink by up to half a sample at each end.
    """
    start, end = recording.segments.T
    added = []
    for stream in recording.states:
        place = {int(column): k for k, column in enumerate(stream.columns)}
        columns = [column for column, source in derivatives.items() if source in place]
        if not columns:
            continue
        sources = stream.values[:, [place[derivatives[column]] for column in columns]]
        middle = (stream.t[:-1] + stream.t[1:]) / 2
        first = np.searchsorted(stream.t, recording.segments[:, 0], 'right') - 1
        last = np.searchsorted(stream.t, recording.segments[:, 1], 'left') - 1
        inside = np.zeros(len(middle), dtype=bool)
        for a, b in zip(first, last, strict=True):
            inside[a : b + 1] = True
        rates = np.diff(sources, axis=0) / np.diff(stream.t)[:, None]
        added.append(Stream(np.array(columns), middle[inside], rates[inside]))
        start, end = np.maximum(start, middle[first]), np.minimum(end, middle[last])
    segments = np.column_stack([start, end])[start < end]
    return replace(recording, states=(*recording.states, *added), segments=segments)
