"""Instruments: signals that move the plant but know nothing of the noise inside a window.

Least squares is biased where noise has moved the regressors: process noise moves the states, and
feedback passes any noise on to the inputs. What came before a window is free of its noise, and so
is the part of each command that the controller's measurements do not explain.
"""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.learning.identify.regression import orthonormalize
from lqr_learning.learning.identify.windowed.fit import Part, Structure
from lqr_learning.learning.identify.windowed.windows import Windows, held_means, integrate
from lqr_learning.recordings.recording import Recording, Stream

MEMORY = 3  # Samples of each signal that the controller is taken to remember.
MOST_ROWS = 20_000


def latest(streams: tuple[Stream, ...], t: Array, age: int, columns: Indices) -> Array:
    """Return the chosen signals as a controller knew them at `t`, `age` samples back."""
    found = [np.empty((len(t), 0))]
    for stream in streams:
        wanted = np.flatnonzero(np.isin(stream.columns, columns))
        if len(wanted):
            k = np.searchsorted(stream.t, t + 1e-9, 'right') - 1 - age
            found.append(stream.values[k.clip(0)[:, None], wanted])
    return np.hstack(found)


def surprises(recording: Recording, structure: Structure) -> tuple[Stream, ...]:
    """Return what is new in each command: what the latest states and commands do not predict."""
    n, result, done = recording.n, [], np.zeros(recording.m, dtype=bool)
    for part in structure.parts:
        states = np.setdiff1d(part.columns[part.columns < n], list(structure.derivatives))
        inputs = part.columns[part.columns >= n] - n
        for stream in recording.inputs:
            own = np.flatnonzero(np.isin(stream.columns, inputs) & ~done[stream.columns])
            if not len(own):
                continue
            done[stream.columns[own]] = True
            new = np.zeros((len(stream.t), len(own)))
            # A command early in a segment has no past to be predicted from.
            first = np.searchsorted(stream.t, recording.segments[:, 0])
            usable = np.ones(len(stream.t) + MEMORY + 1, dtype=bool)
            usable[first[:, None] + np.arange(MEMORY)] = False
            rows = np.flatnonzero(usable[: len(stream.t)])
            for chunk in np.array_split(rows, len(rows) // MOST_ROWS + 1):
                t = stream.t[chunk]
                known = np.hstack(
                    [latest(recording.states, t, age, states) for age in range(MEMORY + 1)]
                    + [latest(recording.inputs, t - 2e-9, age, inputs) for age in range(MEMORY)]
                )
                if len(chunk) > 3 * known.shape[1]:
                    E = orthonormalize(np.column_stack([known, np.ones(len(t))]))[0]
                    values = stream.values[chunk[:, None], own]
                    new[chunk] = values - E @ (E.T @ values)
            result.append(Stream(stream.columns[own], stream.t, new))
    return tuple(result)


class Instruments:
    """The instruments of a set of windows, which must leave `reach` seconds free before them."""

    def __init__(
        self, recording: Recording, windows: Windows, new: tuple[Stream, ...], gap: float
    ) -> None:
        starts, length, lag = windows.starts, windows.length, windows.lag
        self._past = [
            integrate(recording, starts - gap - span, span, lag) for span in (length, length / 3)
        ]
        self._past_Z = [past.Z for past in self._past]
        self._new = [
            held_means(new, starts - lag + shift * length, span * length)
            for shift, span in ((0, 1), (-0.25, 0.5), (0, 0.5))
        ]

    @staticmethod
    def reach(length: float, gap: float) -> float:
        """Return how far before a window its instruments begin."""
        return length + gap

    def past(self, part: Part) -> Array:
        """Return what came before each window."""
        rates = self._past[0].Y[:, part.rows]
        return np.hstack([*(Z[:, part.columns] for Z in self._past_Z), rates])

    def __call__(self, part: Part) -> Array:
        n = self._past[0].X.shape[1]
        inputs = part.columns[part.columns >= n] - n
        past = [Z[:, part.columns] for Z in self._past_Z]
        return np.hstack(past + [U[:, inputs] for U in self._new])
