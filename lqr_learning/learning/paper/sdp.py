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

    entries = _solve(P_map, D_map, fleet.learning.solver, complete=bool(free.all()))
    least = min(_lowest(P_map @ entries), _lowest(D_map @ entries))
    if not least > 0.5:
        raise Refusal(
            Cause.METHOD_FAILED,
            f"{fleet.learning.solver} reported a solution of the paper's semidefinite program that "
            f'breaks its constraints (smallest eigenvalue {least:.3g}·c, not c). Try the other '
            f'learning.solver. {WAY_OUT}',
        )
    entries = entries * fleet.learning.c / least  # The constraints are homogeneous.
    P, D, E = P_map @ entries, D_map @ entries, E_map @ entries
    s = float(np.linalg.eigvalsh(Ks.T @ R @ Ks)[-1]) / _lowest(D)
    K = np.where(fleet.gain_mask(), s * np.linalg.solve(R, E), 0.0)
    if not _lowest(K.T @ E + E.T @ K - change_map @ entries) > 0:
        share = np.linalg.norm(E[~fleet.gain_mask()]) / np.linalg.norm(E)
        raise Refusal(
            Cause.METHOD_FAILED,
            f"the paper's Lyapunov function does not hold for the gain on this graph: {share:.0%} "
            "of BᵀP lies off the graph, through noise or because inputs drive other agents' states "
            f'directly, which the paper rules out. {WAY_OUT}',
        )
    return Distributed(K, P, D, s)


def _structure(fleet: Fleet) -> tuple[Mask, Array]:
    """Return where P may be non-zero, and R′. P is symmetric, so it needs links both ways."""
    hears = np.zeros((fleet.n, fleet.n), dtype=bool)
    R = np.zeros_like(fleet.R)
    for agent in fleet.agents:
        R[agent.u, agent.u] = fleet.R[agent.u, agent.u]
        for name in agent.name, *agent.hears:
            hears[agent.x, fleet.agent(name).x] = True
    return hears & hears.T, R


def _solve(P_map: Array, D_map: Array, solver: str, complete: bool) -> Array:
    """Minimize trace(P) over the free entries of P, with P ⪰ I and D ⪰ I."""
    try:
        import cvxpy
    except ImportError as error:
        raise InputError(
            f"The paper's method needs cvxpy, which cannot be loaded: {error}. Install it with pip."
        ) from None
    cp: Any = cvxpy  # Its annotations differ from release to release.
    if importlib.util.find_spec(solver) is None:
        raise InputError(f'learning.solver: {solver} is not installed. Install it with pip.')

    n, _, count = P_map.shape
    entries = cp.Variable(count)
    constraints = [
        cp.PSD(cp.reshape(M.reshape(-1, count) @ entries - np.eye(n).ravel(), (n, n), order='F'))
        for M in (P_map, D_map)
    ]
    problem = cp.Problem(cp.Minimize(np.trace(P_map) @ entries), constraints)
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
