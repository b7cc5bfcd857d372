"""Plots of the iteration, the graph and the gain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.ticker import MaxNLocator

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.report.drawing import BLUE, GREY, ORANGE, Panel, draw, evenly, literal, log_axis
from lqr_learning.units import number

MOST_NAMED_AGENTS = 16
MOST_DRAWN_LINKS = 1500
MOST_CELLS = 170  # Along a side of the pattern. More would each be smaller than a pixel.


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
            log_axis(axes.yaxis, values.min() / 1.5, values.max() * 1.5)

    if not history:
        return []
    alpha, size = np.array(history, dtype=float).T
    return [
        Panel(
            'α', draw(partial(paint, alpha, BLUE, False)), f'in 1/s; ends at {number(alpha[-1])}'
        ),
        Panel(
            'λmax(P)', draw(partial(paint, size, ORANGE, True)), f'ends at {number(size[-1], 4)}'
        ),
    ]


def graph_panel(fleet: Fleet) -> Panel:
    """Draw the agents on a circle, with a line for each link and an arrow where it is one-way."""
    count = len(fleet.agents)
    pairs = _links(fleet)
    mutual = np.isin(pairs @ [count, 1], pairs @ [1, count])
    both, single = pairs[mutual & (pairs[:, 0] < pairs[:, 1])], pairs[~mutual]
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


def pattern_panel(fleet: Fleet, gain: Gain | None) -> Panel:
    """Draw the size of each block of a static gain, or else whose states each agent reads."""
    count, graded = len(fleet.agents), gain is not None and not gain.has_memory
    sizes = _pattern(fleet, gain)

    def paint(axes: Any) -> None:
        axes.set_position((0.2, 0.19, 0.64, 0.77))
        axes.grid(False)
        axes.spines[:].set_visible(True)
        top = sizes.max() or 1.0
        shades = LinearSegmentedColormap.from_list('blocks', ['#cfe0f2', BLUE, '#0c2c50'])
        image = axes.imshow(
            np.ma.masked_equal(sizes, 0),
            cmap=shades,
            norm=LogNorm(top / 100, top * (1 if graded else 10)),
            interpolation='none',
            extent=(-0.5, count - 0.5, count - 0.5, -0.5),
        )
        if count <= MOST_NAMED_AGENTS:
            for rule in axes.hlines, axes.vlines:
                rule(np.arange(1, count) - 0.5, -0.5, count - 0.5, colors='white')
        ticks = evenly(count, 10)
        names = [literal(fleet.agents[i].name, 9) for i in ticks]
        axes.set_xticks(ticks, names, rotation=45 if sum(map(len, names)) > 20 else 0)
        axes.set_yticks(ticks, names)
        if graded:
            scale = axes.figure.add_axes((0.82, 0.19, 0.025, 0.77))
            scale.grid(False)
            levels = [top / 100, top / 10, top]
            bar = axes.figure.colorbar(image, scale, ticks=levels)
            bar.set_ticklabels([number(level, 2) for level in levels])
            scale.minorticks_off()

    title = 'Whose states each law reads' if gain else 'Blocks that the graph allows'
    if graded:
        title = 'Size of each block of the gain'
    return Panel(title, draw(paint, height=3.1), 'rows act, columns are measured')


def gain_rows(fleet: Fleet, K: Array, allowed: Mask | None) -> list[tuple[str, list[Cell]]]:
    """Return each input's label and entries."""
    weights = np.abs(K) / (np.abs(K).max() or 1.0)
    return [
        (
            signal.label,
            [
                Cell(entry(K[i, j]), float(weights[i, j]), bool(K[i, j] < 0))
                if allowed is None or allowed[i, j]
                else Cell('')
                for j in range(fleet.n)
            ],
        )
        for i, signal in enumerate(fleet.inputs)
    ]


def entry(value: float) -> str:
    """Write a number for a table."""
    return number(value, 4).replace('-', '−')


def _links(fleet: Fleet) -> Indices:
    """Return a row (listener, speaker) for each agent that another hears."""
    index = {agent.name: i for i, agent in enumerate(fleet.agents)}
    pairs = [(i, index[name]) for i, agent in enumerate(fleet.agents) for name in agent.hears]
    return np.array(pairs, dtype=int).reshape(-1, 2)


def _pattern(fleet: Fleet, gain: Gain | None) -> Array:
    """Return the size of each block, or the largest of neighbouring ones in a large fleet."""
    pooled = -(-len(fleet.agents) // MOST_CELLS)
    cell = {agent.name: i // pooled for i, agent in enumerate(fleet.agents)}
    sizes = np.zeros((max(cell.values()) + 1,) * 2)
    for agent in fleet.agents:
        law, row = gain and gain.agents[agent.name], sizes[cell[agent.name]]
        for name in law.uses if law else (agent.name, *agent.hears):
            size = np.linalg.norm(law.blocks[name]) if law and law.blocks else 1.0
            row[cell[name]] = max(row[cell[name]], size)
    return sizes
