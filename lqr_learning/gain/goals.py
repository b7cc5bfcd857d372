"""What a law adds to its command for setpoints that have moved, or are moving."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.gain.memory import checked_array, checked_pairs

KEYS = 'shift', 'rate', 'acceleration'


@dataclass(frozen=True, eq=False)
class Goals:
    """Adds shift·s + rate·ṡ + acceleration·s̈ to u, for the shift s of some states' setpoints.

    Each matrix has a row for each input, and a column for each (agent, state) pair that it `reads`.
    """

    reads: tuple[tuple[str, str], ...]
    shift: Array
    rate: Array
    acceleration: Array | None = None

    @property
    def matrices(self) -> dict[str, Array]:
        """The matrices that it has, by name."""
        return {key: M for key in KEYS if (M := getattr(self, key)) is not None}

    def over(self, reads: Sequence[tuple[str, str]]) -> list[Array]:
        """Return all three matrices with a column for each of the given states."""
        column = {pair: k for k, pair in enumerate(self.reads)}
        columns = [column.get(pair, len(column)) for pair in reads]
        matrices = (self.matrices.get(key, 0 * self.rate) for key in KEYS)
        return [np.pad(M, ((0, 0), (0, 1)))[:, columns] for M in matrices]


def checked_goals(
    given: Mapping[str, Any], inputs: int, agents: Collection[str], place: str
) -> Goals:
    """Return the feed-forward with these fields, less that of agents which the law does not use."""
    reads = checked_pairs(given.get('reads'), f'{place}.reads')
    keys = KEYS[: 2 + (given.get('acceleration') is not None)]
    found = (checked_array(given.get(key), f'{place}.{key}', (inputs, len(reads))) for key in keys)
    used = tuple(pair for pair in reads if pair[0] in agents)
    return Goals(used, *Goals(reads, *found).over(used)[: len(keys)])
