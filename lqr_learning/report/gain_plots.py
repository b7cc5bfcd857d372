"""Plots of the iteration, the graph and the gain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.ticker import LogFormatter, MaxNLocator

from lqr_learning.arrays import Array, Mask
from lqr_learning.fleet import Fleet
from lqr_learning.report.drawing import BLUE, GREY, ORANGE, Panel, draw, evenly, literal

MOST_NAMED_AGENTS = 16
MOST_DRAWN_LINKS = 1500
MOST_TABLE_COLUMNS = 16


@dataclass(frozen=True)
class Cell:
    """An entry of a gain table. `weight` is its size from 0 to 1; `text` is empty off the graph."""

    text: str
    weight: float = 0.0
    negative: bool = False


def history_panels(history: Sequence[tuple[float, float]]) -> list[Panel]:
    """Plot α and λmax(P) by iteration."""

    def paint(values: Array, colour: str, logarithmic: bool, axes: Any) -> None:
        marker = 'o' if len(values) <= 60 else None
        axes.plot(np.arange(1, len(values) + 1), values, color=colour, marker=marker, markersize=3)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set_xlabel('iteration')
        if logarithmic and values.min() > 0 and values.max() > 100 * values.min():
            axes.set_yscale('log')
            axes.yaxis.set_major_formatter(LogFormatter())
            axes.minorticks_off()

    if not history:
        return []
    alpha, size = np.array(history, dtype=float).T
    return [
        Panel('α', draw(partial(paint, alpha, BLUE, False)), f'in 1/s; ends at {alpha[-1]:.3g}'),
        Panel('λmax(P)', draw(partial(paint, size, ORANGE, True)), f'ends at {size[-1]:.4g}'),
    ]


def graph_panel(fleet: Fleet) -> Panel:
    """Draw the agents on a circle, with a line for each link and an arrow where it is one-way."""
    count = len(fleet.agents)
    hears = _hears(fleet)
    both, single = np.argwhere(np.triu(hears & hears.T, 1)), np.argwhere(hears & ~hears.T)
    angle = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    places = np.column_stack([np.cos(angle), np.sin(angle)])
    named = count <= MOST_NAMED_AGENTS

    def paint(axes: Any) -> None:
        axes.set_position((0, 0, 1, 1))
        axes.set(xlim=(-2.1, 2.1), ylim=(-1.4, 1.4), aspect='equal')
        axes.axis('off')
        for links, colour in (both, GREY), (single[: 0 if named else None], ORANGE):
            width = 1.5 if len(links) <= 2 * count else 0.5
            lines = places[links[evenly(len(links), MOST_DRAWN_LINKS)]]
            axes.add_collection(LineCollection(list(lines), colors=colour, linewidths=width))
        for listener, speaker in single if named else ():
            arrow = {'arrowstyle': '-|>', 'color': ORANGE, 'shrinkA': 7, 'shrinkB': 7}
            axes.annotate('', places[listener], places[speaker], arrowprops=arrow)
        axes.plot(*places.T, 'o', color=BLUE, markersize=min(11, max(1, 150 / count)))
        for i in evenly(count, MOST_NAMED_AGENTS):
            x, y = np.cos(angle[i]), np.sin(angle[i])
            side = 'left' if x > 0.05 else 'right' if x < -0.05 else 'center'
            at = places[i] + (0.14 * x, (0.27 if side == 'center' else 0.14) * y)
            axes.text(*at, literal(fleet.agents[i].name), ha=side, va='center', fontsize=9)

    note = f'links: {len(both):,} two-way' + (f', {len(single):,} one-way' if len(single) else '')
    if max(len(both), len(single)) > MOST_DRAWN_LINKS:
        note += ', not all drawn'
    return Panel('Who may use whose state', draw(paint, height=3.1), note)


def pattern_panel(fleet: Fleet, K: Array | None) -> Panel:
    """Draw the size of each block of the gain, or with no gain, the blocks that it may have."""
    count = len(fleet.agents)
    sizes = _hears(fleet).astype(float)
    if K is not None:
        for row, agent in zip(sizes, fleet.agents, strict=True):
            squares = np.append(0, np.cumsum((K[agent.u] ** 2).sum(axis=0)))
            row[:] = np.sqrt(np.diff(squares[[0, *(other.x.stop for other in fleet.agents)]]))

    def paint(axes: Any) -> None:
        axes.set_position((0.2, 0.19, 0.64, 0.77))
        axes.grid(False)
        axes.spines[:].set_visible(True)
        top = sizes.max() or 1.0
        shades = LinearSegmentedColormap.from_list('blocks', ['#cfe0f2', BLUE, '#0c2c50'])
        image = axes.imshow(
            np.ma.masked_equal(_pooled(sizes), 0),
            cmap=shades,
            norm=LogNorm(top / 100, top * (10 if K is None else 1)),
            interpolation='none',
            extent=(-0.5, count - 0.5, count - 0.5, -0.5),
        )
        ticks = evenly(count, 10)
        names = [literal(fleet.agents[i].name, 9) for i in ticks]
        axes.set_xticks(ticks, names, rotation=45 if sum(map(len, names)) > 20 else 0)
        axes.set_yticks(ticks, names)
        if K is not None:
            scale = axes.figure.add_axes((0.82, 0.19, 0.025, 0.77))
            scale.grid(False)
            axes.figure.colorbar(image, scale, ticks=[top / 100, top / 10, top], format='%.2g')
            scale.minorticks_off()

    title = 'Blocks that the graph allows' if K is None else 'Size of each block of the gain'
    return Panel(title, draw(paint, height=3.1), 'rows act, columns are measured')


def gain_rows(fleet: Fleet, K: Array, allowed: Mask | None) -> list[tuple[str, list[Cell]]]:
    """Return each input's label and entries, or nothing if the table would be too large to read."""
    if max(K.shape) > MOST_TABLE_COLUMNS:
        return []
    weights = np.abs(K) / (np.abs(K).max() or 1.0)
    return [
        (
            signal.label,
            [
                Cell(f'{K[i, j]:.4g}'.replace('-', '−'), float(weights[i, j]), bool(K[i, j] < 0))
                if allowed is None or allowed[i, j]
                else Cell('')
                for j in range(fleet.n)
            ],
        )
        for i, signal in enumerate(fleet.inputs)
    ]


def _hears(fleet: Fleet) -> Mask:
    index = {agent.name: i for i, agent in enumerate(fleet.agents)}
    hears = np.eye(len(index), dtype=bool)
    for row, agent in zip(hears, fleet.agents, strict=True):
        row[[index[name] for name in agent.hears]] = True
    return hears


def _pooled(sizes: Array, most: int = 170) -> Array:
    """Keep the largest of neighbouring blocks where each would be smaller than a pixel."""
    starts = np.arange(0, len(sizes), -(-len(sizes) // most))
    return np.maximum.reduceat(np.maximum.reduceat(sizes, starts, axis=0), starts, axis=1)
