"""The rules that turn doubts about the data into refusals."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, Refusal
from lqr_learning.learning.design.loop import SampledLoop
from lqr_learning.learning.design.lyapunov import is_stable
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.identification.excitation import main_signals, no_probe, poor_probe
from lqr_learning.learning.identification.identify import Identified
from lqr_learning.learning.identification.misfit import Pattern

DEPENDENT = 1e-20  # Share of a signal that is its own, below which only round-off is left.
EXACT_FEEDBACK = 1e-8
WEAK = 0.15  # Strength of the instruments.
GROSS = 0.4  # Size of a pattern, beside the rate of change, that no linear design should ignore.
CLEAR = 0.05  # Weight from which a slow missing state is refused even if the rival plant holds.
FAR_ANGLE = 1.0  # Radians.
RUNAWAY = 1e4
BRIEF = 8  # Independent windows for each coefficient, below which more data is the first cure.


def require_sound_data(plant: Identified) -> None:
    """Refuse data that misleads any gain: dependent signals, mostly noise, or a gross misfit."""
    fleet, scrutiny, fit = plant.fleet, plant.scrutiny, plant.fit
    excitation = fit.excitation()
    if excitation.min() < DEPENDENT:
        raise _unexcited(plant, np.where(excitation < 1e6 * excitation.min(), 1.0, 0.0))
    doubtful = scrutiny.suspect or excitation[fleet.n :].min() < 0.01
    if doubtful and (refusal := no_probe(fleet, plant.survey, EXACT_FEEDBACK)):
        raise poor_probe(fleet, plant.survey, fit) or refusal
    for found in filter(None, [scrutiny.nonlinear, scrutiny.memory]):
        if np.any((found.size > GROSS) | ((found.weight > GROSS) & (found.share > 0.5))):
            raise misfit(plant)
    if scrutiny.suspect and (scrutiny.strength or 0.0) < WEAK:
        raise _unexcited(plant, scrutiny.noisiest * plant.scale)
    _require_angles_nearby(plant)


def _require_angles_nearby(plant: Identified) -> None:
    """Refuse to carry an angle's effect to a distant setpoint: no such effect stays linear."""
    X, rates = plant.fit.windows.X, plant.fit.windows.Y.std(axis=0)
    for k, state in enumerate(plant.fleet.states):
        if not state.angle:
            continue
        middle = float(np.median(X[:, k]))
        distance = abs(state.setpoint - np.clip(state.setpoint, X[:, k].min(), X[:, k].max()))
        effect = np.abs(plant.model.A[:, k]) * X[:, k].std()
        if distance > FAR_ANGLE and np.any(effect > 0.2 * rates):
            raise Refusal(
                Cause.NONLINEAR,
                f'the plant is not linear over this range: it was recorded with {state.label} '
                f'near {middle:.3g} rad, the motion depends on that angle, and its setpoint is '
                f'{state.setpoint:.3g} rad. Record near the setpoint, or correct it.',
            )


def require_rivals_hold(problem: Problem, K: Array) -> int:
    """Refuse a scaled gain that fails on a plant that explains the data better. Count those."""
    plant, n = problem.plant, problem.fleet.n
    scrutiny, held = plant.scrutiny, 0
    for found in scrutiny.nonlinear, scrutiny.memory:
        if found is None or found.rival is None:
            continue
        if not _holds(problem, found.rival, K):
            raise misfit(plant, ' The gain is unstable on a fit that allows for this.', found)
        hidden = np.linalg.eigvals(found.rival[n:, n : len(found.rival)])
        pace = np.median(np.abs(np.linalg.eigvals(problem.loop.A - problem.loop.B @ K)))
        if np.any(hidden.real > -pace) and np.any((found.weight > CLEAR) & (found.share > 0.5)):
            raise misfit(plant, found=found)
        held += 1
    if scrutiny.other is not None:
        if not _holds(problem, scrutiny.other[:, :-1], K):
            raise uncertain(plant, 'the gain is unstable on a fit that corrects for the noise')
        held += 1
    return held


def _holds(problem: Problem, rival: Array, K: Array) -> bool:
    size, n = len(rival), problem.fleet.n
    states = np.concatenate([problem.x_scale, np.ones(size - n)])
    scaled = rival * np.concatenate([states, problem.u_scale]) / states[:, None]
    loop = SampledLoop(scaled[:, :size], scaled[:, size:], problem.timing)
    return is_stable(loop.closed(np.pad(K, ((0, 0), (0, size - n)))))


def _size(found: Pattern | None) -> float:
    return 0.0 if found is None else float(found.size.max())


def misfit(plant: Identified, consequence: str = '', found: Pattern | None = None) -> Refusal:
    """Return the refusal for a pattern in the residual: `found`, or else the larger one."""
    scrutiny = plant.scrutiny
    if found is None:
        curved = _size(scrutiny.nonlinear) > 0.7 * _size(scrutiny.memory)
        found = scrutiny.nonlinear if curved else scrutiny.memory
    assert found is not None
    worst = int(found.size.argmax())
    amount = f'{100 * found.size[worst]:.2g}% of how {plant.fleet.states[worst].label} changes'
    if found is scrutiny.nonlinear:
        return Refusal(
            Cause.NONLINEAR,
            f'the plant is not linear over this range: {amount} follows squares, cubes and '
            f'products of the signals.{consequence} Record smaller motions about the setpoint, '
            'with no input saturating.',
        )
    return Refusal(
        Cause.MISSING_STATE,
        f'a state seems to be missing: {amount} is not explained by the states and inputs, yet can '
        f'be predicted from their past.{consequence} Record the missing state, or declare a rate '
        'with `derivative_of`. A slow disturbance, or a plant that is not linear over this range, '
        'looks the same; a larger probe helps with the first and smaller motions with the second.',
    )


def _unexcited(plant: Identified, direction: Array) -> Refusal:
    if refusal := poor_probe(plant.fleet, plant.survey, plant.fit) or _runaway(plant):
        return refusal
    if plant.fit.prediction_error().max() > 0.01 and (_is_brief(plant) or _is_drowned(plant)):
        return uncertain(plant, 'noise hides part of the motion')
    return Refusal(
        Cause.NOT_EXCITED,
        f'{main_signals(plant.fleet, direction)} did not move independently of the other signals, '
        'beyond noise. Record again with a larger probe or from more varied starts, and leave out '
        'any state that merely repeats others.',
    )


def _runaway(plant: Identified) -> Refusal | None:
    sizes = np.abs(plant.fit.windows.X / plant.scale[: plant.fleet.n]).max(axis=1)
    if plant.rates.real.max() > 0 and sizes.max() > RUNAWAY * np.quantile(sizes, 0.1):
        return Refusal(
            Cause.NOT_EXCITED,
            f'the states ran away, by a factor of over {RUNAWAY:,.0f}, and that one motion hides '
            'the rest. Record in shorter episodes or under feedback, or cut with recording.end.',
        )
    return None


def _is_brief(plant: Identified) -> bool:
    samples = plant.survey.recording.duration / plant.survey.period
    return samples < 4 * BRIEF * plant.survey.structure.widest


def _is_drowned(plant: Identified) -> bool:
    return bool(plant.fit.prediction_error().max() > 0.3)


def uncertain(plant: Identified, finding: str) -> Refusal:
    """Return the refusal for a fit too uncertain to trust, with its likeliest cause."""
    if refusal := poor_probe(plant.fleet, plant.survey, plant.fit) or _runaway(plant):
        return refusal
    patterns = filter(None, [plant.scrutiny.nonlinear, plant.scrutiny.memory])
    if any(np.any((found.weight > CLEAR) & (found.share > 0.3)) for found in patterns):
        return misfit(plant, f' As a result, {finding}.')
    seconds = plant.survey.recording.duration
    if _is_brief(plant):
        return Refusal(
            Cause.TOO_SHORT,
            f'the recording is too short: after {seconds:.3g} s of data, {finding}. Record for '
            'several times as long.',
        )
    errors = plant.fit.prediction_error()
    if errors.max() < 1e-3 and plant.lag_error > plant.survey.finest / 4:
        return Refusal(
            Cause.NARROW_PROBE,
            f'the inputs changed too little within the recorded stretches to show their lag, and '
            f'{finding}. Record with a faster probe, or set learning.lag.',
        )
    worst = plant.fleet.states[int(errors.argmax())].label
    return Refusal(
        Cause.TOO_NOISY,
        f'the data is too noisy for this plant: {finding}. On held-out data the error is '
        f'{100 * errors.max():.2g}% of how {worst} changes. Record with a larger probe, for longer '
        f'than {seconds:.3g} s, or with quieter sensors.',
    )
