"""Find what moves each agent, across the whole fleet, before it is cut into patches.

A patch cannot see a coupling to an agent outside it, and the check of the whole would miss it too.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.learning.identification.regression import Regression, orthonormalize
from lqr_learning.learning.identification.windowed.couplings import MATERIAL, undeclared_couplings
from lqr_learning.learning.identification.windowed.fit import Fit, structure_of
from lqr_learning.learning.identification.windowed.identify import COUPLING_ROUNDS
from lqr_learning.learning.identification.windowed.misfit import explained
from lqr_learning.learning.identification.windowed.windows import Windows, integrate, place
from lqr_learning.recordings.recording import Recording

MOST_WINDOWS = 600  # Enough to show an effect that matters, and they bound the memory.
BEYOND_CHANCE = 5.0  # Standard errors.
PAST = (1, 2)  # How long ago the earlier windows start, in windows.
REMEMBERED = 0.25  # The past shows a hidden state if it leaves less of the residual's variance.
ENOUGH = 1.5  # Independent windows for each coefficient, with fewer of which a coupling is kept.


@dataclass(frozen=True)
class Movers:
    """`added` has the couplings that are not declared, as in `Identified`.

    `driving` has each pair of agents (a, b) for which b's inputs act on a directly.
    """

    added: dict[str, list[str]]
    driving: frozenset[tuple[str, str]]


def find_movers(fleet: Fleet, recording: Recording, window: float, lag: float) -> Movers:
    """Fit each agent on its declared neighbours, and test what is left against all the others."""
    starts = place(recording.segments, window, max(lag, 0), max(-lag, 0), MOST_WINDOWS)
    windows = integrate(recording, starts, window, lag)
    added: dict[str, list[str]] = {}
    for _ in range(COUPLING_ROUNDS):
        fit = Fit(windows, structure_of(fleet, added))
        undeclared = undeclared_couplings(fleet, fit)
        for name, other in undeclared.items():
            added.setdefault(name, []).append(other)
        if not undeclared:
            break
    if added:
        added = _beyond_the_past(fleet, recording, window, lag, added)
        fit = Fit(windows, structure_of(fleet, added))
    return Movers(added, _driving(fleet, fit))


def _beyond_the_past(
    fleet: Fleet, recording: Recording, window: float, lag: float, added: dict[str, list[str]]
) -> dict[str, list[str]]:
    """Return the couplings, less those that only stand in for a hidden state.

    That leaves a smooth residual, which some agent of a large fleet matches by chance. Where the
    neighbourhood's past explains the residual, a coupling must tell something beyond that past.
    """
    before = max(lag, 0) + PAST[-1] * window
    starts = place(recording.segments, window, before, max(-lag, 0), MOST_WINDOWS)
    if not len(starts):
        return added
    now, *past = (integrate(recording, starts - ago * window, window, lag) for ago in (0, *PAST))

    def signals(names: Iterable[str], times: Sequence[Windows] = (now, *past)) -> Array:
        agents = map(fleet.agent, names)
        both = np.hstack([z for a in agents for w in times for z in (w.X[:, a.x], w.U[:, a.u])])
        return np.asarray(both - both.mean(axis=0))

    def confirmed(agent: Agent, others: list[str]) -> list[str]:
        near, Y = (agent.name, *(agent.affected_by or ()), *others), now.Y[:, agent.x]
        own_past = np.hstack([w.Y[:, agent.x] for w in past])
        everything = np.hstack([signals(near), own_past])
        if now.independent < ENOUGH * everything.shape[1]:
            return others
        left = [Regression(Z, Y).held_out.var(axis=0) for Z in (signals(near, [now]), everything)]
        if np.all(left[1] >= REMEMBERED * left[0]):
            return others

        def tells(other: str) -> bool:
            Z = np.hstack([signals(name for name in near if name != other), own_past])
            regression = Regression(Z, Y)
            basis = orthonormalize(regression.unexplained(signals([other])))[0]
            return bool(explained(regression.residual, basis, now.independent, Z.shape[1]).any())

        return list(filter(tells, others))

    kept = {name: confirmed(fleet.agent(name), others) for name, others in added.items()}
    return {name: others for name, others in kept.items() if others}


def with_couplings(fleet: Fleet, added: dict[str, list[str]]) -> Fleet:
    """Return the fleet with further couplings."""
    agents = tuple(
        replace(a, affected_by=(*(a.affected_by or ()), *added[a.name])) if a.name in added else a
        for a in fleet.agents
    )
    return replace(fleet, agents=agents, **{name: vars(fleet)[name] for name in 'QRW'})


def _driving(fleet: Fleet, fit: Fit) -> frozenset[tuple[str, str]]:
    found, count, independent = set(), len(fit.windows.starts), fit.windows.independent
    for agent, (part, regression) in zip(fleet.agents, fit.pieces, strict=True):
        # The variance of each state's rate of change that only this regressor explains.
        own = regression.coefficients[:-1] ** 2 / (count * regression.inverse_gram[:, None])
        chance = BEYOND_CHANCE**2 * regression.residual.var(axis=0) / independent
        real = own > np.maximum(chance, (MATERIAL * fit.informative_rate[part.rows]) ** 2)
        inputs = part.columns[real.any(axis=1) & (part.columns >= fleet.n)] - fleet.n
        found |= {(agent.name, fleet.inputs[k].agent) for k in inputs}
    return frozenset(found)
