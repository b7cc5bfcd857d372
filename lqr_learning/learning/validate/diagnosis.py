"""Why no law passed: the test, the plant, the loop's timing, the graph, or the noise."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, Refusal, listing
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.identify import faults
from lqr_learning.learning.identify.excitation import main_signals
from lqr_learning.learning.identify.model_set import ModelSet
from lqr_learning.learning.identify.windowed.misfit import CLEAR
from lqr_learning.learning.model import FEW_REFITS
from lqr_learning.learning.validate import bias
from lqr_learning.learning.validate.checks import WILD, Check, Failure
from lqr_learning.units import duration, frequency

PROMPT = 0.1  # Growth over the loop's delay, as a power of e, that is no obstacle.
CLEAR_FIT = 0.3  # Held-out error under which the plant is blamed, rather than the noise.
SHARP = 0.1  # The error of B beside its size, under which a mode may be called out of reach.
NO_REACH = 3.0  # Standard errors.
VAGUE = Cause.TOO_NOISY, Cause.TOO_SHORT, Cause.NARROW_PROBE


def diagnose(
    models: ModelSet, problem: Problem, failure: Failure | None, graph: Refusal | None = None
) -> Refusal:
    """Return the likeliest cause of the best law's `failure`, or of there being no stable law.

    `graph` is given if a law with every link would have done.
    """
    if models.poor_test:
        return models.poor_test
    found = failure or Failure(Check.LOOP, 'no stabilizing law was found')
    data = _about_the_data(models, found)
    if found.check in (Check.LATE, Check.STRING):
        return data
    if failure and failure.demand:
        return _cannot_hold(problem, failure) or graph or data
    is_clear = models.held_out_error(problem.estimate) < CLEAR_FIT
    if is_clear and (refusal := _cannot_hold(problem, None)):
        return refusal
    if graph and failure:
        return graph
    shown = is_clear and all(each.band for each in models.comparisons)
    if not shown or data.cause not in VAGUE or faults.poor_data(models.windowed):
        return data
    rate, shape, reach = _weakest_mode(problem)
    if failure:
        blur = np.linalg.norm(problem.errors[:, :, -problem.fleet.m :]) / np.sqrt(FEW_REFITS)
        sharp = blur < SHARP * np.linalg.norm(problem.plant.B) and data.cause is not Cause.TOO_SHORT
        out_of_reach = sharp and rate > -1e-9 and reach < NO_REACH
        return _unstabilizable(problem, rate, shape) if out_of_reach else data
    if graph or reach < NO_REACH:
        return graph or _unstabilizable(problem, rate, shape)
    return _too_slow(problem) or _too_few_links(problem) or _unstabilizable(problem, rate, shape)


def remedy(models: ModelSet, failure: Failure) -> str:
    """Return a sentence on the recording that would win back what a failure has cost."""
    if found := _specific(models, failure):
        return found[2]
    where = f' near {frequency(failure.risk.frequency)}' if failure.risk else ''
    seconds = duration(models.recorded.seconds)
    return f'Record for longer than {seconds}, or with more motion{where}.'


def dead_bands(models: ModelSet) -> str | None:
    """Return a sentence on the inputs that act as if through a dead band, if any do."""
    inputs = sorted({k for estimate in models.estimates for k in estimate.dead_bands})
    names = listing(models.fleet.inputs[k].label for k in inputs)
    cure = f'Small values of {names} have less effect than large ones, so record larger motions.'
    return cure if inputs else None


def _about_the_data(models: ModelSet, failure: Failure) -> Refusal:
    if found := _specific(models, failure):
        cause, headline, cure = found
        return Refusal(cause, f'{headline}: {failure.finding}. {cure}')
    patterns = models.best is models.measured or bool(models.misfit)
    plant = models.windowed
    return faults.poor_data(plant) or faults.uncertain(plant, failure.finding, patterns)


def _specific(models: ModelSet, failure: Failure) -> tuple[Cause, str, str] | None:
    """Return the cause, a headline and the cure, where the data shows more than noise."""
    check, risk, bent = failure.check, failure.risk, models.windowed.residuals.nonlinear
    if check is Check.EARLY:
        cure = 'If every command is really that late, say so in control.delay.'
        return Cause.UNSTABLE, 'the loop needs its delay', cure
    if check is Check.LATE:
        cure = 'Shorten control.link_delay, or weigh `differences` less.'
        return Cause.LOOP_TOO_SLOW, 'the links are too slow for this law', cure
    if check is Check.STRING:
        cure = 'A longer time headway in a `sum_of`, or a link from the head to each, would help.'
        return Cause.STRING_UNSTABLE, 'the chain amplifies', cure
    if check is Check.BIAS:
        return Cause.TOO_NOISY, 'the fit is not exact enough', bias.CURE
    if check is Check.LIMITS:
        cure = 'Raise R, or widen `limits` and `rate_limit`.'
        return Cause.UNSTABLE, 'the limits leave the law too little room', cure
    if check is Check.COMMANDS:
        cure = 'Record with commands as large as the job needs, and hold each until it settles.'
        return Cause.NOT_EXCITED, 'the law would go far beyond the recording', cure
    if sentence := dead_bands(models):
        return Cause.NONLINEAR, 'the plant has a dead band or friction', sentence
    band = next((each.band for each in models.comparisons if each.band), None)
    if risk and band and risk.frequency > band[1]:
        brief = duration(0.5 / risk.frequency, digits=2)
        cure = f'Add sharp steps of about {brief}, or sweep up to {frequency(risk.frequency)}.'
        if risk.frequency > 0.5 / models.windowed.survey.period:
            cure = 'Record at a higher rate, or lower control.rate.'
        covered = f'The recording shows the plant up to {frequency(band[1])}.'
        return Cause.NARROW_PROBE, 'the test is too slow for this loop', f'{covered} {cure}'
    if check is Check.CURVED or (bent and bent.size.max() > CLEAR):
        cure = 'Record smaller motions about the setpoint, with no input saturating.'
        return Cause.NONLINEAR, 'the plant is not linear over this range', cure
    return None


def _cannot_hold(problem: Problem, failure: Failure | None) -> Refusal | None:
    """Blame `integral` if the inputs have too little lasting effect on the states that have it."""
    fleet, A, B = problem.fleet, problem.plant.A, problem.plant.B
    held = np.flatnonzero([state.integral for state in fleet.states])
    if not len(held):
        return None
    # The commands, in halves of their ranges, that rest with a step of each held state.
    rests = np.vstack([np.hstack([A, B]), np.eye(len(A), len(A) + fleet.m)[held]])
    steps = np.eye(len(rests))[:, len(A) :] * (problem.recorded.own / problem.x_scale)[held]
    half = (problem.recorded.high - problem.recorded.low)[fleet.n :] / problem.u_scale / 2
    commands = np.linalg.lstsq(rests, steps, rcond=1e-15)[0][len(A) :]
    sizes = np.abs(commands / half[:, None]).max(axis=0)
    if not (weak := held[sizes > WILD]).size:
        return None
    return Refusal(
        Cause.NOT_STABILIZABLE,
        f'`integral` cannot be met for {listing(fleet.states[k].label for k in weak)}: the inputs '
        'cannot hold that at a new value, for they have next to no lasting effect on it alone'
        f'{f", so {failure.finding}" if failure else ""}. Keep `integral` on fewer states, or '
        'record steps that are held until the plant settles.',
    )


def _too_slow(problem: Problem) -> Refusal | None:
    growth, timing = problem.estimate.growth, problem.plant.timing
    if growth * (timing.delay + timing.period) < PROMPT:
        return None
    return Refusal(
        Cause.LOOP_TOO_SLOW,
        f'the loop is too slow for this plant: it has a mode that doubles every '
        f'{duration(np.log(2) / growth)}, and no law was found that holds it at '
        f'{problem.rate:.4g} Hz with {duration(timing.delay)} of delay and lag. Raise '
        'control.rate or shorten control.delay.',
    )


def _too_few_links(problem: Problem) -> Refusal | None:
    if problem.fleet.gain_mask().all():
        return None
    return Refusal(
        Cause.GRAPH,
        'no law was found that holds the plant with these `edges`. Let the agents hear more of '
        'each other, such as with `edges: all`.',
    )


def _unstabilizable(problem: Problem, rate: float, shape: Array) -> Refusal:
    growth = f'doubles every {duration(np.log(2) / rate)}' if rate > 1e-9 else 'does not decay'
    return Refusal(
        Cause.NOT_STABILIZABLE,
        'the plant cannot be stabilized, as far as the data shows: a motion of '
        f'{main_signals(problem.fleet, shape[: problem.fleet.n])} {growth}, and the inputs have no '
        'hold on it that stands out from the noise. Add an input that acts on it, or record with a '
        'much larger probe if one does.',
    )


def _weakest_mode(problem: Problem) -> tuple[float, Array, float]:
    """Return the unstable mode that the inputs reach least: its rate, its shape, and that reach.

    The reach is in standard errors, so near one it may well be none.
    """
    A, B, n = problem.plant.A, problem.plant.B, len(problem.plant.A)
    rates, left = np.linalg.eig(A.T)
    unstable = np.flatnonzero(rates.real >= min(0.0, rates.real.max()))
    found = []
    for k in unstable[np.argsort(np.linalg.norm(left[:, unstable].T @ B, axis=1))][:6]:
        # The test of Popov, Belevitch and Hautus: [A − λI, B] loses rank at a mode out of reach.
        U, sizes, _ = np.linalg.svd(np.hstack([A - rates[k] * np.eye(n), B]), full_matrices=False)
        shape = U[:, -1].conj()
        doubt = np.linalg.norm(shape @ problem.errors) / np.sqrt(FEW_REFITS)
        found.append((sizes[-1] / (doubt + 1e-12 * sizes[0]), rates[k].real, np.abs(shape)))
    reach, rate, shape = min(found, key=lambda mode: mode[0])
    return float(rate), shape, float(reach)
