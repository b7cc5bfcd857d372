"""The chains that one-way links form, such as the cars of a platoon."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.fleet.fleet import Agent, Fleet


class Chain(NamedTuple):
    """The `places` in x of one state of a head, and of the same in the agents that follow it.

    `links[i, j]` counts the links from the i-th of those to the j-th, or is 0 if there is no way.
    """

    places: Indices
    links: Array


def one_way_links(agents: Sequence[Agent]) -> list[tuple[str, str]]:
    """Return each link that has none in the other direction, as (speaker, listener)."""
    hears = {agent.name: set(agent.hears) for agent in agents}
    return [(j, a.name) for a in agents for j in a.hears if a.name not in hears[j]]


def chains_of(fleet: Fleet, name: str | None) -> list[Chain]:
    """Return the chains of the state of that name, or of each that `differences` compares."""
    place = {(state.agent, state.name): k for k, state in enumerate(fleet.states)}
    Q, behind = fleet.entries('Q'), defaultdict(list)
    real = np.abs(Q.values) > 1e-12 * np.abs(Q.values).max(initial=0)
    pairs = set(zip(Q.rows[real].tolist(), Q.columns[real].tolist(), strict=True))
    for speaker, listener in one_way_links(fleet.agents):
        for state in fleet.agent(speaker).states:
            j, i = place[speaker, state.name], place.get((listener, state.name))
            wanted = state.name == name if name else (j, i) in pairs
            if i is not None and wanted and not fleet.states[i].disturbance:
                behind[j].append(i)
    heads = set(behind) - {i for some in behind.values() for i in some}
    # A ring has no head, so it is opened at its first agent.
    return [_chain(behind, head) for head in sorted(heads) or sorted(behind)[:1]]


def _chain(behind: dict[int, list[int]], head: int) -> Chain:
    behind = {j: [i for i in some if i != head] for j, some in behind.items()}
    places = list(_distances(behind, head))
    rows = (_distances(behind, start) for start in places)
    return Chain(np.array(places), np.array([[row.get(k, 0) for k in places] for row in rows]))


def _distances(behind: dict[int, list[int]], start: int) -> dict[int, int]:
    found, queue = {start: 0}, [start]
    for j in queue:
        for i in behind.get(j, ()):
            if i not in found:
                found[i] = found[j] + 1
                queue.append(i)
    return found
