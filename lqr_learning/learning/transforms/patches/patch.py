"""The work on one patch: the default method, of which the core's share is kept."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.errors import Refusal, listing
from lqr_learning.gain import AgentGain
from lqr_learning.learning.identify.model_set import about_mean_disturbances
from lqr_learning.learning.model import FEW_REFITS, Model
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.selection.choice import Choice
from lqr_learning.learning.steps import Request, run_steps
from lqr_learning.learning.transforms.patches.cutting import Cut
from lqr_learning.progress import no_progress


@dataclass(frozen=True, eq=False)
class Rows:
    """The core's rows of [A B drift] and its inputs' dead times, or a change of those.

    The rows are the core's states and then its hidden ones, whose agents are `owners`. The columns
    are the patch's states, those hidden ones, the patch's inputs and the constant. Only the
    `values` that are not zero are kept, with their `places`.
    """

    places: tuple[Indices, ...]
    values: Array
    lags: Array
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


def work_on(cut: Cut, rate: float, delay: float) -> Share | Outcome:
    """Learn a patch's law, or check the one that it has. An `Outcome` is a refusal."""
    fleet = about_mean_disturbances(cut.fleet, cut.recording, but=cut.halo)
    with no_progress():
        request = Request(rate, delay, cut.gain, blind=False)
        outcome, choice = run_steps(fleet, cut.recording, request)
    if outcome.refusal is None:
        assert choice
        return _share(cut, choice, outcome)
    reason = f'around {listing(cut.core, 3)}, {outcome.refusal}'
    refused = outcome.overruled(Refusal(outcome.refusal.cause, reason))
    evidence = dict(refused.evidence)
    if outcome.model is not None and np.isfinite(outcome.model.A).all():
        evidence['growth'] = float(np.linalg.eigvals(outcome.model.A).real.max())
    return Outcome(None, refused.refusal, evidence)


def _share(cut: Cut, choice: Choice, outcome: Outcome) -> Share:
    fleet, problem, gain = cut.fleet, choice.checks.problem, outcome.require_gain()
    names = np.array([agent.name for agent in fleet.agents], dtype=object)
    in_core = np.array([name in cut.core for name in names])
    x = np.flatnonzero([state.agent in cut.core for state in fleet.states])
    u = np.flatnonzero([signal.agent in cut.core for signal in fleet.inputs])
    outside = np.flatnonzero([state.agent in cut.halo for state in fleet.states])

    def rows(model: Model, theta: Array, lags: Array | float) -> Rows:
        hidden = np.flatnonzero(in_core[model.owners])
        columns = np.r_[: fleet.n, fleet.n + hidden, len(theta) : theta.shape[1]]
        kept = theta[np.ix_(np.append(x, fleet.n + hidden), columns)]
        owners = tuple(names[model.owners[hidden]])
        return Rows(kept.nonzero(), kept[kept != 0], (np.zeros(fleet.m) + lags)[u], owners)

    model, estimate, optimum = problem.model, problem.estimate, choice.checks.centralized.K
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
        model=rows(model, model.theta, model.lags),
        rivals=tuple(rows(rival, rival.theta, rival.lags) for rival in choice.checks.others),
        refits=tuple(rows(model, *estimate.refit(k)) for k in range(FEW_REFITS)),
        magnified=estimate.magnified,
        weight=len(x) / (fleet.n - len(outside)),
        leak=float(squares[:, outside].sum() / (squares.sum() or 1.0)),
    )
