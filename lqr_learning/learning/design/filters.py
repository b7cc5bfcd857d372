"""The one kind of law, in the form that design and evidence work on: a linear filter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.fleet import Fleet


@dataclass(frozen=True, eq=False)
class Filter:
    """Gives C·z + D·y, and then z ← A·z + B·y + E·u. The first sample sets z = start·y.

    y is the fleet's states and u its commands. A law is the filter that gives −u, and a static gain
    is a law whose only memory is for its derivatives. `owners` has each entry of z's agent.
    """

    A: Array
    B: Array
    E: Array
    C: Array
    D: Array
    start: Array
    owners: Indices

    def then(self, K: Array) -> Filter:
        """Return the filter that gives K times what this one gives."""
        return replace(self, C=K @ self.C, D=K @ self.D)

    def equals(self, other: Filter) -> bool:
        """Return whether another filter has the same numbers."""
        return all(np.array_equal(value, vars(other)[name]) for name, value in vars(self).items())

    def rescaled(self, y: Array, u: Array) -> Filter:
        """Return the same law for signals that are counted in units of `y` and `u`."""
        C, D = self.C / u[:, None], self.D * y / u[:, None]
        return replace(self, B=self.B * y, E=self.E * u, C=C, D=D, start=self.start * y)

    def lagged(self, poles: Array) -> Filter:
        """Return the law whose commands pass through first-order lags with these poles."""
        (m, n), new = self.D.shape, (1 - poles)[:, None]
        return Filter(
            np.pad(self.A, (0, m)),
            np.vstack([self.B, np.zeros((m, n))]),
            np.vstack([self.E, np.eye(m)]),
            np.hstack([new * self.C, -np.diag(poles)]),
            new * self.D,
            np.vstack([self.start, np.zeros((m, n))]),
            np.append(self.owners, np.zeros(m, dtype=int)),
        )

    def part(self, agents: Indices, states: Indices, inputs: Indices) -> Filter:
        """Return some agents' part of a law, on some of the states."""
        own = np.flatnonzero(np.isin(self.owners, agents))
        return Filter(
            self.A[np.ix_(own, own)],
            self.B[np.ix_(own, states)],
            self.E[np.ix_(own, inputs)],
            self.C[np.ix_(inputs, own)],
            self.D[np.ix_(inputs, states)],
            self.start[np.ix_(own, states)],
            self.owners[own],
        )

    def response(self, z: Any) -> Any:
        """Return a law's K(z) of u = −K(z)·y, with its own commands fed back, for each z."""
        K = np.zeros((len(z), *self.D.shape), dtype=complex) + self.D
        A, B = self.A - self.E @ self.C, self.B - self.E @ self.D
        for owner in np.unique(self.owners):
            own = np.flatnonzero(self.owners == owner)
            K += self.C[:, own] @ resolvent(A[np.ix_(own, own)], B[own], z)
        return K


def resolvent(A: Array, B: Array, z: Any) -> Any:
    """Return (zI − A)⁻¹B for each z."""
    shifted = z[:, None, None] * np.eye(len(A)) - A
    return np.linalg.solve(shifted, np.broadcast_to(B, (len(z), *B.shape)))


def differences(fleet: Fleet, period: float, scale: Array) -> Filter:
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
    return Filter(A, B, np.zeros((size, fleet.m)), C, D, start, owners)


def agents_of_states(fleet: Fleet) -> Indices:
    """Return the index of each state's agent."""
    return np.repeat(np.arange(len(fleet.agents)), [len(agent.states) for agent in fleet.agents])


@dataclass(frozen=True, eq=False)
class Piece:
    """One agent's filter, whose y is the states that it `reads`, and whose u is its `inputs`."""

    filter: Filter
    reads: Indices
    inputs: Indices


def assemble(pieces: Sequence[Piece], n: int, m: int) -> Filter:
    """Return the fleet's filter, which gives what each piece gives, in turn."""
    size, given = (sum(len(getattr(p.filter, name)) for p in pieces) for name in 'AC')
    A, B, E = np.zeros((size, size)), np.zeros((size, n)), np.zeros((size, m))
    C, D, start = np.zeros((given, size)), np.zeros((given, n)), np.zeros((size, n))
    z = out = slice(0, 0)
    for piece in pieces:
        own, reads = piece.filter, piece.reads
        z, out = slice(z.stop, z.stop + len(own.A)), slice(out.stop, out.stop + len(own.C))
        A[z, z], B[z, reads], E[z, piece.inputs], start[z, reads] = own.A, own.B, own.E, own.start
        C[out, z], D[out, reads] = own.C, own.D
    return Filter(A, B, E, C, D, start, np.concatenate([p.filter.owners for p in pieces]))
