"""Test the declared `couplings` against the data."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.learning.identify.regression import Regression, orthonormalize
from lqr_learning.learning.identify.windowed.fit import Fit, structure_of
from lqr_learning.learning.identify.windowed.instruments import surprises
from lqr_learning.learning.identify.windowed.misfit import explained
from lqr_learning.learning.identify.windowed.windows import (
    Windows,
    held_means,
    integrate,
    place,
    sample_period,
)
from lqr_learning.recordings.recording import Recording

MATERIAL = 0.01  # Of the informative part of a state's rate of change.
ROUNDS, SHORTLIST = 4, 4
MOST_WINDOWS = 600  # Enough to show an effect that matters, and they bound the memory.
LONGEST = 32  # Samples in a window. A longer one says too little of a hidden state in the next.
PAST = (1, 2)  # How long ago the earlier windows start, in windows.
PROBED = (1, 2, 4, 8, 16, 32)  # The spans over which a probe's effect is looked for, in windows.
# The share of the residual's variance that an agent may leave, beside the past or in its place.
LEFT_OVER, PLAINER = 0.25, 0.7
ENOUGH = 1.5  # Independent windows for each coefficient, with fewer of which the past is left out.


def find_couplings(fleet: Fleet, recording: Recording, windows: Windows) -> dict[str, list[str]]:
    """Return, for each agent that has any, the agents that move it and are not declared to."""
    added: dict[str, list[str]] = {}
    for _ in range(0 if fleet.agents[0].affected_by is None else ROUNDS):
        if not (found := _undeclared(fleet, Fit(windows, structure_of(fleet, added)))):
            break
        for name, other in found.items():
            added.setdefault(name, []).append(other)
    return added and _confirmed(fleet, recording, windows.length, windows.lag, added)


def _undeclared(fleet: Fleet, fit: Fit) -> dict[str, str]:
    """Return, for each agent that an undeclared one plainly moves, the most plainly moving one."""
    windows, found = fit.windows, {}
    Z = windows.Z - windows.Z.mean(axis=0)
    Z /= np.linalg.norm(Z, axis=0).clip(1e-300)
    counts = [len(a.states) for a in fleet.agents] + [len(a.inputs) for a in fleet.agents]
    owner = np.repeat(np.tile(np.arange(len(fleet.agents)), 2), counts)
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


def _confirmed(
    fleet: Fleet, recording: Recording, window: float, lag: float, added: dict[str, list[str]]
) -> dict[str, list[str]]:
    """Return the couplings that neither a hidden state nor a shared disturbance can explain.

    Either leaves a residual that other agents match too. But the neighbourhood's own past foretells
    a hidden state, and no disturbance follows the probe of another agent. So a coupling stays if,
    beyond that past, the residual follows the other's probe, or if the other leaves next to none.
    """
    window = min(window, LONGEST * max(map(sample_period, recording.states)))
    before = max(lag, 0) + PAST[-1] * window
    starts = place(recording.segments, window, before, max(-lag, 0), MOST_WINDOWS)
    if not len(starts):
        return added
    now, *past = (integrate(recording, starts - ago * window, window, lag) for ago in (0, *PAST))
    new, end = surprises(recording, structure_of(fleet, added)), starts + window - lag
    probes = [held_means(new, end - span * window, span * window) for span in PROBED]

    def signals(names: Iterable[str], times: Sequence[Windows]) -> Array:
        agents = map(fleet.agent, names)
        both = np.hstack([z for a in agents for w in times for z in (w.X[:, a.x], w.U[:, a.u])])
        return np.asarray(both - both.mean(axis=0))

    def stays(agent: Agent, other: Agent) -> bool:
        near, Y = (agent.name, *(agent.affected_by or ())), now.Y[:, agent.x]
        rest = [name for name in added[agent.name] if name != other.name]
        for times in [now, *past], [now]:
            Z = np.hstack([signals(near, times), *(w.Y[:, agent.x] for w in times[1:])])
            if now.independent > ENOUGH * Z.shape[1]:
                break
        alone = Regression(Z, Y)
        if other.inputs:
            probe = alone.unexplained(np.hstack([each[:, other.u] for each in probes]))
            basis = orthonormalize(probe)[0]
            if explained(alone.residual, basis, now.independent, Z.shape[1]).any():
                return True
        without = np.hstack([Z, *(signals([name], times) for name in rest)])
        tried = without, np.hstack([without, signals([other.name], times)])
        present = signals([*near, *rest, other.name], [now])
        before, after, plain = (Regression(M, Y).held_out.var(axis=0) for M in (*tried, present))
        return bool(np.any(after < LEFT_OVER * before) or np.any(plain < PLAINER * before))

    kept = {a: [j for j in added[a] if stays(fleet.agent(a), fleet.agent(j))] for a in added}
    return {name: others for name, others in kept.items() if others}
