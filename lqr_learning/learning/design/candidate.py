"""A law that is proposed, and not yet checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.gain import Gain
from lqr_learning.gain.late import with_late_neighbours
from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.goals import with_goals
from lqr_learning.learning.design.motion import Motion
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.systems import Controller, Deployed, Objective, SampledLoop, deployed


@dataclass(frozen=True, eq=False)
class Candidate:
    """A gain as it would be handed out, with the problem and the motions that it was made for."""

    problem: Problem
    gain: Gain
    motions: Mapping[str, Motion] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem, motions: Mapping[str, Motion], gain: Gain, by: str) -> Candidate:
        """Return a bare law with its feed-forward, and the name of the method that it is `by`."""
        gain = replace(gain, method=by, delay=problem.delay)
        return cls(problem, with_goals(problem, motions, gain), motions)

    def late(self, share: float = 1.0) -> Candidate:
        """Return the law as it acts with neighbours' samples that share of `link_delay` late."""
        fleet, rate = self.problem.fleet, self.problem.rate
        gain = with_late_neighbours(fleet, self.gain, rate, share * fleet.control.link_delay)
        return self if gain is self.gain else replace(self, gain=gain)

    @cached_property
    def running(self) -> Deployed:
        """The gain as it runs, in scaled units."""
        problem = self.problem
        return deployed(problem.fleet, self.gain, problem.rate, problem.estimate.scale)

    @cached_property
    def K(self) -> Array | None:
        """The scaled matrix of a static gain."""
        return None if self.gain.has_memory else self.problem.scaled_gain(self.gain.K)

    @cached_property
    def law(self) -> Controller:
        """The part that is in the loop, in scaled units."""
        return self.running.law if self.K is None else self.problem.differences.then(self.K)

    @cached_property
    def point(self) -> Point:
        """The loop on the problem's model, with the user's cost from a start off the setpoint."""
        problem = self.problem
        if self.K is not None:
            return Point(problem.objective, self.K)
        loop = SampledLoop(problem.plant, self.law)
        return Point(Objective(loop, problem.weights), np.eye(problem.fleet.m))
