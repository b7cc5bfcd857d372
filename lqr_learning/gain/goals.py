"""What a law adds to its command for setpoints that have moved, or are moving."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.gain.memory import checked_array, checked_pairs


@dataclass(frozen=True, eq=False)
class Goals:
    """Adds shift·s + rate·ṡ to u, where s is the shift of the setpoints of the states it `reads`.

    Both matrices have a row for each input, and a column for each (agent, state) pair.
    """

    reads: tuple[tuple[str, str], ...]
    shift: Array
    rate: Array

    def over(self, reads: Sequence[tuple[str, str]]) -> tuple[Array, Array]:
        """Return `shift` and `rate` with a column for each of the given states."""
        column = {pair: k for k, pair in enumerate(self.reads)}
        columns = [column.get(pair, len(column)) for pair in reads]
        shift, rate = (np.pad(M, ((0, 0), (0, 1)))[:, columns] for M in (self.shift, self.rate))
        return shift, rate


def checked_goals(
    given: Mapping[str, Any], inputs: int, agents: Collection[str], place: str
) -> Goals:
    """Return the feed-forward with these fields, less that of agents which the law does not use."""
    reads = checked_pairs(given.get('reads'), f'{place}.reads')
    shift, rate = (
        checked_array(given.get(key), f'{place}.{key}', (inputs, len(reads)))
        for key in ('shift', 'rate')
    )
    used = tuple(pair for pair in reads if pair[0] in agents)
    return Goals(used, *Goals(reads, shift, rate).over(used))
