"""Choose a static gain: the best on the graph, or the boldest milder one that passes."""

from __future__ import annotations

from dataclasses import replace

from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.static import MOST_STEPS, StaticDesign
from lqr_learning.learning.selection.choice import Choice, first_to_pass
from lqr_learning.learning.validate.checks import Check, Checks
from lqr_learning.learning.validate.diagnosis import diagnose
from lqr_learning.learning.validate.graph import judge_graph
from lqr_learning.learning.validate.losses import static_fallbacks
from lqr_learning.learning.validate.modes import Modes


def best_static(checks: Checks, design: StaticDesign) -> tuple[Choice, Point | None]:
    """Return the best gain for the user's weights with any failure, and its point in the search."""
    choice, point = Choice(checks, design.centralized), None
    for point in design.best():
        candidate = design.candidate(point.K)
        choice = replace(choice, candidate=candidate, failure=checks.verdict(candidate))
        if choice.failure is None or choice.failure.check is not Check.BOOTSTRAP:
            break
    return choice, point


def finish_static(design: StaticDesign, best: Choice, point: Point | None) -> Choice:
    """Back off from the best gain if it failed. Return the law with its fallbacks, or a refusal."""
    checks, choice = best.checks, best
    if point and best.candidate and best.failure:
        # A milder gain would only settle more slowly still.
        lost = checks.models.poor_test or best.failure.check is Check.BIAS
        rows = ((checks, design.candidate(each.K)) for each in design.milder(point))
        milder = None if lost else first_to_pass(rows, MOST_STEPS)
        if milder:
            ratio = milder.point.cost / best.candidate.point.cost
            return with_static_fallbacks(design, replace(best, candidate=milder, ratio=ratio))
    passed = best.candidate is not None and best.failure is None
    choice = replace(best, graph=judge_graph(design, checks, passed))
    if passed:
        return with_static_fallbacks(design, choice, point)
    refusal = diagnose(checks.models, checks.problem, best.failure, choice.graph.refusal)
    return replace(choice, refusal=refusal)


def with_static_fallbacks(
    design: StaticDesign, choice: Choice, start: Point | None = None
) -> Choice:
    """Add the fallbacks, which are searched from `start`, and the centralized gain."""
    assert choice.candidate
    problem, own, optimum = design.problem, choice.candidate.point, choice.centralized.K
    modes, start = Modes(problem.loop, own.K), start or own
    gain = choice.candidate.gain
    if optimum is not None and not problem.model.hidden:
        gain = replace(gain, centralized=problem.user_gain(optimum))
    spare = static_fallbacks(choice.checks, start.objective, modes, start.K)
    return replace(choice, modes=modes).with_gain(gain).with_fallbacks(spare, design.motions)
