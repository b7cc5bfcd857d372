"""The deployed law of a whole fleet, without ROS."""

from __future__ import annotations

import math
import os
from dataclasses import replace

import numpy as np

from lqr_learning.arrays import Array, describe, finite_array
from lqr_learning.control.guard import AgentGuard
from lqr_learning.control.law import AgentLaw
from lqr_learning.control.regulator import SOME_RATE, Regulator
from lqr_learning.control.sensors import Sensors
from lqr_learning.errors import InputError, listing
from lqr_learning.fleet import Agent, State
from lqr_learning.gain import Gain, load_gain
from lqr_learning.gain.signals import guarded_fleet, live_settings_of, oldest_sample, signals_of


class Law:
    """Runs a gain, or a gain file of any version, with the code that the controller nodes run.

    `measured` labels the entries of y, which are the fleet's states less the `derivative_of` ones,
    and `inputs` those of u. `rate` is how often to call `step`, in Hz.
    """

    def __init__(self, gain: Gain | str | os.PathLike[str]) -> None:
        if not isinstance(gain, Gain | str | os.PathLike):
            raise InputError(f'gain: expected a Gain or a path, found {type(gain).__name__}.')
        self._gain = gain if isinstance(gain, Gain) else load_gain(os.path.expanduser(gain))
        states, self._inputs = signals_of(self._gain)
        for name in (name for name, own in states.items() if not own):
            raise InputError(f'agents.{name}.states: there must be at least one.')
        self._guarded = guarded_fleet(self._gain)
        bases = self._gain.bases
        self._agents = [
            Agent(
                name, tuple(map(_unwired, own)), (), slice(0), slice(0), (), None, bases.get(name)
            )
            for name, own in states.items()
        ]
        every = [state for own in states.values() for state in own]
        inputs = [signal for own in self._inputs.values() for signal in own]
        self._places = [k for k, state in enumerate(every) if not state.derivative_of]
        self._movable = np.array([not every[k].disturbance for k in self._places], dtype=bool)
        self._setpoint = self._gain.setpoint[self._places]
        self.measured = tuple(every[k].label for k in self._places)
        self.inputs = tuple(signal.label for signal in inputs)
        self.rate = self._gain.rate
        if self.rate is None and (
            len(self._places) < len(every) or any(signal.rate_limit for signal in inputs)
        ):
            raise InputError(
                'control.rate: the gain has none, and `derivative_of` and `rate_limit` need it.'
            )
        self.reset()

    @property
    def modes(self) -> dict[str, str]:
        """What each agent with inputs did in the last step: `control`, `fallback` or `safe`."""
        return {name: regulator.mode for name, (regulator, _) in self._parts.items()}

    def reset(self) -> None:
        """Forget the past, as for a new run."""
        self._period, self._steps = 1 / (self.rate or SOME_RATE), 0
        sensors = self._sensors = Sensors(self._agents, self.rate, math.inf, screened=False)
        sensors.oldest = oldest_sample(self._gain)
        self._parts, live = {}, live_settings_of(self._gain)
        for name, inputs in self._inputs.items():
            if inputs:
                fleet = self._guarded
                guard = AgentGuard(fleet, fleet.agent(name), sensors, self.rate) if fleet else None
                regulator = Regulator(name, inputs, sensors, self.rate, guard=guard)
                regulator.sent = -self._period
                self._parts[name] = regulator, AgentLaw(self._gain, name, sensors, {}, live)

    def step(
        self, y: object, setpoint: object = None, applied: object = None, age: object = None
    ) -> Array:
        """Return the commands for one period, within their limits, given the measured states.

        A NaN in y is a gap in that agent's states, over which a learned law coasts for a while.
        `setpoint` is laid out like y, and replaces the gain's setpoints for this step. Its entries
        for `disturbance` states are passed over. A learned law feeds it forward, and also its rate
        of change from step to step. `applied` is laid out like u, and is what acted in place of
        the commands of the last step. A NaN in it stands for the command itself.

        `age` is laid out like y, and is how many seconds old each entry is. A sample is advanced by
        its age times the rate of its setpoint. An age that is NaN or negative counts as none, and
        one beyond `control.link_delay` plus `live.timeout` makes that agent silent.
        """
        values = _vector(y, 'y', self.measured)
        shift = np.zeros(len(values))
        if setpoint is not None:
            given = _vector(setpoint, 'setpoint', self.measured)
            wanted = np.where(self._movable, given, self._setpoint)
            shift = finite_array(wanted, 'setpoint') - self._setpoint
        acted = [] if applied is None else _vector(applied, 'applied', self.inputs).tolist()
        seconds = np.zeros(len(values)) if age is None else _vector(age, 'age', self.measured)
        sensors, now = self._sensors, self._steps * self._period
        sensors.advancing = age is not None
        self._steps += 1
        x = dict(zip(self._places, values.tolist(), strict=True))
        ages = dict(zip(self._places, seconds.tolist(), strict=True))
        for k, moved in zip(self._places, shift.tolist(), strict=True):
            if moved or k in sensors.goals:
                sensors.move(k, moved, 0, now)
        for source in sensors.sources:
            sensors.update(source, [x[k] for k in source.places], 0, now)
            if sensors.advancing or source.outdated:
                sensors.date(source, [ages[k] for k in source.places], now)
        u: list[float] = []
        for regulator, law in self._parts.values():
            if acted:
                own = acted[len(u) : len(u) + len(regulator.last)]
                regulator.take_applied([regulator.judge(k, value) for k, value in enumerate(own)])
            regulator.command(law, now)
            u += regulator.last
        return np.array(u)


def _vector(value: object, name: str, labels: tuple[str, ...]) -> Array:
    try:
        given = np.asarray(value)
    except ValueError:
        given = np.array(None)
    if given.dtype.kind not in 'fiu':
        raise InputError(f'{name}: expected a list of real numbers.')
    if np.atleast_1d(given.squeeze()).shape != (len(labels),):
        raise InputError(
            f'{name}: expected a list of {len(labels)}, for {listing(labels)}, '
            f'found {describe(given.shape)}.'
        )
    return given.astype(float).ravel()


def _unwired(state: State) -> State:
    """Return the state as on no topic of its own, since y brings it and its setpoint."""
    return replace(state, topic=None, frame=None, parent=None, setpoint_topic=None)
