"""A static gain in the form of a law with memory."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.gain.memory import Memory


def as_memory(fleet: Fleet, blocks: Mapping[str, Array], rate: float) -> Memory:
    """Return one agent's blocks as a law whose only memory is for its `derivative_of` states.

    Such a state is v = z + g·y, with z ← a·z + (a − 1)·g·y and g = (1 − a)·rate.
    """
    states = [state for name in blocks for state in fleet.agent(name).states]
    K = np.hstack(list(blocks.values()))
    reads = [(state.agent, state.name) for state in states if not state.derivative_of]
    sources = [reads.index((state.agent, state.derivative_of or state.name)) for state in states]
    derived = [k for k, state in enumerate(states) if state.derivative_of]
    a = np.array([states[k].smoothing(1 / rate) for k in derived]).reshape(-1, 1)
    from_y = np.eye(len(reads))[sources]
    from_y[derived] *= (1 - a) * rate
    slopes, size = from_y[derived], len(derived)
    return Memory(
        reads=tuple(reads),
        A=a * np.eye(size),
        B=(a - 1) * slopes,
        E=np.zeros((size, len(K))),
        C=K[:, derived],
        D=K @ from_y,
        rest=np.zeros(len(reads)),
        feedforward=np.zeros((len(K), len(reads))),
        shift=slopes,
        start=-slopes,
        keep=np.zeros((size, size)),
        fade=0.0,
    )
