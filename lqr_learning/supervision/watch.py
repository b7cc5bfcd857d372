"""Compare the fleet after a switch with what the learned model predicted."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.control.sensors import Sensors
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.design.response import expected_response
from lqr_learning.learning.outcome import Model

# In periods: the shortest and longest default watch, and how long an excess must last.
SHORTEST, LONGEST, PERSISTENCE = 200, 3000, 5
SETTLED = 0.002
# Disturbances are not predicted. Each state may also be this many of its typical sizes off.
ALLOWANCE = 1.5


class Watch:
    """Judges errors in units of `typical`, each state's usual error while it was probed.

    The largest may reach `watch_margin` times the sum of three things: the allowance, the most that
    was predicted from half the elapsed time on, and the farthest that a setpoint has moved.
    """

    def __init__(
        self, fleet: Fleet, model: Model, gain: Gain, typical: Array, sensors: Sensors, now: float
    ) -> None:
        assert gain.rate
        period = 1 / gain.rate
        self._sensors, self._typical = sensors, typical
        self._margin = fleet.live.watch_margin
        self._persistence = PERSISTENCE * period
        self._offset = fleet.setpoint - gain.setpoint
        self._shift = np.array(sensors.shift)
        self._moved = 0.0
        self._over_since: float | None = None
        self.start, self.elapsed = now, 0.0
        self.last_errors = self._errors()
        self._t, x, _ = expected_response(
            fleet, model, gain, gain.setpoint + self.last_errors, LONGEST * period
        )
        sizes = np.abs((x - gain.setpoint) / typical).max(axis=1)
        self._envelope = np.maximum.accumulate(sizes[::-1])[::-1]
        to_go = np.abs((x - x[-1]) / typical).max(axis=1)
        unsettled = self._t[to_go > SETTLED * to_go.max()]
        self.duration = fleet.live.watch or float(unsettled.max(initial=SHORTEST * period))

    def _errors(self) -> Array:
        errors: Array = np.array(self._sensors.errors()) + self._offset
        return errors

    def complaint(self, now: float) -> str | None:
        """Return how the fleet does worse than predicted, if it does."""
        sensors, errors = self._sensors, self._errors()
        self.last_errors, self.elapsed = errors, now - self.start
        for k, state in enumerate(sensors.states):
            if not np.isfinite(errors[k]):
                return f'{state.label} is not finite'
            if state.bounds and not state.bounds[0] <= sensors.near_setpoint(k) <= state.bounds[1]:
                return f'{state.label} left its bounds'
        moved = np.abs((np.array(sensors.shift) - self._shift) / self._typical).max()
        self._moved = max(self._moved, float(moved))
        predicted = np.interp(self.elapsed / 2, self._t, self._envelope)
        allowed = self._margin * (ALLOWANCE + predicted + self._moved) * self._typical
        k = int(np.argmax(np.abs(errors) / allowed))
        if abs(errors[k]) <= allowed[k]:
            self._over_since = None
            return None
        if self._over_since is None:
            self._over_since = now
        if now - self._over_since < self._persistence:
            return None
        return (
            f'{sensors.states[k].label} is {abs(errors[k]):.3g} from its setpoint after '
            f'{self.elapsed:.3g} s, where the prediction allows {allowed[k]:.3g}'
        )

    def is_over(self) -> bool:
        """Tell whether the fleet has been watched for long enough, and is in order."""
        return self.elapsed >= self.duration and self._over_since is None
