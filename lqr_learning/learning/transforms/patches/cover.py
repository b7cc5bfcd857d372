"""Cover a fleet's graph with small overlapping patches."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from lqr_learning.fleet import Fleet

# Agents in a core. A smaller one spends its time on the rim, and a larger one on dense algebra.
CORE = 32


@dataclass(frozen=True)
class Tile:
    """Agents, by their indices in rising order.

    The laws of the `members` are designed together, and those of the `core` are kept. The other
    members are its rim. The `halo` moves the rim from outside.
    """

    core: tuple[int, ...]
    members: tuple[int, ...]
    halo: tuple[int, ...]


class Graph:
    """Who hears whom, and who moves whom."""

    def __init__(self, fleet: Fleet) -> None:
        index = {agent.name: k for k, agent in enumerate(fleet.agents)}
        self._commanding = [bool(agent.inputs) for agent in fleet.agents]
        self._movers = [{index[name] for name in a.affected_by or ()} for a in fleet.agents]
        self._needs = [
            movers | {index[name] for name in agent.hears}
            for agent, movers in zip(fleet.agents, self._movers, strict=True)
        ]
        users: list[set[int]] = [set() for _ in fleet.agents]
        for k, needs in enumerate(self._needs):
            for other in needs:
                users[other].add(k)
        # A leader that very many follow is in their patches, but they are not all in its.
        self._hubs = {k for k, some in enumerate(users) if len(some) > CORE}
        self._near = [
            needs if k in self._hubs else needs | users[k] for k, needs in enumerate(self._needs)
        ]

    def cover(self, reach: int) -> list[Tile]:
        """Return patches whose cores share out the fleet, with rims that are `reach` links deep."""
        count = len(self._near)
        cores = self._split(range(count), -(-count // max(CORE, 2 * reach)))
        return [self._tile(core, reach) for core in cores]

    def _split(self, agents: Sequence[int], parts: int) -> list[Sequence[int]]:
        """Cut a set across its longest direction, again and again."""
        if parts == 1:
            return [agents]
        order = self._outwards(self._outwards(agents)[::-1])
        half = parts // 2
        cut = len(order) * half // parts
        return self._split(order[:cut], half) + self._split(order[cut:], parts - half)

    def _outwards(self, agents: Sequence[int]) -> list[int]:
        """Return the agents in breadth-first order, each connected group from its first member."""
        left, order = set(agents), []
        for first in agents:
            newest = [first] if first in left else []
            while newest:
                order += newest
                left.difference_update(newest)
                newest = sorted(self._around(set(newest) - self._hubs) & left)
        return order

    def _around(self, agents: Iterable[int]) -> set[int]:
        return {other for k in agents for other in self._near[k]}

    def _tile(self, core: Sequence[int], reach: int) -> Tile:
        members = set(core)
        for _ in range(reach):
            members |= self._around(members)
        # An agent with no input may be held only through its neighbours.
        members |= self._around(k for k in members if not self._commanding[k])
        while not any(self._commanding[k] for k in members):
            members |= self._around(members) - members or {self._commanding.index(True)}
        halo = {other for k in members for other in self._movers[k]} - members
        return Tile(tuple(sorted(core)), tuple(sorted(members)), tuple(sorted(halo)))
