"""Plots of the closed loop: as the fit expects it, and as it ran after deployment."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet, Signal
from lqr_learning.gain import Gain
from lqr_learning.learning.model import Model
from lqr_learning.prediction import ClosedLoop, expected_response
from lqr_learning.recordings.recording import Recording, Stream
from lqr_learning.report.data_plots import gaps, samples_of
from lqr_learning.report.drawing import (
    BUCKETS,
    COLOURS,
    GREY,
    Panel,
    draw,
    evenly,
    thinned,
    time_axis,
)
from lqr_learning.units import count, number, percent

FEWEST_PERIODS, MOST_PERIODS = 30, 1_000_000
MOST_SPARSE_PERIODS = 5000  # A sparse loop is simulated one period at a time.
TIME_CONSTANTS = 10  # Of the slowest mode, after which all motion is over.
SETTLED = 0.03  # Of a signal's largest move: less than this is not worth the room on a plot.
BEYOND_SETTLING = 1.5
COARSE = 0.2  # A run of which less than this share is kept is simulated again, more finely.

Lines = Mapping[int, tuple[Array, Array]]
Motion = tuple[Array, Array, Array]


@dataclass(frozen=True)
class Response:
    """One trial of the loop, and its plots."""

    title: str
    panels: list[Panel]


def responses(
    fleet: Fleet, model: Model, gain: Gain, loop: ClosedLoop, recording: Recording | None
) -> list[Response]:
    """Plot the loop after an upset, a load and a setpoint step, each of the recorded size."""
    upset, load = (
        _upset(fleet, recording),
        np.abs(_motion(recording.inputs if recording else (), fleet.m)),
    )
    longest = _horizon(loop.settling, loop.period, MOST_PERIODS)

    def run(**trial: Any) -> Motion:
        return until_settled(partial(loop.response, **trial), longest, loop.period, np.abs(upset))

    released = _released(fleet, gain, *run(x0=gain.setpoint + upset))
    t, x, u = run(load=load)
    loaded = _pair('Change in the states', fleet, t, x - x[0], u)
    example = f'{number(load[0], 2)} on {fleet.inputs[0].label}'
    size = f'of {example}' if fleet.m == 1 else f'on every input, such as {example}'
    found = [released, Response(f'A lasting load {size}', loaded)]
    if (k := _state_to_step(fleet, model, np.abs(upset), load)) is not None:
        step = float(number(abs(upset[k]), 1))
        shift = step * (np.arange(fleet.n) == k)
        first, last = loop.response(longest, shift=shift)[1][[0, -1], k]
        t, x, u = run(shift=shift)
        note = f'{fleet.states[k].label} settles at {percent((last - first) / step)} of the step'
        title = f'A step of {number(step)} in the setpoint of {fleet.states[k].label}'
        found.append(Response(title, _pair('Change in the states', fleet, t, x - x[0], u, note)))
    return found


def sparse_response(
    fleet: Fleet, model: Model, gain: Gain, radius: float, recording: Recording | None
) -> Response:
    """Plot the release from an upset, for a sparse loop of that spectral radius."""
    upset, period = _upset(fleet, recording), 1 / (gain.rate or 1.0)
    settling = -period / np.log(np.clip(radius, 1e-3, 1 - 1e-9))
    simulate = partial(expected_response, fleet, model, gain, gain.setpoint + upset)
    longest = _horizon(settling, period, MOST_SPARSE_PERIODS)
    return _released(fleet, gain, *until_settled(simulate, longest, period, np.abs(upset)))


def _released(fleet: Fleet, gain: Gain, t: Array, x: Array, u: Array) -> Response:
    panels = _pair('States less their setpoints', fleet, t, x - gain.setpoint, u)
    return Response('Released from an upset', panels)


def _horizon(settling: float, period: float, most_periods: int) -> float:
    return float(period * np.clip(TIME_CONSTANTS * settling / period, FEWEST_PERIODS, most_periods))


def until_settled(
    simulate: Callable[[float], Motion], seconds: float, period: float, scale: Array
) -> Motion:
    """Return a run of at most `seconds`, which ends soon after the states have visibly settled.

    The slowest mode is no guide to that, since a zero may all but cancel it.
    """
    while True:
        t, x, u = simulate(seconds)
        away = np.divide(np.abs(x - x[-1]), scale, np.zeros_like(x), where=scale > 0).max(axis=1)
        last = np.flatnonzero(away > SETTLED * away.max()).max(initial=0)
        enough = max(BEYOND_SETTLING * t[min(last + 1, len(t) - 1)], FEWEST_PERIODS * period)
        if enough > COARSE * seconds or t[1] < 1.5 * period:
            return t[t <= enough], x[t <= enough], u[t <= enough]
        seconds = 2 * enough


def _controlled(fleet: Fleet) -> list[bool]:
    """Mark all states but the disturbances and the headings of differential drives."""
    free = {(a.name, a.base.pose[2]) for a in fleet.agents if a.base and not a.base.holonomic}
    return [not (s.disturbance or (s.agent, s.name) in free) for s in fleet.states]


def _upset(fleet: Fleet, recording: Recording | None) -> Array:
    return _motion(recording.states if recording else (), fleet.n) * _controlled(fleet)


def _motion(streams: Sequence[Stream], size: int) -> Array:
    """Return each signal's standard deviation, with the sign of where it began; or else one."""
    motion = np.ones(size)
    for i, (_, values) in samples_of(streams).items():
        motion[i] = np.copysign(values.std(), values[0] - values.mean())
    return motion


def _state_to_step(fleet: Fleet, model: Model, x_scale: Array, u_scale: Array) -> int | None:
    """Return a state whose setpoint the user will move, or else one that can rest elsewhere."""
    free = [k for k, s in enumerate(fleet.states) if x_scale[k] > 0 and not s.derivative_of]
    for k in free:
        if fleet.states[k].integral or fleet.states[k].setpoint_topic:
            return k
    if not free:
        return None
    rates = np.hstack([model.A * model.sizes(x_scale), model.B * u_scale])
    rests = np.linalg.qr(rates.T, mode='complete')[0][:, len(rates) :]
    reach = np.linalg.norm(rests[free], axis=1)
    return free[int(np.argmax(reach >= reach.max() / 2))]


def _pair(title: str, fleet: Fleet, t: Array, x: Array, u: Array, note: str = '') -> list[Panel]:
    """Plot the controlled states and the commands."""
    states = {i: (t, x[:, i]) for i, held in enumerate(_controlled(fleet)) if held}
    commands = {i: (t, values) for i, values in enumerate(u.T)}
    beyond = sum(
        not signal.limits[0] <= values.min() <= values.max() <= signal.limits[1]
        for signal, values in zip(fleet.inputs, u.T, strict=True)
        if signal.limits
    )
    limits = f'{count(beyond, "command")} would saturate, which this plot ignores' if beyond else ''
    return [
        _panel(title, fleet.states, states, _largest(states), note=note, spread=True),
        _panel('Commands', fleet.inputs, commands, _largest(commands), note=limits, spread=True),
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
    spread: bool = False,
) -> Panel:
    """Plot some lines. With `spread`, all share their times, and their range is shaded."""
    coloured = [(colour, i) for colour, i in zip(COLOURS, shown, strict=False) if i in lines]
    shaded = spread and len(shown) < len(lines)

    def paint(axes: Any) -> None:
        scale = time_axis(axes, max((t[-1] for t, _ in lines.values()), default=0.0))
        if shaded:
            t = next(iter(lines.values()))[0]
            some = evenly(len(t), BUCKETS)
            every = np.array([values[some] for _, values in lines.values()])
            low, high = every.min(axis=0), every.max(axis=0)
            axes.fill_between(t[some] * scale, low, high, color=GREY, alpha=0.25, linewidth=0)
        for colour, i in coloured:
            t, values = lines[i]
            near = None if breaks is None else breaks[breaks > t[0]] * scale
            axes.plot(*thinned(t * scale, values, near), color=colour)

    some = f'the {len(shown)} largest of {len(lines):,}' if len(shown) < len(lines) else ''
    legend = tuple((colour, signals[i].label) for colour, i in coloured)
    if shaded:
        legend += ((GREY, 'the range of all'),)
    return Panel(title, draw(paint), '; '.join(filter(None, [note, some])), legend)
