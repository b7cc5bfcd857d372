"""Feed-forward for setpoints that move.

While the setpoints are shifted by s, which changes at a steady rate, the plant can move along
x = X·s + X₁·ṡ under u = U·s + U₁·ṡ. Each law gets what it lacks to send just that command on that
motion. Nothing of this is in the loop, so the law's evidence holds as it is.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.gain import Gain, Memory
from lqr_learning.gain.gain import law_id
from lqr_learning.gain.goals import Goals
from lqr_learning.learning.design.filters import resolvent
from lqr_learning.learning.design.memory.ladder import LINKS
from lqr_learning.learning.design.problem import Patch, Problem
from lqr_learning.learning.design.trim import HELD
from lqr_learning.learning.identification.windowed.refits import FEW_REFITS

# Beside the mean of Q: the further weight on a state with a `setpoint_topic`, which the others
# make way for, and the weight on a steady command, which stops one that has next to no effect.
STEERED, SPENT = 1e4, 1e-6
# A place that takes a steady command of fewer standard errors is taken to need none. Noise in the
# fit would otherwise push the harder, the further a goal goes.
SIGNIFICANT = 5.0
ROUND_OFF = 1e-9
MOST_TOGETHER = 250  # States, beyond which a patch for each agent is the quicker.
# The frequencies, in radians a period, at which a change of the model is weighed, and the share of
# the largest effect under which a hidden state has none.
FELT, FAINT = np.array([0.01, 0.03, 0.1, 0.3]), 1e-6

Reads = Sequence[tuple[str, str]]


@dataclass(frozen=True, eq=False)
class Motion:
    """A patch's errors e = lag·s + lag_rate·ṡ, and the commands u = U·s + U_rate·ṡ to send."""

    patch: Patch
    lag: Array
    lag_rate: Array
    U: Array
    U_rate: Array


def with_goals(problem: Problem, gain: Gain) -> Gain:
    """Return the gain with feed-forward for each agent's law and fallback."""
    fleet, agents = problem.fleet, dict(gain.agents)
    place = {(state.agent, state.name): k for k, state in enumerate(fleet.states)}
    for agent, motion in _motions(problem):
        entry, spare = agents[agent.name], agents[agent.name].fallback
        law = entry.memory or {j: entry.blocks[j] for j in entry.needs}
        if spare and (own := spare.memory or spare.block) is not None:
            alone = own if isinstance(own, Memory) else {agent.name: own}
            spare = replace(spare, goals=_goals(problem, place, agent, motion, alone))
        goals = _goals(problem, place, agent, motion, law) if law else None
        agents[agent.name] = replace(entry, goals=goals, fallback=spare)
    return replace(gain, id=law_id(agents), agents=agents)


def _motions(problem: Problem) -> Iterator[tuple[Agent, Motion]]:
    """Yield each agent that has inputs, with the motion of the whole fleet or of a patch of it."""
    fleet, whole = problem.fleet, None
    local = problem.model.is_local and fleet.agents[0].affected_by is not None
    if len(problem.model.A) <= MOST_TOGETHER or not local:
        whole = _motion(problem, Patch.of(fleet, range(len(fleet.agents))))
    for k, agent in enumerate(fleet.agents):
        if agent.inputs:
            yield agent, whole or _motion(problem, problem.around(k, LINKS))


def _motion(problem: Problem, patch: Patch) -> Motion:
    """Return the motion that stays nearest to the setpoints, by the measure of Q."""
    model, states = problem.model, [problem.fleet.states[k] for k in patch.states]
    rows, n = patch.rows(model), len(states)
    x, u = model.sizes(problem.x_scale)[rows], problem.u_scale[patch.inputs]
    A = _with_integrators(problem, patch, rows) * x / x[:, None]
    B = model.B[np.ix_(rows, patch.inputs)] * u / x[:, None]
    Q = problem.fleet.Q[np.ix_(patch.states, patch.states)] * np.outer(x[:n], x[:n])
    # Neither a disturbance, nor a position that nothing depends on and nobody minds, need rest.
    loose = [s.disturbance or not (Q[k, k] or A[:, k].any()) for k, s in enumerate(states)]
    used = np.append(np.flatnonzero(np.logical_not(loose)), np.arange(n, len(rows)))
    first = [HELD * s.integral + STEERED * bool(s.setpoint_topic) + SPENT for s in states]
    root = np.zeros((n + len(u), len(rows) + len(u)))
    root[:n, :n] = np.linalg.cholesky(Q / (np.trace(Q) / n or 1.0) + np.diag(first)).T
    root[n:, len(rows) :] = np.sqrt(SPENT) * np.eye(len(u))
    unknown = np.append(used, len(rows) + np.arange(len(u)))
    theta = np.hstack([A, B])[np.ix_(used, unknown)]
    size = np.linalg.norm(theta, axis=1, keepdims=True).clip(1e-300)
    free = np.linalg.svd(theta / size)[2][len(used) :].T
    nearest = free @ np.linalg.pinv(root[:, unknown] @ free) @ root
    steady, ramp = np.zeros((2, root.shape[1], n))
    steady[unknown] = nearest[:, :n]
    ramp[unknown] = np.linalg.lstsq(theta / size, steady[used] / size, rcond=None)[0]
    ramp[unknown] -= nearest @ ramp
    lag = (steady[:n] - np.eye(n)) * np.logical_not(loose)[:, None]
    # A command is sent a delay before it acts, and is then held for a period.
    early = problem.delay + max(model.lag, 0.0) + 0.5 / problem.rate
    U, U_rate = steady[len(rows) :], ramp[len(rows) :] + early * steady[len(rows) :]
    to_x, to_u = x[:n, None] / x[:n], u[:, None] / x[:n]
    return Motion(patch, lag * to_x, ramp[:n] * to_x, U * to_u, U_rate * to_u)


def _with_integrators(problem: Problem, patch: Patch, rows: Indices) -> Array:
    """Return a patch's A, in which a state can rest anywhere unless the data shows otherwise.

    So can all the states of one name together, such as the positions of carts joined by springs.
    """
    fleet, estimate, where = problem.fleet, problem.estimate, np.ix_(rows, rows)
    A, sizes = problem.model.A[where], problem.model.sizes(problem.x_scale)[rows]
    n = len(patch.states)
    hidden = _hidden_at_rest(A, sizes[:n], problem.rate)
    errors = np.array([estimate.refit(k)[0][where] for k in range(FEW_REFITS)])
    errors = errors[:, :, :n] + errors[:, :, n:] @ hidden
    floor = ROUND_OFF * np.abs(A) @ sizes / sizes.min()
    given = A[:, :n] + A[:, n:] @ hidden
    pull = given.copy()

    def is_free(columns: list[int]) -> bool:
        doubt = np.sqrt(np.square(errors[:, :, columns].sum(axis=2)).mean(axis=0))
        return bool(np.all(np.abs(pull[:, columns].sum(axis=1)) <= SIGNIFICANT * doubt + floor))

    by_name = defaultdict(list)
    for column, k in enumerate(patch.states):
        if _is_pose(fleet, k) or is_free([column]):
            pull[:, column] = 0.0
        else:
            by_name[fleet.states[k].name].append(column)
    for columns in filter(is_free, by_name.values()):
        share = np.abs(pull[:, columns])
        share /= share.sum(axis=1, keepdims=True).clip(1e-300)
        pull[:, columns] -= share * pull[:, columns].sum(axis=1, keepdims=True)
    A[:, :n] += pull - given
    return np.asarray(A)


def _hidden_at_rest(A: Array, sizes: Array, rate: float) -> Array:
    """Return where the hidden states go with a unit step of each measured one, of those `sizes`.

    They have arbitrary coordinates, in which they need not rest at zero. So they go where the rates
    of change that are left do least to the measured states.
    """
    n = len(sizes)
    if len(A) == n:
        return np.zeros((0, n))
    effect = resolvent(A.T, np.eye(len(A), n) / sizes, 1j * rate * FELT).swapaxes(1, 2) @ A
    effect = np.vstack([*effect.real, *effect.imag])
    return np.asarray(-np.linalg.lstsq(effect[:, n:], effect[:, :n], FAINT)[0])


def _is_pose(fleet: Fleet, k: int) -> bool:
    base = fleet.agent(fleet.states[k].agent).base
    return base is not None and fleet.states[k].name in base.pose


def _goals(
    problem: Problem,
    place: Mapping[tuple[str, str], int],
    agent: Agent,
    motion: Motion,
    law: Memory | Mapping[str, Array],
) -> Goals:
    """Return what one agent's memory, or its blocks, lack of the commands for the motion."""
    fleet, patch = problem.fleet, motion.patch
    reads: Reads
    if isinstance(law, Memory):
        reads, D = law.reads, law.D
    else:
        reads = [(j, state.name) for j in law for state in fleet.agent(j).states]
        D = np.hstack(list(law.values()))
    read = np.searchsorted(patch.states, [place[pair] for pair in reads])
    own = np.searchsorted(patch.inputs, np.arange(agent.u.start, agent.u.stop))
    along = _moving_along(fleet, agent, patch, reads, read)
    lag, lag_rate = motion.lag[read] @ along, motion.lag_rate[read] @ along
    U, U_rate = motion.U[own] @ along, motion.U_rate[own] @ along
    shift, rate = U + D @ lag, U_rate + D @ lag_rate
    if isinstance(law, Memory):
        # The memory settles to z = Z·s + Z_rate·ṡ.
        settle = np.linalg.inv(np.eye(law.size) - law.A)
        Z = settle @ (law.B @ lag + law.E @ (U - law.feedforward))
        Z_rate = settle @ (law.B @ lag_rate + law.E @ U_rate + (law.shift - Z) / problem.rate)
        shift, rate = shift - law.feedforward + law.C @ Z, rate + law.C @ Z_rate
    # What is left of a sum of terms that cancel is nothing, however far the goal goes.
    shift[
        np.abs(shift) * problem.x_scale[patch.states[read]] < SPENT * problem.u_scale[agent.u, None]
    ] = 0
    movable = [k for k, pair in enumerate(reads) if not fleet.states[place[pair]].disturbance]
    return Goals(tuple(reads[k] for k in movable), shift[:, movable], rate[:, movable])


def _moving_along(fleet: Fleet, agent: Agent, patch: Patch, reads: Reads, read: Indices) -> Array:
    """Return how the patch's goals follow from those that an agent reads, at the rows `read`.

    One that it cannot read is taken to move with its own of that name. Otherwise the agent would
    push against a coupling whose other end, for all that it knows, gives way.
    """
    along = np.eye(len(patch.states))[:, read]
    for row in np.setdiff1d(np.arange(len(along)), read):
        other = fleet.states[patch.states[row]]
        if not other.disturbance and (own := (agent.name, other.name)) in reads:
            along[row, reads.index(own)] = 1.0
    return along
