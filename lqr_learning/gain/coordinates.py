"""The same law, on other combinations of each agent's states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.gain.gain import Gain, law_id
from lqr_learning.gain.goals import Goals
from lqr_learning.gain.memory import SHAPES, Memory

Reads = tuple[tuple[str, str], ...]


def in_coordinates(gain: Gain, old: Fleet, new: Fleet, M: Array) -> Gain:
    """Return a law for the `old` fleet as one for the `new`, where old x = M·new x."""
    place = {(state.agent, state.name): k for k, state in enumerate(old.states)}

    def reading(reads: Sequence[tuple[str, str]]) -> tuple[Reads, Array]:
        rows = M[[place[pair] for pair in reads]]
        used = np.flatnonzero(rows.any(axis=0))
        return tuple((new.states[k].agent, new.states[k].name) for k in used), rows[:, used]

    def memory(law: Memory) -> Memory:
        reads, T = reading(law.reads)
        on_y: Any = {k: v @ T for k, v in law.arrays.items() if SHAPES[k] in ('kp', 'mp')}
        return replace(law, reads=reads, rest=np.linalg.pinv(T) @ law.rest, predict=None, **on_y)

    def goals(ahead: Goals | None) -> Goals | None:
        if ahead is None:
            return None
        reads, T = reading(ahead.reads)
        return Goals(reads, *(each @ T for each in ahead.matrices.values()))

    agents, own = {}, {agent.name: M[agent.x, agent.x] for agent in new.agents}
    for name, entry in gain.agents.items():
        if spare := entry.fallback:
            block = None if spare.block is None else spare.block @ own[name]
            alone = spare.memory and memory(spare.memory)
            spare = replace(spare, block=block, memory=alone, goals=goals(spare.goals))
        agents[name] = replace(
            entry,
            states=tuple(state.name for state in new.agent(name).states),
            setpoint=np.linalg.solve(own[name], entry.setpoint),
            blocks={other: block @ own[other] for other, block in entry.blocks.items()},
            memory=entry.memory and memory(entry.memory),
            goals=goals(entry.goals),
            fallback=spare,
        )
    return replace(gain, id=law_id(agents), agents=agents, centralized=None)
