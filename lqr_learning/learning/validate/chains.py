"""String stability: how much a motion grows as it travels down a chain of one-way links."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lqr_learning.fleet.chains import chains_of
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.systems import Controller, resolvent
from lqr_learning.units import frequency, number

CALM = 1.01  # The amplification that counts as none, on a model that is a little off.
ALIKE = 0.05  # A steady ratio that is within this of one, for each link, is one but for the fit.
DIED_OUT = 0.01  # Of the head's motion. So small a motion is too ill known to divide by.
FREQUENCIES = 80


class Amplification(NamedTuple):
    """The most that a `state` of the agent `behind` moves, beside that of the one `ahead`."""

    size: float
    frequency: float
    state: str
    ahead: str
    behind: str

    def __str__(self) -> str:
        grown = f'{number(self.size)} times as much as that of {self.ahead}'
        return f'{self.behind}.{self.state} moves {grown} near {frequency(self.frequency)}'


def amplification(problem: Problem, law: Controller, name: str | None) -> Amplification | None:
    """Shake the head of each chain, by a load if it has inputs, and compare all behind it."""
    fleet, plant, found = problem.fleet, problem.plant, []
    if not (chains := chains_of(fleet, name)):
        return None
    angles = np.geomspace(min(1 / problem.recorded.seconds / problem.rate, 0.01), 2, FREQUENCIES)
    z, n, size = np.exp(1j * angles), fleet.n, len(plant.A)
    G = plant.response(z)[:, :n]
    pushed = resolvent(plant.F[:size, :size], np.eye(size)[:, [c.places[0] for c in chains]], z)
    for k, chain in enumerate(chains):
        if (head := fleet.agent(fleet.states[chain.places[0]].agent)).inputs:
            pushed[:, :n, k] = G[:, :, head.u].sum(axis=2)
    x = np.linalg.solve(np.eye(n) + G @ law.response(z), pushed[:, :n])
    for k, (places, links) in enumerate(chains):
        motion = np.abs(x[:, places, k]) * problem.x_scale[places] + 1e-300
        ratios = motion[:, None, :] / np.maximum(motion, DIED_OUT * motion[:, :1])[:, :, None]
        ratios /= np.where(np.abs(np.log(ratios[0])) < ALIKE * links, ratios[0], 1)
        at, *pair = np.unravel_index((ratios * (links > 0)).argmax(), ratios.shape)
        ahead, behind = (fleet.states[places[j]] for j in pair)
        most, hertz = float(ratios[at][tuple(pair)]), float(angles[at] * problem.rate / 2 / np.pi)
        found.append(Amplification(most, hertz, ahead.name, ahead.agent, behind.agent))
    return max(found)
