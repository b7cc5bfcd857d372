"""Cost weights as people give them, into symmetric matrices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from lqr_learning.arrays import describe, finite_array
from lqr_learning.errors import InputError, suggest
from lqr_learning.fleet.entries import Entries
from lqr_learning.fleet.fleet import Agent

# Relative to the diagonal. Covers single precision and numbers printed to six digits.
ROUND_OFF = 1e-5


def weight_matrix(value: object, size: int, name: str, definite: bool = False) -> Entries:
    """Expand a number, a diagonal or a matrix, and check that it is a valid weight.

    The checks are made with the diagonal scaled to one, so they do not depend on units.
    """
    given = finite_array(value, name)
    if given.shape not in ((), (size,), (size, size)):
        raise InputError(
            f'{name}: expected a number, a diagonal of {size} or {describe((size, size))}, '
            f'found {describe(given.shape)}.'
        )
    full = given.ndim == 2
    M = given if full else np.broadcast_to(given, size)
    diagonal = np.abs(np.diag(M) if full else M)
    nothing = 0.0 if definite else 1e-15 * diagonal.max()
    scale = np.sqrt(np.where(diagonal > nothing, diagonal, diagonal.max() or 1.0))
    unit = M / (np.outer(scale, scale) if full else scale**2)
    skew = np.abs(unit - unit.T)
    if skew.max() > ROUND_OFF:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f'{name}: the matrix must be symmetric, but row {i + 1}, column {j + 1} is {M[i, j]:g} '
            f'and row {j + 1}, column {i + 1} is {M[j, i]:g}.'
        )
    M, unit = (M + M.T) / 2, (unit + unit.T) / 2
    lowest = np.linalg.eigvalsh(unit)[0] if full else unit.min()
    if lowest < (1e-12 if definite else -ROUND_OFF):
        kind = 'positive definite' if definite else 'positive semidefinite'
        raise InputError(
            f'{name}: the weight must be {kind}, but its smallest eigenvalue is '
            f'{np.linalg.eigvalsh(M)[0] if full else M.min():.3g}.'
        )
    if not full:
        return Entries.of(M.clip(0))
    if lowest < 0:
        values, vectors = np.linalg.eigh(unit)
        M = (vectors * values.clip(0)) @ vectors.T * np.outer(scale, scale)
    return Entries.of(M)


def difference_weight(
    agents: Sequence[Agent], weights: float | Mapping[str, float], name: str
) -> Entries:
    """Return the matrix of Σ w·(xᵢ − xⱼ)² over like-named states of linked agents."""
    index = {
        agent.name: {state.name: agent.x.start + i for i, state in enumerate(agent.states)}
        for agent in agents
    }
    causes = [state.disturbance for agent in agents for state in agent.states]
    links = {(min(a.name, other), max(a.name, other)) for a in agents for other in a.hears}
    pairs = [
        (state, index[a][state], index[b][state])
        for a, b in sorted(links)
        for state in index[a]
        if state in index[b] and not (causes[index[a][state]] and causes[index[b][state]])
    ]
    shared = sorted({state for state, _, _ in pairs})
    if not shared:
        raise InputError(f'{name}: no two linked agents have a state of the same name.')
    by_state = weights if isinstance(weights, Mapping) else dict.fromkeys(shared, weights)
    for state in by_state:
        if state not in shared:
            hint = suggest(state, shared, 'shared states')
            raise InputError(f'{name}: no two linked agents have a state {state!r}. {hint}')
    w = np.array([by_state.get(state, 0.0) for state, _, _ in pairs], dtype=float)
    (i, j), w = np.array([pair[1:] for pair in pairs])[w > 0].T, w[w > 0]
    return Entries(agents[-1].x.stop, np.r_[i, j, i, j], np.r_[i, j, j, i], np.r_[w, w, -w, -w])
