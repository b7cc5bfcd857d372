"""One agent's law with memory: a small observer, and feedback from it."""

from __future__ import annotations

from dataclasses import dataclass

from lqr_learning.arrays import Array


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

    @property
    def size(self) -> int:
        """The number of entries in z."""
        return len(self.A)
