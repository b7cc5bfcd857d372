"""Where a plant can rest, and the directions of x that no law need see."""

from __future__ import annotations

from collections import defaultdict
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.fleet import Fleet
from lqr_learning.learning.model import FEW_REFITS, Estimate
from lqr_learning.learning.systems import resolvent
from lqr_learning.learning.systems.plant import HEARD
from lqr_learning.matrices import null_space, span

# A place that takes a steady command of fewer standard errors is taken to need none. Noise in the
# fit would otherwise push the harder, the further a goal goes.
SIGNIFICANT = 5.0
ROUND_OFF = 1e-9
# The frequencies, in radians a period, at which a change of the model is weighed, and the share of
# the largest effect under which a hidden state has none.
FELT, FAINT = np.array([0.01, 0.03, 0.1, 0.3]), 1e-6
# Beside the sensors' noise, a sum is conserved if it moves less than the first, and every other
# combination more than the second.
STILL, MOVING = 2.0, 6.0


class Neutral(NamedTuple):
    """Orthonormal directions of x, as columns, in the user's units.

    The plant can rest anywhere along a `free` one, and the cost does not mind where. The sensors
    never move along a `conserved` one, such as the sum of the offsets round a ring.
    """

    free: Array
    conserved: Array

    def described(self, fleet: Fleet) -> dict[str, Any]:
        """Return how many directions there are of each kind, and the states that they move."""
        moved = (compress(fleet.states, np.abs(N).max(axis=1, initial=0) > 1e-6) for N in self)
        return {
            kind: {'directions': N.shape[1], 'states': [state.label for state in states]}
            for kind, N, states in zip(self._fields, self, moved, strict=True)
            if N.size
        }

    def held(self) -> Neutral:
        """Return the same with no motion left free."""
        return Neutral(self.free[:, :0], self.conserved)

    def part(self, states: Indices) -> Neutral:
        """Return the directions for some of the states, among which no sum is conserved."""
        return Neutral(span(np.hstack(self)[states], HEARD), np.zeros((len(states), 0)))


def free_motions(fleet: Fleet, estimate: Estimate, rate: float) -> Array:
    """Return the equilibria that neither the cost nor a setpoint asks anything of."""
    size, weights = estimate.scale[: fleet.n, None], np.diag(fleet.Q)[:, None]
    roles = ((s.integral, s.setpoint_topic, s.disturbance, s.derivative_of) for s in fleet.states)
    loose = [not any(some) for some in roles] & (np.count_nonzero(fleet.Q, axis=0) != 1)
    unit = np.where(weights > 0, weights.clip(1e-300) ** -0.5, size)
    free = null_space((fleet.Q * unit * unit.T)[:, loose], ROUND_OFF)
    if not (free := span(np.eye(fleet.n)[:, loose] @ free * unit / size) * size).size:
        return free
    moves = np.vstack([free, hidden_at_rest(estimate.model.A, size[:, 0], rate) @ free])
    pull = with_integrators(fleet, estimate, rate) @ moves / rate
    return span(free @ null_space(pull / estimate.model.sizes(size[:, 0])[:, None], ROUND_OFF))


def conserved_sums(fleet: Fleet, x: Array, noise: Array) -> Array:
    """Return the weights of the sums that show only noise in the samples x of moving states."""
    spread = x.std(axis=0)
    sensed = [not (s.disturbance or s.derivative_of or s.integral) for s in fleet.states]
    used = sensed & (spread > MOVING * (noise := np.maximum(noise, 1e-6 * spread)))
    white = (x - x.mean(axis=0))[:, used] / noise[used]
    variances, sums = np.linalg.eigh(white.T @ white / len(x))
    still = variances < STILL**2
    sums = sums[:, still & (len(x) > MOVING * fleet.n) & (variances[~still] > MOVING**2).all()]
    terms = np.linalg.norm(sums, axis=1, keepdims=True)
    sums = sums * (terms > HEARD * terms.max(initial=0)) / noise[used, None]
    sums = span(np.eye(fleet.n)[:, used] @ sums)
    # A sum within one agent is a spare sensor, and a law that hears one term cannot ignore the sum.
    for agent in fleet.agents if sums.size else ():
        heard = np.vstack([sums[fleet.agent(name).x] for name in (agent.name, *agent.hears)])
        count = np.count_nonzero(np.abs(heard).max(axis=1) > 1e-6)
        lone = agent.inputs and 0 < count <= span(heard, HEARD).shape[1]
        if lone or np.linalg.norm(sums[agent.x], 2) > 1 - HEARD:
            return sums[:, :0]
    return sums


def with_integrators(fleet: Fleet, estimate: Estimate, rate: float) -> Array:
    """Return the model's A, in which a state can rest anywhere unless the data shows otherwise.

    So can all the states of one name together, such as the positions of carts joined by springs.
    """
    A, sizes, n = estimate.model.A.copy(), estimate.model.sizes(estimate.scale), fleet.n
    hidden = hidden_at_rest(A, sizes[:n], rate)
    errors = np.array([estimate.refit(k)[0][:, : len(A)] for k in range(FEW_REFITS)])
    errors = errors[:, :, :n] + errors[:, :, n:] @ hidden
    floor = ROUND_OFF * np.abs(A) @ sizes / sizes.min()
    given = A[:, :n] + A[:, n:] @ hidden
    pull = given.copy()

    def is_free(columns: list[int]) -> bool:
        doubt = np.sqrt(np.square(errors[:, :, columns].sum(axis=2)).mean(axis=0))
        return bool(np.all(np.abs(pull[:, columns].sum(axis=1)) <= SIGNIFICANT * doubt + floor))

    by_name = defaultdict(list)
    for k in range(n):
        if _is_pose(fleet, k) or is_free([k]):
            pull[:, k] = 0.0
        else:
            by_name[fleet.states[k].name].append(k)
    for columns in filter(is_free, by_name.values()):
        share = np.abs(pull[:, columns])
        share /= share.sum(axis=1, keepdims=True).clip(1e-300)
        pull[:, columns] -= share * pull[:, columns].sum(axis=1, keepdims=True)
    A[:, :n] += pull - given
    return np.asarray(A)


def hidden_at_rest(A: Array, sizes: Array, rate: float) -> Array:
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
