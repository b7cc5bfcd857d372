"""Algorithms 1 to 3 of the paper, written down line by line, as the peer for benchmarks.

The paper is "Learning Distributed Stabilizing Controllers for Multi-Agent Systems" (Jing, Bai,
George, Chakrabortty and Sharma). Nothing here comes from lqr_learning. The paper leaves the
quadrature open; this uses the package's midpoint rule, so that both should find the same K*.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Data:
    """The paper's matrices, with a row for each window."""

    dxx: np.ndarray
    Ix: np.ndarray
    Ixx: np.ndarray
    Ixu: np.ndarray


@dataclass(frozen=True)
class Learned:
    """K*, the history of α and λmax(P), the number of least-squares solves, and the integrals."""

    K: np.ndarray
    history: list[tuple[float, float]]
    solves: int
    data: Data


def integrals(t, x, u, episode, window):
    """Integrate over windows of about `window` seconds within each episode."""
    n = x.shape[1]
    upper = np.triu_indices(n)
    rows = []
    for label in np.unique(episode):
        (k,) = np.nonzero(episode == label)
        length = max(1, round(window / np.median(np.diff(t[k]))))
        for a in range(k[0], k[-1], length):
            b = min(a + length, k[-1])
            middle = (x[a:b] + x[a + 1 : b + 1]) / 2
            weighted = middle.T * np.diff(t[a : b + 1])
            change, xx = np.outer(x[b], x[b]) - np.outer(x[a], x[a]), weighted @ middle
            rows.append((change[upper], xx[upper], xx.ravel(), (weighted @ u[a:b]).ravel()))
    return Data(*map(np.array, zip(*rows, strict=True)))


def learn(t, x, u, episode, Q, R, alpha0, eta, sigma, window, epsilon=1e-9, budget=2000):
    """Run Algorithm 1. Raise RuntimeError if the rank condition fails or `budget` runs out."""
    data = integrals(t, x, u, episode, window)
    n, m = len(Q), len(R)
    upper, identity = np.triu_indices(n), np.eye(n)
    p, weight = len(upper[0]), (2 - identity)[upper]
    if np.linalg.matrix_rank(np.hstack([data.Ix, data.Ixu])) < p + m * n:
        raise RuntimeError('the rank condition fails')
    solves, history = 0, []

    def policy_terms(K):
        """Return Ξ and the columns of Θ that do not depend on α."""
        right = -2 * data.Ixu @ np.kron(identity, R) - 2 * data.Ixx @ np.kron(identity, K.T @ R)
        return right, -data.Ix @ ((Q + K.T @ R @ K)[upper] * weight)

    def solve(terms, alpha):
        nonlocal solves
        solves += 1
        right, Xi = terms
        Theta = np.hstack([data.dxx - 2 * alpha * data.Ix, right])
        solution = np.linalg.lstsq(Theta, Xi, rcond=None)[0]
        half = np.zeros((n, n))
        half[upper] = solution[:p] / 2
        return half + half.T, solution[p:].reshape((m, n), order='F')

    def note(alpha, P):
        history.append((alpha, np.linalg.eigvalsh(P)[-1]))
        if len(history) > budget:
            raise RuntimeError(f'stalled at α = {alpha:g}')

    steps = round(alpha0 / eta)  # α = steps·η, as the paper's first remark advises.
    K, P = np.zeros((m, n)), np.zeros((n, n))
    while steps:
        terms, kept = policy_terms(K), None
        while steps:  # Algorithm 2
            trial, improved = solve(terms, (steps - 1) * eta)
            if np.linalg.eigvalsh(trial)[0] <= 0 or np.linalg.norm(trial - P, 2) >= sigma:
                break
            steps, kept = steps - 1, (trial, improved)
        P, K = kept or solve(terms, steps * eta)
        note(steps * eta, P)
    while True:
        last = K
        P, K = solve(policy_terms(K), 0.0)
        note(0.0, P)
        if np.linalg.norm(K - last) < epsilon * np.linalg.norm(last):
            return Learned(K, history, solves, data)


def distribute(data, Ks, pattern, c=100.0, solver='CLARABEL'):
    """Run step 2 of Algorithm 3 with R′ = I. `pattern` is True where P may be non-zero.

    Raise RuntimeError if the solver finds no solution.
    """
    import cvxpy as cp

    m, n = Ks.shape
    upper, identity = np.triu_indices(n), np.eye(n)
    weight = (2 - identity)[upper]
    P, D = (cp.Variable((n, n), symmetric=True) for _ in range(2))
    E = cp.Variable((m, n))
    Theta = np.hstack([data.dxx, -2 * data.Ixu - 2 * data.Ixx @ np.kron(identity, Ks.T)])
    unknown = cp.hstack([cp.multiply(weight, P[upper]), cp.vec(E, order='F')])
    constraints = [
        Theta @ unknown == -data.Ix @ cp.multiply(weight, D[upper]),
        D >> c * identity,
        P >> c * identity,
        cp.multiply(~pattern, P) == 0,
    ]
    problem = cp.Problem(cp.Minimize(cp.trace(P)), constraints)
    try:
        problem.solve(solver=solver)
    except cp.SolverError as error:
        raise RuntimeError(str(error)) from None
    if E.value is None:
        raise RuntimeError(f'the semidefinite program is {problem.status}')
    return np.linalg.eigvalsh(Ks.T @ Ks)[-1] / np.linalg.eigvalsh(D.value)[0] * E.value
