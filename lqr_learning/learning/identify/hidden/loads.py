"""Slow modes of a fit that belong to the disturbances, and not to the plant.

A drift or a daily cycle takes states of its own, on which the inputs get an effect by chance. So
slow a mode turns that into a large steady gain. Unless the effect is significant, it is set to
zero, and the mode is left out of the plant (the structure of Box and Jenkins).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.learning.identify.hidden.predictor import Predictor

SLOW = 1 / 100  # Of the recording: the least time in which such a mode decays.
RUNS_AWAY = 6.0  # Its most growth over the recording, as a power of e.
# An effect must be worth this many times Schwarz's price for its coefficients, since the mode was
# itself fitted to the same few slow swings of the data.
PRICE = 2.5
STEPS = 4  # Of Newton's method.


class _Moved(NamedTuple):
    price: float
    fit: Predictor
    xi: Array


def with_loads(fit: Predictor, root: Array, optimum: Array, least: int) -> Predictor:
    """Return the fit with its disturbances' modes marked, leaving at least `least` to the plant.

    A change [L B] of the fit is root·ξ, at a price of |ξ − optimum|² in χ².
    """
    poles = np.linalg.eigvals(fit.A)
    growth = np.log(np.abs(poles) + 1e-300) * len(fit.grid.t)
    slow = poles[(growth > -1 / SLOW) & (growth < RUNS_AWAY) & (poles.imag >= 0)]
    # Where most modes outlast a stretch, a slow one is no more a drift than the others are.
    if np.median(np.abs(np.log(poles + 1e-300j))) * fit.grid.span < 1:
        return fit
    best = _Moved(0.0, fit, optimum * 0)

    def moved(start: _Moved, frozen: Array) -> _Moved:
        """Take a step of Newton's method to where the marked modes feel no input."""
        effects, slopes = _input_effects(start.fit)
        slopes, effects = np.vstack([slopes @ root, frozen]), np.pad(effects, (0, len(frozen)))
        norms = np.linalg.norm(slopes, axis=1).clip(1e-300)
        wanted = (slopes @ (start.xi - optimum) - effects) / norms
        xi = optimum + np.linalg.lstsq(slopes / norms[:, None], wanted, rcond=None)[0]
        L, B = np.hsplit((root @ xi).reshape(fit.order, -1), [len(fit.C)])
        loads = tuple(np.linalg.eig(start.fit.A)[0][_marked(start.fit)])
        A, K = fit.A + L @ fit.C, fit.K + L * fit.K.any()
        found = replace(fit, A=A, B=fit.B + B, K=K, loads=loads)
        return _Moved(float(np.square(xi - optimum).sum()), found, xi)

    # With A held, the condition is linear in B, so that such a step meets it exactly.
    on_A = root.reshape(fit.order, -1, len(optimum))[:, : len(fit.C)].reshape(-1, len(optimum))
    for pole in sorted(slow, key=lambda pole: -abs(pole)):
        loads = (*best.fit.loads, *dict.fromkeys([pole, np.conj(pole)]))
        if fit.order - len(loads) < least:
            continue
        steps = [best._replace(fit=replace(best.fit, loads=loads))]
        while len(steps) <= STEPS and _splits((step := moved(steps[-1], on_A[:0])).fit):
            steps.append(step)
        found = min((moved(step, on_A) for step in steps), key=lambda each: each.price)
        saved = (len(loads) - len(best.fit.loads)) * (fit.B.shape[1] - 1)
        if found.price - best.price < PRICE * saved * np.log(len(fit.grid.t)):
            best = found
    return best.fit


def _input_effects(fit: Predictor) -> tuple[Array, Array]:
    """Return the drives' effects on the disturbances' modes, and their slopes in [L B]."""
    poles, right = np.linalg.eig(fit.A)
    left, marked, B = np.linalg.inv(right), _marked(fit), fit.B[:, :-1]
    rest = np.setdiff1d(np.arange(fit.order), marked)
    effects, slopes = [], []
    for k in marked:
        plant = fit.C @ right[:, rest] / (poles[k] - poles[rest]) @ left[rest] @ B
        signals = np.vstack([plant, np.eye(B.shape[1] + 1, B.shape[1])])
        part = np.imag if poles[k].imag < 0 else np.real
        effects.append(part(left[k] @ B))
        slopes.append(part(np.kron(left[k][:, None], signals).T))
    return np.concatenate(effects), np.vstack(slopes)


def plant_part(fit: Predictor) -> tuple[Array, Array]:
    """Return a basis of the plant's modes, and the matrix that takes x to its part in them."""
    if not fit.loads:
        return np.eye(fit.order), np.eye(fit.order)
    right, marked = np.linalg.eig(fit.A)[1], _marked(fit)
    onto = np.eye(fit.order) - (right[:, marked] @ np.linalg.inv(right)[marked]).real
    basis = np.linalg.svd(onto)[0][:, : fit.order - len(marked)]
    return basis, basis.T @ onto


def on_loads(fit: Predictor) -> Array:
    """Return the rows that take a change [L B] to what it does to the disturbances' modes."""
    moved = np.linalg.svd(plant_part(fit)[0])[0][:, fit.order - len(fit.loads) :].T
    signals = len(fit.C) + fit.B.shape[1]
    return np.kron(moved, np.eye(signals - 1, signals))


def _marked(fit: Predictor) -> Indices:
    """Return the places among A's eigenvalues of those nearest to the marked ones."""
    poles: Any = np.linalg.eig(fit.A)[0].astype(complex)
    found = []
    for pole in fit.loads:
        found.append(int(np.abs(poles - pole).argmin()))
        poles[found[-1]] = np.inf
    return np.array(found, dtype=int)


def _splits(fit: Predictor) -> bool:
    """Return whether the marked modes are still slow, and still come in whole pairs."""
    poles = np.linalg.eig(fit.A)[0][_marked(fit)]
    growth = np.log(np.abs(poles) + 1e-300) * len(fit.grid.t)
    slow = -2 / SLOW < growth.min() <= growth.max() < RUNS_AWAY
    return bool(slow and abs(poles.imag.sum()) < 1e-12)
