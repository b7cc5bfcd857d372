"""Test the declared `couplings` against the data."""

from __future__ import annotations

import numpy as np

from lqr_learning.fleet import Fleet
from lqr_learning.learning.identification.regression import orthonormalize
from lqr_learning.learning.identification.windowed.fit import Fit
from lqr_learning.learning.identification.windowed.misfit import explained

MATERIAL = 0.01  # Of the informative part of a state's rate of change.
SHORTLIST = 4


def undeclared_couplings(fleet: Fleet, fit: Fit) -> dict[str, str]:
    """Return, for each agent that an undeclared one plainly moves, the most plainly moving one."""
    if fleet.agents[0].affected_by is None:
        return {}
    windows, found = fit.windows, {}
    Z = windows.Z - windows.Z.mean(axis=0)
    Z /= np.linalg.norm(Z, axis=0).clip(1e-300)
    owner = np.array(
        [k for k, agent in enumerate(fleet.agents) for _ in agent.states]
        + [k for k, agent in enumerate(fleet.agents) for _ in agent.inputs]
    )
    for agent, (part, regression) in zip(fleet.agents, fit.pieces, strict=True):
        residual = regression.residual
        left = residual.std(axis=0) / fit.informative_rate[part.rows]
        if left.max(initial=0) < MATERIAL:
            continue
        # Each signal's correlation with the residual, allowing for the declared signals.
        fresh = (1 - np.square(regression.basis.T @ Z).sum(axis=0)).clip(1e-9)
        unit = residual / np.linalg.norm(residual, axis=0).clip(1e-300)
        score = np.square(unit[:, left >= MATERIAL].T @ Z).max(axis=0) / fresh
        score[part.columns] = -1
        strongest = MATERIAL
        for k in dict.fromkeys(owner[j] for j in np.argsort(-score)[:SHORTLIST] if score[j] > 0):
            basis = orthonormalize(regression.unexplained(Z[:, owner == k]))[0]
            # Choosing among many agents makes chance likelier, which fewer windows allow for.
            independent = windows.independent / (1 + np.log(len(fleet.agents)) / 6)
            share = explained(residual, basis, independent, len(part.columns))
            if (size := (np.sqrt(share) * left).max()) > strongest:
                strongest, found[agent.name] = size, fleet.agents[k].name
    return found
