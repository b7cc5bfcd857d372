"""The true plant of a fleet file, with every default of its experiment worked out."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, describe, finite_array
from lqr_learning.errors import suggest
from lqr_learning.fleet import Fleet, State, find_fleet_file
from lqr_learning.fleet.document import Document, read_document
from lqr_learning.fleet.load import fleet_from_document
from lqr_learning.fleet.separation import Separation
from lqr_learning.fleet.setting import build_section
from lqr_learning.fleet.simulation_settings import SimulationSettings
from lqr_learning.simulation.layout import Layout, lay_out

# An episode ends before the fastest unstable mode has grown by e to this power.
GROWTH = 3.0
SAMPLES_PER_TIME_CONSTANT = 25
# The periods of silence between episodes.
GAP = 49
# A start is drawn up to so many times, ever nearer the setpoint, for robots that must keep apart.
DRAWS = 100
MAX_SWEEPS = 6
# A state has overflowed once its square would.
OVERFLOW = math.sqrt(sys.float_info.max)


@dataclass(frozen=True, eq=False)
class Plant:
    """ẋ = Ax + B·sat(u(t − delay)) + load + process noise, sampled at `rate` with sensor noise.

    An episode has `steps` periods. `setpoints` maps a state's label to its (time, value) rows.
    `noise` has an entry for each of the fleet's states, and the rest for each in the `layout`.
    """

    fleet: Fleet
    layout: Layout
    A: Array
    B: Array
    load: Array
    load_time: float | None
    rate: float
    noise: Array
    process_noise: Array
    saturation: Array
    delay: float
    initial: Array
    episodes: int
    steps: int
    resets: bool
    seed: int
    setpoints: Mapping[str, Array] = field(default_factory=dict)

    @property
    def control_delay(self) -> float:
        """The seconds from measuring a state to sending its command."""
        delay = self.fleet.control.delay
        return 1 / self.rate if delay is None else delay

    @cached_property
    def sweeps(self) -> int:
        """How often in a period the agents' simulators must trade forecasts to agree."""
        A, B = np.abs(self.A), np.abs(self.B)
        speed = np.abs(np.linalg.eigvals(A)).max() / self.rate
        for agent in self.fleet.agents:
            own = self.layout.places[agent.name]
            A[own, own] = B[own, agent.u] = 0
        if not (A.any() or B.any()):
            return 0
        errors = {k: speed ** (k + 1) / math.factorial(k + 2) for k in range(1, MAX_SWEEPS)}
        enough = min((k for k in errors if errors[k] < 3e-3), default=MAX_SWEEPS)
        return enough + bool(B.any())

    @cached_property
    def centre(self) -> Array:
        """The setpoint, with the hidden states as near to rest as they can be there."""
        x = np.zeros(self.layout.size)
        x[self.layout.declared] = self.fleet.setpoint
        hidden = np.delete(np.arange(len(x)), self.layout.declared)
        if len(hidden):
            drift = self.A @ x + (self.load if self.is_loaded(None) else 0)
            free = np.hstack([self.A[:, hidden], self.B])
            x[hidden] = np.linalg.lstsq(free, -drift, rcond=None)[0][: len(hidden)]
        return x

    def is_loaded(self, seconds: float | None) -> bool:
        """Return whether the load acts that long after deployment, or before it if None."""
        return self.load_time is None or (seconds is not None and seconds >= self.load_time)

    def initial_state(self, episode: int) -> Array:
        """Return x at the start of an episode. Robots that are to keep apart start apart."""
        random, separation = np.random.default_rng([self.seed, 0, episode]), self.fleet.separation
        best, widest = self.centre, self._closest(self.centre, separation) if separation else 0.0
        for draw in range(DRAWS):
            spread = (1 - draw / DRAWS) * random.uniform(-1, 1, self.layout.size)
            x = self.centre + self.initial * spread
            if not separation or (apart := self._closest(x, separation)) >= 2 * separation.distance:
                return x
            if apart > widest:
                best, widest = x, apart
        return best

    def _closest(self, x: Array, separation: Separation) -> float:
        index = {label: k for k, label in enumerate(self.layout.labels)}
        rows = [[index[state.label] for state in place] for place in separation.places.values()]
        places = x[np.array(rows)]
        i, j = np.triu_indices(len(places), 1)
        return float(np.linalg.norm(places[i] - places[j], axis=1).min(initial=math.inf))


def split_delay(delay: float, rate: float) -> tuple[int, float]:
    """Return a delay as whole periods and the fraction of one that is left."""
    whole, part = divmod(round(delay * rate, 6), 1)
    return int(whole), part


def load_plant(fleet: str | os.PathLike[str], **overrides: Any) -> Plant:
    """Read a fleet file with its `simulation` section. Overrides that are None are passed over."""
    path = find_fleet_file(fleet)
    return plant_from_document(read_document(path), path, **overrides)


def plant_from_document(document: Document, path: Any = None, **overrides: Any) -> Plant:
    """Validate a fleet document with its `simulation` section."""
    data = document.data
    changes = {key: value for key, value in overrides.items() if value is not None}
    if changes and isinstance(data, dict) and isinstance(data.get('simulation'), dict):
        data = {**data, 'simulation': {**data['simulation'], **changes}}
        lines = {k: n for k, n in document.lines.items() if k[-1] not in changes}
        document = Document(data, document.source, lines)
    fleet = fleet_from_document(document, path)
    given = {k: v for k, v in (data.get('simulation') or {}).items() if v is not None}
    if 'A' not in given or 'B' not in given:
        raise document.error(
            ['simulation'],
            'a simulation needs the plant ẋ = Ax + Bu as `simulation: {A: ..., B: ...}`. '
            'For a real fleet, use `lqr-learning learn` or the launch files.',
        )
    settings = build_section(SimulationSettings, given)
    layout = lay_out(document, fleet, settings.hidden or {})
    n = layout.size
    A = finite_array(settings.A, document.where('simulation', 'A'))
    if A.ndim == 2 and A.shape[0] == A.shape[1] > n:
        raise document.error(
            ['simulation', 'A'],
            f'expected {describe((n, n))}, found {describe(A.shape)}. '
            'Name the states that no sensor shows in `simulation.hidden`.',
        )
    A = finite_array(A, document.where('simulation', 'A'), (n, n))
    B = finite_array(settings.B, document.where('simulation', 'B'), (n, fleet.m))

    def amounts(key: str, size: int, default: Any = 0.0) -> Array:
        if key not in given:
            return np.broadcast_to(np.array(default), size)
        value = finite_array(given[key], document.where('simulation', key))
        if value.shape not in ((), (size,)):
            found = describe(value.shape)
            message = f'expected a number or a list of {size}, found {found}.'
            raise document.error(['simulation', key], message)
        if value.min() < 0:
            raise document.error(['simulation', key], f'{value.min():g} is negative.')
        return np.broadcast_to(value, size)

    modes = np.linalg.eigvals(A)
    rate = fleet.control.rate or _default_rate(fleet, B[layout.declared], np.abs(modes).max())
    if settings.duration is None:
        steps = _default_steps(rate, float(modes.real.max()))
    elif (steps := round(settings.duration * rate)) < 2:
        message = f'{settings.duration:g} s is less than two periods at {rate:g} Hz.'
        raise document.error(['simulation', 'duration'], message)
    initial = np.zeros(n)
    initial[layout.declared] = [_default_initial(state) for state in fleet.states]
    return Plant(
        fleet=fleet,
        layout=layout,
        A=A,
        B=B,
        load=_load(document, layout, settings.load or {}),
        load_time=settings.load_time,
        rate=rate,
        noise=amounts('noise', fleet.n),
        process_noise=amounts('process_noise', n),
        saturation=amounts('saturation', fleet.m, math.inf),
        delay=settings.delay,
        initial=amounts('initial', n, initial),
        episodes=settings.episodes or _default_episodes(fleet, steps),
        steps=steps,
        resets=settings.resets,
        seed=settings.seed,
        setpoints=_setpoints(document, fleet, settings.setpoints or {}),
    )


def _default_rate(fleet: Fleet, B: Array, fastest_mode: float) -> float:
    """Return a round rate well above the plant's modes and those that the weights ask for."""
    authority = np.einsum('ij,ij->j', B, fleet.Q @ B) / np.diag(fleet.R)
    wanted = SAMPLES_PER_TIME_CONSTANT * (max(fastest_mode, math.sqrt(authority.max())) or 1.0)
    decade = 10.0 ** math.floor(math.log10(wanted))
    return next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= wanted)


def _default_steps(rate: float, growth: float) -> int:
    steps = min(max(100.0, rate), 2000.0)
    if growth > 0:
        steps = min(steps, GROWTH / growth * rate)
    return max(round(steps), 10)


def _default_episodes(fleet: Fleet, steps: int) -> int:
    """Return enough for the default method, and on a small fleet for the paper's as well."""
    width = max(
        fleet.n + fleet.m
        if agent.affected_by is None
        else sum(
            len(other.states) + len(other.inputs)
            for other in map(fleet.agent, (agent.name, *agent.affected_by))
        )
        for agent in fleet.agents
    )
    unknowns = fleet.n * (fleet.n + 1) // 2 + fleet.m * fleet.n if fleet.n <= 24 else 0
    return max(20, math.ceil(max(2000, 60 * width, 30 * unknowns) / steps))


def _default_initial(state: State) -> float:
    if state.bounds is None:
        return 1.0
    room = min(state.setpoint - state.bounds[0], state.bounds[1] - state.setpoint)
    return min(max(room / 4, 0.0), 1.0)


def _load(document: Document, layout: Layout, pushes: Mapping[str, float]) -> Array:
    load = np.zeros(layout.size)
    for key, value in pushes.items():
        place = ('simulation', 'load', key)
        if not (found := layout.find(key)):
            hint = suggest(key, layout.labels, 'states')
            raise document.error(place, f'there is no state {key!r}. {hint}')
        load[found] += finite_array(value, document.where(*place))
    return load


def _setpoints(document: Document, fleet: Fleet, paths: Mapping[str, Any]) -> dict[str, Array]:
    moving = [state for state in fleet.states if state.setpoint_topic]
    found = {}
    for key, rows in paths.items():
        place = ('simulation', 'setpoints', key)
        points = finite_array(rows, document.where(*place))
        if points.ndim != 2 or points.shape[1] != 2 or (np.diff(points[:, 0]) <= 0).any():
            raise document.error(place, 'expected rows of [time, value] with rising times.')
        labels = [state.label for state in moving if key in (state.name, state.label)]
        if not labels:
            kind = 'states with a `setpoint_topic`'
            hint = suggest(key, dict.fromkeys(state.name for state in moving), kind)
            raise document.error(place, f'no state {key!r} has a `setpoint_topic`. {hint}')
        found.update(dict.fromkeys(labels, points))
    return found
