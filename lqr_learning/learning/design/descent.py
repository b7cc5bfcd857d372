"""Lower the sampled loop's cost over the entries of the gain that the graph allows."""

from __future__ import annotations

from collections import deque
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.learning.systems import Objective, accumulate, decaying_powers
from lqr_learning.learning.systems.plant import HEARD
from lqr_learning.matrices import span


class Point:
    """A gain with its cost trace(PW), on the loop damped by exp(−αt). Unstable costs infinity."""

    def __init__(self, objective: Objective, K: Array, alpha: float = 0.0) -> None:
        self.objective, self.K, self.alpha = objective, K, alpha
        self._discount = np.exp(-alpha * objective.loop.plant.timing.period)
        self._closed = objective.loop.closed(K) * self._discount
        self._powers = decaying_powers(self._closed)
        self.cost = np.inf
        if self._powers is not None:
            self.L = accumulate(self._powers, objective.W, transpose=True)
            cost = float(np.vdot(objective.stage(K), self.L))
            self.cost = cost if cost > 0 else np.inf

    @property
    def stable(self) -> bool:
        """Whether the damped loop decays."""
        return bool(np.isfinite(self.cost))

    @cached_property
    def P(self) -> Array:
        """The cost-to-go."""
        assert self._powers is not None
        P, self._powers = accumulate(self._powers, self.objective.stage(self.K)), None
        return P

    @property
    def pace(self) -> float:
        """The rate, per period, at which the motion that has the cost dies away."""
        return float(self.cost / np.vdot(self.P, self.L) / 2)

    @cached_property
    def gradient(self) -> Array:
        """The cost's gradient in every entry of K."""
        objective, loop = self.objective, self.objective.loop
        pull = objective.R @ self.K @ loop.C - objective.N
        pull -= self._discount * (loop.G.T @ self.P) @ self._closed
        return np.asarray(2 * pull @ self.L @ loop.C.T)

    @cached_property
    def curvature(self) -> tuple[Array, Array]:
        """The S and Σ of the Gauss–Newton model, in which a step D changes the gradient by SDΣ."""
        loop = self.objective.loop
        S = 2 * (self.objective.R + self._discount**2 * loop.G.T @ self.P @ loop.G)
        covariance = loop.C @ self.L @ loop.C.T
        variances = np.diag(covariance)
        return S, covariance + np.diag(1e-12 * variances + 1e-24 * variances.max() + 1e-100)


def allowed(K: Array, mask: Mask, blind: Array) -> Array:
    """Return the nearest gain that is within the mask, and gives nothing along `blind`."""
    K = K * mask
    for rows, columns in _rows_by_pattern(mask) if blind.size else ():
        seen, block = span(blind[columns], HEARD), np.ix_(rows, columns)
        K[block] -= K[block] @ seen @ seen.T
    return K


def descend(point: Point, mask: Mask, tolerance: float, budget: int) -> Point:
    """Run L-BFGS from a stable point, until a step promises less than `tolerance` of the cost.

    The Gauss–Newton model serves as the first Hessian, so with every entry allowed a step is one
    of policy iteration. Steps that leave the stable set are shortened.
    """
    memory: deque[tuple[Array, Array]] = deque(maxlen=12)
    rows, blind = _rows_by_pattern(mask), point.objective.loop.plant.blind
    for _ in range(budget):
        gradient = allowed(point.gradient, mask, blind)
        direction, factors = -gradient, []
        for s, y in reversed(memory):
            factors.append(np.vdot(s, direction) / np.vdot(s, y))
            direction = direction - factors[-1] * y
        direction = allowed(_solve_model(point, mask, rows, direction), mask, blind)
        for (s, y), factor in zip(memory, reversed(factors), strict=True):
            direction = direction + (factor - np.vdot(y, direction) / np.vdot(s, y)) * s
        slope = float(np.vdot(gradient, direction))
        if 0 <= -slope / 2 <= tolerance * point.cost:
            break
        moved = _line_search(point, direction, slope) if slope < 0 else None
        if moved is None:
            if not memory:
                break
            memory.clear()
            continue
        s, y = moved.K - point.K, allowed(moved.gradient, mask, blind) - gradient
        if np.vdot(s, y) > -1e-3 * np.vdot(s, gradient):
            memory.append((s, y))
        if moved.cost < 0.7 * point.cost:  # Curvature seen this far from here misleads.
            memory.clear()
        point = moved
    return point


def _line_search(point: Point, direction: Array, slope: float) -> Point | None:
    step = 1.0
    for _ in range(20):
        trial = Point(point.objective, point.K + step * direction, point.alpha)
        if trial.cost < point.cost + 1e-4 * step * slope:
            return trial
        step *= 0.35
    return None


def _rows_by_pattern(mask: Mask) -> list[tuple[Indices, Indices]]:
    """Group the rows of the mask that allow the same columns."""
    groups: dict[bytes, list[int]] = {}
    for row, allowed in enumerate(mask):
        groups.setdefault(allowed.tobytes(), []).append(row)
    return [(np.array(rows), np.flatnonzero(mask[rows[0]])) for rows in groups.values()]


def _solve_model(
    point: Point, mask: Mask, groups: list[tuple[Indices, Indices]], target: Array
) -> Array:
    """Solve mask∘(SDΣ) = target for D within the mask."""
    S, covariance = point.curvature
    if len(groups) > 1 and mask.sum() <= 250:
        i, j = np.nonzero(mask)
        D = np.zeros(mask.shape)
        D[i, j] = _inverse(S[np.ix_(i, i)] * covariance[np.ix_(j, j)]) @ target[i, j]
        return D
    blocks = [
        (np.ix_(i, j), _inverse(S[np.ix_(i, i)]), _inverse(covariance[np.ix_(j, j)]))
        for i, j in groups
    ]

    def precondition(residual: Array) -> Array:
        result = np.zeros(mask.shape)
        for place, left, right in blocks:
            result[place] = left @ residual[place] @ right
        return result

    # Conjugate gradients, preconditioned by each agent's own block of the model.
    D, residual = np.zeros(mask.shape), target
    search = precondition(residual)
    size = first = np.vdot(residual, search)
    for _ in range(25):
        if not size > 1e-5 * first:
            break
        image = S @ search @ covariance * mask
        step = size / np.vdot(search, image)
        D, residual = D + step * search, residual - step * image
        improved = precondition(residual)
        size, before = np.vdot(residual, improved), size
        search = improved + size / before * search
    return D


def _inverse(M: Array) -> Array:
    """Invert a matrix that is positive definite up to round-off."""
    scale = np.sqrt(np.abs(np.diag(M)))
    outer = np.outer(scale, scale)
    return np.asarray(np.linalg.inv(M / outer + 1e-13 * np.eye(len(M))) / outer)
