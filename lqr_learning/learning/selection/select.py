"""Choose the kind of law for a model set, or put a given one to the same checks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lqr_learning.errors import Cause, InputError, Refusal
from lqr_learning.gain import Gain
from lqr_learning.learning.design.candidate import Candidate
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.design.static import StaticDesign
from lqr_learning.learning.identify.model_set import ModelSet
from lqr_learning.learning.model import Estimate
from lqr_learning.learning.selection.choice import Choice
from lqr_learning.learning.selection.dynamic import DynamicSelection
from lqr_learning.learning.selection.static import best_static, finish_static
from lqr_learning.learning.validate.checks import Check, Checks
from lqr_learning.learning.validate.diagnosis import diagnose
from lqr_learning.units import duration

CLEARLY_BETTER = 1.2  # A static gain's cost over that of a law with memory, from which that counts.


def checks_for(models: ModelSet, estimate: Estimate, delay: float) -> Checks:
    """Return the checks for the laws that are designed on one estimate."""
    return Checks(models, Problem.of(models, estimate, delay))


def select(models: ModelSet, delay: float) -> Choice:
    """Return the law to hand out, or the reason that there is none.

    A static gain for the measured states is the simplest law, so it stays wherever it passes,
    unless hidden states clearly show and a law with memory is clearly better.
    """
    fleet, asks = models.fleet, models.fleet.control
    demanding = asks.law == 'auto' and (asks.link_delay or asks.string_stable)
    hidden = models.fullest.model.hidden or demanding
    may_remember = hidden and fleet.control.law == 'auto'
    first = models.fullest if models.misfit else models.measured
    if fleet.wants_memory or (may_remember and first.model.hidden):
        return DynamicSelection(models, delay).finish()
    for estimate in dict.fromkeys([first] if may_remember else [first, models.fullest]):
        checks = checks_for(models, estimate, delay)
        design = StaticDesign(checks.problem, checks.centralized)
        best, point = best_static(checks, design)
        if passed := best.candidate and not best.failure:
            break
    choice = finish_static(design, best, point)
    if not hidden:
        return choice
    if choice.refusal and not may_remember:
        return replace(choice, refusal=_needs_memory(choice.refusal))
    # A gain that was backed off, or whose model is contradicted, stands only beside such a law.
    doubted = not passed or demanding or models.windowed.residuals.remembers
    dynamic, ratio = DynamicSelection(models, delay), np.inf if doubted else 1.0
    if choice.gain and (rival := dynamic.candidate):
        ratio = Candidate(rival.problem, choice.gain).late().point.cost / rival.late().point.cost
    if not ratio > CLEARLY_BETTER:
        return choice
    if may_remember and doubted:
        return dynamic.finish()
    return replace(choice, over_memory=ratio if dynamic.candidate else None)


def select_given(models: ModelSet, delay: float, gain: Gain) -> Choice:
    """Return someone's law if it passes the checks on the best model, or else the refusal."""
    if gain.has_memory and not np.isclose(gain.rate or 0.0, models.rate, rtol=1e-3):
        raise InputError(
            f'control.rate: this law with memory runs at {gain.rate:g} Hz and at no other rate, '
            f'but the fleet file says {models.rate:g} Hz. Learn again for that rate.'
        )
    checks = checks_for(models, models.best, delay)
    gain = replace(gain, rate=gain.rate if gain.has_memory else models.rate, delay=delay)
    choice = Choice(checks, Candidate(checks.problem, gain))
    return checked(choice, 'the law' if gain.has_memory else 'the gain')


def checked(choice: Choice, name: str, cure: str = '') -> Choice:
    """Return a choice whose one candidate has nothing to take its place, with any refusal."""
    assert choice.candidate
    checks, problem = choice.checks, choice.checks.problem
    if (failure := checks.verdict(choice.candidate)) is None:
        return choice
    if failure.check is not Check.LOOP:
        return replace(choice, failure=failure, refusal=diagnose(checks.models, problem, failure))
    radius = np.abs(np.linalg.eigvals(problem.plant.closed(choice.candidate.law))).max()
    reason = (
        f'{name} is unstable on the fitted plant at {problem.rate:.4g} Hz with '
        f'{duration(problem.plant.timing.delay)} of delay and lag (spectral radius {radius:.4g}).'
    )
    return replace(choice, failure=failure, refusal=Refusal(Cause.UNSTABLE, reason + cure))


def _needs_memory(cause: Refusal) -> Refusal:
    return Refusal(
        Cause.MISSING_STATE,
        f'the plant has states that are not measured, and no static gain was found for it: {cause} '
        'A law with memory may hold it: leave out `control.law`.',
    )
