"""Plots of what was recorded, and of how well the fit predicts it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet, Signal
from lqr_learning.learning.model import Prediction
from lqr_learning.learning.outcome import Outcome
from lqr_learning.recordings.recording import Recording, Stream
from lqr_learning.report.drawing import (
    BLUE,
    BUCKETS,
    GREY,
    ORANGE,
    SMALL,
    Panel,
    draw,
    evenly,
    thinned,
    time_axis,
)
from lqr_learning.units import percent

MOST_SIGNALS = 12
MOST_PREDICTIONS = 6
MOST_SHADED_GAPS = 60


def gaps(recording: Recording) -> Array:
    """Return a row (start, end) for each break between two segments."""
    return np.column_stack([recording.segments[:-1, 1], recording.segments[1:, 0]])


def samples_of(streams: Sequence[Stream]) -> dict[int, tuple[Array, Array]]:
    """Return the times and values of each column."""
    return {
        int(column): (stream.t, stream.values[:, k])
        for stream in streams
        for k, column in enumerate(stream.columns)
        if len(stream.t)
    }


def signal_panels(fleet: Fleet, recording: Recording, outcome: Outcome) -> list[Panel]:
    """Plot each signal; in a large fleet those blamed or least excited, and a spread of others."""
    signals: list[Signal] = [*fleet.states, *fleet.inputs]
    samples = samples_of(recording.states)
    samples |= {fleet.n + i: found for i, found in samples_of(recording.inputs).items()}
    excitation = outcome.evidence.get('excitation') or {}
    blame = outcome.refusal.message if outcome.refusal else ''
    present = sorted(samples)
    rated = [i for i in present if excitation.get(signals[i].label) is not None]
    wanted = [
        *[i for i in present if signals[i].label in blame][: MOST_SIGNALS // 2],
        *sorted(rated, key=lambda i: excitation[signals[i].label])[: MOST_SIGNALS // 4],
        *[present[k] for k in evenly(len(present), MOST_SIGNALS // 2)],
        *present,
    ]
    panels = []
    for i in sorted(list(dict.fromkeys(wanted))[:MOST_SIGNALS]):
        held = i >= fleet.n
        note = 'input' if held else 'state'
        if i in rated:
            note += f', {percent(excitation[signals[i].label])} independent'
        paint = partial(_paint_signal, *samples[i], recording, held)
        panels.append(Panel(signals[i].label, draw(paint, **SMALL), note))
    return panels


def _paint_signal(t: Array, y: Array, recording: Recording, held: bool, axes: Any) -> None:
    breaks = gaps(recording)
    if held and 0 < len(recording.segments) <= BUCKETS:  # It holds to the end of each segment.
        ends = recording.segments[:, 1]
        places = np.searchsorted(t, ends, 'right')
        t, y = np.insert(t, places, ends), np.insert(y, places, y[(places - 1).clip(0)])
    scale = time_axis(axes, t[-1])
    t, breaks = t * scale, breaks * scale
    axes.plot(
        *thinned(t, y, breaks.mean(axis=1)),
        color=ORANGE if held else BLUE,
        linewidth=0.7,
        drawstyle='steps-post' if held and len(t) <= 2 * BUCKETS else 'default',
    )
    if len(breaks):
        few = len(breaks) <= MOST_SHADED_GAPS
        spans = [(start, end - start) for start, end in _merged(breaks, t[-1] - t[0])]
        axes.broken_barh(
            spans,
            (0, 1 if few else 0.06),
            transform=axes.get_xaxis_transform(),
            color=GREY,
            alpha=0.22 if few else 0.8,
            linewidth=0.8,
        )


def _merged(spans: Array, length: float) -> Array:
    """Join spans that are too close to tell apart on an axis of that length."""
    apart = spans[1:, 0] - spans[:-1, 1] > length / BUCKETS
    return np.column_stack([spans[np.append(True, apart), 0], spans[np.append(apart, True), 1]])


def prediction_panels(
    fleet: Fleet, prediction: Prediction, recording: Recording | None
) -> list[Panel]:
    """Plot measured and predicted states; in a large fleet, the worst predicted."""
    effects = np.array([not state.disturbance for state in fleet.states])
    modelled = np.flatnonzero(np.isfinite(prediction.measured).any(axis=0) & effects)
    known = np.isfinite(prediction.measured[:, modelled]).all(axis=1) & np.isfinite(prediction.t)
    if not (known.any() and len(modelled)):
        return []
    measured = prediction.measured[known]
    spread = measured.std(axis=0)
    for i, (_, values) in samples_of(recording.states if recording else ()).items():
        if not fleet.agent(fleet.states[i].agent).base:  # A base is predicted in its own frame.
            spread[i] = values.std()
    with np.errstate(all='ignore'):
        miss = np.sqrt(((prediction.predicted[known] - measured) ** 2).mean(axis=0))
        share = np.nan_to_num(miss / spread, nan=0.0, posinf=np.inf)

    # Gaps would take up most of the axis, so the first stretches are laid end to end.
    rows = np.flatnonzero(known)[: 2 * BUCKETS]
    steps = np.diff(prediction.t[rows])
    joined = np.diff(rows) == 1
    steps[~joined] = np.median(steps[joined]) if joined.any() else 1.0
    cuts = np.flatnonzero(~joined) + 1
    t = np.insert(np.append(0, np.cumsum(steps)), cuts, np.nan)

    def paint(i: int, axes: Any) -> None:
        seen, told = (
            np.insert(values[rows, i], cuts, np.nan)
            for values in (prediction.measured, prediction.predicted)
        )
        times = t * time_axis(axes, np.nanmax(t), 'held-out time')
        axes.plot(times, seen, color=GREY, linewidth=2.2, alpha=0.6)
        axes.plot(times, np.where(np.abs(told) < 1e100, told, np.nan), color=BLUE, linewidth=0.9)

    return [
        Panel(
            fleet.states[i].label,
            draw(partial(paint, i), **SMALL),
            f'error {percent(share[i])} of its spread',
        )
        for i in sorted(modelled[np.argsort(-share[modelled])[:MOST_PREDICTIONS]])
    ]
