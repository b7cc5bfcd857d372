"""What the fleet cannot lose, and the gain that an agent falls back on when a neighbour is lost."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.gain import Fallback
from lqr_learning.learning.design.candidate import Candidate
from lqr_learning.learning.design.descent import Point, allowed, descend
from lqr_learning.learning.design.dynamic import patch_for
from lqr_learning.learning.design.structured import SMALL_LOOP, stabilize
from lqr_learning.learning.systems import Objective, Patch, SampledPlant, is_stable
from lqr_learning.learning.validate.checks import Checks
from lqr_learning.learning.validate.modes import Modes

MOST_LINKS = 2000


def indispensable(checks: Checks, modes: Modes, links: bool = True) -> dict[str, Any]:
    """Return the agents whose inputs, and the links whose terms, the loop needs to settle.

    An integrator is fitted a little to either side of the edge of stability. So a mode counts as
    settling only if it decays by more than the fit's doubt, or half as fast as the intact loop.
    """
    fleet, K = checks.problem.fleet, modes.K
    radius = max(1 - checks.refits.decay_doubt(), float(np.sqrt(np.abs(modes.poles).max())))
    agents = [
        agent.name
        for agent in fleet.agents
        if agent.inputs and not modes.holds(_rows([agent]), -K[agent.u], radius)
    ]
    strengths: dict[tuple[str, ...], float] = {}
    for agent in fleet.agents:
        for other in map(fleet.agent, agent.hears if links else ()):
            pair = tuple(a.name for a in sorted([agent, other], key=lambda a: a.x.start))
            strengths[pair] = strengths.get(pair, 0) + np.square(K[agent.u, other.x]).sum()
    strongest = set(sorted(strengths, key=strengths.__getitem__, reverse=True)[:MOST_LINKS])
    needed = []
    for pair in filter(strongest.__contains__, strengths):
        a, b = map(fleet.agent, pair)
        change = np.zeros((len(a.inputs) + len(b.inputs), fleet.n))
        change[: len(a.inputs), b.x], change[len(a.inputs) :, a.x] = -K[a.u, b.x], -K[b.u, a.x]
        if not modes.holds(_rows([a, b]), change, radius):
            needed.append(list(pair))
    return {'agents': agents, 'links': needed, 'links_tried': len(strongest)}


def covered_neighbours(
    fleet: Fleet, holds: Callable[[str, frozenset[str]], bool]
) -> dict[str, tuple[str, ...]]:
    """Return, for each agent that has any, the neighbours in whose silence it may fall back.

    `holds(silent, fallen)` must be true with any one of the silent agent's listeners fallen back,
    with all of them, and with that agent too.
    """
    listeners: dict[str, list[str]] = {}
    for agent in fleet.agents:
        for name in agent.hears if agent.inputs else ():
            listeners.setdefault(name, []).append(agent.name)
    covered = {
        name
        for name, hearing in listeners.items()
        if all(holds(name, frozenset(some)) for some in [*zip(hearing), hearing, [*hearing, name]])
    }
    found = {a.name: tuple(j for j in a.hears if j in covered) for a in fleet.agents if a.inputs}
    return {name: silent for name, silent in found.items() if silent}


def static_fallbacks(
    checks: Checks, objective: Objective, modes: Modes, start: Array
) -> dict[str, Fallback]:
    """Return each agent's gain on its own states alone, where the loop was found to hold with it.

    The whole fleet fallen back must pass the evidence check. The search for that gain begins at the
    own blocks of `start`.
    """
    problem, fleet, K = checks.problem, checks.problem.fleet, modes.K
    if not any(agent.hears and agent.inputs for agent in fleet.agents):
        return {}
    local = _local_gain(fleet, objective, start)
    if local is None or checks.failure(problem.differences.then(local)):
        return {}
    refits = range(4 if problem.loop.size <= SMALL_LOOP else 0)
    plants = [
        *(checks.refits.plant(problem.estimate.magnified, k) for k in refits),
        *checks.others.values(),
    ]

    @cache
    def holds(names: frozenset[str]) -> bool:
        rows = _rows([fleet.agent(name) for name in sorted(names)])
        if not modes.holds(rows, local[rows] - K[rows]):
            return False
        if not plants:
            return True
        mixed = K.copy()
        mixed[rows] = local[rows]
        return all(is_stable(plant.closed(problem.differences.then(mixed))) for plant in plants)

    user = problem.user_gain(local)
    return {
        name: Fallback(user[fleet.agent(name).u, fleet.agent(name).x], silent)
        for name, silent in covered_neighbours(fleet, lambda _, names: holds(names)).items()
    }


def dynamic_fallbacks(checks: Checks, main: Candidate, alone: Candidate) -> dict[str, Fallback]:
    """Return each agent's law from those that hear no one, where the loop holds with it."""
    problem, fleet, agents = checks.problem, checks.problem.fleet, main.gain.agents
    index = {agent.name: k for k, agent in enumerate(fleet.agents)}

    @cache
    def plants(patch: tuple[int, ...]) -> list[SampledPlant]:
        part = Patch.of(fleet, patch)
        small = problem.part(part)
        return [small.plant, *(small.sampled(part.model(model)) for model in checks.others)]

    def holds(silent: str, fallen: frozenset[str]) -> bool:
        # Along a one-way link, the patch of the silent agent does not reach its listeners.
        near = set(patch_for(problem, index[silent]).agents)
        for k in sorted(index[name] for name in fallen):
            near |= set(() if k in near else patch_for(problem, k).agents)
        patch = Patch.of(fleet, near)
        mixed = {**agents, **{name: alone.gain.agents[name] for name in fallen}}
        law = patch.law(Candidate(problem, replace(main.gain, agents=mixed)).law)
        return all(is_stable(plant.closed(law)) for plant in plants(tuple(patch.agents)))

    return {
        name: Fallback(None, silent, alone.gain.agents[name].memory)
        for name, silent in covered_neighbours(fleet, holds).items()
    }


def _local_gain(fleet: Fleet, objective: Objective, K: Array) -> Array | None:
    """Return a gain with no links: K's own blocks if they hold, improved if the loop is small."""
    own: Mask = np.zeros(K.shape, dtype=bool)
    for agent in fleet.agents:
        own[agent.u, agent.x] = True
    K = allowed(K, own, objective.loop.plant.blind)
    if objective.loop.size > SMALL_LOOP and is_stable(objective.loop.closed(K)):
        return K
    point: Point = stabilize(objective, own, K, stages=12)
    return descend(point, own, 1e-3, 30).K if point.alpha == 0 else None


def _rows(agents: Sequence[Agent]) -> Indices:
    return np.concatenate([np.arange(agent.u.start, agent.u.stop) for agent in agents])
