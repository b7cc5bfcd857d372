"""Plots of the closed loop: as the fit expects it, and as it ran after deployment."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet, Signal
from lqr_learning.gain import Gain
from lqr_learning.learning.design.response import ClosedLoop, expected_response
from lqr_learning.learning.model import Model
from lqr_learning.recordings.recording import Recording
from lqr_learning.report.data_plots import gaps, samples_of
from lqr_learning.report.drawing import COLOURS, Panel, draw, thinned

FEWEST_PERIODS, MOST_PERIODS = 30, 1_000_000

Lines = Mapping[int, tuple[Array, Array]]


def response_panels(
    fleet: Fleet, model: Model, gain: Gain, recording: Recording | None
) -> list[Panel]:
    """Plot the fit's closed loop, released from one standard deviation of each recorded state."""
    upset = np.ones(fleet.n)
    for i, (_, values) in samples_of(recording.states if recording else ()).items():
        upset[i] = np.copysign(values.std(), values[0] - values.mean())
    decay = 1 / ClosedLoop(fleet, model, gain).settling
    period = 1 / (gain.rate or fleet.control.rate or 100)
    periods = 6 / decay / period if decay > 0 else 10 * FEWEST_PERIODS
    periods = np.clip(periods, FEWEST_PERIODS, MOST_PERIODS)
    t, x, u = expected_response(fleet, model, gain, gain.setpoint + upset, float(periods * period))
    errors = {i: (t, values) for i, values in enumerate((x - gain.setpoint).T)}
    commands = {i: (t[: len(u)], values) for i, values in enumerate(u.T)}
    beyond = [
        signal
        for signal, values in zip(fleet.inputs, u.T, strict=True)
        if signal.limits and (values.min() < signal.limits[0] or values.max() > signal.limits[1])
    ]
    limits = f'{len(beyond)} would pass their limits, which this plot ignores' if beyond else ''
    return [
        _panel('States less their setpoints', fleet.states, errors, _largest(errors)),
        _panel('Commands', fleet.inputs, commands, _largest(commands), note=limits),
    ]


def deployment_panels(fleet: Fleet, before: Recording | None, after: Recording) -> list[Panel]:
    """Plot the same states at the end of the learning data and after deployment."""
    later = _errors(fleet, after, -np.inf)
    if not later:
        return []
    shown = _largest(later)
    origin = min(t[0] for t, _ in later.values())
    later = {i: (t - origin, values) for i, (t, values) in later.items()}
    panels = [_panel('After', fleet.states, later, shown, gaps(after).mean(axis=1) - origin)]
    if before is not None and len(before.segments):
        length = max(t[-1] for t, _ in later.values())
        earlier = _errors(fleet, before, before.segments[-1, 1] - length)
        note = 'the end of the learning data'
        panels.insert(
            0, _panel('Before', fleet.states, earlier, shown, gaps(before).mean(axis=1), note)
        )
    return panels


def _errors(fleet: Fleet, recording: Recording, start: float) -> Lines:
    lines = {}
    for i, (t, values) in samples_of(recording.states).items():
        state, first = fleet.states[i], min(int(np.searchsorted(t, start)), len(t) - 1)
        error = values[first:] - state.setpoint
        lines[i] = t[first:], (error + np.pi) % (2 * np.pi) - np.pi if state.angle else error
    return lines


def _largest(lines: Lines) -> list[int]:
    return sorted(sorted(lines, key=lambda i: -np.abs(lines[i][1]).max())[: len(COLOURS)])


def _panel(
    title: str,
    signals: Sequence[Signal],
    lines: Lines,
    shown: Sequence[int],
    breaks: Array | None = None,
    note: str = '',
) -> Panel:
    coloured = [(colour, i) for colour, i in zip(COLOURS, shown, strict=False) if i in lines]

    def paint(axes: Any) -> None:
        for colour, i in coloured:
            t, values = lines[i]
            near = None if breaks is None else breaks[breaks > t[0]]
            axes.plot(*thinned(t, values, near), color=colour)
        axes.set_xlabel('time [s]')

    some = f'{len(shown)} of {len(signals):,}, the largest' if len(shown) < len(signals) else ''
    legend = tuple((colour, signals[i].label) for colour, i in coloured)
    return Panel(title, draw(paint), '; '.join(filter(None, [note, some])), legend)
