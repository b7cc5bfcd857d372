"""String stability: how much a motion grows as it travels down a chain of one-way links."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet.chains import Chain, chains_of
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.systems import Controller, SampledPlant, resolvent
from lqr_learning.units import frequency, number

CALM = 1.01  # The amplification that counts as none, on a model that is a little off.
# A steady ratio counts as one within so many standard errors, and this share for each link.
SIGMAS, BIAS, REFITS = 4.0, 0.02, 4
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
    fleet, found = problem.fleet, []
    if not (chains := chains_of(fleet, name)):
        return None
    angles = np.geomspace(min(1 / problem.recorded.seconds / problem.rate, 0.01), 2, FREQUENCIES)
    poles = np.log(np.linalg.eigvals(problem.plant.closed(law)) + 1e-9j)
    angles = np.append(angles, poles.imag[poles.imag > np.maximum(-3 * poles.real, angles[0])])
    refits = (problem.sampled(error=problem.estimate.refit(k)[0]) for k in range(REFITS))
    steady = [_ratios(problem, plant, law, chains, angles[:1]) for plant in refits]
    for k, ratios in enumerate(_ratios(problem, problem.plant, law, chains, angles)):
        places, links = chains[k]
        error = np.sqrt(links * np.mean([np.log(s[k][0] / ratios[0]) ** 2 for s in steady], axis=0))
        ratios /= np.where(np.abs(np.log(ratios[0])) < SIGMAS * error + BIAS * links, ratios[0], 1)
        at, *pair = np.unravel_index((ratios * (links > 0)).argmax(), ratios.shape)
        ahead, behind = (fleet.states[places[j]] for j in pair)
        most, hertz = float(ratios[at][tuple(pair)]), float(angles[at] * problem.rate / 2 / np.pi)
        found.append(Amplification(most, hertz, ahead.name, ahead.agent, behind.agent))
    return max(found)


def _ratios(
    problem: Problem, plant: SampledPlant, law: Controller, chains: list[Chain], angles: Array
) -> list[Array]:
    """Return, for each chain and at each ω·period, the j-th agent's motion over the i-th's."""
    fleet, z, n, size = problem.fleet, np.exp(1j * angles), problem.fleet.n, len(plant.A)
    G, heads = plant.response(z)[:, :n], [chain.places[0] for chain in chains]
    pushed = resolvent(plant.F[:size, :size], np.eye(size)[:, heads], z)[:, :n]
    for k, head in enumerate(fleet.agent(fleet.states[j].agent) for j in heads):
        if head.inputs:
            pushed[:, :, k] = G[:, :, head.u].sum(axis=2)
    x = np.abs(np.linalg.solve(np.eye(n) + G @ law.response(z), pushed)) * problem.x_scale[:, None]
    motions = (x[:, chain.places, k] + 1e-300 for k, chain in enumerate(chains))
    return [m[:, None, :] / np.maximum(m, DIED_OUT * m[:, :1])[:, :, None] for m in motions]
