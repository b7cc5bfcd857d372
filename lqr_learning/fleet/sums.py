"""States that are weighted sums of others. They shape the cost, and are then no entries of x."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.errors import InputError, listing, suggest
from lqr_learning.fleet.document import Document
from lqr_learning.fleet.entries import Entries
from lqr_learning.fleet.fleet import Agent, Fleet
from lqr_learning.fleet.signals import State

KEYS = 'name', 'sum_of', 'setpoint', 'integral'


def without_sums(
    document: Document, agents: Sequence[Agent], Q: Entries, W: Entries
) -> tuple[tuple[Agent, ...], Entries, Entries]:
    """Return the agents with each sum set apart, and the weights on the states that are left."""
    summed = np.array([bool(state.sum_of) for agent in agents for state in agent.states])
    if not summed.any():
        return tuple(agents), Q, W
    weighted = np.isin(np.arange(Q.size), Q.rows[Q.values != 0])
    found, rows, n = [], [], 0
    for agent in agents:
        for index, state in enumerate(agent.states):
            if state.sum_of:
                _check_terms(document, agent, index)
        listed = _agreeing(document, agent, weighted[agent.x])
        states = tuple(state for state in listed if not state.sum_of)
        rows += [(n + np.flatnonzero(row), row[row != 0]) for row in terms_of(listed, states)]
        x = slice(n, n := n + len(states))
        found.append(replace(agent, states=states, x=x, listed=listed))
    return tuple(found), Q.through(rows, n), W.within(~summed).through(rows, n)


def with_held_sums(fleet: Fleet) -> tuple[Fleet, Array]:
    """Return the fleet with each sum that has `integral` in place of a term, and T for its T·x."""
    T, agents = np.eye(fleet.n), []
    for agent in fleet.agents:
        states, own = list(agent.states), T[agent.x, agent.x]
        needed = {state.derivative_of for state in states} | {fleet.control.string_stable}
        for total in (state for state in agent.sums if state.integral):
            row = terms_of([total], agent.states)[0]
            shares = np.abs(np.linalg.solve(own.T, row))
            spare = [k for k, s in enumerate(states) if not s.integral and s.name not in needed]
            if (k := next((k for k in spare if shares[k] > 1e-9 * shares.max()), None)) is None:
                raise InputError(
                    f'{total.label} can have `integral` only if one of its terms is free: one with '
                    'no `integral` and no derivative, which `string_stable` does not name.'
                )
            own[k], changes = row, {key: getattr(total, key) for key in ('name', 'setpoint')}
            states[k] = replace(states[k], integral=True, bounds=None, **changes)
        agents.append(replace(agent, states=tuple(states), listed=()))
    M = np.linalg.inv(T)
    return replace(fleet, agents=tuple(agents), Q=M.T @ fleet.Q @ M, W=T @ fleet.W @ T.T), T


def terms_of(listed: Sequence[State], states: Sequence[State]) -> Array:
    """Return the matrix that gives the `listed` states, which may be sums, from the others."""
    terms = [dict(state.sum_of or [(state.name, 1.0)]) for state in listed]
    rows = [[some.get(state.name, 0.0) for state in states] for some in terms]
    return np.reshape(rows, (len(listed), len(states)))


def _check_terms(document: Document, agent: Agent, index: int) -> None:
    state, place = agent.states[index], ('agents', agent.name, 'states', index)
    for key in document.data['agents'][agent.name]['states'][index]:
        if key not in KEYS:
            message = f'{state.label} is a sum, so it has no `{key}`. Give that to its terms.'
            raise document.error((*place, key), message)
    pose = agent.base.pose if agent.base else ()
    barred = {
        other.name: why
        for other in agent.states
        for why, holds in (
            ('a sum too', other.sum_of),
            ('not measured', other.derivative_of),
            ('a disturbance', other.disturbance),
            ('an angle, which wraps', other.angle),
            ('part of a pose, which turns with the base', other.name in pose),
            ('the sum itself', other is state),
        )
        if holds
    }
    usable = [other.name for other in agent.states if other.name not in barred]
    for name, _ in state.sum_of or ():
        if name not in usable:
            why = f'is {barred[name]}' if name in barred else f'is no state of {agent.name}'
            hint = suggest(name, usable, 'states that can be summed')
            message = f'{name!r} cannot be a term of {state.label}: it {why}. {hint}'
            raise document.error((*place, 'sum_of'), message)
    held = [other for other in agent.states[: index + 1] if other.integral and other.sum_of]
    held += [other for other in agent.states if other.integral and not other.sum_of]
    if not any(weight for _, weight in state.sum_of or ()):
        raise document.error((*place, 'sum_of'), 'at least one weight must not be zero.')
    if state.integral and np.linalg.matrix_rank(terms_of(held, agent.states)) < len(held):
        others = listing(other.name for other in held if other is not state)
        message = f'`integral` on {others} already holds {state.label}. Remove one of them.'
        raise document.error((*place, 'integral'), message)


def _agreeing(document: Document, agent: Agent, weighted: Mask) -> tuple[State, ...]:
    """Return an agent's states with setpoints that add up.

    Those that are not given follow the others. If that is not enough, so do those of the terms
    that have no weight and no `integral`, since nothing holds them there anyway.
    """
    states, written = agent.states, document.data['agents'][agent.name]['states']
    sums = np.array([bool(state.sum_of) for state in states])
    given = np.array([isinstance(entry, dict) and 'setpoint' in entry for entry in written])
    idle = ~sums & ~weighted & ~np.array([state.integral for state in states])
    errors = (terms_of(states, states) - np.eye(len(states)))[sums]
    for free in sums & ~given, (sums | idle) & ~given, (sums & ~given) | idle:
        setpoints = np.array([state.setpoint for state in states])
        setpoints[free] -= np.linalg.pinv(errors[:, free]) @ errors @ setpoints
        if (right := np.abs(errors @ setpoints) <= 1e-6 * np.abs(errors) @ np.abs(setpoints)).all():
            pairs = zip(states, setpoints.tolist(), strict=True)
            return tuple(replace(state, setpoint=value) for state, value in pairs)
    index = int(np.flatnonzero(sums)[right.argmin()])
    total = terms_of([states[index]], states)[0] @ [state.setpoint for state in states]
    raise document.error(
        ('agents', agent.name, 'states', index, 'setpoint'),
        f'the setpoint of {states[index].label} is {states[index].setpoint:g}, but those of its '
        f'terms add up to {total:g}. Make them agree, or give one term a weight of 0 in `cost.Q`.',
    )
