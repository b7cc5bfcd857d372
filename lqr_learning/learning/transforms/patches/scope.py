"""Which fleets the method `local` suits. Asking that loads none of the method itself."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np

from lqr_learning.errors import listing
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.transforms.patches.cover import Graph, Tile

REACHES = (1, 3, 12, 36)  # The depths of rim to try, in links.
LARGEST = 160  # Agents in a patch. The default method takes some ten seconds for so many.
WORTHWHILE = 150  # Agents, from which this method is several times as quick as the default one.


def is_patchwork(fleet: Fleet, gain: Gain) -> bool:
    """Return whether a law is to be checked by neighbourhoods."""
    wanted = 'local' in (fleet.learning.method, gain.method)
    return wanted and fleet.agents[0].affected_by is not None and suits_patches(fleet)


def suits_patches(fleet: Fleet) -> bool:
    """Return whether patches can check the fleet: they see no heading, and no whole chain."""
    return not (fleet.control.string_stable or any(agent.base for agent in fleet.agents))


def with_suggestion(fleet: Fleet, outcome: Outcome) -> Outcome:
    """Return the default method's outcome, with a word on `local` if that would be far quicker."""
    count = len(fleet.agents)
    if count < WORTHWHILE or not suits_patches(fleet):
        return outcome
    if largest(Graph(fleet).cover(REACHES[0])) > min(LARGEST, count / 2):
        return outcome
    more = ' It needs `couplings`.' if fleet.agents[0].affected_by is None else ''
    advice = f'For {count} agents, `--method local` is likely to be far quicker.{more}'
    return outcome.warned([advice])


def about_free_shapes(fleet: Fleet) -> list[str]:
    """Return a warning if the cost weighs some states by their differences alone."""
    Q = fleet.entries('Q')
    total, size = (np.bincount(Q.rows, values, fleet.n) for values in (Q.values, np.abs(Q.values)))
    names = {state.name for state in compress(fleet.states, size > 0)}
    names -= {state.name for state in compress(fleet.states, np.abs(total) > 1e-9 * size)}
    return [
        f'The cost leaves the common {listing(sorted(names))} free, but the method `local` does '
        'not: the fleet will go to its setpoints. The method `robust` leaves it where it is.'
    ] * bool(names)


def largest(tiles: Sequence[Tile]) -> int:
    """Return the most agents in one patch."""
    return max(len(tile.members) for tile in tiles)
