"""Laws with memory for a whole fleet: each agent's observer, with the trim and feed-forward."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain, Memory
from lqr_learning.learning.design.candidate import Candidate
from lqr_learning.learning.design.integrators import Shares, find_shares
from lqr_learning.learning.design.motion import Motion
from lqr_learning.learning.design.observer import Tuning, observer_law
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.design.regulator import Site
from lqr_learning.learning.design.target import find_rest
from lqr_learning.learning.systems import Patch

MOST_TOGETHER = 8  # Agents. In a larger fleet each law is designed on a patch.


def patch_for(problem: Problem, agent: int | None = None) -> Patch:
    """Return the patch on which an agent's law is designed, by default a typical agent's."""
    agents = problem.fleet.agents
    if len(agents) <= MOST_TOGETHER or not problem.model.is_local:
        return Patch.of(problem.fleet, range(len(agents)))
    commanding = [k for k, each in enumerate(agents) if each.inputs]
    if agent is not None:
        return problem.around(agent)
    causes = [k for k, state in enumerate(problem.fleet.states) if state.disturbance]
    patches = map(problem.around, sorted(commanding, key=lambda k: abs(2 * k - len(agents))))
    # Only where a disturbance enters does a rehearsal show how it is met.
    return max(patches, key=lambda p: np.isin(causes, p.states).any()) if causes else next(patches)


def led_patch(fleet: Fleet, name: str) -> Patch:
    """Return the patch of the agents that one hears, led by those that do not hear it."""
    near = [k for k, a in enumerate(fleet.agents) if a.name in (name, *fleet.agent(name).hears)]
    deaf = (k for k in near if name not in (fleet.agents[k].name, *fleet.agents[k].hears))
    return Patch.of(fleet, near, tuple(deaf))


class DynamicDesign:
    """The laws for one problem, one for each tuning. `middle` is the site of a typical agent."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._sites = problem, dict[bytes, Site]()
        self.middle, self._shares = self._site(None), dict[bool, Shares]()
        self._led = cache(lambda name: Site(problem, led_patch(problem.fleet, name)))
        self._rest, self._trim = find_rest(problem)
        agents = enumerate(problem.fleet.agents)
        self._of = {agent.name: self._site(k) for k, agent in agents if agent.inputs}

    def _site(self, agent: int | None) -> Site:
        patch = patch_for(self.problem, agent)
        if (key := patch.agents.tobytes()) not in self._sites:
            self._sites[key] = Site(self.problem, patch)
        return self._sites[key]

    @property
    def motions(self) -> dict[str, Motion]:
        """The motion that each agent feeds forward."""
        return {name: site.motion for name, site in self._of.items()}

    def candidate(self, tuning: Tuning, alone: bool = False) -> Candidate | None:
        """Return the fleet's law, or None if an agent has none. If `alone`, none hears another."""
        problem, memories = self.problem, {}
        for name in self._of:
            if (memory := self._memory(name, tuning, alone)) is None:
                return None
            memories[name] = memory
        gain = Gain.from_memories(problem.fleet, memories, trim=self._trim, rate=problem.rate)
        return Candidate.of(problem, self.motions, gain, 'robust')

    def _memory(self, name: str, tuning: Tuning, alone: bool) -> Memory | None:
        site, shares = self._led(name) if tuning.led else self._of[name], self._shared(alone)
        agent, x, u = site.problem.fleet.agent(name), site.patch.states, site.patch.inputs
        shares = Shares(shares.loads[u], shares.pull[np.ix_(u, x)], shares.leak)
        tuning = replace(tuning, sensors=tuning.sensors and tuple(np.take(tuning.sensors, x)))
        memory = observer_law(site, shares, replace(agent, hears=()) if alone else agent, tuning)
        if memory is None:
            return None
        reads = x[site.motion.heard(name, memory.reads)[0]]
        return replace(memory, rest=self._rest[reads])

    def _shared(self, alone: bool) -> Shares:
        if alone not in self._shares:
            fleet = self.problem.fleet
            own = np.array([[u.agent == x.agent for x in fleet.states] for u in fleet.inputs])
            heard = own if alone else fleet.gain_mask()
            self._shares[alone] = find_shares(self.problem, self.middle.regulator().pace, heard)
        return self._shares[alone]
