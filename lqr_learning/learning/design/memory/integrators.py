"""Which inputs give integral action, and what makes that action exact.

Fed constant measurements y and commands v, a stable filter settles to u = −(G_y·y + G_v·v). If an
input's row of G_v is −1 on itself and 0 on the others, and its row of G_y is zero but for the
states with `integral`, then u = v only where one combination of those states' errors is zero. With
as many such inputs as states, a stable loop leaves no error in any.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.errors import InputError, listing
from lqr_learning.fleet import Fleet
from lqr_learning.learning.design.filters import Filter, agents_of_states, resolvent
from lqr_learning.learning.design.problem import Problem

STEADY = 0.02  # Beside the loop's pace, the frequency at which an effect counts as lasting.
ROUND_OFF = 1e-10
OWN = 2.0  # An agent's own input is preferred to one with up to this many times its effect.


def integrating_inputs(problem: Problem, pace: float) -> Mask:
    """Choose an input for each state with `integral`, among those whose agents hear it.

    The inputs with the largest effect at the frequency `pace` and well below it go first.
    """
    from scipy.optimize import linear_sum_assignment

    fleet, plant = problem.fleet, problem.plant
    held = np.flatnonzero([state.integral for state in fleet.states])
    responses = np.abs(resolvent(plant.A, plant.B, 1j * pace * np.array([1, STEADY]))[:, held])
    effect = np.sqrt(responses.prod(axis=0))
    allowed = fleet.gain_mask()[:, held].T
    for row, k in enumerate(agents_of_states(fleet)[held]):
        effect[row, fleet.agents[k].u] *= OWN
    rows, chosen = linear_sum_assignment(np.where(allowed, -np.log(effect + 1e-12), 1e9))
    if left := [fleet.states[k].label for k in held[~allowed[rows, chosen]]]:
        raise InputError(
            f'{listing(left)} cannot have `integral`: each input can hold one state, and the '
            'agents that hear this one have none to spare. Remove that, or add to `edges`.'
        )
    return np.isin(np.arange(fleet.m), chosen)


def alone(fleet: Fleet, integrating: Mask) -> Mask:
    """Return the inputs that go on integrating when each agent has only its own states."""
    kept = integrating.copy()
    for agent in fleet.agents:
        held = sum(state.integral for state in agent.states)
        kept[agent.u] &= np.cumsum(integrating[agent.u]) <= held
    return kept


def steady(own: Filter) -> Array:
    """Return where [z y] settles, as a matrix on constant [y v]."""
    z = np.linalg.solve(np.eye(len(own.A)) - own.A, np.hstack([own.B, own.E]))
    return np.vstack([z, np.eye(own.B.shape[1], z.shape[1])])


def with_exact_integrals(law: Filter, held: Mask, integrating: Mask, poles: Array) -> Filter:
    """Return one agent's law with exact integral action on the states that are `held`.

    Any other signal's steady effect is cancelled by a slow average of it, with its entry of
    `poles`.
    """
    if not integrating.any():
        return law
    size, own = len(law.A), np.append(np.zeros(len(held), dtype=bool), integrating)
    settled, C = steady(law), law.C.copy()
    loads = settled[:size, own]
    C[integrating] -= (np.eye(loads.shape[1]) + C[integrating] @ loads) @ np.linalg.pinv(loads)
    gain = np.hstack([C, law.D]) * integrating[:, None]
    effect = gain @ settled * ~np.append(held, integrating)
    others = np.flatnonzero(
        (np.abs(effect) > ROUND_OFF * np.abs(gain) @ np.abs(settled)).any(axis=0)
    )
    B, E = np.hsplit(np.diag(1 - poles)[others], [len(held)])
    A = np.pad(law.A, (0, len(others)))
    A[size:, size:] = np.diag(poles[others])
    return replace(
        law,
        A=A,
        B=np.vstack([law.B, B]),
        E=np.vstack([law.E, E]),
        C=np.hstack([C, -effect[:, others]]),
        start=np.vstack([law.start, 0 * B]),
        owners=np.full(len(A), law.owners[0]),
    )
