"""Between the design's form of a law and the gain file's."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain, Memory
from lqr_learning.learning.design.filters import Filter, Piece, assemble, differences
from lqr_learning.learning.design.memory.integrators import steady
from lqr_learning.learning.design.memory.ladder import Ladder
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.design.trim import find_rest

# A step in the command fades this many times as fast as the loop settles, or the plant runs away.
FADE = 4.0


def memory_of(problem: Problem, ladder: Ladder, piece: Piece, rest: Array) -> Memory:
    """Return an agent's law in the user's units. `rest` is the fleet's scaled error at rest."""
    fleet, reads, inputs = problem.fleet, piece.reads, piece.inputs
    y, u = problem.x_scale[reads], problem.u_scale[inputs]
    own = piece.filter.rescaled(1 / y, 1 / u)
    regulator, size = ladder.regulator_of(int(own.owners[0])), len(own.A)
    patch = regulator.patch
    moved = np.ix_(np.searchsorted(patch.inputs, inputs), np.searchsorted(patch.states, reads))
    feedforward = find_rest(problem, patch).u[moved] * u[:, None] / y
    on_y, on_v = np.hsplit(steady(own)[:size], [len(reads)])
    # After a gap only the estimate of the load is kept: the part of z that a moved plant lacks.
    loads = on_v[:, ladder.integrating[inputs]]
    keep = loads @ np.linalg.pinv(np.hstack([loads, own.start]))[: loads.shape[1]]
    growth = problem.estimate.rates.real.max() / problem.rate
    return Memory(
        reads=tuple((fleet.states[k].agent, fleet.states[k].name) for k in reads),
        A=own.A,
        B=own.B,
        E=own.E,
        C=own.C,
        D=own.D,
        rest=rest[reads] * y,
        feedforward=feedforward,
        shift=-on_y - on_v @ feedforward,
        start=own.start,
        keep=keep,
        fade=float(np.exp(-FADE * max(regulator.pace, growth))),
    )


def places_read(fleet: Fleet, memory: Memory) -> list[int]:
    """Return the places in the fleet's x of the states that a law reads."""
    agents = [fleet.agent(name) for name, _ in memory.reads]
    return [
        agent.x.start + [state.name for state in agent.states].index(name)
        for agent, (_, name) in zip(agents, memory.reads, strict=True)
    ]


def law_of(fleet: Fleet, gain: Gain, period: float) -> Filter:
    """Return any gain as a filter, in the user's units."""
    if not gain.has_memory:
        return differences(fleet, period, np.ones(fleet.n)).then(gain.K)
    pieces = []
    for k, agent in enumerate(fleet.agents):
        if own := gain.agents[agent.name].memory:
            law = Filter(own.A, own.B, own.E, own.C, own.D, own.start, np.full(own.size, k))
            pieces.append(
                Piece(law, np.array(places_read(fleet, own), int), np.arange(fleet.m)[agent.u])
            )
    return assemble(pieces, fleet.n, fleet.m)
