"""What to record, so that a law that the evidence objects to can be supported."""

from __future__ import annotations

from lqr_learning.errors import Cause, Refusal, listing
from lqr_learning.learning.evidence import bias, verdicts
from lqr_learning.learning.evidence.judge import Objection, Test
from lqr_learning.learning.evidence.knowledge import Knowledge
from lqr_learning.learning.identification.windowed.misfit import CLEAR
from lqr_learning.units import duration, frequency


def diagnosis(knowledge: Knowledge, objection: Objection) -> Refusal:
    """Return the refusal that names the likeliest cause of an objection."""
    plant = knowledge.plant
    if knowledge.hopeless:
        return knowledge.hopeless
    if found := _specific(knowledge, objection):
        cause, headline, cure = found
        return Refusal(cause, f'{headline}: {objection.finding}. {cure}')
    return verdicts.poor_data(plant) or verdicts.uncertain(
        plant,
        objection.finding,
        patterns=knowledge.best is knowledge.measured or bool(knowledge.doubt),
    )


def remedy(knowledge: Knowledge, objection: Objection) -> str:
    """Return a sentence on the recording that would win back what was given up."""
    if found := _specific(knowledge, objection):
        return found[2]
    seconds = duration(knowledge.plant.survey.recording.duration)
    where = f' near {frequency(objection.risk.frequency)}' if objection.risk else ''
    return f'Record for longer than {seconds}, or with more motion{where}.'


def slack(knowledge: Knowledge) -> str:
    """Return a sentence on the inputs that act as if through a dead band."""
    inputs = knowledge.fits.slack if knowledge.fits else ()
    names = listing(knowledge.fleet.inputs[k].label for k in inputs)
    return f'Small values of {names} have less effect than large ones, so record larger motions.'


def _specific(knowledge: Knowledge, objection: Objection) -> tuple[Cause, str, str] | None:
    """Return the cause, a headline and the cure, where the data shows more than noise."""
    fits, risk = knowledge.fits, objection.risk
    if objection.test is Test.EARLY:
        cure = 'If every command is really that late, say so in control.delay.'
        return Cause.UNSTABLE, 'the loop needs its delay', cure
    if objection.test is Test.BIAS:
        return Cause.TOO_NOISY, 'the fit is not exact enough', bias.CURE
    if fits and fits.slack:
        return Cause.NONLINEAR, 'the plant has a dead band or friction', slack(knowledge)
    band = next((bound.band for bound in knowledge.bounds if bound.band), None)
    if risk and band and risk.frequency > band[1]:
        fastest = 0.5 / knowledge.plant.survey.period
        brief = duration(0.5 / risk.frequency, digits=2)
        cure = f'Add sharp steps of about {brief}, or sweep up to {frequency(risk.frequency)}.'
        if risk.frequency > fastest:
            cure = 'Record at a higher rate, or lower control.rate.'
        covered = f'The recording shows the plant up to {frequency(band[1])}.'
        return Cause.NARROW_PROBE, 'the test is too slow for this loop', f'{covered} {cure}'
    bent = knowledge.plant.scrutiny.nonlinear
    if (
        objection.test is Test.CURVED
        or (fits and fits.curved)
        or (bent and bent.size.max() > CLEAR)
    ):
        cure = 'Record smaller motions about the setpoint, with no input saturating.'
        return Cause.NONLINEAR, 'the plant is not linear over this range', cure
    return None
