"""Some of a fleet's agents, with all the others held at their setpoints."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.fleet import Fleet
from lqr_learning.learning.model import Estimate, Model
from lqr_learning.learning.systems.controller import Controller


@dataclass(frozen=True, eq=False)
class Patch:
    """Some agents, with the places of their `states` in the fleet's x and their `inputs` in u.

    The states of those that are `leaders` count as measured disturbances, and their inputs are out.
    """

    agents: Indices
    states: Indices
    inputs: Indices
    leaders: tuple[int, ...] = ()

    @classmethod
    def of(cls, fleet: Fleet, agents: Iterable[int], leaders: tuple[int, ...] = ()) -> Patch:
        """Return the patch of the agents with these indices."""
        chosen = sorted(set(agents))
        states = [k for j in chosen for k in range(fleet.n)[fleet.agents[j].x]]
        inputs = [k for j in chosen if j not in leaders for k in range(fleet.m)[fleet.agents[j].u]]
        return cls(np.array(chosen), np.array(states), np.array(inputs, dtype=int), leaders)

    @classmethod
    def around(cls, fleet: Fleet, agent: int, links: int) -> Patch:
        """Return the agents within so many links of one: those that are heard, or that move it."""
        found = newest = {fleet.agents[agent].name}
        for _ in range(links):
            near = map(fleet.agent, newest)
            newest = {j for a in near for j in (*a.hears, *(a.affected_by or ()))} - found
            found = found | newest
        return cls.of(fleet, (k for k, a in enumerate(fleet.agents) if a.name in found))

    def fleet(self, whole: Fleet) -> Fleet:
        """Return the patch as a fleet of its own."""
        names, agents, n, m = {whole.agents[k].name for k in self.agents}, [], 0, 0
        for k, agent in ((k, whole.agents[k]) for k in self.agents):
            if k in self.leaders:
                states = tuple(replace(s, disturbance=True, integral=False) for s in agent.states)
                agent = replace(agent, states=states, inputs=())
            x, u = slice(n, n := n + len(agent.states)), slice(m, m := m + len(agent.inputs))
            hears = tuple(j for j in agent.hears if j in names)
            movers = agent.affected_by and tuple(j for j in agent.affected_by if j in names)
            agents.append(replace(agent, x=x, u=u, hears=hears, affected_by=movers))
        xx, uu = np.ix_(self.states, self.states), np.ix_(self.inputs, self.inputs)
        # A weight on the difference from a state outside would hold the one inside in place.
        kinds, Q = np.unique([s.name for s in whole.states], return_inverse=True)[1], whole.Q[xx]
        links = whole.Q[self.states].clip(max=0) * (kinds[self.states, None] == kinds)
        loosened = Q + np.diag(np.delete(links, self.states, axis=1).sum(axis=1))
        Q = loosened if np.linalg.eigvalsh(loosened)[0] > -1e-9 * np.trace(Q) else Q
        return replace(whole, agents=tuple(agents), Q=Q, R=whole.R[uu], W=whole.W[xx])

    def law(self, whole: Controller) -> Controller:
        """Return the patch's part of a law."""
        return whole.part(self.agents, self.states, self.inputs)

    def model(self, whole: Model) -> Model:
        """Return the patch's part of a model, with its agents' hidden states."""
        owners = np.searchsorted(self.agents, whole.owners[self._hidden(whole)])
        theta = self._cut(whole, whole.theta)
        A, B, drift = np.hsplit(theta, [len(theta), -1])
        return Model(A, B, drift[:, 0], whole.lags[self.inputs], whole.noise[self.states], owners)

    def estimate(self, whole: Estimate) -> Estimate:
        """Return the patch's part of a model and of its bootstrap."""

        def refit(index: int) -> tuple[Array, float]:
            change, later = whole.refit(index)
            return self._cut(whole.model, change), later

        scale = whole.scale[np.append(self.states, len(whole.model.noise) + self.inputs)]
        return Estimate(self.model(whole.model), scale, whole.estimator, refit, whole.magnified)

    def _hidden(self, model: Model) -> Indices:
        return np.flatnonzero(np.isin(model.owners, np.setdiff1d(self.agents, self.leaders)))

    def _cut(self, model: Model, theta: Array) -> Array:
        rows = np.append(self.states, len(model.noise) + self._hidden(model))
        columns = np.concatenate([rows, len(theta) + self.inputs, [-1]])
        return np.asarray(theta[np.ix_(rows, columns)])
