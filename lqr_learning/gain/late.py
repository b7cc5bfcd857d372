"""A law as it acts when its neighbours' samples are late."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from lqr_learning.fleet import Fleet
from lqr_learning.gain.gain import Gain
from lqr_learning.gain.memory import Memory
from lqr_learning.gain.static import as_memory

# A delay is a chain of all-pass sections, which is exact if each takes one period. The fewest are
# within 5% of its phase up to half a turn, and more are used while they add at most so many states.
FEWEST_SECTIONS, MOST_STATES = 4, 150


def with_late_neighbours(fleet: Fleet, gain: Gain, rate: float, seconds: float) -> Gain:
    """Return a law with memory that is this one behind a delay of every other agent's errors."""
    if not seconds:
        return gain
    agents, periods = dict(gain.agents), seconds * rate
    heard = sum(len(fleet.agent(j).states) for agent in fleet.agents for j in agent.hears)
    sections = min(math.ceil(periods - 1e-9), max(FEWEST_SECTIONS, MOST_STATES // (heard or 1)))
    for name, entry in gain.agents.items():
        if entry.memory or entry.blocks:
            memory = entry.memory or as_memory(fleet, entry.blocks, rate)
            for _ in range(sections):
                memory = _delayed(memory, name, periods / sections)
            agents[name] = replace(entry, blocks={}, memory=memory, fallback=None)
    return replace(gain, agents=agents, rate=rate)


def _delayed(law: Memory, own: str, periods: float) -> Memory:
    """Put Thiran's filter, a·e + w with w ← (1 − a²)·e − a·w, on what is read of the others."""
    others, a = np.array([agent != own for agent, _ in law.reads]), (1 - periods) / (1 + periods)
    pick, passed = np.eye(len(others))[others], np.where(others, a, 1.0)
    count, at_rest = len(pick), (1 - a) * pick
    return replace(
        law,
        A=np.block([[law.A, law.B @ pick.T], [np.zeros((count, law.size)), -a * np.eye(count)]]),
        B=np.vstack([law.B * passed, (1 - a**2) * pick]),
        E=np.pad(law.E, ((0, count), (0, 0))),
        C=np.hstack([law.C, law.D @ pick.T]),
        D=law.D * passed,
        shift=np.vstack([law.shift, -at_rest]),
        start=np.vstack([law.start, at_rest]),
        keep=np.pad(law.keep, (0, count)),
        predict=None,
    )
