"""What is wrong with a recording, in words that say what to record instead."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, Refusal
from lqr_learning.learning.identify.excitation import EXACT, main_signals, no_probe, poor_probe
from lqr_learning.learning.identify.windowed.identify import WindowedFit
from lqr_learning.learning.identify.windowed.misfit import CLEAR, Pattern
from lqr_learning.units import duration, percent

DEPENDENT = 1e-20  # Share of a signal that is its own, below which only round-off is left.
THIN = 0.01  # Share of an input that is its own, below which it may be feedback alone.
WEAK = 0.15  # Strength of the instruments.
FAR_ANGLE = 1.0  # Radians.
ANGLE_MATTERS = 0.2  # Share of a state's rate of change.
RUNAWAY = 1e4
BRIEF = 8  # Independent windows for each coefficient, below which more data is the first cure.
NOISY, DROWNED = 0.01, 0.3  # Held-out errors, beside the rate of change.
TELLING = 0.3  # Share of the residual from which a pattern is named, rather than the noise.
CURVE_FIRST = 0.7  # Curvature also looks like memory, so it is named if it is this share as large.


def misleading(plant: WindowedFit) -> Refusal | None:
    """Return what misleads any model: dependent signals, or no data near a distant angle."""
    fleet, fit = plant.fleet, plant.fit
    excitation = fit.excitation()
    if excitation.min() < DEPENDENT:
        return _unexcited(plant, np.where(excitation < 1e6 * excitation.min(), 1.0, 0.0))
    doubtful = plant.residuals.suspect or excitation[fleet.n :].min() < THIN
    if doubtful and (refusal := no_probe(fleet, plant.survey, EXACT)):
        return poor_probe(fleet, plant.survey, fit) or refusal
    return _distant_angle(plant)


def gross_fault(plant: WindowedFit) -> Refusal | None:
    """Return why the fit of the measured states cannot be designed on: misfit, or mostly noise."""
    residuals = plant.residuals
    if any(found.gross for found in _patterns(plant)):
        return misfit(plant)
    if residuals.suspect and (residuals.strength or 0.0) < WEAK:
        return _unexcited(plant, residuals.noisiest * plant.scale)
    return None


def _tells(found: Pattern) -> bool:
    return bool(np.any((found.weight > CLEAR) & (found.share > TELLING)))


def _patterns(plant: WindowedFit) -> list[Pattern]:
    return list(filter(None, [plant.residuals.nonlinear, plant.residuals.memory]))


def _distant_angle(plant: WindowedFit) -> Refusal | None:
    """Refuse to carry an angle's effect to a distant setpoint: no such effect stays linear."""
    X, rates = plant.fit.windows.X, plant.fit.windows.Y.std(axis=0)
    for k, state in enumerate(plant.fleet.states):
        if not state.angle:
            continue
        middle = float(np.median(X[:, k]))
        distance = abs(state.setpoint - np.clip(state.setpoint, X[:, k].min(), X[:, k].max()))
        effect = np.abs(plant.estimate.model.A[:, k]) * X[:, k].std()
        if distance > FAR_ANGLE and np.any(effect > ANGLE_MATTERS * rates):
            return Refusal(
                Cause.NONLINEAR,
                f'the plant is not linear over this range: it was recorded with {state.label} '
                f'near {middle:.3g} rad, the motion depends on that angle, and its setpoint is '
                f'{state.setpoint:.3g} rad. Record near the setpoint, or correct it.',
            )
    return None


def _size(found: Pattern | None) -> float:
    return 0.0 if found is None else float(found.size.max())


def misfit(plant: WindowedFit, consequence: str = '', curved: bool = False) -> Refusal:
    """Return the refusal for the larger pattern in the residual, which may be known `curved`."""
    residuals = plant.residuals
    larger = _size(residuals.nonlinear) > CURVE_FIRST * _size(residuals.memory)
    found = residuals.nonlinear if larger else residuals.memory
    assert found is not None
    worst = int(found.size.argmax())
    amount = f'{percent(found.size[worst])} of how {plant.fleet.states[worst].label} changes'
    if curved or larger:
        return Refusal(
            Cause.NONLINEAR,
            f'the plant is not linear over this range: {amount} is a pattern that goes with '
            f'squares, cubes and products of the signals.{consequence} Record smaller motions '
            'about the setpoint, with no input saturating. For a dead band, record larger ones.',
        )
    return Refusal(
        Cause.MISSING_STATE,
        f'the plant has more to it than the measured states: {amount} can be predicted only from '
        f'their past, and the data leaves the rest too uncertain.{consequence} Record for longer '
        'and in longer stretches, with a probe on every input. A plant that is not linear over '
        'this range looks the same, and then smaller motions help.',
    )


def poor_data(plant: WindowedFit) -> Refusal | None:
    """Return the fault of the test itself that best explains a poor fit, if there is one."""
    return poor_probe(plant.fleet, plant.survey, plant.fit) or _runaway(plant)


def _unexcited(plant: WindowedFit, direction: Array) -> Refusal:
    if refusal := poor_data(plant):
        return refusal
    if plant.fit.prediction_error().max() > NOISY and (_is_brief(plant) or _is_drowned(plant)):
        return uncertain(plant, 'noise hides part of the motion')
    return Refusal(
        Cause.NOT_EXCITED,
        f'{main_signals(plant.fleet, direction)} did not move independently of the other signals, '
        'beyond noise. Record again with a larger probe or from more varied starts, and leave out '
        'any state that merely repeats others.',
    )


def _runaway(plant: WindowedFit) -> Refusal | None:
    sizes = np.abs(plant.fit.windows.X / plant.scale[: plant.fleet.n]).max(axis=1)
    if plant.estimate.growth > 0 and sizes.max() > RUNAWAY * np.quantile(sizes, 0.1):
        return Refusal(
            Cause.NOT_EXCITED,
            f'the states ran away, by a factor of over {RUNAWAY:,.0f}, and that one motion hides '
            'the rest. Record in shorter episodes or under feedback, or cut with recording.end.',
        )
    return None


def _is_brief(plant: WindowedFit) -> bool:
    samples = plant.survey.recording.duration / plant.survey.period
    return samples < 4 * BRIEF * plant.survey.structure.widest


def _is_drowned(plant: WindowedFit) -> bool:
    return bool(plant.fit.prediction_error().max() > DROWNED)


def uncertain(plant: WindowedFit, finding: str, patterns: bool = True) -> Refusal:
    """Return the refusal for a fit that is too uncertain to trust, though the probe was sound.

    `patterns` says that a memory in the residual of the measured states is to be named too.
    """
    told = _patterns(plant) if patterns else filter(None, [plant.residuals.nonlinear])
    if any(map(_tells, told)):
        return misfit(plant, f' As a result, {finding}.')
    seconds = duration(plant.survey.recording.duration)
    if _is_brief(plant):
        return Refusal(
            Cause.TOO_SHORT,
            f'the recording is too short: after {seconds} of data, {finding}. Record for several '
            'times as long.',
        )
    return Refusal(
        Cause.TOO_NOISY,
        f'noise and disturbances hide too much of what the inputs do: {finding}. Record for longer '
        f'than {seconds}, with quieter sensors, or with a larger probe if the machine can take it.',
    )
