"""One agent's law with memory: a small observer, and feedback from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, finite_array
from lqr_learning.errors import InputError

# The shape of each array, in entries of z (k), states read (p) and inputs (m).
SHAPES = {
    'A': 'kk',
    'B': 'kp',
    'E': 'km',
    'C': 'mk',
    'D': 'mp',
    'rest': 'p',
    'feedforward': 'mp',
    'shift': 'kp',
    'start': 'kp',
    'keep': 'kk',
}


@dataclass(frozen=True, eq=False)
class Memory:
    """Once a period, with y the states that it `reads` and s the shift of their setpoints:

        e = y − setpoint − s − rest
        b = trim + feedforward·s
        u = b − C·z − D·e
        z ← A·z + B·e + E·(v − b)

    v is the command that was really sent: u after the probe and the limits, or whatever took its
    place. A is stable, so nothing winds up. When s changes by Δ, z ← z + shift·Δ comes first. The
    first sample, and the first after a gap, sets z ← start·e + keep·z, with z = 0 before the first.
    A step in the command at a change of law dies away by the factor `fade` each period.

    `reads` has (agent, state) pairs, and no `derivative_of` state. With p of those, m inputs and k
    entries in z, B, shift and start are k×p, D and feedforward m×p, and `rest` has p entries.

    `predict`, which is p×(k + p), gives the next e from the new z and this e. It stands in for a
    sample that is missing while the law coasts. Without it, the last good sample does.
    """

    reads: tuple[tuple[str, str], ...]
    A: Array
    B: Array
    E: Array
    C: Array
    D: Array
    rest: Array
    feedforward: Array
    shift: Array
    start: Array
    keep: Array
    fade: float
    predict: Array | None = None

    @property
    def size(self) -> int:
        """The number of entries in z."""
        return len(self.A)

    @property
    def arrays(self) -> dict[str, Array]:
        """The matrices that every such law has, and `rest`, by name."""
        return {name: getattr(self, name) for name in SHAPES}


def checked_memory(given: Mapping[str, Any], inputs: int, place: str) -> Memory:
    """Return the law with these fields for an agent with so many inputs, or say what is wrong."""
    for key in 'reads', *SHAPES, 'fade':
        if given.get(key) is None:
            raise InputError(f'{place}: {key!r} is missing.')
    reads = checked_pairs(given['reads'], f'{place}.reads')
    entries = len(np.atleast_1d(finite_array(given['A'], f'{place}.A')))
    sizes = {'k': entries, 'p': len(reads), 'm': inputs}
    arrays = {
        name: checked_array(
            given[name], f'{place}.{name}', tuple(sizes[letter] for letter in shape)
        )
        for name, shape in SHAPES.items()
    }
    radius = np.abs(np.linalg.eigvals(arrays['A'])).max(initial=0.0)
    if not radius < 1:
        raise InputError(
            f'{place}.A: it has an eigenvalue of size {radius:.6g}, so the memory could wind up. '
            'All must be below 1: integral action comes from the command that is fed back by E.'
        )
    fade = float(finite_array(given['fade'], f'{place}.fade', ()))
    if not 0 <= fade < 1:
        raise InputError(f'{place}.fade: must be at least 0 and below 1, found {fade:g}.')
    if (predict := given.get('predict')) is not None:
        predict = checked_array(predict, f'{place}.predict', (len(reads), entries + len(reads)))
    return Memory(reads=reads, fade=fade, predict=predict, **arrays)


def checked_pairs(value: Any, place: str) -> tuple[tuple[str, str], ...]:
    """Return a list of [agent, state] pairs as tuples."""

    def is_pair(pair: Any) -> bool:
        return isinstance(pair, list | tuple) and [isinstance(n, str) for n in pair] == [True] * 2

    if not isinstance(value, list | tuple) or not all(map(is_pair, value)):
        raise InputError(f'{place}: expected a list of [agent, state] pairs.')
    return tuple((agent, state) for agent, state in value)


def checked_array(value: Any, place: str, shape: tuple[int, ...]) -> Array:
    """Return a finite array of the given shape, which may be empty."""
    if 0 in shape and not finite_array(value, place).size:
        return np.zeros(shape)  # A list of no rows does not say how long they are.
    return finite_array(value, place, shape)
