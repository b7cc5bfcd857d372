"""Which of the states that a law reads are positions in the plane."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lqr_learning.fleet import Base


class Plane(NamedTuple):
    """An agent's position, as two places among the states that a law reads."""

    agent: str
    x: int
    y: int


def planes_read(
    reader: str, reads: Sequence[tuple[str, str]], bases: Mapping[str, Base]
) -> list[Plane]:
    """Return the positions that one agent's law sees in its own frame.

    They are those of the bases, and of any other agent whose states are named like the reader's.
    """
    place = {pair: k for k, pair in enumerate(reads)}
    planes = []
    for agent in dict.fromkeys(agent for agent, _ in reads):
        if base := bases.get(agent) or bases.get(reader):
            x, y = (place.get((agent, name)) for name in base.pose[:2])
            if x is not None and y is not None:
                planes.append(Plane(agent, x, y))
    return planes
