"""One agent's LQG law: a Kalman filter on what it hears, and its rows of the state feedback.

The agent takes the others to apply their own rows, give or take noise. For integral action the
filter has constant loads on the inputs as further states, whose estimates are taken off the
command. It is fed the command that was really sent, so nothing winds up.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.fleet import Agent
from lqr_learning.gain import Memory
from lqr_learning.learning.design.integrators import AVERAGING, SPARE, Shares, with_integrals
from lqr_learning.learning.design.problem import Problem, floored
from lqr_learning.learning.design.regulator import Site
from lqr_learning.learning.design.target import HELD
from lqr_learning.learning.systems import Controller, accumulate, decaying_powers, solve_riccati
from lqr_learning.learning.systems.plant import HEARD
from lqr_learning.matrices import span

STIRRING = 0.1  # What upsets each state directly, beside what an input would do in the same time.
FOLLOWED = 10.0  # How quickly a measured disturbance is estimated at least, beside the loop's pace.
WIDEST_NOISE = 10.0  # The most that one sensor is trusted more or less than the typical one.
OFFSET = 0.3  # How far a sensor's offset wanders, beside a load.
DISTINCT = 0.3  # The share of an offset that must be unlike any rest, for it to be estimated.
FADING = 0.1  # Weight of the filter's estimates of the states, beside the command, in reduction.
SPARE_STATES = 4  # An observer is reduced to two states for each of its signals, and so many more.
SEEN = 0.02  # A load that shows less on the commands that an agent knows is left out of its filter.
# A step in the command fades this many times as fast as the loop settles, or the plant runs away.
FADE = 4.0


@dataclass(frozen=True)
class Tuning:
    """What an observer expects, beside white noise of size one on each input.

    `noise` is that on the sensors, times any entry of `sensors` for each. A larger one makes the
    observer slower. `load` is how far a load wanders in one period, beside the loop's pace. If
    `shared`, the agents that are heard are taken to run the same filter; where all hear all, that
    is the centralized law. If `led`, an agent that is heard and does not listen is taken for a
    measured disturbance. The state feedback is the best for `effort` times R.
    """

    noise: float
    load: float
    shared: bool
    effort: float
    sensors: tuple[float, ...] = ()
    led: bool = False


def observer_law(site: Site, shares: Shares, agent: Agent, tuning: Tuning) -> Memory | None:
    """Return an agent's law in the user's units, or None if it has no stable filter.

    The law rests at the setpoint.
    """
    problem, motion, pace = site.problem, site.motion, site.regulator(tuning.effort).pace
    near = [a for a in problem.fleet.agents if a.name in (agent.name, *agent.hears)]
    states = [state for other in near for state in other.states if not state.derivative_of]
    pairs = tuple((state.agent, state.name) for state in states)
    reads, along = motion.heard(agent.name, pairs)
    if (found := _filter(site, shares, agent, reads, tuning)) is None:
        return None
    law, H = found
    y, u, X, U = problem.x_scale[reads], problem.u_scale, motion.X[0] @ along, motion.U[0] @ along
    # The filter's state at the steady target, for a unit shift of each setpoint.
    target = np.zeros((len(law.A), len(reads)))
    target[: len(X)] = X * y / problem.model.sizes(problem.x_scale)[:, None]
    target[problem.plant.columns[1:]] = U * y / u[:, None]
    most = 2 * (len(reads) + len(agent.inputs)) + SPARE_STATES + len(law.A) - problem.plant.size
    if (cut := _reduced(law, FADING * H, most)) is None:
        return None
    (law, T), loads = cut, span(shares.loads[agent.u])
    if loads.size:
        held = np.array([state.integral for state in states])
        law = with_integrals(law, loads, held, pace)
        leak = shares.leak * law.E * (np.arange(len(law.A)) < len(T))[:, None]
        pull = shares.pull[agent.u, reads] / tuning.effort
        law = replace(law, B=law.B - leak @ pull, E=law.E - leak)
    if (blind := span(problem.plant.blind[reads], HEARD)).size:
        along_blind, on_y = blind @ blind.T, law.settled()[0]
        law = replace(law, start=law.start + (on_y - law.start) @ along_blind)
        law = replace(law, D=law.D - (law.D + law.C @ on_y) @ along_blind)
    shift = law.settled()[0] @ (motion.lag[0, reads] @ along * y / y[:, None])
    shift[: len(T)] -= T @ target
    # After a gap only the estimate of the load is kept: the part of z that a moved plant lacks.
    loaded = law.settled()[1] @ loads
    keep = loaded @ np.linalg.pinv(np.hstack([loaded, law.start]))[: loads.shape[1]]
    law = law.rescaled(1 / y, 1 / u[agent.u])
    fade = float(np.exp(-FADE * max(pace, problem.estimate.growth / problem.rate)))
    outside = {'rest': 0 * y, 'feedforward': U[agent.u], 'shift': shift / y, 'keep': keep}
    return Memory(pairs, law.A, law.B, law.E, law.C, law.D, start=law.start, fade=fade, **outside)


def _filter(
    site: Site, shares: Shares, agent: Agent, reads: Indices, tuning: Tuning
) -> tuple[Controller, Array] | None:
    """Return the law at its full size, and the matrix that gives the readings from its state.

    That state is the sampled plant's, then the agent's own loads, and then any sensors' offsets.
    """
    problem, regulator = site.problem, site.regulator(tuning.effort)
    fleet, plant, K, size = problem.fleet, problem.plant, regulator.K, problem.plant.size
    if K is None:
        return None
    own = np.array([signal.agent == agent.name for signal in fleet.inputs])
    known = own | tuning.shared & np.array([s.agent in agent.hears for s in fleet.inputs])
    loads = span(shares.loads * known[:, None], SEEN)
    loads = loads @ np.linalg.svd(loads[own])[2].T
    count, mine = loads.shape[1], span(shares.loads[own]).shape[1]
    F = np.eye(size + count)
    F[:size] = np.hstack([plant.F - plant.G[:, ~known] @ K[~known], plant.G @ loads])
    H = np.eye(len(F))[reads]
    causes = np.array([fleet.states[k].disturbance for k in reads], dtype=bool)
    held = np.array([fleet.states[k].integral for k in reads], dtype=bool)
    upsets = STIRRING * (np.arange(len(F)) < len(plant.A))
    noise = tuning.noise * (relative_noise(problem) * (tuning.sensors or 1))[reads]
    # A measured disturbance is followed at the loop's pace, however cautious the rest is.
    upsets[reads[causes]], upsets[size:] = np.maximum(FOLLOWED * noise[causes], 1), tuning.load
    # Under a load elsewhere, a state without `integral` rests off its setpoint, as if by an offset.
    offsets = _observable_offsets(F, H, ~held & ~causes & bool(mine), regulator.pace)
    more = offsets.shape[1]
    F, H = np.pad(F, (0, more)), np.hstack([H, offsets])
    G = np.pad(plant.G, ((0, count + more), (0, 0)))
    F[size + count :, size + count :] = np.eye(more)
    upsets = np.append(upsets, np.full(more, OFFSET * tuning.load))
    W = G @ G.T + np.diag(np.square(upsets * regulator.pace))
    if (P := solve_riccati(F.T, H.T / noise**2 @ H, W)) is None:
        return None
    L = np.linalg.solve(H @ P @ H.T + np.diag(noise**2), H @ P).T
    gain = np.hstack([K, loads, np.zeros((len(K), more))])
    if more:
        rests = np.hstack([F[:size, :size] - np.eye(size), plant.G[:, known]])
        target = _offset_target(problem, rests, reads, offsets, known, tuning.effort)
        gain[known, size + count :] = -K[known] @ target[:size] - target[size:]
    # Once the others' commands are filled in, their loads drop out.
    kept = np.r_[: size + mine, size + count : len(F)]
    F = (F - G[:, known & ~own] @ gain[known & ~own])[np.ix_(kept, kept)]
    L, H, gain, G = L[kept], H[:, kept], gain[own][:, kept], G[kept][:, own]
    rest, start = np.eye(len(F)) - L @ H, H.T * (np.arange(len(F)) < size)[:, None]
    owners = np.zeros(len(F), dtype=int)
    return Controller(F @ rest, F @ L, G, gain @ rest, gain @ L, start, owners), H


def _offset_target(
    problem: Problem, rests: Array, reads: Indices, offsets: Array, known: Mask, effort: float
) -> Array:
    """Return the [s u] with rests·[s u] = 0 that costs least under each offset, by Q and R.

    The states with `integral` stay where they are, so only spare inputs move.
    """
    Q, R = problem.weights.Q[np.ix_(reads, reads)], problem.weights.R[np.ix_(known, known)]
    held = [HELD * np.trace(Q) * problem.fleet.states[k].integral for k in reads]
    free = np.linalg.svd(rests)[2][len(rests) :].T
    errors = np.linalg.cholesky(floored(Q, 1e-9) + np.diag(held)).T
    commands = np.linalg.cholesky(SPARE * effort * R).T
    effects = np.vstack([errors @ free[reads], commands @ free[len(rests) :]])
    return np.asarray(-free @ np.linalg.pinv(effects)[:, : len(reads)] @ errors @ offsets)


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


def relative_noise(problem: Problem) -> Array:
    """Return how noisy each sensor is taken to be, beside the typical one."""
    measured = [not (state.derivative_of or state.disturbance) for state in problem.fleet.states]
    size = np.log(problem.model.noise / problem.x_scale + 1e-9)
    # A cautious observer allows for errors of the model too, which are more alike than the sensors.
    ratios = np.exp((size - size[measured].mean()) / 2)
    return np.asarray(ratios.clip(1 / WIDEST_NOISE, WIDEST_NOISE))


def _reduced(law: Controller, estimates: Array, most: int) -> tuple[Controller, Array] | None:
    """Cut a stable filter to `most` states by balanced truncation. Also return the map to those."""
    powers = decaying_powers(law.A)
    if powers is None:
        return None
    if len(law.A) <= most:
        return law, np.eye(len(law.A))
    into, out = np.hstack([law.B, law.E, law.start]), np.vstack([law.C, estimates])
    reached = _root(accumulate(powers, into @ into.T, transpose=True))
    seen = _root(accumulate(powers, out.T @ out))
    U, sizes, Vt = np.linalg.svd(seen.T @ reached)
    count = min(most, int(np.sum(sizes > 1e-9 * sizes[0])))
    root = np.sqrt(sizes[:count])
    T, back = (seen @ U[:, :count] / root).T, reached @ Vt[:count].T / root
    A = T @ law.A @ back
    if not count or decaying_powers(A) is None:
        return None
    C, owners = law.C @ back, law.owners[:count]
    return Controller(A, T @ law.B, T @ law.E, C, law.D, T @ law.start, owners), T


def _root(M: Array) -> Array:
    values, vectors = np.linalg.eigh(M)
    return np.asarray(vectors * np.sqrt(values.clip(0)))
