"""One agent's law, u = trim − Σ_j blocks[j] · (x_j − setpoint_j), laid out for quick use."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from operator import mul

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.control.sensors import Sensors, wrap
from lqr_learning.gain import Gain


class Law:
    """A gain's rows for one agent, over the states that its `Sensors` hold.

    `setpoints` supplies those of the neighbours that the gain leaves out. `needs` lists the other
    agents whose states count.
    """

    def __init__(
        self, gain: Gain, agent: str, sensors: Sensors, setpoints: Mapping[str, Array]
    ) -> None:
        entry = gain.agents[agent]
        self.id = gain.id
        self.setpoints = {
            **setpoints,
            **gain.neighbours,
            **{name: other.setpoint for name, other in gain.agents.items()},
        }
        self.needs = [j for j, block in entry.blocks.items() if j != agent and block.any()]
        self._sensors = sensors
        self._trim: list[float] = entry.trim.tolist()
        own = entry.blocks.get(agent, np.zeros((len(entry.inputs), len(entry.states))))
        self._rows = np.hstack([own, *(entry.blocks[j] for j in self.needs)]).tolist()
        self._terms = [
            (k, float(setpoint), sensors.states[k].angle)
            for j in (agent, *self.needs)
            for k, setpoint in zip(sensors.places[j], self.setpoints[j], strict=True)
        ]
        self._own_terms = self._terms[: len(entry.states)]
        self._fallback = entry.fallback
        block = entry.fallback.block if entry.fallback else None
        self._fallback_rows = [] if block is None else block.tolist()

    def command(self) -> list[float]:
        """Return u for the latest states, which must be finite."""
        return self._apply(self._rows, self._terms)

    def fallback(self, silent: Collection[str]) -> list[float] | None:
        """Return u from the agent's own states, if that was checked for these silent agents."""
        if self._fallback is None or not set(silent) <= set(self._fallback.silent):
            return None
        return self._apply(self._fallback_rows, self._own_terms)

    def _apply(
        self, rows: Sequence[Sequence[float]], terms: Sequence[tuple[int, float, bool]]
    ) -> list[float]:
        x, shift = self._sensors.x, self._sensors.shift
        errors = [
            wrap(x[k] - setpoint - shift[k]) if angle else x[k] - setpoint - shift[k]
            for k, setpoint, angle in terms
        ]
        return [u - sum(map(mul, row, errors)) for u, row in zip(self._trim, rows, strict=True)]
