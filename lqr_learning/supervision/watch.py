"""Compare the fleet after a switch with what the learned model predicted."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.control.sensors import Sensors
from lqr_learning.fleet import Fleet
from lqr_learning.fleet.sums import terms_of
from lqr_learning.gain import Gain
from lqr_learning.learning.model import Model
from lqr_learning.prediction import expected_response

# In periods: the shortest and longest default watch, and how long an excess must last.
SHORTEST, LONGEST, PERSISTENCE = 200, 3000, 5
# The prediction has settled once this share of its way is left.
SETTLED = 0.002
# Disturbances are not predicted. Each state may also be this many of its typical sizes off.
ALLOWANCE = 1.5
# While integral action takes up a load, an error may be this many times what is otherwise allowed.
UNDER_LOAD = 10.0


class Watch:
    """Judges errors in units of `typical`, each state's usual error while it was probed.

    The largest may reach `watch_margin` times the sum of three things: the allowance, the most that
    was predicted from half the elapsed time on, and the farthest that a setpoint has moved.

    A load is not predicted, and shifts the other states for good. So a law with integral action
    gets `UNDER_LOAD` times that room, and its settling time to bring the `integral` states back.
    """

    def __init__(
        self, fleet: Fleet, model: Model, gain: Gain, typical: Array, sensors: Sensors, now: float
    ) -> None:
        assert gain.rate
        period = 1 / gain.rate
        typical = typical.copy()
        for pose in sensors.poses.values():
            # A base's path bends, so an error in x may as well turn up in y.
            typical[[pose.x, pose.y]] = max(typical[pose.x], typical[pose.y], pose.base.reach)
        self._sensors, self._typical = sensors, typical
        self._margin = fleet.live.watch_margin
        self._offset = fleet.setpoint - gain.setpoint
        self._judged = np.array([not state.disturbance for state in fleet.states])
        self._integral = np.array([state.integral and gain.has_memory for state in fleet.states])
        self._room = UNDER_LOAD if fleet.has_integral and gain.has_memory else 1.0
        self._fleet, self._shift = fleet, np.array(sensors.shift)
        # A disturbance that the cost compares with a state is to be followed, as a setpoint is.
        self._leading = ~self._judged & np.isin(np.arange(fleet.n), fleet.entries('Q').rows)
        self._moved = 0.0
        self._start, self.elapsed = now, 0.0
        self.last_errors = self._errors()
        x0 = gain.setpoint + np.array(sensors.errors()) + self._offset
        t, x, u = expected_response(fleet, model, gain, x0, LONGEST * period)
        self._t = _at_top_speed(fleet, t, u)
        predicted = np.where(self._judged, (x - gain.setpoint) / typical, 0.0)
        self._envelope = np.maximum.accumulate(np.abs(predicted).max(axis=1)[::-1])[::-1]
        to_go = np.abs(predicted - predicted[-1]).max(axis=1)
        settling = float(self._t[to_go > SETTLED * to_go.max()].max(initial=SHORTEST * period))
        self.duration = fleet.live.watch or settling
        self._outside, self._far = _Spell(PERSISTENCE * period), _Spell(PERSISTENCE * period)
        self._loaded = _Spell(settling)

    @property
    def distance(self) -> float:
        """The length of the last errors, with each `sum_of` state in place of its terms."""
        squares = 0.0
        for agent in self._fleet.agents:
            errors, sums = self.last_errors[agent.x], terms_of(agent.sums, agent.states)
            squares += np.square(sums @ errors).sum() + np.square(errors[~sums.any(axis=0)]).sum()
        return float(np.sqrt(squares))

    @property
    def is_over(self) -> bool:
        """The fleet has been watched for long enough, and is in order."""
        spells = self._outside, self._far, self._loaded
        return self.elapsed >= self.duration and not any(spell.is_open for spell in spells)

    def complaint(self, now: float) -> str | None:
        """Take a look at states that are sound. Return how they are worse than predicted, if so."""
        sensors, errors = self._sensors, self._errors()
        step, self.elapsed = now - self._start - self.elapsed, now - self._start
        self.last_errors = errors
        outside = [
            state.label
            for k, state in enumerate(sensors.states)
            if state.bounds and not state.bounds[0] <= sensors.near_setpoint(k) <= state.bounds[1]
        ]
        if self._outside.lasts(bool(outside), step):
            return f'{outside[0]} left its bounds'
        goals = np.where(self._leading, sensors.errors(), np.array(sensors.shift) - self._shift)
        moved = np.abs(goals / self._typical).max()
        self._moved = max(self._moved, float(moved))
        predicted = np.interp(self.elapsed / 2, self._t, self._envelope)
        allowed = self._margin * (ALLOWANCE + predicted + self._moved) * self._typical
        for spell, limits in (
            (self._far, self._room * allowed),
            (self._loaded, np.where(self._integral, allowed, np.inf)),
        ):
            k = int(np.argmax(np.abs(errors) / limits))
            if spell.lasts(abs(errors[k]) > limits[k], step):
                return (
                    f'{sensors.states[k].label} is {abs(errors[k]):.3g} from its setpoint after '
                    f'{self.elapsed:.3g} s, where the prediction allows {limits[k]:.3g}'
                )
        return None

    def _errors(self) -> Array:
        return np.where(self._judged, np.array(self._sensors.errors()) + self._offset, 0.0)


def _at_top_speed(fleet: Fleet, t: Array, u: Array) -> Array:
    """Return the times of a prediction, drawn out while a base would go faster than it can."""
    excess = np.ones(len(t))
    for signal, command in zip(fleet.inputs, u.T, strict=True):
        base = fleet.agent(signal.agent).base
        if base and signal.name in base.drive and (most := np.abs(signal.limits or 0).max()):
            excess = np.maximum(excess, np.abs(command) / most)
    return np.append(0, np.cumsum(np.diff(t) * excess[:-1]))


class _Spell:
    """The time for which something has been wrong. Time without the fault counts half against it.

    A fault that comes with each swing thus adds up, and a single look at one never lasts.
    """

    def __init__(self, patience: float) -> None:
        self._patience, self._seconds = patience, 0.0
        self._wrong = False

    @property
    def is_open(self) -> bool:
        return self._wrong or self._seconds > 0

    def lasts(self, wrong: bool, step: float) -> bool:
        if wrong and self._wrong:
            self._seconds += step
        elif not wrong:
            self._seconds = max(self._seconds - step / 2, 0.0)
        self._wrong = wrong
        return wrong and self._seconds >= self._patience
