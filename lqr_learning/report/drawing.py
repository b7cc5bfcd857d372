"""Small Matplotlib figures as SVG for a page, with no pyplot and no lasting global state."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from lqr_learning.arrays import Array
from lqr_learning.units import number, time_unit

BLUE, ORANGE, GREY, INK = '#1f66b0', '#d1610f', '#8a94a0', '#39434e'
COLOURS = (BLUE, ORANGE, '#12896b', '#b8479a', '#6c58c4', '#a8870a', '#3fa7d6', INK)
SMALL = {'width': 3.3, 'height': 1.65}
BUCKETS = 300  # A line keeps its lowest and highest point in each of this many parts of the axis.

_STYLE: Any = {
    'svg.fonttype': 'none',
    'svg.hashsalt': 'lqr_learning',
    'font.size': 8.5,
    'axes.spines.top': False,
    'axes.spines.right': False,
    'axes.edgecolor': '#c3cad2',
    'axes.labelcolor': INK,
    'axes.grid': True,
    'axes.axisbelow': True,
    'axes.xmargin': 0.01,
    'axes.formatter.limits': (-6, 7),
    'grid.color': '#eceff2',
    'xtick.color': '#c3cad2',
    'ytick.color': '#c3cad2',
    'xtick.labelcolor': INK,
    'ytick.labelcolor': INK,
    'lines.linewidth': 1.1,
}


@dataclass(frozen=True)
class Panel:
    """One figure. Its title, note and legend of (colour, label) are set as HTML text."""

    title: str
    svg: Markup
    note: str = ''
    legend: tuple[tuple[str, str], ...] = ()


def draw(paint: Callable[[Any], None], width: float = 4.6, height: float = 2.3) -> Markup:
    """Return the SVG of the axes that `paint` fills. The size is in inches."""
    with matplotlib.style.context(['default', _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings('ignore', 'Glyph|Matplotlib currently does not support')
        figure = Figure(figsize=(width, height))
        box = 0.62 / width, 0.42 / height, 1 - 0.76 / width, 1 - 0.6 / height
        axes = figure.add_axes(box)
        axes.locator_params(nbins=5)
        paint(axes)
        text = io.StringIO()
        blank = dict.fromkeys(['Date', 'Creator', 'Format', 'Type'])
        figure.savefig(text, format='svg', transparent=True, metadata=blank)
    svg = text.getvalue()
    svg = re.sub(r'<g id="[^"]*"', '<g', svg[svg.index('<svg') :])  # They repeat in every figure.
    svg = re.sub(r'(?<=[\d"] )\n|(?<=>)\n *', '', svg)
    return Markup(re.sub(r'(?<= \d\d\.\d\d)\d{4} |(?<= \d\d\d\.\d\d)\d{4} ', ' ', svg))


def time_axis(axes: Any, seconds: float, label: str = 'time') -> float:
    """Label an axis that reaches so far, and return the factor from seconds to its unit."""
    unit, length = time_unit(seconds)
    axes.set_xlabel(f'{label} [{unit}]')
    return 1 / length


def frequency_unit(hertz: Array) -> tuple[str, float]:
    """Return the unit that suits some rising frequencies, and the factor from Hz to it."""
    return ('Hz', 1.0) if hertz[-1] >= 0.05 else ('cycles per hour', 3600.0)


def frequency_axis(axes: Any, hertz: Array) -> float:
    """Lay out a logarithmic axis of frequency, and return the factor from Hz to its unit."""
    unit, scale = frequency_unit(hertz)
    axes.set_xlabel(f'frequency [{unit}]')
    log_axis(axes.xaxis, hertz[0] * scale, hertz[-1] * scale)
    return scale


def log_axis(axis: Any, low: float, high: float) -> None:
    """Make an axis logarithmic, with plain numbers at its ticks."""
    axis.axes.set(**{f'{axis.axis_name}scale': 'log'})
    axis.axes.set(**{f'{axis.axis_name}lim': (low, high)})
    axis.set_major_locator(LogLocator(subs=(1,) if high > 30 * low else (1, 2, 5), numticks=7))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))


def _tick(value: float) -> str:
    """Write a tick in full, or as a power of ten where the margin has no room for that."""
    if 1e-4 <= value < 1e6:
        return number(value)
    first, power = f'{value:.0e}'.split('e')
    raised = str(int(power)).translate(str.maketrans('-0123456789', '⁻⁰¹²³⁴⁵⁶⁷⁸⁹'))
    return f'{first}×10{raised}'.removeprefix('1×')


def literal(name: str, most: int = 14) -> str:
    """Return a user's name, cut short, in the form that Matplotlib draws as it is."""
    short = name if len(name) <= most else name[: most - 1] + '…'
    return ''.join(c if c.isprintable() else '�' for c in short).replace('$', r'\$')


def thinned(t: Array, y: Array, breaks: Array | None = None) -> tuple[Array, Array]:
    """Return a line that looks the same with a bounded number of points. No spike is lost.

    The line is cut at each time in `breaks`, unless there are too many to see.
    """
    if len(t) > 2 * BUCKETS:
        edges = np.unique(np.searchsorted(t, np.linspace(t[0], t[-1], BUCKETS + 1)[1:-1]))
        kept = {0, len(t) - 1}
        for start, end in zip([0, *edges], [*edges, len(t)], strict=True):
            if end > start:
                kept |= {int(start + y[start:end].argmin()), int(start + y[start:end].argmax())}
        t, y = t[sorted(kept)], y[sorted(kept)]
    if breaks is None or len(breaks) > BUCKETS:
        return t, y
    places = np.unique(np.searchsorted(t, breaks))
    return np.insert(t, places, np.nan), np.insert(y, places, np.nan)


def evenly(count: int, most: int) -> list[int]:
    """Return up to `most` indices spread over `count` things."""
    return [int(i) for i in np.linspace(0, count - 1, min(count, most)).round()]
