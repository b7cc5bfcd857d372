"""The page of `inspect`: a plot of each signal, with the role that `init` guesses for it."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from lqr_learning.files import write_atomically
from lqr_learning.progress import progress
from lqr_learning.recordings.alignment.spacing import longest_silence
from lqr_learning.recordings.draft.agents import guess_fleet
from lqr_learning.recordings.inventory.inventory import Inventory, Trace
from lqr_learning.recordings.inventory.summary import headline, table_of
from lqr_learning.report.drawing import BLUE, GREY, ORANGE, Panel, draw, thinned

MOST_PLOTS = 48

_COLOURS = {'state': BLUE, 'input': ORANGE}
_TIME_UNITS = (('h', 3600.0), ('min', 60.0))
_TICKS = 5  # A unit is used for the axis once the recording lasts this many of it.


def write_inventory_page(path: str | os.PathLike[str], inventory: Inventory) -> None:
    """Write one HTML file that needs no network and holds no script."""
    roles = _roles(inventory)
    named = [
        (field if inventory.kind_of_entry == 'array' else f'{entry.name} {field}'.strip(), trace)
        for entry in inventory.entries
        for field, trace in entry.traces.items()
    ]
    moving = [(name, trace) for name, trace in named if trace.span[0] < trace.span[1]]
    shown = sorted(moving, key=lambda signal: signal[1] not in roles)[:MOST_PLOTS]
    axis = _axis(inventory, [trace for _, trace in shown])
    panels = []
    with progress('Plotting the signals', len(shown)) as advance:
        for name, trace in shown:
            role = roles.get(trace, '')
            svg = draw(partial(_paint, trace, _COLOURS.get(role, GREY), *axis), height=1.8)
            panels.append(Panel(name, svg, f'{role}?' if role else ''))
            advance(len(panels))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    page = environment.get_template('inventory_page.html.j2').render(
        name=os.path.basename(inventory.path),
        headline=headline(inventory),
        warnings=inventory.warnings,
        table=table_of(inventory),
        panels=panels,
        constant=len(named) - len(moving),
        unshown=len(moving) - len(shown),
    )
    write_atomically(Path(path), page.encode(errors='replace'))


def _roles(inventory: Inventory) -> dict[Trace, str]:
    return {
        signal.trace: 'disturbance' if signal.keys.get('disturbance') else role
        for agent in guess_fleet(inventory).agents.values()
        for role, signals in (('state', agent.states), ('input', agent.inputs))
        for signal in signals
        if signal.used and signal.trace
    }


def _axis(inventory: Inventory, traces: list[Trace]) -> tuple[str, float, float, float]:
    """Return the label of the time axis that all plots share, its unit, its start and its end."""
    start = min((trace.t[0] for trace in traces), default=0.0)
    end = max((trace.t[-1] for trace in traces), default=0.0)
    period = inventory.settings.get('period')
    if period and period.value is None:
        return 'row', 1.0, start, end
    name, unit = next((u for u in _TIME_UNITS if end - start >= _TICKS * u[1]), ('s', 1.0))
    return f'time [{name}]', unit, start, end


def _paint(
    trace: Trace, colour: str, label: str, unit: float, start: float, end: float, axes: Any
) -> None:
    steps = np.diff(trace.t)
    gaps = (trace.t[:-1] + steps / 2)[steps > max(longest_silence(steps), (end - start) / 100)]
    t, values = thinned(trace.t, trace.values, gaps)
    lone = np.isnan(np.append(np.nan, values[:-1])) & np.isnan(np.append(values[1:], np.nan))
    axes.plot((t - start) / unit, values, color=colour, linewidth=0.8)
    axes.plot((t[lone] - start) / unit, values[lone], '.', color=colour)
    axes.set_xlim(0, (end - start) / unit or 1)
    axes.set_xlabel(label)
