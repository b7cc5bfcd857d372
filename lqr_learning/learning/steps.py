"""The four steps for one recording: identify, design, validate and select."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from lqr_learning.errors import Refusal
from lqr_learning.fleet import Fleet
from lqr_learning.learning.findings.evidence import conclude, gathered
from lqr_learning.learning.identify.model_set import ModelSet, identify
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.selection.choice import Choice
from lqr_learning.progress import progress
from lqr_learning.recordings.recording import Recording


@dataclass(frozen=True)
class Request:
    """What is wanted of a recording: how to `choose` a law from its models, and for which timing.

    The rate is the recording's unless given, and the delay one period.
    """

    choose: Callable[[ModelSet, float], Choice]
    rate: float | None
    delay: float | None


def run_steps(
    fleet: Fleet, recording: Recording, request: Request
) -> tuple[Outcome, Choice | None]:
    """Return the outcome, and the choice that it came from if the recording supported a model."""
    try:
        with progress('Fitting models'):
            models = identify(fleet, recording, request.rate)
    except Refusal as raised:
        refusal = raised.with_traceback(None)
        return Outcome(None, refusal, gathered(recording, refusal, {}, [])), None
    with progress('Searching for the law'):
        delay = 1 / models.rate if request.delay is None else request.delay
        choice = None if models.fault else request.choose(models, delay)
    return conclude(recording, models, choice), choice
