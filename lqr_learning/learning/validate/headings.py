"""The loop of mobile bases that point different ways.

A law is designed with all the bases facing one way. When they do not, each sees its neighbours'
motion turned by the difference of their headings, and that is another linear loop.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.gain.planes import planes_read
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.systems import Controller

# Each base is a step further round than the one before, for so many steps in a whole turn. As many
# sets of headings again are drawn at random.
STEPS = 12
# The least robust loop is the one that grows fastest with this many times the gain.
OVERDRIVEN = 8.0


class Turned(NamedTuple):
    """A law as it acts on each agent's own odometry, while the bases have these headings."""

    headings: Mapping[str, float]
    law: Controller


def has_linked_bases(fleet: Fleet) -> bool:
    """Tell whether any base hears, or is heard."""
    return any(a.base or fleet.agent(j).base for a in fleet.agents for j in a.hears)


def at_unlike_headings(problem: Problem, law: Controller) -> Iterator[Turned]:
    """Yield a scaled law at each set of headings that is tried."""
    names = [agent.name for agent in problem.fleet.agents if agent.base]
    even = 2 * np.pi / STEPS * np.outer(np.arange(1, STEPS), np.arange(1, len(names) + 1))
    drawn = np.random.default_rng(0).uniform(-np.pi, np.pi, (STEPS, len(names)))
    for angles in np.vstack([even, drawn]):
        headings = dict(zip(names, angles.tolist(), strict=True))
        yield Turned(headings, _turned(problem, law, headings))


def _turned(problem: Problem, law: Controller, headings: Mapping[str, float]) -> Controller:
    fleet, scale = problem.fleet, problem.x_scale
    bases = {agent.name: agent.base for agent in fleet.agents if agent.base}
    states = [(state.agent, state.name) for state in fleet.states]
    B, D, frames = law.B.copy(), law.D.copy(), np.eye(fleet.n)

    def turn(angle: float, x: int, y: int) -> Array:
        cos, sin = np.cos(angle), np.sin(angle)
        return np.asarray(np.outer(1 / scale[[x, y]], scale[[x, y]]) * [[cos, -sin], [sin, cos]])

    for k, agent in enumerate(fleet.agents):
        own = (B, np.flatnonzero(law.owners == k)), (D, np.arange(fleet.m)[agent.u])
        for other, x, y in planes_read(agent.name, states, bases):
            angle = headings.get(other, 0.0) - headings.get(agent.name, 0.0)
            frames[np.ix_([x, y], [x, y])] = turn(-headings.get(other, 0.0), x, y)
            for M, rows in own if other in agent.hears else ():
                M[rows[:, None], [x, y]] = M[rows[:, None], [x, y]] @ turn(angle, x, y)
    return replace(law, B=B, D=D, frames=frames)


def least_robust(problem: Problem, law: Controller) -> Controller:
    """Return the law at those of the tried headings that leave it the least margin."""
    return max(
        (turned.law for turned in at_unlike_headings(problem, law)),
        key=lambda each: np.abs(np.linalg.eigvals(problem.plant.closed(each, OVERDRIVEN))).max(),
    )
