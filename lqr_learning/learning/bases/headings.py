"""The loop of bases that point different ways.

A law is designed with all the bases facing one way. When they do not, each sees its neighbours'
motion turned by the difference of their headings, and that is another linear loop.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Base, Fleet
from lqr_learning.gain.planes import planes_read
from lqr_learning.learning.design.filters import Filter
from lqr_learning.learning.design.lyapunov import is_stable
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.evidence.judge import HEADROOM, Judge

# Each base is a step further round than the one before, for so many steps in a whole turn. As many
# sets of headings again are drawn at random.
STEPS = 12


def spread_of_headings(fleet: Fleet, bases: Mapping[str, Base]) -> Iterator[dict[str, float]]:
    """Yield the sets of headings at which a law is tried: none, if no base hears or is heard."""
    if not any(a.name in bases or j in bases for a in fleet.agents for j in a.hears):
        return
    random, order = np.random.default_rng(0), np.arange(1, len(bases) + 1)
    for step in range(1, STEPS):
        yield dict(zip(bases, 2 * np.pi * step / STEPS * order, strict=True))
    for _ in range(STEPS):
        yield dict(zip(bases, random.uniform(-np.pi, np.pi, len(bases)), strict=True))


def at_headings(
    problem: Problem, law: Filter, bases: Mapping[str, Base], headings: Mapping[str, float]
) -> Filter:
    """Return a scaled law as it acts on each agent's own odometry, at the given headings."""
    fleet, scale = problem.fleet, problem.x_scale
    states = [(state.agent, state.name) for state in fleet.states]
    B, D = law.B.copy(), law.D.copy()
    for k, agent in enumerate(fleet.agents):
        for other, x, y in planes_read(agent.name, states, bases):
            if other in agent.hears:
                angle = headings.get(other, 0.0) - headings.get(agent.name, 0.0)
                turn = _rotation(angle) * scale[[x, y]] / scale[[x, y], None]
                for M, rows in (
                    (B, np.flatnonzero(law.owners == k)),
                    (D, np.arange(fleet.m)[agent.u]),
                ):
                    M[rows[:, None], [x, y]] = M[rows[:, None], [x, y]] @ turn
    return replace(law, B=B, D=D)


def _rotation(angle: float) -> Array:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def failing_headings(
    judge: Judge, law: Filter, bases: Mapping[str, Base]
) -> dict[str, float] | None:
    """Return headings at which the law does not hold the model and its rivals, if there are any."""
    problem = judge.problem
    for headings in spread_of_headings(problem.fleet, bases):
        turned = at_headings(problem, law, bases, headings)
        for plant in problem.plant, *judge.rivals.values():
            if not all(is_stable(plant.closed(turned, factor)) for factor in (1, HEADROOM)):
                return headings
    return None
