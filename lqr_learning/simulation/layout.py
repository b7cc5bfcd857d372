"""Where the declared and the hidden states lie in the true plant's x."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Indices
from lqr_learning.errors import suggest
from lqr_learning.fleet import Fleet
from lqr_learning.fleet.document import Document


@dataclass(frozen=True, eq=False)
class Layout:
    """x goes agent by agent: first an agent's declared states, then its hidden ones.

    `names` has an (agent, state) pair for each entry. `declared` places the fleet's states in x.
    """

    names: tuple[tuple[str, str], ...]
    places: Mapping[str, slice]
    declared: Indices

    @property
    def size(self) -> int:
        """The number of entries in x."""
        return len(self.names)

    @property
    def labels(self) -> list[str]:
        """Each entry as `agent.state`."""
        return ['.'.join(pair) for pair in self.names]

    def find(self, key: str) -> list[int]:
        """Return the place of `agent.state`, or the places of every agent's state of one name."""
        return [k for k, pair in enumerate(self.names) if key in (pair[1], '.'.join(pair))]


def lay_out(document: Document, fleet: Fleet, hidden: Mapping[str, Sequence[str]]) -> Layout:
    """Return the layout for the `simulation.hidden` of a fleet document."""
    known = [agent.name for agent in fleet.agents]
    for name in hidden:
        if name not in known:
            message = f'there is no agent {name!r}. {suggest(name, known, "agents")}'
            raise document.error(['simulation', 'hidden', name], message)
    names: list[tuple[str, str]] = []
    declared: list[int] = []
    places = {}
    for agent in fleet.agents:
        own = [state.name for state in agent.states]
        for name in hidden.get(agent.name, ()):
            if name in own:
                message = f'{agent.name} already has a state {name!r}. Name only further ones here.'
                raise document.error(['simulation', 'hidden', agent.name], message)
            own.append(name)
        places[agent.name] = slice(len(names), len(names) + len(own))
        declared.extend(range(len(names), len(names) + len(agent.states)))
        names.extend((agent.name, name) for name in own)
    return Layout(tuple(names), places, np.array(declared))
