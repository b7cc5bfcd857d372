"""A distributed gain from a centralized one, by the paper's semidefinite program (Algorithm 3)."""

from __future__ import annotations

import importlib.util
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.errors import Cause, InputError, Refusal
from lqr_learning.fleet import Fleet
from lqr_learning.learning.paper.integrals import Integrals
from lqr_learning.learning.paper.regression import lyapunov_maps, pair_index
from lqr_learning.learning.paper.units import state_sizes, unlike_units

SOLVER_OPTIONS: dict[str, dict[str, Any]] = {
    'clarabel': {},
    'scs': {'eps_abs': 1e-6, 'eps_rel': 1e-6, 'max_iters': 100_000},
}
WAY_OUT = 'The method `robust` does not need this program.'


@dataclass(frozen=True, eq=False)
class Distributed:
    """K = s·R′⁻¹BᵀP on the graph, with P ⪰ cI and D = −(A − BKₛ)ᵀP − P(A − BKₛ) ⪰ cI."""

    K: Array
    P: Array
    D: Array
    s: float


def distribute(fleet: Fleet, data: Integrals, Ks: Array) -> Distributed:
    """Find a stabilizing gain on the fleet's graph from the stabilizing gain Kₛ, or refuse.

    The paper ties P, D and E = BᵀP together by one equation for each window, which real data never
    meets exactly. Here D and E are the least-squares solution of those equations for a given P.
    R′ is the part of the user's R that lies within agents.
    """
    pattern, R = _structure(fleet)
    free = pattern[np.triu_indices(fleet.n)]
    P_map = (pair_index(fleet.n)[..., None] == np.flatnonzero(free)).astype(float)
    change_map, E_map = (M[..., free] for M in lyapunov_maps(data))
    feedback = np.tensordot(Ks.T, E_map, 1)
    D_map = feedback + feedback.swapaxes(0, 1) - change_map

    sizes = state_sizes(data)
    entries = _in_any_units(fleet, np.stack([P_map, D_map]), sizes)
    P, D, E = P_map @ entries, D_map @ entries, E_map @ entries
    s = float(np.linalg.eigvalsh(Ks.T @ R @ Ks)[-1]) / _lowest(D)
    K = np.where(fleet.gain_mask(), s * np.linalg.solve(R, E), 0.0)
    if not _lowest(K.T @ E + E.T @ K - change_map @ entries) > 0:
        if units := unlike_units(fleet, sizes, 'its Lyapunov function fails for the gain'):
            raise units
        share = np.linalg.norm(E[~fleet.gain_mask()]) / np.linalg.norm(E)
        raise Refusal(
            Cause.METHOD_FAILED,
            f"the paper's Lyapunov function does not hold for the gain on this graph: {share:.0%} "
            "of BᵀP lies off the graph, through noise or because inputs drive other agents' states "
            f'directly, which the paper rules out. {WAY_OUT}',
        )
    return Distributed(K, P, D, s)


def _in_any_units(fleet: Fleet, maps: Array, sizes: Array) -> Array:
    """Return the free entries of P, given the `maps` from them to P and to D.

    The same program is tried again with every state at size one. Whether it has a solution at all
    does not depend on units, so only in that form can a failure be blamed on the graph.
    """
    solver, eye = fleet.learning.solver, np.eye(fleet.n)
    trace = np.trace(maps[0])
    try:
        return _rechecked(fleet, maps, _solve(maps, eye, trace, solver))
    except Refusal:
        failure = f'{solver} cannot solve its semidefinite program in them'
        if (units := unlike_units(fleet, sizes, failure)) is None:
            raise
    scaled = maps * np.outer(sizes, sizes)[:, :, None]
    unit = 1 / scaled[0].max(axis=(0, 1))
    scaled *= unit
    try:
        _solve(scaled, eye, np.trace(scaled[0]), solver)
    except Refusal as refusal:
        raise (refusal if refusal.cause is Cause.GRAPH else units) from None
    try:
        weights = trace * unit / (trace * unit).max()
        return _rechecked(fleet, maps, unit * _solve(scaled, np.diag(sizes**2), weights, solver))
    except Refusal:
        raise units from None


def _rechecked(fleet: Fleet, maps: Array, entries: Array) -> Array:
    """Return a solution for c = 1 as one for the fleet's c, unless it breaks the constraints."""
    least = min(_lowest(M @ entries) for M in maps)
    if not least > 0.5:
        raise Refusal(
            Cause.METHOD_FAILED,
            f"{fleet.learning.solver} reported a solution of the paper's semidefinite program that "
            f'breaks its constraints (smallest eigenvalue {least:.3g}·c, not c). Try the other '
            f'learning.solver. {WAY_OUT}',
        )
    return entries * fleet.learning.c / least  # The constraints are homogeneous.


def _structure(fleet: Fleet) -> tuple[Mask, Array]:
    """Return where P may be non-zero, and R′. P is symmetric, so it needs links both ways."""
    hears = np.zeros((fleet.n, fleet.n), dtype=bool)
    R = np.zeros_like(fleet.R)
    for agent in fleet.agents:
        R[agent.u, agent.u] = fleet.R[agent.u, agent.u]
        for name in agent.name, *agent.hears:
            hears[agent.x, fleet.agent(name).x] = True
    return hears & hears.T, R


def _solve(maps: Array, floor: Array, weights: Array, solver: str) -> Array:
    """Minimize a weighted sum of the free entries of P, with P ⪰ floor and D ⪰ floor."""
    try:
        import cvxpy
    except ImportError as error:
        raise InputError(
            f"The paper's method needs cvxpy, which cannot be loaded: {error}. Install it with pip."
        ) from None
    cp: Any = cvxpy  # Its annotations differ from release to release.
    if importlib.util.find_spec(solver) is None:
        raise InputError(f'learning.solver: {solver} is not installed. Install it with pip.')

    _, n, _, count = maps.shape
    complete = count == n * (n + 1) // 2
    entries = cp.Variable(count)
    constraints = [
        cp.PSD(cp.reshape(M.reshape(-1, count) @ entries - floor.ravel(), (n, n), order='F'))
        for M in maps
    ]
    problem = cp.Problem(cp.Minimize(weights @ entries), constraints)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings('ignore', 'Solution may be inaccurate')  # It is rechecked.
            problem.solve(solver=solver.upper(), **SOLVER_OPTIONS[solver])
        status = str(problem.status)
    except cp.SolverError:
        status = 'numerical failure'
    if entries.value is not None and np.isfinite(entries.value).all():
        return np.asarray(entries.value, dtype=float)
    if status.startswith('infeasible') and not complete:
        raise Refusal(
            Cause.GRAPH,
            "the paper's semidefinite program has no solution on this graph. A stabilizing gain "
            f'may still exist. Add two-way links, or change the method. {WAY_OUT}',
        )
    raise Refusal(
        Cause.METHOD_FAILED,
        f"{solver} did not solve the paper's semidefinite program ({status}). Add links, or try "
        f'the other learning.solver. {WAY_OUT}',
    )


def _lowest(M: Array) -> float:
    return float(np.linalg.eigvalsh(M)[0])
