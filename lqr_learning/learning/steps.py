"""The four steps for one recording: identify, design, validate and select."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from lqr_learning.errors import Refusal
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.findings.evidence import conclude, gathered
from lqr_learning.learning.identify.model_set import ModelSet, identify, with_neutral
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.selection.choice import Choice
from lqr_learning.learning.selection.select import select, select_given
from lqr_learning.learning.validate.checks import RUNS_AWAY
from lqr_learning.progress import progress
from lqr_learning.recordings.recording import Recording

Result = tuple[Outcome, Choice | None]
GROWS = 2.5  # Standard errors, from which a motion is not left free.
HELD = 'The cost leaves a motion free, but it grows by itself, so the law holds it in place.'


@dataclass(frozen=True)
class Request:
    """What is wanted of a recording: how to `choose` a law from its models, and for which timing.

    The rate is the recording's unless given, and the delay one period. A law that is `given` is
    checked in place of a choice. Unless it may be `blind`, a law must hold every motion.
    """

    rate: float | None
    delay: float | None
    given: Gain | None = None
    choose: Callable[[ModelSet, float], Choice] = select
    blind: bool = True


def run_steps(fleet: Fleet, recording: Recording, request: Request) -> Result:
    """Return the outcome, and the choice that it came from if the recording supported a model."""
    try:
        with progress('Fitting models'):
            models = identify(fleet, recording, request.rate)
    except Refusal as raised:
        refusal = raised.with_traceback(None)
        return Outcome(None, refusal, gathered(recording, refusal, {}, [])), None
    if request.blind and not models.fault:
        models = with_neutral(models, request.given)
    with progress('Searching for the law'):
        delay = 1 / models.rate if request.delay is None else request.delay
        choose = partial(select_given, gain=request.given) if request.given else request.choose
        choice = None if models.fault else choose(models, delay)
        if choice and (neutral := models.neutral) and _runs_away(choice):
            choice = choose(models := replace(models, neutral=neutral.held()), delay)
            return conclude(recording, models, choice).warned([HELD] * bool(choice.gain)), choice
    return conclude(recording, models, choice), choice


def _runs_away(choice: Choice) -> bool:
    """Each agent's fit may allow a motion to rest, while all together show that it grows."""
    if not (choice.gain and choice.candidate):
        return False
    growth, error = choice.checks.refits.free_growth(choice.candidate.law)
    return growth > max(GROWS * error, RUNS_AWAY / choice.checks.problem.recorded.seconds)
