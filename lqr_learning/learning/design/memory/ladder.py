"""The fleet's laws with memory, from the best one to ever more cautious ones."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Indices, Mask
from lqr_learning.learning.design.filters import Filter, Piece, assemble
from lqr_learning.learning.design.memory.bench import GOOD_PEAK, Bench
from lqr_learning.learning.design.memory.integrators import alone, integrating_inputs
from lqr_learning.learning.design.memory.observer import Regulator, Tuning, observer_law
from lqr_learning.learning.design.problem import Patch, Problem

LOADS = (1.2, 0.3, 5.0)  # The tunings tried, the usual one first, beside the loop's pace.
RUNG = 3.0  # From one noise tried to the next.
MOST_RUNGS = 32
MOST_TOGETHER = 8  # Agents. In a larger fleet each law is designed on a patch.
LINKS = 2  # The reach of a patch.
MOST_DESCENTS = 3
# Descent fits a law to the very upsets that are assumed, so it must lower the rating to this share.
WORTHWHILE = 0.9


@dataclass(frozen=True, order=True)
class Rung:
    """A tuning, with the laws that it gives on the bench, and their rating."""

    merit: float
    peak: float
    cost: float
    tuning: Tuning = field(compare=False)
    pieces: Sequence[Piece] | None = field(compare=False)


class Ladder:
    """Designs every agent's law with one tuning.

    Given the tuning of a law `beside` which they are to be fallbacks, no agent hears another.
    """

    def __init__(self, problem: Problem, beside: Tuning | None = None) -> None:
        self._problem, self._beside, self._own_only = problem, beside, beside is not None
        fleet = problem.fleet
        self._commanding = [k for k, agent in enumerate(fleet.agents) if agent.inputs]
        self._regulators: dict[bytes, Regulator] = {}
        self._small = len(fleet.agents) <= MOST_TOGETHER or not problem.model.is_local
        middle = self._commanding[len(self._commanding) // 2]
        self.regulator = self.regulator_of(middle)

    def patch_of(self, agent: int) -> Patch:
        """Return the agents on whose part of the plant one agent's law is designed."""
        fleet = self._problem.fleet
        whole = range(len(fleet.agents))
        return Patch.of(fleet, whole) if self._small else self._problem.around(agent, LINKS)

    def regulator_of(self, agent: int) -> Regulator:
        """Return the state feedback on an agent's patch."""
        patch = self.patch_of(agent)
        if (key := patch.agents.tobytes()) not in self._regulators:
            self._regulators[key] = Regulator(self._problem, patch)
        return self._regulators[key]

    @cached_property
    def integrating(self) -> Mask:
        """The inputs that give integral action."""
        fleet = self._problem.fleet
        if not any(state.integral for state in fleet.states):
            return np.zeros(fleet.m, dtype=bool)
        chosen = integrating_inputs(self._problem, self.regulator.pace * self._problem.rate)
        return alone(fleet, chosen) if self._own_only else chosen

    @cached_property
    def _bench(self) -> Bench:
        return Bench(self._problem, self.regulator, self.integrating)

    def _reads(self, agent: int) -> Indices:
        fleet = self._problem.fleet
        own = fleet.agents[agent]
        heard = [own] if self._own_only else [own, *map(fleet.agent, own.hears)]
        states = np.sort(np.concatenate([np.arange(fleet.n)[other.x] for other in heard]))
        return np.setdiff1d(states, list(fleet.derivatives)).astype(int)

    def _pieces(self, agents: Sequence[int], tuning: Tuning) -> list[Piece] | None:
        pieces = []
        for k in agents:
            piece = observer_law(
                self._problem, self.regulator_of(k), k, self._reads(k), self.integrating, tuning
            )
            if piece is None:
                return None
            pieces.append(piece)
        return pieces

    def _rung(self, tuning: Tuning) -> Rung:
        pieces = self._pieces(
            [k for k in self._commanding if k in self.regulator.patch.agents], tuning
        )
        return self._rated(tuning, pieces)

    def _descended(self, rung: Rung) -> Rung:
        pieces = self._bench.descended(rung.pieces, rung.tuning) if rung.pieces else None
        return self._rated(rung.tuning, pieces)

    def _rated(self, tuning: Tuning, pieces: Sequence[Piece] | None) -> Rung:
        rating = self._bench.rating(pieces) if pieces else (np.inf, np.inf, np.inf)
        return Rung(*rating, tuning, pieces)

    @cached_property
    def _least_noise(self) -> float:
        """Well under the plant's response at high frequency, below which nothing changes."""
        plant, n = self.regulator.plant, len(self.regulator.patch.states)
        return (float(np.abs(plant.response(np.array([1j]))[0, :n]).max()) or 1.0) / RUNG**2

    def _climb(self, first: Tuning) -> list[Rung]:
        """Raise the noise until the margins are good and the rating has stopped improving."""
        rungs: list[Rung] = []
        for step in range(MOST_RUNGS):
            rungs.append(self._rung(replace(first, noise=first.noise * RUNG**step)))
            best = min(rungs)
            past = len(rungs) - 1 - rungs.index(best)
            if np.isfinite(best.merit) and past >= (1 if best.peak <= GOOD_PEAK else 2):
                break
            if not np.isfinite(best.merit) and step >= MOST_RUNGS // (4 if first.shared else 2):
                break
        return rungs

    def rungs(self) -> Iterator[Rung]:
        """Yield stable laws, the best rated first. Slower ones are designed as they are needed."""
        if self.regulator.K is None:
            return
        queue: list[Rung] = []
        highest: list[Rung] = []

        def climb(first: Tuning) -> None:
            climbed = self._climb(first)
            queue.extend(climbed)
            highest.append(climbed[-1])

        def below_best() -> float:
            best = min(queue, default=None)
            return (
                best.tuning.noise / RUNG if best and np.isfinite(best.merit) else self._least_noise
            )

        fleet, loads = self._problem.fleet, LOADS if self.integrating.any() else LOADS[:1]
        if self._beside:
            climb(Tuning(self._beside.noise / RUNG, self._beside.load, False))
        else:
            for load in loads:
                climb(Tuning(below_best() / (RUNG if load < loads[0] else 1), load, False))
            if any(fleet.agent(j).inputs for k in self._commanding for j in fleet.agents[k].hears):
                # Shared filters may be best with far less noise, so they start from the bottom.
                climb(Tuning(self._least_noise, loads[0], True))
                if min(queue).tuning.shared:
                    for load in loads[1:]:
                        climb(Tuning(below_best(), load, True))
        if self._small and len(self._commanding) > 1:
            queue += self._improved(sorted(queue))
        heapq.heapify(queue)
        for _ in range(MOST_RUNGS * len(highest)):
            if not queue or not np.isfinite((rung := heapq.heappop(queue)).merit):
                return
            yield rung
            if any(rung is last for last in highest):
                highest.append(self._rung(replace(rung.tuning, noise=rung.tuning.noise * RUNG)))
                heapq.heappush(queue, highest[-1])

    def _improved(self, rungs: list[Rung]) -> list[Rung]:
        """Descend from the best law, or if none is stable, from a few of middling noise."""
        if np.isfinite(rungs[0].merit):
            better = self._descended(rungs[0])
            return [better] if better.merit < WORTHWHILE * rungs[0].merit else []
        tried = sorted(
            (r for r in rungs if r.pieces and r.tuning.load != LOADS[-1]),
            key=lambda r: r.tuning.noise,
        )
        return [self._descended(rung) for rung in tried[: len(tried) // 3 : 3][:MOST_DESCENTS]]

    def pieces(self, rung: Rung) -> Sequence[Piece] | None:
        """Return the whole fleet's laws for a rung."""
        return rung.pieces if self._small else self._pieces(self._commanding, rung.tuning)

    def law(self, pieces: Sequence[Piece]) -> Filter:
        """Return the fleet's law."""
        return assemble(pieces, self._problem.fleet.n, self._problem.fleet.m)
