"""Whether products of the signals predict what the linear fit leaves over."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.learning.identify.regression import Regression, orthonormalize
from lqr_learning.learning.identify.windowed.fit import Fit
from lqr_learning.learning.identify.windowed.misfit import Pattern, explained, pattern

MOST_MULTIPLIED = 8
MOST_NEIGHBOURS = 4
TAPER_WIDTH = 0.18  # The standard deviation of time under the taper, in window lengths.


def nonlinearity(fleet: Fleet, fit: Fit, scale: Array) -> tuple[Pattern, Array | None]:
    """Explain each agent's residual by squares, cubes and products.

    If that matters, also return the [A B c] of the curve's slope at the setpoint, or as near to
    it as the data goes.
    """
    windows, Z = fit.windows, fit.windows.Z
    origin = np.concatenate([fleet.setpoint, Z[:, fleet.n :].mean(axis=0)])
    deviation = Z - origin.clip(Z.min(axis=0), Z.max(axis=0))
    # A product's mean over a window is near its mean at these two points.
    swing = np.pad(TAPER_WIDTH * windows.length * windows.Y, ((0, 0), (0, fleet.m)))
    sides = deviation + swing, deviation - swing
    share, rival = np.zeros(fleet.n), fit.theta.copy()
    for k, agent in enumerate(fleet.agents):
        part, regression = fit.pieces[k if len(fit.pieces) > 1 else 0]
        mine = (part.rows >= agent.x.start) & (part.rows < agent.x.stop)
        terms = (_terms(fleet, agent, sides[0], scale) + _terms(fleet, agent, sides[1], scale)) / 2
        fresh = regression.unexplained(terms)
        # A signal with two levels has no curvature to show.
        useful = np.linalg.norm(fresh, axis=0) > 1e-3 * np.linalg.norm(terms, axis=0)
        terms, fresh = terms[:, useful], fresh[:, useful]
        if not 0 < 2 * terms.shape[1] < windows.independent - len(part.columns):
            continue
        basis, T = orthonormalize(fresh)
        residual, rows = regression.residual[:, mine], part.rows[mine]
        clear = explained(residual, basis, windows.independent, len(part.columns)) > 0
        if not clear.any():
            continue
        share[rows] = clear * _held_out_share(np.hstack([Z[:, part.columns], terms]), residual)
        curve = terms @ (T @ (basis.T @ residual)) * (share[rows] > 0.1)
        rival[rows[:, None], part.columns] -= regression.solve(curve)[:-1].T
    found = pattern(fit, share)
    return found, rival if found.material else None


def _terms(fleet: Fleet, agent: Agent, Z: Array, scale: Array) -> Array:
    """Return powers and products of an agent's signals, and powers of gaps to its neighbours."""
    index = np.arange(fleet.n + fleet.m)
    columns = np.concatenate([index[agent.x], index[fleet.n :][agent.u]])
    own = Z[:, columns] / scale[columns]
    bases = [own]
    for other in map(fleet.agent, (agent.affected_by or agent.hears)[:MOST_NEIGHBOURS]):
        if [s.name for s in other.states] == [s.name for s in agent.states]:
            bases.append(own[:, : len(agent.states)] - Z[:, other.x] / scale[other.x])
    base = np.hstack(bases)
    i, j = np.triu_indices(len(columns) if len(columns) <= MOST_MULTIPLIED else 0, 1)
    return np.hstack([base * base, base * base * base, own[:, i] * own[:, j]])


def _held_out_share(regressors: Array, residual: Array) -> Array:
    """Return how much of the residual's typical size a fit removes from blocks it has not seen.

    A slow missing state can look like a curve within each episode, but not across them. Quantiles
    are used because a polynomial extrapolates badly to the largest swing.
    """
    held_out = Regression(regressors, residual).held_out
    after, before = (np.quantile(np.abs(values), 0.7, axis=0) for values in (held_out, residual))
    return np.asarray(1 - np.square(after / (before + 1e-300))).clip(0, 1)
