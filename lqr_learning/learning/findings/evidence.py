"""The evidence: everything found about the data and a law, as plain JSON data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from lqr_learning.errors import Refusal
from lqr_learning.learning.design.candidate import Candidate
from lqr_learning.learning.findings import warnings
from lqr_learning.learning.identify.model_set import ModelSet
from lqr_learning.learning.identify.windowed.prediction import held_out_prediction
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.selection.choice import Choice
from lqr_learning.learning.systems import accumulate, decaying_powers
from lqr_learning.learning.validate.chains import amplification
from lqr_learning.learning.validate.checks import Check
from lqr_learning.learning.validate.diagnosis import remedy
from lqr_learning.learning.validate.losses import indispensable
from lqr_learning.learning.validate.margins import margins
from lqr_learning.learning.validate.modes import Modes
from lqr_learning.learning.validate.rehearsal import Demand
from lqr_learning.recordings.recording import Recording

MOST_STORED = 64  # States of a model that the gain file keeps.
MOST_WARNINGS = 20


@np.errstate(all='ignore')
def conclude(recording: Recording, models: ModelSet, choice: Choice | None) -> Outcome:
    """Return the outcome of a choice, or of a recording that supported no model."""
    found, said = _of_the_data(models), list(warnings.about_the_data(models))
    prediction = models.fits.prediction if models.fits else held_out_prediction(models.windowed)
    if choice is None:
        evidence = gathered(recording, models.fault, found, said)
        return Outcome(None, models.fault, evidence, models.measured.model, prediction=prediction)
    checks, problem, optimum = choice.checks, choice.checks.problem, choice.checks.centralized.K
    found['model'] = _of_the_model(choice)
    found['data']['estimator'] = problem.estimate.estimator
    found['data'] |= {'lag': problem.model.lag, 'lag_error': problem.estimate.lag_error}
    optional = {
        'undeclared_couplings': models.windowed.added,
        'helpful_links': choice.graph.links,
        'blind_to': models.neutral and models.neutral.described(models.fleet),
        'paper': dict(choice.paper),
    }
    found |= {key: value for key, value in optional.items() if value}
    if choice.candidate:
        found |= (_of_a_failure if choice.refusal else _of_a_law)(choice, choice.candidate)
    said += warnings.about_the_choice(choice, found)
    evidence = gathered(recording, choice.refusal, found, said)
    return Outcome(
        choice.gain and replace(choice.gain, evidence=evidence),
        choice.refusal,
        evidence,
        problem.model,
        choice.history or checks.centralized.history,
        prediction,
        checks.comparisons[0].spectrum() if checks.comparisons else None,
        None if optimum is None else problem.user_gain(optimum),
    )


def gathered(
    recording: Recording, refusal: Refusal | None, found: Mapping[str, Any], said: Iterable[str]
) -> dict[str, Any]:
    """Return the verdict, the warnings and the findings, with what the recording consists of."""
    verdict = Outcome.refused(refusal).evidence if refusal else {'verdict': 'accepted'}
    data = {
        'sources': list(recording.sources),
        'seconds': recording.duration,
        'segments': len(recording.segments),
        'dropped': {reason: int(count) for reason, count in recording.dropped.items()},
    }
    kept = [*recording.notes, *said]
    if len(kept) > MOST_WARNINGS:
        kept[MOST_WARNINGS:] = [f'There are {len(kept) - MOST_WARNINGS} more warnings.']
    return {**verdict, 'warnings': kept, **_plain({**found, 'data': found.get('data', {}) | data})}


def _of_the_data(models: ModelSet) -> dict[str, Any]:
    """Return how the measured states were fitted, and how well."""
    fleet, plant = models.fleet, models.windowed
    windows, residuals = plant.fit.windows, plant.residuals
    labels = [signal.label for signal in (*fleet.states, *fleet.inputs)]
    return {
        'data': {
            'rate': 1 / plant.survey.finest,
            'window': windows.length,
            'windows': len(windows.starts),
            'lag': windows.lag,
            'lag_error': plant.lag_error,
            'estimator': residuals.estimator,
        },
        'excitation': dict(zip(labels, plant.fit.excitation(), strict=True)),
        'noise': dict(zip(labels, plant.estimate.model.noise, strict=False)),
        'prediction': {
            'error': dict(zip(labels, plant.fit.prediction_error(), strict=False)),
            'nonlinear': residuals.nonlinear and residuals.nonlinear.size.max(),
            'from_the_past': residuals.memory and residuals.memory.size.max(),
        },
    }


def _of_the_model(choice: Choice) -> dict[str, Any]:
    """Return the model that was designed on, and how it compares with the data."""
    model, fits = choice.checks.problem.model, choice.checks.models.fits
    states = choice.checks.problem.fleet.states
    bands = [each.band for each in choice.checks.comparisons if each.band]
    found = {
        'hidden': model.hidden,
        'simulation': fits and {states[k].label: error for k, error in fits.error.items()},
        'band': [max(low for low, _ in bands), min(high for _, high in bands)] if bands else None,
    }
    if len(model.A) > MOST_STORED:
        return found
    stored = {'A': model.A.tolist(), 'B': model.B.tolist(), 'lags': model.lags.tolist()}
    return found | stored | {'lag': model.lag}


def _of_a_failure(choice: Choice, failed: Candidate) -> dict[str, Any]:
    if choice.failure and choice.failure.check is not Check.LOOP:
        return {'resampling': asdict(choice.checks.refits.trial(failed.law))}
    return {'loop': _loop(failed, np.linalg.eigvals(failed.problem.plant.closed(failed.law)))}


def _loop(candidate: Candidate, poles: Any) -> dict[str, float]:
    problem = candidate.problem
    radius = np.abs(poles).max()
    return {'rate': problem.rate, 'delay': problem.plant.timing.delay, 'spectral_radius': radius}


def _of_a_law(choice: Choice, candidate: Candidate) -> dict[str, Any]:
    """Return how a law passed."""
    checks, law, point = choice.checks, candidate.law, candidate.point
    fleet, agents, late = checks.problem.fleet, candidate.gain.agents, candidate.late()
    modes, least = choice.modes or Modes(point.objective.loop, point.K), checks.centralized.cost
    spread = {'cost_spread': checks.refits.cost_spread(point), 'rivals': len(checks.others)}
    cost = {'learned': point.cost, 'centralized': least, 'ratio': least and point.cost / least}
    more = {'every_link': choice.graph.every_link, 'over_memory': choice.over_memory}
    without = [a.name for a in fleet.agents if a.hears and not agents[a.name].fallback]
    found: dict[str, Any] = {
        'resampling': asdict(checks.refits.trial(law)) | spread,
        'cost': cost | {key: value for key, value in more.items() if value},
        'loop': _loop(candidate, modes.poles),
        'margins': margins(checks, candidate, modes),
        'rehearsal': _of_the_rehearsal(choice, late),
        'command_noise': _command_noise(candidate),
        'cannot_lose': indispensable(checks, modes, links=candidate.K is not None),
        'fallbacks': {'with': sum(bool(a.fallback) for a in agents.values()), 'without': without},
    }
    if seconds := fleet.control.link_delay:
        found['late_links'] = {'delay': seconds, 'cost_ratio': late.point.cost / point.cost}
    if most := amplification(checks.problem, late.law, fleet.control.string_stable):
        found['amplification'] = most._asdict()
    if risk := checks.risk(law):
        found['error_bound'] = {'loop_gain': risk.size, 'frequency': risk.frequency}
    if why := choice.failure:
        cure = remedy(checks.models, why)
        found['backed_off'] = {'cost_ratio': choice.ratio, 'reason': why.finding, 'remedy': cure}
    return found


def _of_the_rehearsal(choice: Choice, candidate: Candidate) -> dict[str, Any]:
    """Return the largest commands on any model, and any scenario that the limits lose."""
    runs = choice.checks.runs(candidate, candidate.point.pace)
    results, inputs = [run.result() for run in runs], candidate.problem.fleet.inputs

    def largest(demands: Iterable[Demand]) -> dict[str, Any]:
        worst = max(demands)
        return asdict(worst) | {'input': inputs[worst.input].label}

    return {
        'models': len(runs),
        'lasting': largest(result.lasting for result in results),
        'peak': largest(result.peak for result in results),
        'lost': (runs[0].lost() or [None])[0],
    }


def _command_noise(candidate: Candidate) -> dict[str, float]:
    """Return the sensor noise that the law passes straight on to each command."""
    problem, law = candidate.problem, candidate.law
    noise = problem.model.noise / problem.x_scale
    into = law.B * noise
    spread = accumulate(decaying_powers(law.A) or [], into @ into.T, transpose=True)
    variance = np.square(law.D * noise).sum(axis=1) + (law.C @ spread * law.C).sum(axis=1)
    sizes = zip(problem.fleet.inputs, np.sqrt(variance.clip(0)) * problem.u_scale, strict=True)
    return {signal.label: size for signal, size in sizes}


def _plain(value: Any) -> Any:
    """Turn NumPy's numbers into Python's, and what is not finite into None."""
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, float | np.floating):
        return float(value) if np.isfinite(value) else None
    return int(value) if isinstance(value, np.integer) else value
