"""Find what moves each agent, across the whole fleet, before it is cut into patches.

A patch cannot see a coupling to an agent outside it, and the check of the whole would miss it too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.fleet import Fleet
from lqr_learning.learning.identify.windowed.couplings import MATERIAL, MOST_WINDOWS, find_couplings
from lqr_learning.learning.identify.windowed.fit import Fit, structure_of
from lqr_learning.learning.identify.windowed.windows import integrate, place
from lqr_learning.recordings.recording import Recording

BEYOND_CHANCE = 5.0  # Standard errors.


@dataclass(frozen=True)
class Movers:
    """`added` has the couplings that are not declared, as in `WindowedFit`.

    `driving` has each pair of agents (a, b) for which b's inputs act on a directly.
    """

    added: dict[str, list[str]]
    driving: frozenset[tuple[str, str]]


def find_movers(fleet: Fleet, recording: Recording, window: float, lag: float) -> Movers:
    """Fit each agent on its declared neighbours, and test what is left against all the others."""
    starts = place(recording.segments, window, max(lag, 0), max(-lag, 0), MOST_WINDOWS)
    windows = integrate(recording, starts, window, lag)
    added = find_couplings(fleet, recording, windows)
    return Movers(added, _driving(fleet, Fit(windows, structure_of(fleet, added))))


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
