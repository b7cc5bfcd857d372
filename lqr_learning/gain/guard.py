"""What a robot's guard knows of its motion, and the constants that Python and C share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, finite_array
from lqr_learning.errors import InputError
from lqr_learning.fleet import Agent, Fleet

COMMANDS = 'velocity', 'acceleration'
# A robot may use up the room to another in this many times its delay. With both doing so, the room
# still shrinks without overshoot.
APPROACH = 3.5
# A robot that is commanded by acceleration sheds its speed over this many lags: a damped loop.
SHEDDING = 3.0
# The direction in which a command moves a robot is known to within this many radians.
SLIP = 0.08
# The margin on the distance: this share of it, and this many deviations of a sensor's noise.
SHARE, DEVIATIONS = 0.05, 5.0
# A robot whose way is wholly blocked turns aside by this many radians: past a right angle, so that
# it can leave a corner between two others.
VEER = 2.0
# Velocities are estimated with this bandwidth, over the lag.
BANDWIDTH = 1.2
# Sweeps of the projection onto the allowed velocities, and the share of the speed it may be off.
SWEEPS, SLACK = 20, 0.01
# Seconds. Samples that were taken closer together than this are one.
SAME_SAMPLE = 1e-4
# A gap is over the timeout from this many times that, whatever the round-off.
JUST_OVER = 1.001


@dataclass(frozen=True, eq=False)
class Guard:
    """After `lag` seconds, the robot's velocity or acceleration is response·(u − trim).

    `response` has a row for each axis of its place, and for a `base` they are forward and left.
    Neither it nor any robot that it watches rolls further than v·(`stopping` + v/`braking`) from a
    speed v. `noise` is the largest standard deviation of a sample of their places.
    """

    command: str
    response: Array
    lag: float
    stopping: float
    braking: float = math.inf
    noise: float = 0.0

    @property
    def accelerates(self) -> bool:
        """Whether its commands set its acceleration, and not its velocity."""
        return self.command == 'acceleration'

    @property
    def inverse(self) -> Array:
        """The least change of the commands for a unit change of their effect along each axis."""
        return np.linalg.pinv(self.response)

    def margin(self, distance: float) -> float:
        """Return by how much more than the distance the robots come to rest apart."""
        return SHARE * distance + DEVIATIONS * self.noise

    def as_data(self) -> dict[str, Any]:
        """Return the guard as it is written in a gain file."""
        data = {**vars(self), 'response': self.response.tolist()}
        return {key: value for key, value in data.items() if value != math.inf}


def stopping_time(command: str, lag: float) -> float:
    """Return for how many seconds' worth of a low speed a robot rolls on."""
    return SHEDDING * lag if command == 'acceleration' else lag


def drive_of(agent: Agent) -> list[int]:
    """Return the places of the inputs that a guard acts on. A base's forward one comes first."""
    names = [signal.name for signal in agent.inputs]
    return [names.index(name) for name in (agent.base.drive[:2] if agent.base else names)]


def ramp_lag(agent: Agent) -> float:
    """Return the lag that rate limits add: a ramp is as late as a step halfway through it."""
    moving = [s for s in agent.inputs if not agent.base or s.name in agent.base.drive]
    ramps = [
        (s.limits[1] - s.limits[0]) / s.rate_limit for s in moving if s.rate_limit and s.limits
    ]
    return max(ramps, default=0.0) / 2


def require_guard(guard: Guard | None, fleet: Fleet | None, name: str) -> None:
    """Raise an error unless a robot has a guard that fits its fleet's `separation`, or neither."""
    place, separation = f'gain: agents.{name}.guard', fleet and fleet.separation
    if not (fleet and separation):
        if guard:
            raise InputError(
                f'{place}: the gain keeps robots apart, but the fleet has no `separation`, so '
                'nothing would. Give the fleet file that it was learned with.'
            )
        return
    if not guard:
        raise InputError(
            f'{place}: it is missing, so {name} could not keep to `separation`. Learn a gain with '
            'this fleet file, or write the guard into the gain file: see docs/separation.md.'
        )
    agent, axes = fleet.agent(name), len(separation.places[name])
    if len(guard.response) != axes:
        raise InputError(f'{place}.response: expected a row for each of the {axes} axes.')
    if guard.accelerates and agent.base and not agent.base.holonomic:
        raise InputError(f"{place}.command: a differential drive needs 'velocity'.")


def checked_guard(given: Mapping[str, Any], inputs: int, place: str) -> Guard:
    """Return the guard with these fields for an agent with so many inputs, or say what is wrong."""
    for key in 'command', 'response', 'lag':
        if given.get(key) is None:
            raise InputError(f'{place}: {key!r} is missing.')
    if (command := given['command']) not in COMMANDS:
        raise InputError(f"{place}.command: expected 'velocity' or 'acceleration'.")
    response = finite_array(given['response'], f'{place}.response')
    if response.shape not in ((2, inputs), (3, inputs)) or (
        np.linalg.matrix_rank(response) < len(response)
    ):
        raise InputError(
            f'{place}.response: expected two or three independent rows, one for each axis, with '
            f'an entry for each of the {inputs} inputs.'
        )
    numbers = {
        key: float(finite_array(given[key], f'{place}.{key}', ()))
        for key in ('lag', 'stopping', 'braking', 'noise')
        if given.get(key) is not None
    }
    for key, value in numbers.items():
        if value < 0 or (value == 0 and key != 'noise'):
            raise InputError(f'{place}.{key}: must be more than 0, found {value:g}.')
    numbers['stopping'] = max(numbers.get('stopping', 0), stopping_time(command, numbers['lag']))
    return Guard(command, response, **numbers)
