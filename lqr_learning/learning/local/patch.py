"""The work on one patch: the default method, of which the core's share is kept."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.errors import Refusal, listing
from lqr_learning.gain import AgentGain, Gain
from lqr_learning.learning.case import Case
from lqr_learning.learning.design.goals import with_goals
from lqr_learning.learning.evidence.findings import Evidence
from lqr_learning.learning.identification.windowed.refits import FEW_REFITS
from lqr_learning.learning.local.cutting import Cut
from lqr_learning.learning.model import Model
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.routes.route import Route
from lqr_learning.progress import no_progress


@dataclass(frozen=True, eq=False)
class Rows:
    """The core's rows of [A B drift], or of a change of it, and the lag or its change.

    The rows are the core's states and then its hidden ones, whose agents are `owners`. The columns
    are the patch's states, those hidden ones, the patch's inputs and the constant. Only the
    `values` that are not zero are kept, with their `places`.
    """

    places: tuple[Indices, ...]
    values: Array
    lag: float
    owners: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Share:
    """What a patch gives to the whole fleet.

    `states` and `inputs` are the places of the patch's signals in the fleet, and `own_states` and
    `own_inputs` those of the core's, which `noise` and `scale` describe. `weight` is the core's
    part of the patch, and `leak` the part of its optimal gain that falls on the halo.
    """

    agents: Mapping[str, AgentGain]
    evidence: Mapping[str, Any]
    states: Indices
    inputs: Indices
    own_states: Indices
    own_inputs: Indices
    noise: Array
    scale: Array
    model: Rows
    rivals: tuple[Rows, ...]
    refits: tuple[Rows, ...]
    magnified: float
    weight: float
    leak: float

    @property
    def has_memory(self) -> bool:
        """Whether the core's laws have memory."""
        return any(agent.memory for agent in self.agents.values())


class _PatchCase(Case):
    """A case that keeps the halo's setpoints, and shows how it came to its law."""

    def __init__(self, cut: Cut, rate: float, delay: float) -> None:
        super().__init__(cut.fleet, cut.recording, rate, delay)
        pairs = zip(cut.fleet.agents, self._fleet.agents, strict=True)
        agents = tuple(given if given.name in cut.halo else own for given, own in pairs)
        self._fleet = replace(self._fleet, agents=agents)
        self._evidence = Evidence(self._fleet, cut.recording)

    def learned(self) -> Gain:
        gain = self.robust()
        return with_goals(self.knowledge.best, gain)

    @property
    def route(self) -> Route:
        assert self._route is not None
        return self._route


def work_on(cut: Cut, rate: float, delay: float) -> Share | Outcome:
    """Learn a patch's law, or check the one that it has. An `Outcome` is a refusal."""
    case, given = _PatchCase(cut, rate, delay), cut.gain
    with no_progress():
        outcome = case.conclude(case.learned if given is None else lambda: case.given(given))
    if outcome.refusal is None:
        return _share(cut, case.route, outcome)
    reason = f'around {listing(cut.core, 3)}, {outcome.refusal}'
    refused = Outcome.refused(Refusal(outcome.refusal.cause, reason))
    evidence = {**outcome.evidence, **refused.evidence}
    if outcome.model is not None and np.isfinite(outcome.model.A).all():
        evidence['growth'] = float(np.linalg.eigvals(outcome.model.A).real.max())
    return replace(refused, evidence=evidence)


def _share(cut: Cut, route: Route, outcome: Outcome) -> Share:
    fleet, problem, gain = cut.fleet, route.problem, outcome.require_gain()
    names = np.array([agent.name for agent in fleet.agents], dtype=object)
    in_core = np.array([name in cut.core for name in names])
    x = np.flatnonzero([state.agent in cut.core for state in fleet.states])
    u = np.flatnonzero([signal.agent in cut.core for signal in fleet.inputs])
    outside = np.flatnonzero([state.agent in cut.halo for state in fleet.states])

    def rows(model: Model, theta: Array, lag: float) -> Rows:
        hidden = np.flatnonzero(in_core[model.owners])
        columns = np.r_[: fleet.n, fleet.n + hidden, len(theta) : theta.shape[1]]
        kept = theta[np.ix_(np.append(x, fleet.n + hidden), columns)]
        return Rows(kept.nonzero(), kept[kept != 0], lag, tuple(names[model.owners[hidden]]))

    model, estimate, optimum = problem.model, problem.estimate, route.centralized.K
    squares = np.zeros((1, fleet.n)) if optimum is None else np.square(optimum[u])
    return Share(
        agents={name: gain.agents[name] for name in cut.core},
        evidence=outcome.evidence,
        states=cut.states,
        inputs=cut.inputs,
        own_states=cut.states[x],
        own_inputs=cut.inputs[u],
        noise=model.noise[x],
        scale=np.append(problem.x_scale[x], problem.u_scale[u]),
        model=rows(model, model.theta, model.lag),
        rivals=tuple(rows(rival, rival.theta, rival.lag) for rival in route.judge.rivals),
        refits=tuple(rows(model, *estimate.refit(k)) for k in range(FEW_REFITS)),
        magnified=estimate.magnified,
        weight=len(x) / (fleet.n - len(outside)),
        leak=float(squares[:, outside].sum() / (squares.sum() or 1.0)),
    )
