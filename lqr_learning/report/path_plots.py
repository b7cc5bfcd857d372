"""Plots of a fleet that moves in the plane: its paths, its places and its graph."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from lqr_learning.arrays import Array
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.recordings.recording import Recording
from lqr_learning.report.data_plots import samples_of
from lqr_learning.report.drawing import COLOURS, GREY, INK, Panel, draw, evenly

MOST_PLACES = 500
MOST_LINKS = 1000
POINTS = 800  # Of each path.


def path_panels(fleet: Fleet, recording: Recording | None, after: Recording | None) -> list[Panel]:
    """Plot the paths in each recording, of the agents that have a `base` or states x and y."""
    planar = {agent.name: columns for agent in fleet.agents if (columns := _position(agent))}
    titled = ('As recorded', recording), ('After deployment', after)
    return [_panel(title, fleet, planar, data) for title, data in titled if data and planar]


def _position(agent: Agent) -> list[int]:
    """Return the places in the fleet's state of an agent's x and y, or nothing."""
    index = {state.name: k for k, state in enumerate(agent.states, agent.x.start)}
    names = agent.base.pose[:2] if agent.base else ('x', 'y')
    return [index[name] for name in names] if index.keys() >= set(names) else []


def _panel(title: str, fleet: Fleet, planar: dict[str, list[int]], recording: Recording) -> Panel:
    names, samples, setpoint = list(planar), samples_of(recording.states), fleet.setpoint
    places = np.array([setpoint[columns] for columns in planar.values()])
    present = [name for name in names if samples.keys() >= set(planar[name])]
    shown = [present[k] for k in evenly(len(present), len(COLOURS))]
    links = [
        (name, other)
        for name in (names[k] for k in evenly(len(names), MOST_PLACES))
        for other in fleet.agent(name).hears
        if other in planar
    ]

    def paint(axes: Any) -> None:
        axes.set_aspect('equal', adjustable='datalim')
        axes.margins(0.06)
        axes.set(xlabel='x', ylabel='y')
        lines = [[setpoint[planar[n]] for n in links[k]] for k in evenly(len(links), MOST_LINKS)]
        axes.add_collection(LineCollection(lines, colors=INK, linewidths=0.9, zorder=3))
        if len(shown) < len(names):
            others = places[evenly(len(places), MOST_PLACES)]
            axes.plot(*others.T, 'o', color=GREY, markersize=3, zorder=4)
        for colour, name in zip(COLOURS, shown, strict=False):
            x, y = planar[name]
            path = _path(samples[x], samples[y], recording.segments)
            axes.plot(*path.T, color=colour, linewidth=0.8, alpha=0.7)
            axes.plot(*setpoint[planar[name]], 'o', color=colour, mec='white', ms=9, zorder=5)

    note = f'the paths of {len(shown)} of {len(names):,} agents' if len(shown) < len(names) else ''
    return Panel(title, draw(paint, height=3.8), note, tuple(zip(COLOURS, shown, strict=False)))


def _path(x: tuple[Array, Array], y: tuple[Array, Array], segments: Array) -> Array:
    """Return points (x, y) along the way, with a row of NaN wherever the recording breaks."""
    t = x[0][evenly(len(x[0]), POINTS)]
    points = np.column_stack([np.interp(t, *x), np.interp(t, *y)])
    middles = (segments[:-1, 1] + segments[1:, 0]) / 2
    return np.insert(points, np.unique(np.searchsorted(t, middles)), np.nan, axis=0)
