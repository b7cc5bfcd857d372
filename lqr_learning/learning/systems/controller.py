"""The one kind of controller: a linear filter from the states to the commands."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain, Memory
from lqr_learning.gain.static import as_memory

Blocks = Iterable[tuple[Indices, Indices, Array]]  # Each with its rows and its columns.
# The rows and the columns of each matrix: entries of z, states y or commands u.
IN_THE_LOOP = {'A': 'zz', 'B': 'zy', 'E': 'zu', 'C': 'uz', 'D': 'uy', 'start': 'zy'}
SHAPES = {k: tuple(v) for k, v in (IN_THE_LOOP | {'shift': 'zy', 'feedforward': 'uy'}).items()}


@dataclass(frozen=True, eq=False)
class Controller:
    """Gives C·z + D·y, and then z ← A·z + B·y + E·u. The first sample sets z = start·y.

    y is the fleet's states and u its commands. A law is the filter that gives −u, and a static gain
    is a law whose only memory is for its derivatives. `owners` has each entry of z's agent. The
    matrices are sparse for the whole of a fleet that was learned in patches. Where bases face
    different ways, `frames` takes a motion of x with all facing one way to the same in their own.
    """

    A: Array
    B: Array
    E: Array
    C: Array
    D: Array
    start: Array
    owners: Indices
    frames: Array | None = None

    def then(self, K: Array) -> Controller:
        """Return the filter that gives K times what this one gives."""
        return replace(self, C=K @ self.C, D=K @ self.D)

    def rescaled(self, y: Array, u: Array) -> Controller:
        """Return the same law for signals that are counted in units of `y` and `u`."""
        C, D = self.C / u[:, None], self.D * y / u[:, None]
        return replace(self, B=self.B * y, E=self.E * u, C=C, D=D, start=self.start * y)

    def extended(self, A: Array, B: Array, E: Array, C: Array) -> Controller:
        """Return the law with further entries of z: their rows of A, B and E, and columns of C."""
        A = np.vstack([np.pad(self.A, ((0, 0), (0, len(A)))), A])
        start, owners = np.vstack([self.start, 0 * B]), np.pad(self.owners, (0, len(B)))
        B, E, C = np.vstack([self.B, B]), np.vstack([self.E, E]), np.hstack([self.C, C])
        return Controller(A, B, E, C, self.D, start, owners)

    def lagged(self, poles: Array) -> Controller:
        """Return the law whose commands pass through first-order lags with these poles."""
        m, A = len(poles), np.zeros((len(poles), len(self.A) + len(poles)))
        return self.then(np.diag(1 - poles)).extended(A, 0 * self.D, np.eye(m), -np.diag(poles))

    def part(self, agents: Indices, states: Indices, inputs: Indices) -> Controller:
        """Return some agents' part of a law, on some of the states."""
        own = np.flatnonzero(np.isin(self.owners, agents))
        at = {'z': own, 'y': states, 'u': inputs}
        cut = {k: getattr(self, k)[np.ix_(*map(at.__getitem__, SHAPES[k]))] for k in IN_THE_LOOP}
        return Controller(**cut, owners=self.owners[own])

    def settled(self) -> tuple[Array, Array]:
        """Return where z settles, as matrices on a constant y and on a constant u."""
        z = np.linalg.solve(np.eye(len(self.A)) - self.A, np.hstack([self.B, self.E]))
        return z[:, : self.B.shape[1]], z[:, self.B.shape[1] :]

    def response(self, z: Any) -> Any:
        """Return a law's K(z) of u = −K(z)·y, with its own commands fed back, for each z."""
        K = np.zeros((len(z), *self.D.shape), dtype=complex) + self.D
        A, B = self.A - self.E @ self.C, self.B - self.E @ self.D
        for owner in np.unique(self.owners):
            own = np.flatnonzero(self.owners == owner)
            K += self.C[:, own] @ resolvent(A[np.ix_(own, own)], B[own], z)
        return K


@dataclass(frozen=True, eq=False)
class Deployed:
    """A gain as it runs, for the whole fleet: its `law`, and the terms that are outside the loop.

    These are named as in a gain's `Memory`. `goals` times the shift of the setpoints adds to u.
    """

    law: Controller
    trim: Array
    rest: Array
    feedforward: Array
    shift: Array
    goals: Array


def dense(blocks: Blocks, rows: int, columns: int) -> Array:
    """Return the matrix with each block in the given rows and columns."""
    matrix = np.zeros((rows, columns))
    for down, across, block in blocks:
        matrix[down[:, None], across] = block
    return matrix


def deployed(
    fleet: Fleet,
    gain: Gain,
    rate: float,
    scale: Array | None = None,
    placed: Callable[[Blocks, int, int], Any] = dense,
) -> Deployed:
    """Return any gain in units of `scale`, the size of each state and input, or in the user's."""
    scale = np.ones(fleet.n + fleet.m) if scale is None else scale
    place = {(state.agent, state.name): k for k, state in enumerate(fleet.states)}
    blocks: dict[str, list[Any]] = {name: [] for name in (*SHAPES, 'goals')}
    rest, owners = np.zeros(fleet.n), list[int]()
    for k, agent in enumerate(fleet.agents):
        entry = gain.agents[agent.name]
        if not (entry.memory or entry.blocks):
            continue
        memory = entry.memory or as_memory(fleet, entry.blocks, rate)
        y = np.array([place[pair] for pair in memory.reads], dtype=int)
        u = np.arange(agent.u.start, agent.u.stop)
        at = {'z': len(owners) + np.arange(memory.size), 'y': y, 'u': u}
        unit = {'z': _sizes(memory, scale[y]), 'y': scale[y], 'u': scale[fleet.n + u]}
        for name, (i, j) in SHAPES.items():
            blocks[name].append((at[i], at[j], getattr(memory, name) * unit[j] / unit[i][:, None]))
        if entry.goals:
            moved = np.array([place[pair] for pair in entry.goals.reads], dtype=int)
            shift = entry.goals.shift * scale[moved] / unit['u'][:, None]
            blocks['goals'].append((u, moved, shift))
        rest[y] = memory.rest / scale[y]
        owners += [k] * memory.size
    count = {'z': len(owners), 'y': fleet.n, 'u': fleet.m}
    found = {name: placed(blocks[name], count[i], count[j]) for name, (i, j) in SHAPES.items()}
    law = Controller(**{k: found.pop(k) for k in IN_THE_LOOP}, owners=np.array(owners, dtype=int))
    goals = placed(blocks['goals'], fleet.m, fleet.n)
    return Deployed(law, gain.trim / scale[fleet.n :], rest, **found, goals=goals)


def _sizes(memory: Memory, y: Array) -> Array:
    """Return a unit for each entry of z. A derivative's is in the user's, and others are scaled."""
    if memory.E.any():
        return np.ones(memory.size)
    return np.asarray(np.linalg.norm(np.hypot(memory.B, memory.start) * y, axis=1).clip(1e-100))


def differences(fleet: Fleet, period: float, scale: Array) -> Controller:
    """Return the filter that gives the states as a controller has them, in units of `scale`.

    A derived state is v ← a·v + (1 − a)·Δsource/Δt, which starts from rest.
    """
    size = len(fleet.derivatives)
    A, B, start = np.zeros((size, size)), np.zeros((size, fleet.n)), np.zeros((size, fleet.n))
    C, D = np.zeros((fleet.n, size)), np.eye(fleet.n)
    for k, (target, source) in enumerate(fleet.derivatives.items()):
        a = fleet.states[target].smoothing(period)
        slope = (1 - a) * scale[source] / scale[target] / period
        C[target, k], D[target, target], D[target, source] = 1, 0, slope
        A[k, k], B[k, source], start[k, source] = a, (a - 1) * slope, -slope
    owners = agents_of_states(fleet)[list(fleet.derivatives)]
    return Controller(A, B, np.zeros((size, fleet.m)), C, D, start, owners)


def resolvent(A: Array, B: Array, z: Any) -> Any:
    """Return (zI − A)⁻¹B for each z."""
    shifted = z[:, None, None] * np.eye(len(A)) - A
    return np.linalg.solve(shifted, np.broadcast_to(B, (len(z), *B.shape)))


def agents_of_states(fleet: Fleet) -> Indices:
    """Return the index of each state's agent."""
    return np.repeat(np.arange(len(fleet.agents)), [len(agent.states) for agent in fleet.agents])
