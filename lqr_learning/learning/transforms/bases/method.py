"""Learn or check on the bases' odometry, which is linear, and give the result as declared."""

from __future__ import annotations

import math
from dataclasses import replace

from lqr_learning.errors import Cause, Refusal, listing
from lqr_learning.fleet import Fleet
from lqr_learning.learning.design.goals import with_goals
from lqr_learning.learning.findings.warnings import LOST
from lqr_learning.learning.identify.model_set import about_mean_disturbances
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.selection.choice import Choice
from lqr_learning.learning.steps import Request, run_steps
from lqr_learning.learning.systems import is_stable
from lqr_learning.learning.transforms.bases.geometry import about_turning, require_geometry
from lqr_learning.learning.transforms.bases.laws import for_bases, for_odometry
from lqr_learning.learning.transforms.bases.odometry import Odometry
from lqr_learning.learning.transforms.bases.outcome import as_declared
from lqr_learning.learning.transforms.bases.rehearsal import rehearse
from lqr_learning.learning.validate.checks import Check
from lqr_learning.learning.validate.headings import at_unlike_headings
from lqr_learning.recordings.recording import Recording

# A recording with one of these faults says nothing of the geometry either.
POORLY_PROBED = Cause.TOO_SHORT, Cause.NO_PROBE, Cause.INPUTS_TOGETHER


def on_odometry(fleet: Fleet, recording: Recording, request: Request) -> Outcome:
    """Return the outcome, if the geometry is as declared and the bases arrive under the law."""
    odometry, given = Odometry(fleet, recording), request.given
    if given and (plain := [name for name in odometry.bases if given.agents[name].base is None]):
        reason = (
            f'this gain takes no account of the heading of {listing(plain)}, so at some headings '
            'it drives away from the setpoint. Learn a law with `base` in the fleet file.'
        )
        return Outcome.refused(Refusal(Cause.UNSTABLE, reason))
    linear = about_mean_disturbances(odometry.fleet, odometry.recording)
    request = replace(request, given=given and for_odometry(odometry, given))
    outcome, choice = run_steps(linear, odometry.recording, request)
    if given and choice and (unstable := _at_unlike_headings(choice)):
        outcome = outcome.overruled(unstable)
    try:
        poorly_probed = outcome.refusal and outcome.refusal.cause in POORLY_PROBED
        levers = {} if poorly_probed else require_geometry(odometry)
        if choice and choice.candidate and (gain := outcome.gain):
            problem = choice.checks.problem
            if given:
                gain = replace(gain, agents=given.agents)
            else:
                gain = with_goals(problem, choice.candidate.motions, for_bases(odometry, gain))
            gain, said = rehearse(problem, gain, levers, bool(given)) if levers else (gain, [])
            evidence = outcome.evidence
            if gain.pursuit:  # The linear rehearsal knew nothing of it.
                kept = [text for text in evidence['warnings'] if not text.startswith(LOST)]
                evidence = {**evidence, 'pursuit': gain.pursuit, 'warnings': kept}
            outcome = replace(outcome, gain=gain, evidence=evidence).warned(said)
    except Refusal as refusal:
        outcome = outcome.overruled(refusal.with_traceback(None))
    return as_declared(odometry, outcome.warned(about_turning(odometry)))


def _at_unlike_headings(choice: Choice) -> Refusal | None:
    """Name the headings, if a given law holds the model only while the bases face one way."""
    if not (choice.candidate and choice.failure) or choice.failure.check is Check.LOOP:
        return None
    problem = choice.checks.problem
    for headings, turned in at_unlike_headings(problem, choice.candidate.law):
        if not is_stable(problem.plant.closed(turned)):
            where = listing(f'{a} at {math.degrees(h) % 360:.0f}°' for a, h in headings.items())
            reason = (
                f'the law holds while the bases face one way, but is unstable with {where}. Let '
                'each lean less on its neighbours, or learn a law.'
            )
            return Refusal(Cause.UNSTABLE, reason)
    return None
