"""Feed-forward for setpoints that move.

Each law gets what it lacks to send just the commands of the plant's steady motion, while the plant
follows that motion. Nothing of this is in the loop.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.gain import Gain, Memory
from lqr_learning.gain.gain import law_id
from lqr_learning.gain.goals import Goals
from lqr_learning.learning.design.motion import Motion, find_motion
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.design.target import SPENT

MOST_TOGETHER = 250  # States, beyond which a patch for each agent is the quicker.


def find_motions(problem: Problem) -> dict[str, Motion]:
    """Return, for each agent that has inputs, the motion of the whole fleet or of a patch of it."""
    agents, model = problem.fleet.agents, problem.model
    apart = len(model.A) > MOST_TOGETHER and model.is_local and agents[0].affected_by is not None
    whole = None if apart else find_motion(problem)
    acting = ((k, agent.name) for k, agent in enumerate(agents) if agent.inputs)
    return {name: whole or find_motion(problem.part(problem.around(k))) for k, name in acting}


def with_goals(problem: Problem, motions: Mapping[str, Motion], gain: Gain) -> Gain:
    """Return the gain with feed-forward for each agent's law and fallback."""
    agents = dict(gain.agents)
    for name, motion in motions.items():
        entry, spare = agents[name], agents[name].fallback
        law = entry.memory or {j: entry.blocks[j] for j in entry.needs}
        if spare and (own := spare.memory or spare.block) is not None:
            alone = own if isinstance(own, Memory) else {name: own}
            spare = replace(spare, goals=_goals(problem, name, motion, alone))
        goals = _goals(problem, name, motion, law) if law else None
        agents[name] = replace(entry, goals=goals, fallback=spare)
    return replace(gain, id=law_id(agents), agents=agents)


def _goals(problem: Problem, name: str, motion: Motion, law: Memory | Mapping[str, Array]) -> Goals:
    """Return what one agent's memory, or its blocks, lack of the commands for the motion."""
    fleet = problem.fleet
    if isinstance(law, Memory):
        reads, D = law.reads, law.D
    else:
        reads = tuple((j, state.name) for j in law for state in fleet.agent(j).states)
        D = np.hstack(list(law.values()))
    (read, along), own = motion.heard(name, reads), motion.fleet.agent(name).u
    lag, U = motion.lag[:, read] @ along, motion.U[:, own] @ along
    terms = U + D @ lag
    if isinstance(law, Memory):
        # The memory settles to z = Z₀·s + Z₁·ṡ + Z₂·s̈.
        settle, h = np.linalg.inv(np.eye(law.size) - law.A), 1 / problem.rate
        Z = settle @ (law.B @ lag + law.E @ U)
        Z[0] -= settle @ law.E @ law.feedforward
        Z[1] += settle @ (law.shift - Z[0]) * h
        Z[2] += settle @ ((law.shift - Z[0]) * h / 2 - Z[1]) * h
        terms += law.C @ Z
        terms[0] -= law.feedforward
    shift = terms[0]
    # What is left of a sum of terms that cancel is nothing, however far the goal goes.
    states = [motion.fleet.states[k] for k in read]
    sizes = motion.scale[read]
    shift[np.abs(shift) * sizes < SPENT * problem.u_scale[fleet.agent(name).u, None]] = 0
    movable = [k for k, state in enumerate(states) if not state.disturbance]
    return Goals(tuple(reads[k] for k in movable), *terms[:, :, movable])
