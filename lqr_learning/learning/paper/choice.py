"""The paper's gain, put to the same checks as any other."""

from __future__ import annotations

from dataclasses import replace

from lqr_learning.errors import Refusal
from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.static import StaticDesign
from lqr_learning.learning.identify.model_set import ModelSet
from lqr_learning.learning.paper.method import learn_paper, require_size
from lqr_learning.learning.selection.choice import Choice
from lqr_learning.learning.selection.select import checked, checks_for
from lqr_learning.learning.selection.static import with_static_fallbacks


def select_paper(models: ModelSet, delay: float) -> Choice:
    """Return the gain of the paper's method, or the reason that there is none."""
    checks = checks_for(models, models.measured, delay)
    problem, design = checks.problem, StaticDesign(checks.problem, checks.centralized)
    choice = Choice(checks, refusal=models.misfit)
    if choice.refusal:
        return choice
    try:
        require_size(models.fleet)
        result = learn_paper(models.fleet, models.windowed.survey.recording, problem.model.lag)
    except Refusal as refusal:
        history = getattr(refusal, 'history', ())
        return replace(choice, refusal=refusal.with_traceback(None), history=history)
    candidate = design.candidate(problem.scaled_gain(result.K), 'paper')
    choice = replace(choice, candidate=candidate, paper=result.details, history=result.history)
    choice = checked(choice, "the paper's gain", ' The method `robust` allows for both.')
    if choice.refusal:
        return choice
    # The paper's gain is far from optimal, so K* is the better start for one without links.
    start = Point(problem.objective, problem.scaled_gain(result.centralized))
    return with_static_fallbacks(choice, start).with_gain(centralized=result.centralized)
