"""Test the declared `couplings` against the data."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.learning.identify.regression import Regression, orthonormalize
from lqr_learning.learning.identify.windowed.fit import Fit
from lqr_learning.learning.identify.windowed.misfit import explained
from lqr_learning.learning.identify.windowed.windows import Windows, integrate, place
from lqr_learning.recordings.recording import Recording

MATERIAL = 0.01  # Of the informative part of a state's rate of change.
SHORTLIST = 4
MOST_WINDOWS = 600  # Enough to show an effect that matters, and they bound the memory.
PAST = (1, 2)  # How long ago the earlier windows start, in windows.
REMEMBERED = 0.25  # The past shows a hidden state if it leaves less of the residual's variance.
LONGER = 6  # Windows, over which an agent's own past no longer foretells a neighbour's pull.
ENOUGH = 1.5  # Independent windows for each coefficient, with fewer of which a coupling is kept.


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


def beyond_the_past(
    fleet: Fleet, recording: Recording, window: float, lag: float, added: dict[str, list[str]]
) -> dict[str, list[str]]:
    """Return the couplings, less those that only stand in for a hidden state.

    That leaves a smooth residual, which some agent of a large fleet matches by chance. Where the
    neighbourhood's past explains the residual, a coupling must tell something beyond that past.
    """
    kept = _telling(fleet, recording, window, lag, added, trusting=True)
    if kept == added:
        return added
    later = _telling(fleet, recording, LONGER * window, lag, added, trusting=False)
    kept = {a: [j for j in added[a] if j in kept[a] + later[a]] for a in added}
    return {name: others for name, others in kept.items() if others}


def _telling(
    fleet: Fleet,
    recording: Recording,
    window: float,
    lag: float,
    added: dict[str, list[str]],
    trusting: bool,
) -> dict[str, list[str]]:
    """Return the couplings that tell more than the past; if `trusting`, the untestable too."""
    before = max(lag, 0) + PAST[-1] * window
    starts = place(recording.segments, window, before, max(-lag, 0), MOST_WINDOWS)
    if not len(starts):
        return {name: others if trusting else [] for name, others in added.items()}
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
            return others if trusting else []
        left = [Regression(Z, Y).held_out.var(axis=0) for Z in (signals(near, [now]), everything)]
        if trusting and np.all(left[1] >= REMEMBERED * left[0]):
            return others

        def tells(other: str) -> bool:
            Z = np.hstack([signals(name for name in near if name != other), own_past])
            regression = Regression(Z, Y)
            basis = orthonormalize(regression.unexplained(signals([other])))[0]
            return bool(explained(regression.residual, basis, now.independent, Z.shape[1]).any())

        return list(filter(tells, others))

    return {name: confirmed(fleet.agent(name), others) for name, others in added.items()}
