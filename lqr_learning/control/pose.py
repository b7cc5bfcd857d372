"""Where a mobile base's pose is among the states, and the point that its law steers."""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from typing import NamedTuple

from lqr_learning.fleet import Base, State


class Pose(NamedTuple):
    """The places of x, y and the heading in a list of states."""

    x: int
    y: int
    heading: int
    base: Base

    @classmethod
    def among(cls, states: Sequence[State], agent: str, base: Base) -> Pose:
        """Return the pose of one agent, among the states of several."""
        place = {state.name: k for k, state in enumerate(states) if state.agent == agent}
        x, y, heading = (place[name] for name in base.pose)
        return cls(x, y, heading, base)

    def ahead(self, x: Sequence[float]) -> complex:
        """Return the way from the base's position to its point, as x + iy."""
        return cmath.rect(self.base.reach, x[self.heading])

    def point(self, x: Sequence[float]) -> complex:
        """Return the point that the setpoints are for, as x + iy."""
        return complex(x[self.x], x[self.y]) + self.ahead(x)
