"""What the fleet cannot lose, and the gain that an agent falls back on when a neighbour is lost."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.gain import Fallback
from lqr_learning.learning.design.descent import Point, descend
from lqr_learning.learning.design.lyapunov import is_stable
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.design.structured import SMALL_LOOP, stabilize
from lqr_learning.learning.evidence.modes import Modes
from lqr_learning.learning.evidence.resampling import TRIALS, Resampling

MOST_LINKS = 2000


def indispensable(fleet: Fleet, modes: Modes) -> dict[str, Any]:
    """Return the agents whose inputs, and the links whose terms, the loop is unstable without."""
    K = modes.K
    agents = [
        agent.name
        for agent in fleet.agents
        if agent.inputs and not modes.holds(_rows([agent]), -K[agent.u])
    ]
    strengths: dict[tuple[str, ...], float] = {}
    for agent in fleet.agents:
        for other in map(fleet.agent, agent.hears):
            pair = tuple(a.name for a in sorted([agent, other], key=lambda a: a.x.start))
            strengths[pair] = strengths.get(pair, 0) + np.square(K[agent.u, other.x]).sum()
    strongest = set(sorted(strengths, key=strengths.__getitem__, reverse=True)[:MOST_LINKS])
    links = []
    for pair in filter(strongest.__contains__, strengths):
        a, b = map(fleet.agent, pair)
        change = np.zeros((len(a.inputs) + len(b.inputs), fleet.n))
        change[: len(a.inputs), b.x], change[len(a.inputs) :, a.x] = -K[a.u, b.x], -K[b.u, a.x]
        if not modes.holds(_rows([a, b]), change):
            links.append(list(pair))
    return {'agents': agents, 'links': links, 'links_tried': len(strongest)}


def fallbacks(
    problem: Problem, modes: Modes, resampling: Resampling, start: Array
) -> dict[str, Fallback]:
    """Return each agent's gain on its own states alone, where the loop was found to hold with it.

    A neighbour counts as covered if the loop holds with any one of its listeners fallen back, with
    all of them, and with the neighbour too. The whole fleet fallen back must pass the resampling.
    The search for that gain begins at the own blocks of `start`.
    """
    fleet, K = problem.fleet, modes.K
    listeners: dict[str, list[str]] = {}
    for agent in fleet.agents:
        for name in agent.hears if agent.inputs else ():
            listeners.setdefault(name, []).append(agent.name)
    local = _local_gain(problem, start) if listeners else None
    if local is None or not resampling.run(local).holds:
        return {}
    loops = resampling.loops(TRIALS[-1][0], 4) if problem.loop.size <= SMALL_LOOP else []

    @cache
    def holds(names: frozenset[str]) -> bool:
        rows = _rows([fleet.agent(name) for name in sorted(names)])
        if not modes.holds(rows, local[rows] - K[rows]):
            return False
        mixed = K.copy() if loops else K
        if loops:
            mixed[rows] = local[rows]
        return all(is_stable(loop.closed(mixed)) for loop in loops)

    covered = {
        name
        for name, hearing in listeners.items()
        if all(map(holds, map(frozenset, [*zip(hearing), hearing, [*hearing, name]])))
    }
    user = problem.user_gain(local)
    return {
        agent.name: Fallback(user[agent.u, agent.x], silent)
        for agent in fleet.agents
        if agent.inputs and (silent := tuple(name for name in agent.hears if name in covered))
    }


def _local_gain(problem: Problem, K: Array) -> Array | None:
    """Return a gain with no links: K's own blocks if they hold, improved if the loop is small."""
    own: Mask = np.zeros(K.shape, dtype=bool)
    for agent in problem.fleet.agents:
        own[agent.u, agent.x] = True
    if problem.loop.size > SMALL_LOOP and is_stable(problem.loop.closed(K * own)):
        return K * own
    point: Point = stabilize(problem.objective, own, K * own, stages=12)
    return descend(point, own, 1e-3, 30).K if point.alpha == 0 else None


def _rows(agents: Sequence[Agent]) -> Indices:
    return np.concatenate([np.arange(agent.u.start, agent.u.stop) for agent in agents])
