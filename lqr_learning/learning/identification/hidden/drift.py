"""Slow modes that belong to the disturbances, not to the plant.

Weather or wind shows in a fit as a mode at the edge of stability, with a chance effect from the
inputs. A design would strain to steady it. So such a mode is cut off from the inputs and damped,
which leaves the response to the inputs as it was.

A slow creep in the response, as from a wall, is a pole with a zero beside it. Refits would carry
the two across the edge together, which gives a mode that grows with nothing to hold it. The
recording shows that there is none, so refits leave such a pole where it is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.identification.hidden.scatter import Scatter

SIGNIFICANT = 4.0  # Standard errors.
NEWTON_STEPS, SETTLED = 8, 1e-4  # The last step is this many standard errors.
# A mode that grows more than this over a stretch, as a power of e, is unstable beyond doubt.
PLAINLY_UNSTABLE = 2.0
TAIL = 3.0  # The most that such a creep adds, beside the quicker response.
DAMPED = 0.9  # The pole that such a mode is given.


@dataclass(frozen=True, eq=False)
class Settled:
    """A and B with `drifts` modes taken out. A refit's ξ must have no part along `fixed`."""

    A: Array
    B: Array
    fixed: Array
    drifts: int


def without_drifts(scatter: Scatter) -> Settled:
    """Take out each mode whose stability is in doubt and on which no drive clearly acts."""
    fit = scatter.fit
    A, B, p = fit.A, fit.B, len(fit.C)
    fixed, drifts = np.zeros((len(scatter.root), 0)), 0
    root = scatter.root.reshape(fit.order, -1, len(scatter.root))
    while drifts < fit.order - p and B.shape[1] > 1:
        free = root - root @ fixed @ fixed.T
        modes = [_Mode(A, B, fit.C, k, free) for k in range(fit.order)]
        cuts = [_cut_off(mode, free, scatter.scores) for mode in modes if mode.in_doubt]
        cuts = [cut for cut in cuts if abs(cut[1].pole) < np.exp(PLAINLY_UNSTABLE / fit.grid.span)]
        distance, mode = min(cuts, key=lambda cut: cut[0], default=(np.inf, modes[0]))
        if distance > SIGNIFICANT:
            break
        A, B = mode.A, mode.B
        W = np.linalg.qr(_real(mode.left[None]).T)[0][:, : 1 + bool(mode.pole.imag)]
        spread = np.atleast_2d(np.cov(fit.states)) @ W
        V = spread @ np.linalg.pinv(W.T @ spread)
        A, B = A - V @ (W.T @ A - DAMPED * W.T), B - V @ W.T @ B
        B[:, -1] += (1 - DAMPED) * V @ W.T @ fit.states.mean(axis=1)
        held = np.einsum('aw,asx->wsx', W, root).reshape(-1, root.shape[2])
        fixed, drifts = np.linalg.qr(np.hstack([fixed, held.T]))[0], drifts + W.shape[1]
    free = root - root @ fixed @ fixed.T
    for mode in (_Mode(A, B, fit.C, k, free) for k in range(fit.order)):
        if mode.in_doubt and mode.is_a_tail(len(fit.block.inputs)):
            moves = _real(mode.moves[None])[: 1 + bool(mode.pole.imag)]
            fixed = np.linalg.qr(np.hstack([fixed, moves.T]))[0]
    return Settled(A, B, fixed, drifts)


class _Mode:
    """One pole of A. `cut` is the least ξ that ends the drives' hold on it, to first order."""

    def __init__(self, A: Array, B: Array, C: Array, k: int, root: Array) -> None:
        self.A, self.B, self.C = A, B, C
        poles, right = np.linalg.eig(A)
        left = np.linalg.pinv(right)
        self.pole, self.left = complex(poles[k]), left[k]
        gaps = poles[k] - poles
        gaps[np.abs(gaps) < 1e-12] = np.inf
        others = C @ right / gaps @ left @ B[:, :-1]
        moved = np.einsum('a,asx->sx', left[k], root)
        slope = _real(others.T @ moved[: len(C)] + moved[len(C) : -1])
        self.cut = -np.linalg.lstsq(slope, _real(left[k] @ B[:, :-1]), rcond=1e-9)[0]
        self.moves = C @ right[:, k] @ moved[: len(C)]
        self._own, self._others = np.outer(C @ right[:, k], left[k] @ B), others
        error = np.linalg.norm(self.moves)
        slow = abs(self.pole) > DAMPED + 1e-6 and self.pole.imag >= 0
        self.in_doubt = bool(slow and abs(self.pole) + SIGNIFICANT * error > 1)

    def is_a_tail(self, inputs: int) -> bool:
        """Return whether the mode is stable, and only adds a slow creep to a quicker response."""
        creep = np.linalg.norm(self._own[:, :inputs])
        quick = np.linalg.norm(self._others[:, :inputs])
        return bool(creep < TAIL * (1 - abs(self.pole)) * quick)


def _cut_off(mode: _Mode, root: Array, scores: Array) -> tuple[float, _Mode]:
    """Return, by Newton's method, a nearby fit with no hold on the mode, and its distance.

    The distance is in standard errors, and infinite if there is no such fit.
    """
    total = np.zeros(root.shape[2])
    for _ in range(NEWTON_STEPS):
        size = float(np.linalg.norm(mode.cut))
        if size < SETTLED:
            by_blocks = np.linalg.norm(scores @ total) / (np.linalg.norm(total) + 1e-300)
            beyond_chance = np.sqrt(max(total @ total - mode.B.shape[1], 0))
            return float(beyond_chance / max(by_blocks, 1)), mode
        if not size < 10 * SIGNIFICANT:
            break
        total += mode.cut
        L, more = np.hsplit(root @ mode.cut, [len(mode.C)])
        A = mode.A + L @ mode.C
        nearest = int(np.abs(np.linalg.eig(A)[0] - mode.pole).argmin())
        mode = _Mode(A, mode.B + more, mode.C, nearest, root)
    return np.inf, mode


def _real(values: Array) -> Array:
    return np.concatenate([np.real(values), np.imag(values)])
