"""Plots against frequency: the model beside the data, and the loop gain with its margins."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.ticker import MultipleLocator

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.learning.model import Model, Spectrum
from lqr_learning.prediction import ClosedLoop
from lqr_learning.report.drawing import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    SMALL,
    Panel,
    draw,
    evenly,
    frequency_axis,
    frequency_unit,
    log_axis,
)
from lqr_learning.report.findings import degrees
from lqr_learning.units import number

MOST_PAIRS = 6
MOST_LOCI = 8
POINTS, MOST_RESONANT = 240, 60  # Frequencies that are evenly spread, and beside resonances.
DECADES = 7  # The most that the loop gain is followed down from the Nyquist frequency.
NOISE = 1e-9  # Of the largest locus: a smaller one is an input direction that the law never uses.


def spectrum_panels(fleet: Fleet, spectrum: Spectrum) -> list[Panel]:
    """Plot responses of a state to an input: each agent's own first, and then the best known."""
    states = [fleet.states[k] for k in spectrum.outputs]
    inputs = [fleet.inputs[k] for k in spectrum.inputs]
    known = (spectrum.doubt < spectrum.flexible).mean(axis=0)
    pairs = sorted(
        ((int(i), int(j)) for i, j in np.argwhere(spectrum.model.any(axis=0))),
        key=lambda pair: (states[pair[0]].agent != inputs[pair[1]].agent, -known[pair]),
    )
    return [
        Panel(
            f'{inputs[j].label} → {states[i].label}',
            draw(partial(_paint_spectrum, spectrum, i, j), **SMALL),
        )
        for i, j in sorted(pairs[:MOST_PAIRS])
    ]


def _paint_spectrum(spectrum: Spectrum, i: int, j: int, axes: Any) -> None:
    model, data, doubt = (G[:, i, j] for G in (spectrum.model, spectrum.flexible, spectrum.doubt))
    scale = frequency_axis(axes, spectrum.frequency)
    f, top = spectrum.frequency * scale, 4 * float(max(model.max(), np.median(data)))
    bottom = np.clip(model.min() / 4, top * 1e-6, top / 30)
    log_axis(axes.yaxis, bottom, top)
    low, high = ((data + sign * doubt).clip(bottom / 2, 2 * top) for sign in (-1, 1))
    axes.fill_between(f, low, high, color=GREY, alpha=0.3, linewidth=0)
    axes.plot(f, data, color=INK, linewidth=0.7)
    axes.plot(f, model, color=BLUE, linewidth=1.5)
    if spectrum.band:
        edges = np.multiply(spectrum.band, scale)
        axes.axvspan(*edges, 0, 0.045, color=ORANGE, linewidth=0)
        for edge in edges:
            axes.axvline(edge, color=ORANGE, linewidth=0.7, linestyle=':')


@dataclass(frozen=True)
class Crossing:
    """Where a locus of the loop gain crosses a limit, and the margin that it leaves there."""

    locus: int
    hertz: float
    margin: float


@dataclass(frozen=True, eq=False)
class Loci:
    """The eigenvalues of the loop gain, as frequency × locus. One input has one: the loop gain."""

    hertz: Array
    size: Array
    phase: Array  # In degrees, unwrapped.

    @classmethod
    def of(cls, loop: ClosedLoop, model: Model) -> Loci:
        """Follow each eigenvalue from below the slowest mode up to the Nyquist frequency."""
        from scipy.optimize import linear_sum_assignment

        highest = 0.5 / loop.period
        lowest = np.clip(0.01 / loop.settling, highest / 10**DECADES, highest / 100)
        # Just beside each resonance, since the response of an undamped one is infinite.
        rings = np.outer(np.linalg.eigvals(model.A).imag / (2 * np.pi), [0.98, 1.001, 1.02])
        rings = rings[(rings > lowest) & (rings < highest)]
        hertz = np.union1d(
            np.geomspace(lowest, highest, POINTS), rings[evenly(len(rings), MOST_RESONANT)]
        )
        values = np.linalg.eigvals(loop.loop_gain(hertz))
        for before, row in pairwise(values):
            apart = np.abs(before[:, None] - row) / (np.abs(before[:, None]) + np.abs(row) + 1e-300)
            row[:] = row[linear_sum_assignment(apart)[1]]
        peaks = np.abs(values).max(axis=0)
        used = np.argsort(-peaks)[: np.count_nonzero(peaks > NOISE * peaks.max())]
        size, phase = np.abs(values[:, used]), np.unwrap(np.angle(values[:, used]), axis=0)
        # Whole turns are taken off where the size first falls through one, or else at the start.
        anchor = ((size[:-1] > 1) & (size[1:] <= 1)).argmax(axis=0)
        turns = np.ceil(np.take_along_axis(phase, anchor[None], 0) / (2 * np.pi) - 0.125)
        return cls(hertz, size.clip(1e-300), np.degrees(phase) - 360 * turns)

    def phase_margin(self) -> Crossing | None:
        """Return the crossover that is nearest to −1, with its signed distance in degrees."""
        found = self._crossings(np.log(self.size), self.phase)
        found = [Crossing(c.locus, c.hertz, c.margin % 360 - 180) for c in found]
        return min(found, key=lambda c: abs(c.margin), default=None)

    def gain_margins(self) -> list[Crossing]:
        """Return the nearest factors below and above one that take a locus through −1."""
        side = np.sin(np.radians(self.phase))
        side[-1, np.abs(side[-1]) < NOISE] = 0  # It is real at the Nyquist frequency.
        side[np.cos(np.radians(self.phase)) > 0] = np.nan
        found = self._crossings(side, -np.log(self.size))
        down = max((c for c in found if c.margin < 0), key=lambda c: c.margin, default=None)
        up = min((c for c in found if c.margin > 0), key=lambda c: c.margin, default=None)
        return [Crossing(c.locus, c.hertz, float(np.exp(c.margin))) for c in (down, up) if c]

    def _crossings(self, level: Array, value: Array) -> list[Crossing]:
        """Return `value` wherever `level` passes through zero."""
        k, j = np.nonzero((level[:-1] * level[1:] <= 0) & (level[:-1] != 0))
        share = level[k, j] / (level[k, j] - level[k + 1, j])
        hertz = self.hertz[k] * (self.hertz[k + 1] / self.hertz[k]) ** share
        values = value[k, j] + share * (value[k + 1, j] - value[k, j])
        return list(map(Crossing, j.tolist(), hertz.tolist(), values.tolist()))


def loop_panels(loop: ClosedLoop, model: Model) -> list[Panel]:
    """Draw the Bode plot of the loop, with the margins that it has on this model."""
    loci = Loci.of(loop, model)
    if not (count := loci.size.shape[1]):
        return []
    phase, gains = loci.phase_margin(), loci.gain_margins()
    marked = [crossing.locus for crossing in (*gains, phase) if crossing]
    shown = sorted({*marked, *evenly(count, MOST_LOCI)})

    def paint_size(axes: Any) -> None:
        scale = frequency_axis(axes, loci.hertz)
        size, marks = loci.size[:, shown], [1 / c.margin for c in gains]
        bottom = min(max(size.min(), 1e-3), 0.3, *marks) / 2
        log_axis(axes.yaxis, bottom, 2 * max(min(size.max(), 1e4), 1.5, *marks))
        axes.axhline(1, color=GREY, linewidth=0.8)
        axes.plot(loci.hertz * scale, size, color=BLUE)
        for c in gains:
            _mark(axes, c.hertz * scale, 1 / c.margin, 1)

    def paint_phase(axes: Any) -> None:
        scale = frequency_axis(axes, loci.hertz)
        at = np.interp(phase.hertz, loci.hertz, loci.phase[:, phase.locus]) if phase else -180
        critical = 360 * np.floor(at / 360) + 180
        bottom, top = min(critical, -180) - 180, max(critical + 180, 90)
        axes.set(ylim=(bottom, top))
        axes.yaxis.set_major_locator(MultipleLocator(90 * np.ceil((top - bottom) / 540)))
        axes.axhline(critical, color=GREY, linewidth=0.8)
        # A long delay turns the phase too fast to unwrap, far beyond where it has left the plot.
        gone = np.maximum.accumulate((loci.phase < bottom - 180) & (loci.size < 1))
        axes.plot(loci.hertz * scale, np.where(gone, np.nan, loci.phase)[:, shown], color=BLUE)
        if phase:
            _mark(axes, phase.hertz * scale, critical + phase.margin, critical)

    def where(crossing: Crossing) -> str:
        unit, scale = frequency_unit(loci.hertz)
        return f'at {number(crossing.hertz * scale, 2)} {unit}'

    factors = ' and '.join(f'×{number(c.margin, 2)} {where(c)}' for c in gains)
    angle = phase and f'{degrees(abs(phase.margin))} {where(phase)}'
    return [
        Panel(
            'Loop gain', draw(paint_size), f'gain margin {factors or "not limited in this range"}'
        ),
        Panel(
            'Phase in degrees',
            draw(paint_phase),
            f'phase margin {angle or "not limited in this range"}',
        ),
    ]


def _mark(axes: Any, at: float, value: float, limit: float) -> None:
    style = {'linewidth': 2, 'marker': 'o', 'markersize': 4, 'markevery': [0], 'clip_on': False}
    axes.plot([at, at], [value, limit], color=ORANGE, **style)
