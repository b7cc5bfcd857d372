"""From a recording to a checked law. Every law, however it was made, passes the same check."""

from __future__ import annotations

from dataclasses import replace

from lqr_learning.errors import InputError, listing
from lqr_learning.fleet import Fleet
from lqr_learning.fleet.design_settings import METHODS
from lqr_learning.gain import Gain
from lqr_learning.learning.case import Case
from lqr_learning.learning.coasting import with_coasting
from lqr_learning.learning.design.goals import with_goals
from lqr_learning.learning.local.scope import has_bases, is_patchwork, with_suggestion
from lqr_learning.learning.outcome import Outcome
from lqr_learning.recordings.recording import Recording


def learn_gain(fleet: Fleet, recording: Recording, method: str | None = None) -> Outcome:
    """Learn a law on the fleet's graph, or say why the data gives none."""
    method = (method or fleet.learning.method).lower()
    if method not in METHODS:
        raise InputError(f'There is no method {method!r}. The methods are {listing(METHODS)}.')
    if method == 'paper' and fleet.wants_memory:
        raise InputError(
            "The paper's method gives a static gain, which `integral` and `control.law: dynamic` "
            'rule out. Use the method `robust`.'
        )
    if method == 'local':
        from lqr_learning.learning.local.method import learn_local

        return _coasting(fleet, learn_local(fleet, recording))
    case = _case(fleet, recording, fleet.control.rate, fleet.control.delay)

    def learned() -> Gain:
        gain = case.robust() if method == 'robust' else case.paper()
        return with_goals(case.knowledge.best, gain)

    return _coasting(fleet, with_suggestion(fleet, case.conclude(learned)))


def _coasting(fleet: Fleet, outcome: Outcome) -> Outcome:
    return replace(outcome, gain=outcome.gain and with_coasting(fleet, outcome.model, outcome.gain))


def check_gain(fleet: Fleet, gain: Gain, recording: Recording) -> Outcome:
    """Judge an existing law, at the fleet's rate and delay or else at its own."""
    gain.require_fit(fleet, whole=True)
    gain = replace(gain, agents={agent.name: gain.agents[agent.name] for agent in fleet.agents})
    control = fleet.control
    delay = gain.delay if control.delay is None else control.delay
    if is_patchwork(fleet, gain):
        from lqr_learning.learning.local.method import check_local

        return check_local(fleet, gain, recording, control.rate or gain.rate, delay)
    case = _case(fleet, recording, control.rate or gain.rate, delay)
    return case.conclude(lambda: case.given(gain))


def _case(fleet: Fleet, recording: Recording, rate: float | None, delay: float | None) -> Case:
    if has_bases(fleet):
        from lqr_learning.learning.bases.case import BaseCase

        return BaseCase(fleet, recording, rate, delay)
    return Case(fleet, recording, rate, delay)
