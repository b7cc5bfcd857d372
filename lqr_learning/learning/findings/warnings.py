"""What a user should read before deploying a law."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import listing
from lqr_learning.learning.design.candidate import Candidate
from lqr_learning.learning.design.target import resting_error
from lqr_learning.learning.identify.model_set import ModelSet
from lqr_learning.learning.selection.choice import Choice
from lqr_learning.learning.systems import is_stable
from lqr_learning.learning.validate.checks import RUNS_AWAY
from lqr_learning.learning.validate.diagnosis import dead_bands
from lqr_learning.learning.validate.graph import describe_links
from lqr_learning.units import duration, frequency, number, percent

OFF_SETPOINT = 0.2  # Of a state's recorded spread: a resting error worth a warning.
SHAKING = 0.1  # Of the way to an input's limit: noise on it that is worth a warning.
UNSEEN = 3.0  # Cycles in a stretch, from which the band has missed the slowest motion.
LOST = 'In the rehearsal the limits of the commands lost the plant'
THIN_PHASE = 15.0  # Degrees of phase margin, under which a loop rings.


def about_the_data(models: ModelSet) -> Iterator[str]:
    """Yield what holds whatever the law."""
    recorded, plant = models.recorded, models.windowed
    for state, low, high in zip(models.fleet.states, recorded.low, recorded.high, strict=False):
        if not 2 * low - high <= 0 <= 2 * high - low:
            yield (
                f'The setpoint of {state.label}, {number(state.setpoint, 6)}, is far from the '
                f'recorded range of about {number(state.setpoint + low)} to '
                f'{number(state.setpoint + high)}. Gain and trim assume that the plant is linear '
                'that far.'
            )
    if plant.added:
        yield about_couplings(plant.added)


def about_couplings(shown: Mapping[str, Sequence[str]]) -> str:
    """Return the warning on couplings that the data shows and the fleet file lacks."""
    pairs = listing(f'{b} moves {a}' for a, others in shown.items() for b in others)
    cure = 'The fit allows for that; add it to the fleet file.'
    return f'The data contradicts `couplings`: {pairs}. {cure}'


def about_the_choice(choice: Choice, found: Mapping[str, Any]) -> Iterator[str]:
    """Yield what follows from the model that was used, and from the findings on a law."""
    models, model = choice.checks.models, choice.checks.problem.model
    if model.lag < -max(2 * models.windowed.lag_error, models.windowed.survey.finest / 10):
        yield (
            f'Commands seem to act {duration(-model.lag)} before their stamps, so they are stamped '
            'late. Any real lag is hidden by this; set control.delay to cover it.'
        )
    if choice.refusal or not choice.candidate:
        return
    yield from _about_the_cost(choice, found)
    yield from _about_the_loop(choice, choice.candidate, found)
    yield from _about_the_rest(choice.candidate)
    yield from _about_derivatives(choice.candidate)
    steered = [s.label for s in models.fleet.states if s.setpoint_topic and not s.integral]
    if steered and model.hidden and models.fits and not models.fits.is_stable:
        yield (
            'The recording shows the slowest motion poorly, and a moved setpoint is fed forward '
            f'through it. So {listing(steered)} may settle off the goal, the more so the further '
            'it moves. `integral` prevents that.'
        )
    if not choice.failure and (sentence := dead_bands(models)):
        yield f'Expect hunting near the setpoint, from a dead band or friction. {sentence}'


def _about_the_cost(choice: Choice, found: Mapping[str, Any]) -> Iterator[str]:
    if backed := found.get('backed_off'):
        yield (
            f'This law is milder than the best for your weights, and costs '
            f'{percent(choice.ratio - 1)} more on the model. At full strength {backed["reason"]}. '
            f'{backed["remedy"]}'
        )
    if choice.over_memory:
        yield (
            'The plant has states that are not measured, and a law with memory would cost '
            f'{percent(1 - 1 / choice.over_memory)} less. Ask for one with '
            '`control: {law: dynamic}`.'
        )
    if links := choice.graph.links:
        saving = 1 - links[-1]['cost'] / found['cost']['learned']
        yield (
            f'The graph makes this gain costly. Adding {describe_links(links)} to `edges` would '
            f'lower the cost by {percent(saving)}.'
        )


def _about_the_loop(
    choice: Choice, candidate: Candidate, found: Mapping[str, Any]
) -> Iterator[str]:
    problem, law, slews = candidate.problem, candidate.law, candidate.problem.slew_poles
    checks, integral = choice.checks, problem.fleet.has_integral
    if integral and candidate.K is not None:
        yield (
            'A static gain has no integral action, so a load will leave an error in the states '
            'with `integral`.'
        )
    elif not integral and not checks.helps(law):
        yield (
            'This feedback does nothing to speak of: by your weights the plant settles as well '
            'without it, and only the trim and the feed-forward act. To remove the error that a '
            'load leaves, give the state `integral`.'
        )
    edges = [each.band[0] * 2 * np.pi / each.omega[0] for each in checks.comparisons if each.band]
    if integral and checks.models.settles and max(edges, default=1) > UNSEEN:
        yield (
            'Integral action needs the sign of the steady gain, and the data shows the plant only '
            f'from {frequency(found["model"]["band"][0])} up. A slower motion that reverses that '
            'sign would drive the command to its limit. To rule it out, record longer steps.'
        )
    if (phase := found['margins']['phase']) < THIN_PHASE:
        yield (
            f'The phase margin is only {number(phase, 2)}°, so the loop will ring and a little '
            'more delay would make it unstable. Raise R or control.rate, or shorten control.delay.'
        )
    growth, error = checks.refits.free_growth(law)
    if (most := growth + 2 * error) * problem.recorded.seconds > RUNS_AWAY:
        yield (
            'The law leaves a motion free, and the data cannot rule out that it doubles every '
            f'{duration(np.log(2) / most)}. Unless you know that the fleet can rest anywhere, give '
            'those states a weight in Q, or record larger and slower motions.'
        )
    if lost := found['rehearsal']['lost']:
        yield f'{LOST} {lost}. Start near the setpoint, and move it gently.'
    if slews.any() and not is_stable(problem.plant.closed(law.lagged(slews))):
        yield (
            'After a large upset `rate_limit` will make the commands lag, and the loop may then '
            'swing or run away. Raise `rate_limit`, or R.'
        )
    if problem.delay and not is_stable(problem.sampled(later=-problem.delay).closed(law)):
        yield (
            'The loop needs its delay: it is unstable if commands leave sooner than control.delay '
            'after the measurement. Set control.delay to the real figure.'
        )


def _about_the_rest(candidate: Candidate) -> Iterator[str]:
    """Yield whether the loop rests away from the setpoint, or with a command beyond its limits."""
    problem, fleet, gain = candidate.problem, candidate.problem.fleet, candidate.gain
    trim = gain.trim
    error: Array = candidate.running.rest * problem.x_scale
    if candidate.K is not None:
        trim = trim + gain.K @ (gain.setpoint - fleet.setpoint)
        error = resting_error(problem, candidate.K, trim) * trim.any()
    worst = int(np.abs(error / problem.x_scale).argmax())
    if abs(error[worst]) > OFF_SETPOINT * problem.x_scale[worst]:
        yield (
            f'The inputs do not hold the setpoint exactly: {fleet.states[worst].label} is expected '
            f'to rest {number(error[worst])} from it.'
        )
    drives = {(a.name, name) for a in fleet.agents if a.base for name in a.base.drive}
    beyond = [
        signal.label
        for signal, value in zip(fleet.inputs, trim, strict=True)
        if signal.limits and not signal.limits[0] <= value <= signal.limits[1]
        if (signal.agent, signal.name) not in drives
    ]
    if beyond:
        yield (
            f'The trim of {listing(beyond)} is outside its limits, so the setpoint is out of reach '
            'and the loop will saturate.'
        )


def _about_derivatives(candidate: Candidate) -> Iterator[str]:
    """Yield each command of a static gain that a derived state will shake."""
    problem, fleet = candidate.problem, candidate.problem.fleet
    if candidate.K is None or not fleet.derivatives:
        return
    noise = problem.model.noise.copy()
    for target, source in fleet.derivatives.items():
        a = fleet.states[target].smoothing(1 / problem.rate)
        noise[target] = noise[source] * problem.rate * (1 - a) * np.sqrt(2 / (1 + a))
    passed = np.square(problem.user_gain(candidate.K) * noise)
    total = np.sqrt(passed.sum(axis=1))
    for k, signal in enumerate(fleet.inputs):
        room = np.ptp(signal.limits) / 2 if signal.limits else np.inf
        source = int(passed[k].argmax())
        if total[k] > min(SHAKING * room, problem.u_scale[k]) and source in fleet.derivatives:
            yield (
                f'Sensor noise will shake {signal.label} by about ±{number(total[k], 2)}, mostly '
                f'through {fleet.states[source].label}. Give that state a longer `filter`, such as '
                f'{number(2 / problem.rate, 2)} s, and learn again.'
            )
