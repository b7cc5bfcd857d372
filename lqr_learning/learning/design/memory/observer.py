"""One agent's law: a Kalman filter on what it hears, and its rows of the best state feedback.

The agent takes the others to apply their own rows, give or take noise. Each input that integrates
has a constant load as a further state, whose estimate is taken off the command. The filter is fed
the command that was really sent, so nothing winds up.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.fleet import Fleet
from lqr_learning.learning.design.filters import Filter, Piece
from lqr_learning.learning.design.loop import Weights
from lqr_learning.learning.design.lyapunov import (
    accumulate,
    decaying_powers,
    is_stable,
    solve_riccati,
)
from lqr_learning.learning.design.memory.integrators import with_exact_integrals
from lqr_learning.learning.design.problem import Patch, Problem

EASING, MOST_EASINGS = 3.0, 16  # The factor on such an input's weight, and how often.
FLOOR = 1e-6  # Weight on every state, beside the mean, so that none is left at the edge.
STIRRING = 0.1  # What upsets each state directly, beside what an input would do in the same time.
WIDEST_NOISE = 10.0  # The most that one sensor is trusted more or less than the typical one.
OFFSET = 0.3  # How far a sensor's offset wanders, beside a load.
DISTINCT = 0.3  # The share of an offset that must be unlike any rest, for it to be estimated.
AVERAGING = 0.1  # The pace, beside the loop's, of averages that make integral action exact.
FADING = 0.1  # Weight of the filter's estimates of the states, beside the command, in reduction.


@dataclass(frozen=True)
class Tuning:
    """What an observer expects, beside white noise of size one on each input.

    `noise` is that on the sensors, and a larger one makes it slower. `load` is how far a load
    wanders in one period, beside the loop's pace. If `shared`, the agents that are heard are taken
    to run the same filter, and to cancel their own loads by it. Where all hear all, that is the
    centralized law.
    """

    noise: float
    load: float
    shared: bool


class Regulator:
    """The best state feedback u = −Ks for a patch of the sampled, delayed plant, if there is one.

    `pace` is the rate, per period, at which its cost dies away. An input with a `rate_limit` is
    given more weight until the loop holds while that input slews, if any weight does that.
    """

    def __init__(self, problem: Problem, patch: Patch) -> None:
        self.patch, self.plant = patch, problem.sampled(patch=patch)
        plant, given, size = self.plant, problem.weights, self.plant.size
        x, u = np.ix_(patch.states, patch.states), np.ix_(patch.inputs, patch.inputs)
        self.weights = Weights(given.Q[x], given.R[u], given.W[x])
        # A command costs the same whether it is charged when it is sent or when it acts.
        M = plant.period_cost(replace(self.weights, R=0 * self.weights.R))
        Q, N, R = M[:size, :size], M[size:, :size], M[size:, size:] + self.weights.R / problem.rate
        Q = Q + FLOOR * np.trace(Q) / size * np.diag(np.arange(size) < len(plant.A))
        self.K: Array | None = None
        self.pace = 1.0
        slews = problem.slew_poles[patch.inputs]
        for step in range(MOST_EASINGS if slews.any() else 1):
            eased = R + np.diag(np.diag(R) * (EASING**step - 1) * (slews > 0))
            if (found := self._optimum(Q, N, eased)) is None:
                break
            holds = not slews.any() or self._holds_when_slewing(found[0], slews)
            if holds or not step:
                self.K, self.pace = found
            if holds:
                break

    def _optimum(self, Q: Array, N: Array, R: Array) -> tuple[Array, float] | None:
        """Return the gain and its pace."""
        F, G, cross = self.plant.F, self.plant.G, np.linalg.solve(R, N)
        P = solve_riccati(F - G @ cross, G @ np.linalg.solve(R, G.T), Q - N.T @ cross)
        if P is None or not P.any():
            return None
        K = np.linalg.solve(R + G.T @ P @ G, G.T @ P @ F + N)
        if (powers := decaying_powers(F - G @ K)) is None:
            return None
        starts = np.diag(np.arange(len(F)) < len(self.patch.states)).astype(float)
        return K, float(np.vdot(P, starts) / np.vdot(P, accumulate(powers, starts, True)) / 2)

    def _holds_when_slewing(self, K: Array, poles: Array) -> bool:
        sent = np.hstack([-(1 - poles)[:, None] * K, np.diag(poles)])
        free = np.pad(self.plant.F, ((0, 0), (0, len(K))))
        return is_stable(np.vstack([free + self.plant.G @ sent, sent]))


def most_states(reads: int, inputs: int) -> int:
    """Return the size that an observer is reduced to, which depends on its own signals alone."""
    return 2 * (reads + inputs) + 4


def observer_law(
    problem: Problem,
    regulator: Regulator,
    agent: int,
    reads: Indices,
    integrating: Mask,
    tuning: Tuning,
) -> Piece | None:
    """Return an agent's law, or None if what it hears does not reveal an unstable mode."""
    fleet, plant, patch, K = problem.fleet, regulator.plant, regulator.patch, regulator.K
    if K is None:
        return None
    inputs = np.arange(fleet.m)[fleet.agents[agent].u]
    own, size = np.isin(patch.inputs, inputs), plant.size
    known = own | tuning.shared & _commands_of(fleet, reads)[patch.inputs]
    loaded = known & integrating[patch.inputs]
    loads = int(loaded.sum())
    F = np.eye(size + loads)
    F[:size] = np.hstack([plant.F - plant.G[:, ~known] @ K[~known], plant.G[:, loaded]])
    G = np.pad(plant.G, ((0, loads), (0, 0)))
    H = np.eye(len(F))[np.searchsorted(patch.states, reads)]
    causes = np.array([fleet.states[k].disturbance for k in reads], dtype=bool)
    held = np.array([fleet.states[k].integral for k in reads], dtype=bool)
    upsets = STIRRING * (np.arange(len(F)) < len(plant.A))
    upsets[H[causes].any(axis=0)], upsets[size:] = 1.0, tuning.load
    # Under a load elsewhere, a state without `integral` rests off its setpoint, as if by an offset.
    offsets = _observable_offsets(F, H, ~held & ~causes & loaded[own].any(), regulator.pace)
    more = offsets.shape[1]
    F, G, H = np.pad(F, (0, more)), np.pad(G, ((0, more), (0, 0))), np.hstack([H, offsets])
    F[size + loads :, size + loads :] = np.eye(more)
    upsets = np.append(upsets, np.full(more, OFFSET * tuning.load))
    noise = np.square(tuning.noise * relative_noise(problem)[reads])
    P = solve_riccati(F.T, H.T / noise @ H, G @ G.T + np.diag(np.square(upsets * regulator.pace)))
    if P is None:
        return None
    L = np.linalg.solve(H @ P @ H.T + np.diag(noise), H @ P).T
    gain = np.hstack([K, np.eye(len(K))[:, loaded], np.zeros((len(K), more))])
    # Once the others' commands are filled in, their loads drop out.
    kept = np.concatenate([np.ones(size, dtype=bool), own[loaded], np.ones(more, dtype=bool)])
    F = (F - G[:, known & ~own] @ gain[known & ~own])[np.ix_(kept, kept)]
    L, H, gain = L[kept], H[:, kept], gain[np.ix_(own, kept)]
    rest, owners = np.eye(len(F)) - L @ H, np.full(len(F), agent)
    start = H.T * (np.arange(len(F)) < size)[:, None]
    law = Filter(F @ rest, F @ L, G[np.ix_(kept, own)], gain @ rest, gain @ L, start, owners)
    reduced = _reduced(law, FADING * H, most_states(len(reads), len(inputs)) + more)
    if reduced is None:
        return None
    poles = np.exp(-regulator.pace * np.where(np.pad(causes, (0, len(inputs))), 1, AVERAGING))
    return Piece(with_exact_integrals(reduced, held, integrating[inputs], poles), reads, inputs)


def _observable_offsets(F: Array, H: Array, wanted: Mask, pace: float) -> Array:
    """Return, as columns, the wanted sensors whose offsets no resting state of the plant mimics."""
    still = (F - np.eye(len(F))) / (AVERAGING * pace)
    eye, offsets = np.eye(len(H)), np.zeros((len(H), 0))
    for k in np.flatnonzero(wanted):
        system = np.block([[np.pad(still, ((0, 0), (0, offsets.shape[1])))], [H, offsets]])
        target = np.append(np.zeros(len(F)), eye[k])
        left = target - system @ np.linalg.lstsq(system, target, rcond=None)[0]
        if np.linalg.norm(left) > DISTINCT:
            offsets = np.column_stack([offsets, eye[k]])
    return offsets


def _commands_of(fleet: Fleet, states: Indices) -> Mask:
    """Mark the inputs of the agents that have any of these states."""
    names = {fleet.states[k].agent for k in states}
    return np.array([signal.agent in names for signal in fleet.inputs])


def relative_noise(problem: Problem) -> Array:
    """Return how noisy each sensor is taken to be, beside the typical one."""
    measured = np.array(
        [s.derivative_of is None and not s.disturbance for s in problem.fleet.states]
    )
    size = np.log(problem.model.noise / problem.x_scale + 1e-9)
    # A cautious observer allows for errors of the model too, which are more alike than the sensors.
    return np.asarray(
        np.exp((size - size[measured].mean()) / 2).clip(1 / WIDEST_NOISE, WIDEST_NOISE)
    )


def _reduced(law: Filter, estimates: Array, most: int) -> Filter | None:
    """Return a stable filter cut to its `most` telling states, by balanced truncation."""
    powers = decaying_powers(law.A)
    if powers is None:
        return None
    if len(law.A) <= most:
        return law
    into, out = np.hstack([law.B, law.E, law.start]), np.vstack([law.C, estimates])
    reached, seen = (
        _root(accumulate(powers, M @ M.T, transpose))
        for M, transpose in ((into, True), (out.T, False))
    )
    U, sizes, Vt = np.linalg.svd(seen.T @ reached)
    count = min(most, int(np.sum(sizes > 1e-9 * sizes[0])))
    root = np.sqrt(sizes[:count])
    T, back = (seen @ U[:, :count] / root).T, reached @ Vt[:count].T / root
    A = T @ law.A @ back
    if not count or decaying_powers(A) is None:
        return None
    return Filter(A, T @ law.B, T @ law.E, law.C @ back, law.D, T @ law.start, law.owners[:count])


def _root(M: Array) -> Array:
    values, vectors = np.linalg.eigh(M)
    return np.asarray(vectors * np.sqrt(values.clip(0)))
