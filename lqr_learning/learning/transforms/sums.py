"""Learn or check with each `sum_of` state that has `integral` in the place of one of its terms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lqr_learning.errors import Cause, Refusal
from lqr_learning.fleet import Fleet
from lqr_learning.fleet.headways import longer_headways
from lqr_learning.fleet.sums import with_held_sums
from lqr_learning.gain.coordinates import in_coordinates
from lqr_learning.learning.model import Model
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.steps import Request
from lqr_learning.matrices import block_diag
from lqr_learning.recordings.recording import Recording

Method = Callable[[Fleet, Recording, Request], Outcome]


def on_sums(method: Method, fleet: Fleet, recording: Recording, request: Request) -> Outcome:
    """Return a method's outcome on the declared states."""
    if not any(state.integral for agent in fleet.agents for state in agent.sums):
        return method(fleet, recording, request)
    (summed, T), given = with_held_sums(fleet), request.given
    M = np.linalg.inv(T)
    request = replace(request, given=given and in_coordinates(given, fleet, summed, M))
    outcome = method(summed, recording.combined(T), request)
    if gain := outcome.gain:
        law = given or in_coordinates(gain, summed, fleet, T)
        outcome = replace(outcome, gain=replace(gain, id=law.id, agents=law.agents))
    if (model := outcome.model) is None:
        return outcome
    into, back = (block_diag(each, np.eye(model.hidden)) for each in (T, M))
    (A, B, drift), seen = np.hsplit(back @ model.theta, [len(back), -1]), outcome.prediction
    model = Model(A @ into, B, drift[:, 0], model.lags, np.abs(M) @ model.noise, model.owners)
    seen = seen and replace(seen, measured=seen.measured @ M.T, predicted=seen.predicted @ M.T)
    K = None if outcome.centralized is None else outcome.centralized @ into
    return replace(outcome, model=model, prediction=seen, spectrum=None, centralized=K)


def with_headway(outcome: Outcome, learn: Callable[[Fleet], Outcome], fleet: Fleet) -> Outcome:
    """Add to the refusal of a chain that amplifies the least of a few headways that gives a law."""
    if outcome.refusal and outcome.refusal.cause is Cause.STRING_UNSTABLE:
        for longer, terms in longer_headways(fleet):
            if learn(longer).gain:
                reason = f'{outcome.refusal} This recording gives such a law with {terms}.'
                return outcome.overruled(Refusal(Cause.STRING_UNSTABLE, reason))
    return outcome
